"""What the chapters of one build found, gathered from their runs."""

import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from openpoint.io.tables.write import csv_bytes
from openpoint.model.errors import listing
from openpoint.study.claims import cause, read_data
from openpoint.study.project import OWN_CHAPTERS, Files

SCORECARD = (
    "claim",
    "paper",
    "ours",
    "unit",
    "kind",
    "verdict",
    "difference_percent",
    "chapter",
    "evidence",
    "lowest",
    "highest",
    "paper_in_range",
    "cause",
    "link",
)


STRAYS = "other_files"  # what a notebook wrote outside `results`
_RECORD = re.compile(r"results/([^/]+/)?chapters/[^/]+\.json")


def record_of(run: Files) -> dict[str, Any]:
    """What a run's `Chapter` recorded; empty if the notebook has none."""
    return next((json.loads(run[name]) for name in run if _RECORD.fullmatch(name)), {})


def _apart(name: str, run: Files) -> Files:
    """A run with all of its results in a folder of its own."""
    own = f"results/{name}/"
    return {
        file if file.startswith(own) else re.sub("^results/", lambda _: own, file): content
        for file, content in run.items()
    }


def _placed(runs: Mapping[str, Files]) -> dict[str, Files]:
    """The runs, with the results of each where they replace no other's.

    A copy of a chapter always stands apart. Where two others have a file of one name, the book's
    own chapters go first, and then the earlier in `runs`.
    """
    taken, placed = set[str](), dict(runs)
    for name in sorted(runs, key=lambda name: name not in OWN_CHAPTERS):
        files = {file for file in runs[name] if file.startswith("results/")}
        records = {file for file in files if file.startswith("results/chapters/")}
        if records - {f"results/chapters/{name}.json"} or files & taken:
            placed[name] = _apart(name, runs[name])
        else:
            taken |= files
    return placed


def as_csv(table: pd.DataFrame) -> bytes:
    rounded = table.map(lambda cell: float(f"{cell:.10g}") if isinstance(cell, float) else cell)
    return csv_bytes(rounded)


class Results:
    """`runs` holds each notebook's files, in the book's order, by the paths that they are given."""

    def __init__(self, runs: Mapping[str, Files]) -> None:
        self.runs = _placed(runs)

    def stands_apart(self, name: str) -> bool:
        """Whether a notebook's results are in a folder of its own, and so not in the scorecard."""
        in_its_folder = (file for file in self.runs[name] if file.startswith(f"results/{name}/"))
        return any(f"/{STRAYS}/" not in file for file in in_its_folder)

    def whereabouts(self, name: str) -> list[str]:
        """What to tell of a notebook's files that are not where one would look for them."""
        strays = f"results/{name}/{STRAYS}/"
        kept = [file.removeprefix(strays) for file in self.runs[name] if file.startswith(strays)]
        said = [f"It wrote {listing(kept)} outside results/. See {strays}."] if kept else []
        if self.stands_apart(name):
            said.append(f"Its files are in results/{name}, so as to replace no other notebook's.")
        return said

    @property
    def records(self) -> dict[str, dict[str, Any]]:
        return {name: record_of(run) for name, run in self.runs.items()}

    def _merged(self, part: str) -> dict[str, Any]:
        records = [record for name, record in self.records.items() if not self.stands_apart(name)]
        return {k: v for record in records for k, v in record.get(part, {}).items()}

    def scorecard(self) -> pd.DataFrame:
        """The claims in the paper's order, with their ranges over the days and their causes."""
        rows, ranges = self._merged("claims"), self._merged("ranges")
        for key, row in rows.items():
            row.setdefault("link", f"notebooks/{row['chapter']}.html")
            row |= ranges.get(key, {})
            row["cause"] = cause(key, rows, ranges.get(key)) if row["verdict"] == "differs" else ""
        in_order = [rows[key] for key in read_data("paper")["claims"] if key in rows]
        return pd.DataFrame(in_order, columns=list(SCORECARD))

    def headline(self) -> pd.DataFrame:
        rows = [
            (chapter, name, value)
            for chapter, record in self.records.items()
            for name, value in record.get("headline", {}).items()
        ]
        return pd.DataFrame(rows, columns=["chapter", "name", "value"])

    def files(self) -> Files:
        """The content of `notebooks/` and `results/` in the output folder."""
        files = {"results/scorecard.csv": as_csv(self.scorecard())}
        files["results/headline.csv"] = as_csv(self.headline())
        for chapter, run in self.runs.items():
            files[f"notebooks/{chapter}.ipynb"] = run["notebook.ipynb"]
            files |= {name: content for name, content in run.items() if name.startswith("results/")}
        return files
