"""A build reads each input once, although every chapter runs in a process of its own.

The build checks the inputs first. What it reads, and any warnings, are left in a private scratch
folder for the chapters. Outside a build, nothing is kept.
"""

import os
import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from openpoint.io.read import read_network
from openpoint.io.series.options import Options
from openpoint.io.series.read import read_series
from openpoint.io.text import read_bytes
from openpoint.model.errors import warn
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.study.project import digest

Read = TypeVar("Read")
_FOLDER_VARIABLE = "OPENPOINT_READ_ONCE"


@contextmanager
def reading_once() -> Iterator[None]:
    """Within this, and in the processes started from it, no input is read twice."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ[_FOLDER_VARIABLE] = folder
        try:
            yield
        finally:
            os.environ.pop(_FOLDER_VARIABLE, None)


def _key(paths: list[Path], how: str) -> str:
    """Chapters get copies of the files, so these are known by their names and contents."""
    contents = {"how": how.encode()}
    for number, path in enumerate(paths):
        for file in sorted(path.glob("*.[cC][sS][vV]")) if path.is_dir() else [path]:
            contents[f"{number}/{path.resolve().name}/{file.name}"] = read_bytes(file)
    return digest(contents)


def _once(sources: list[Any], how: str, read: Callable[[], Read]) -> Read:
    folder = os.environ.get(_FOLDER_VARIABLE)
    paths = [Path(str(source)).expanduser() for source in sources]
    if not folder or not all(map(os.path.exists, paths)):  # a bundled name is quick to read
        return read()
    kept = Path(folder, _key(paths, how))
    if not kept.exists():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = read()
        said = [str(warning.message) for warning in caught if warning.category is UserWarning]
        unfinished = kept.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(pickle.dumps((result, said, paths), protocol=5))
        unfinished.replace(kept)
    result, said, read_as = pickle.loads(kept.read_bytes())
    for text in said:
        for old, new in zip(read_as, paths, strict=True):
            text = str(new) + text.removeprefix(str(old)) if text.startswith(str(old)) else text
        warn(text)
    return result


def network_once(source: Any, **options: Any) -> Network:
    return _once([source], repr(options), lambda: read_network(source, **options))


def series_once(source: Any, options: Options) -> Profiles:
    """As `read_series`, which also notes in `options` the columns that it met."""
    fresh = replace(options)
    sources = source if isinstance(source, list) else [source]
    profiles, used = _once(sources, repr(fresh), lambda: (read_series(source, fresh), fresh))
    options.learn_from(used)
    return profiles
