"""The Sphinx extension by which `jupyter-book build .` gives the book that `openpoint build` does.

It runs the stale chapters, lays out the sources with `assemble.stage`, and points Sphinx at those.
Sphinx writes to a scratch folder, from which the book is published like any other.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from typing import Any

from openpoint.io.bundled import DATA_VARIABLE
from openpoint.model.errors import InputError
from openpoint.publish.assemble import BuildError, site_files, stage
from openpoint.publish.build import chapters_run
from openpoint.study.project import Project


@contextmanager
def _without_traceback(held: ExitStack) -> Iterator[None]:
    try:
        yield
    except (InputError, BuildError, OSError) as error:
        held.close()
        raise SystemExit(f"openpoint: {error}") from None


def _take_over(app: Any, config: Any) -> None:
    project, outdir, held = Project(Path(app.srcdir)), Path(app.outdir), ExitStack()
    as_path = type(app.srcdir)
    os.environ[DATA_VARIABLE] = str(project.root / "data")
    with _without_traceback(held), chdir(project.root):
        done = held.enter_context(chapters_run(project, {}, outdir.parent))
        scratch = done.output.scratch
        stage(project, done.results, scratch / "source")
    app.srcdir = app.confdir = as_path(scratch / "source")
    # Sphinx's cache starts empty too, since it can keep old numbers.
    app.doctreedir, app.outdir = as_path(scratch / "doctrees"), as_path(scratch / "site")
    app.outdir.mkdir()

    def publish(app: Any, failure: Exception | None) -> None:
        with held, _without_traceback(held):
            if failure is None:
                is_site = app.builder.format == "html"
                files = site_files(scratch / "site", done.results if is_site else None)
                areas = (f"{outdir.name}/", "openpoint.pdf") if is_site else ()
                done.publish({f"{outdir.name}/{n}": content for n, content in files.items()}, areas)
        app.outdir = as_path(outdir)

    app.connect("build-finished", publish, priority=1000)


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", _take_over, priority=0)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
