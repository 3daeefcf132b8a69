"""The book's Sphinx extension, which every `_config.yml` names by this path."""

from pathlib import Path
from typing import Any

from openpoint.study.project import is_project


def setup(app: Any) -> dict[str, bool]:
    def drop_thebe(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
        # Live code is off, yet its scripts load twice, and the second throws on every page.
        scripts = context.get("script_files", [])
        scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}".lower()]

    if is_project(Path(app.srcdir)):  # and not the pages that `openpoint build` has laid out
        app.setup_extension("openpoint.publish.standard_build")
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
