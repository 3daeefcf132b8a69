"""The data, notebooks and pages that come with the package."""

import os
from pathlib import Path
from typing import Any

from openpoint.model.errors import InputError, suggestion, warn

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the book's sources inside the package; a checkout has them at its top.
ROOT = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parents[1]
DATA_VARIABLE = "OPENPOINT_DATA"


def data_folder() -> Path:
    """The bundled data, or the editable copy of it that OPENPOINT_DATA names."""
    return Path(os.environ.get(DATA_VARIABLE) or ROOT / "data").resolve()


def bundled_networks() -> dict[str, Path]:
    """The bundled networks' folders, by name."""
    return {path.name: path for path in sorted(data_folder().glob("networks/*")) if path.is_dir()}


def bundled_profiles() -> dict[str, Path]:
    """The bundled profile tables, by name."""
    return {path.stem: path for path in sorted(data_folder().glob("profiles/*.csv"))}


def locate(source: Any, bundled: dict[str, Path], kind: str) -> Path:
    """The path that a name means. The user's own file goes before a bundled one of its name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read {kind} from a {type(source).__name__}. Give a name or path")
    path = Path(source).expanduser()
    ours = bundled.get(source) if isinstance(source, str) else None
    if source == "" or not (ours or os.path.exists(path)):
        problem = f"found no {kind} '{source}': it is neither a path nor a bundled name"
        raise InputError(problem, suggestion(source, bundled))
    if (
        ours
        and path.resolve() != ours
        and (path / "buses.csv" if ours.is_dir() else path).is_file()
    ):
        warn(f"reading ./{source}, and not the bundled {kind} of that name")
        return path
    return ours or path
