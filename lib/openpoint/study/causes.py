"""Why a result differs from the paper's, as far as this build can tell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from openpoint.plot.style import amount
from openpoint.study.claims import read_data

_GAP_CLOSED = 0.75  # by another reading of the paper, for that to count as a likely cause
_SAME_CHANGE = 0.1


def _change_agrees(claim: Mapping[str, Any], rows: Mapping[str, Any]) -> str:
    """Words to add, if the claim is one of a pair whose difference agrees with the paper's."""
    if not (pair := claim.get("pair")) or not set(pair) <= rows.keys():
        return ""
    ours, paper = (rows[pair[0]][whose] - rows[pair[1]][whose] for whose in ("ours", "paper"))
    if abs(ours / paper - 1) > _SAME_CHANGE:
        return ""
    change = f"{amount(ours, 1)} {claim['unit']} against the paper's {amount(paper, 1)}"
    return f"; and the size of the shift, which takes off {change}"


def cause(key: str, rows: Mapping[str, Any], span: Mapping[str, Any] | None) -> str:
    """The cause for a row of the scorecard that differs. `span` is its range over the days."""
    claim, row = read_data("paper")["claims"][key], rows[key]
    other = row.get("other_reading")
    if other is not None:
        gap, gap_left = abs(row["ours"] - row["paper"]), abs(other - row["paper"])
        if gap_left <= (1 - _GAP_CLOSED) * gap:
            return (
                f"Likely cause, found afterwards: {claim['other_reading']}. "
                f"That way we get {amount(other, 2)} {row['unit']}."
            )
    if span is None:
        return "Unexplained. This build ruled nothing out."
    if span["paper_in_range"]:
        return "The day: the paper's value lies within the range of the eligible days."
    return (
        f"Unexplained. Ruled out: the choice among the eligible days{_change_agrees(claim, rows)}."
    )
