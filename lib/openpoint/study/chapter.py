"""What a notebook uses to check its parameters, and to show and record its results."""

from __future__ import annotations

import io
import json
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import HTML, display
from matplotlib.figure import Figure

from openpoint.io.bundled import DATA_VARIABLE
from openpoint.io.tables.write import csv_bytes
from openpoint.model.errors import InputError
from openpoint.study import markup
from openpoint.study.case import Case
from openpoint.study.claims import applicable_claims, judge
from openpoint.study.parameters import assignments, checked
from openpoint.study.project import Project

# The first lines of a chapter's parameters cell, and of the cell that papermill adds after it.
_DECLARED, _INJECTED = "# Parameters of this chapter", "# Parameters\n"
_DPI = 150


def _parameters(namespace: dict[str, Any]) -> dict[str, Any]:
    """Check the parameters in a notebook's namespace, whichever way they got there."""
    history = namespace["In"]
    last = max((i for i, cell in enumerate(history) if cell.startswith(_DECLARED)), default=None)
    if last is None:
        raise InputError(f"run the parameters cell first. Its first line must be '{_DECLARED}'")
    declared = assignments(history[last])
    injected = [assignments(cell) for cell in history[last:] if cell.startswith(_INJECTED)]
    names = [*declared, *(name for cell in injected for name in cell)]
    return checked({name: namespace[name] for name in names}, declared)


class Chapter:
    """Made in the cell after the parameters, as `Chapter("hourly", globals())`.

    It refuses bad parameters, writes the good ones back in their proper types, and reads the case.
    Figures, tables and a record of the findings go to `results/` in the working directory.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        os.environ.setdefault(DATA_VARIABLE, str(Project.find().root / "data"))
        self.name, self.parameters = name, _parameters(namespace)
        namespace.update(self.parameters)
        self.case = Case(self.parameters)
        self.case.check()
        self._claims = applicable_claims(name, self.parameters)
        self._record: dict[str, Any] = {
            "parameters": self.parameters,
            "network": self.case.net.name,
            "notes": self.case.notes,
            "claims": {},
            "findings": [],
            "headline": {},
        }
        self._save()

    def _path(self, folder: str, file: str) -> Path:
        path = Path("results", folder, file)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _save(self) -> None:
        self._path("chapters", f"{self.name}.json").write_text(json.dumps(self._record, indent=1))

    def say(self, *sentences: str | bool | None) -> None:
        """Show a paragraph of plain text. Sentences that are false or None are left out."""
        if text := " ".join(sentence for sentence in sentences if isinstance(sentence, str)):
            display(HTML(markup.paragraph(text)))

    def show(self, html: str) -> None:
        display(HTML(html))

    def assumptions(self) -> None:
        """Show what was assumed about the inputs."""
        if self.case.notes:
            display(HTML(markup.paragraph(" ".join(self.case.notes), "assumed")))

    def finding(self, lead: str, text: str) -> None:
        """Show a result, and put it on the book's first page."""
        self._record["findings"].append([lead, text])
        self._save()
        display(HTML(markup.paragraph(f"{lead} {text}", "finding")))

    def headline(self, **values: float) -> None:
        """Record results, named with their units, for `headline.csv` and for sweeps."""
        self._record["headline"] |= {name: float(value) for name, value in values.items()}
        self._save()

    def paper(self, claim: str) -> float | None:
        """The paper's number, or None if these parameters are not the paper's."""
        return self._claims.get(claim, {}).get("paper")

    def versus(self, claim: str, ours: float | bool, evidence: str = "") -> str:
        """Enter a result in the scorecard, and return a remark such as " (paper: 819.67)".

        Where the claim does not apply, nothing is entered and the remark is empty.
        """
        if claim not in self._claims:
            return ""
        row = self._record["claims"][claim] = judge(self._claims[claim], ours, evidence)
        self._save()
        if self.paper(claim) is None:
            return f" (the paper {'agrees' if ours else 'says otherwise'})"
        if row["kind"] == "calibrated":
            return " (fitted to the paper's)"
        return f" (paper: {'at most ' * bool(self._claims[claim].get('at_most'))}{row['paper']:,g})"

    def compares(self) -> bool:
        """Whether any of the paper's claims applies to these parameters."""
        return bool(self._claims)

    def figure(self, name: str, figure: Figure, caption: str, alt: str, show: bool = True) -> None:
        """Save a figure as PNG and SVG, and show it. The name fig06 is the paper's Figure 6."""
        png = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
            figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
            figure.savefig(self._path("figures", f"{name}.svg"), dpi=_DPI, metadata={"Date": None})
        self._path("figures", f"{name}.png").write_bytes(png.getvalue())
        number = re.fullmatch(r"fig(\d\d)", name)
        title = f"Figure {int(number[1])}." if number else "Beyond the paper."
        self._record.setdefault("figures", {})[name] = {"caption": caption, "alt": alt}
        self._save()
        if show:
            self.show(markup.figure(png.getvalue(), title, caption, alt, figure.get_figwidth()))

    def table(
        self, name: str, table: pd.DataFrame, caption: str = "", digits: int | Mapping[str, int] = 2
    ) -> None:
        """Save a table as CSV, with its index if that has a name. With a caption, show it too."""
        table = table.reset_index() if table.index.names[0] else table
        self._path("tables", f"{name}.csv").write_bytes(csv_bytes(table, float_format="%.10g"))
        if caption:
            self.show(markup.table(table, caption, digits))
