"""What the chapters of one build found, gathered from their runs."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from openpoint.io.tables.write import csv_bytes
from openpoint.study.causes import cause
from openpoint.study.claims import read_data
from openpoint.study.project import Files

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
)


def record_of(run: Files) -> dict[str, Any]:
    """What a run's `Chapter` recorded; empty if the notebook has none."""
    return next((json.loads(run[name]) for name in run if name.startswith("results/chapters/")), {})


def as_csv(table: pd.DataFrame) -> bytes:
    return csv_bytes(
        table.map(lambda cell: float(f"{cell:.10g}") if isinstance(cell, float) else cell)
    )


@dataclass(frozen=True)
class Results:
    """`runs` holds each chapter's files, in the book's order."""

    runs: Mapping[str, Files]

    @property
    def records(self) -> dict[str, dict[str, Any]]:
        return {name: record_of(run) for name, run in self.runs.items()}

    def _merged(self, part: str) -> dict[str, Any]:
        return {k: v for record in self.records.values() for k, v in record.get(part, {}).items()}

    def remarks(self) -> list[str]:
        """What the chapters told the reader along the way, each thing once."""
        said = (text for record in self.records.values() for text in record.get("remarks", []))
        return list(dict.fromkeys(said))

    def scorecard(self) -> pd.DataFrame:
        """The claims in the paper's order, with their ranges over the days and their causes."""
        rows, ranges = self._merged("claims"), self._merged("ranges")
        for key, row in rows.items():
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
