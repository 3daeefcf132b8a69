"""The claims in data/paper.yml: how a result is judged against one, and why it differs."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import pandas as pd
import yaml

from openpoint.io.bundled import data_folder
from openpoint.model.errors import InputError, suggestion
from openpoint.plot.style import amount

_TOLERANCE = {"reproduced": 0.001, "predicted": 0.03}


_parsed = lru_cache(maxsize=8)(yaml.safe_load)


def read_data(name: str) -> dict[str, Any]:
    """A YAML file of the data folder. Do not modify it."""
    return _parsed((data_folder() / f"{name}.yml").read_text("utf-8"))


def stated(claim: str) -> float:
    """The number that the paper gives."""
    return read_data("paper")["claims"][claim]["paper"]


def applicable_claims(chapter: str, parameters: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A chapter's claims whose conditions these parameters meet."""
    paper = read_data("paper")
    return {
        key: claim
        for key, claim in paper["claims"].items()
        if claim["chapter"] == chapter
        and all(
            parameters.get(name) in allowed
            for name, allowed in (paper["when"][chapter] | claim.get("when", {})).items()
        )
    }


def of_case(name: str, case: str) -> str:
    """The claim about one of the four cases: "loss" and "as shipped" give "loss_shipped"."""
    return f"{name}_{case.split()[-1]}"


def by_claim(results: Mapping[str, Any]) -> dict[str, Any]:
    """`results`, with each mapping by case spread over the claims that the paper makes of it."""
    known, flat = read_data("paper")["claims"], dict[str, Any]()
    for name, result in results.items():
        if isinstance(result, Mapping):
            cases = {of_case(name, case): value for case, value in result.items()}
            flat |= {key: value for key, value in cases.items() if key in known}
        elif name in known:
            flat[name] = result
        else:
            raise InputError(f"data/paper.yml has no claim '{name}'", suggestion(name, known))
    return flat


def label(claim: Mapping[str, Any], as_claimed: bool = False) -> str:
    """What a chapter calls a claim's result: on any feeder, or else as the scorecard does."""
    words = claim["claim"] if as_claimed else claim.get("label", claim["claim"])
    unit = claim.get("unit", "")
    return f"{words} ({unit})" if unit not in ("", "switchings") else words


def paper_value(claim: Mapping[str, Any]) -> str:
    if "paper" not in claim:
        return "yes"
    return f"at most {claim['paper']:,g}" if claim.get("at_most") else f"{claim['paper']:,g}"


def closest_day(days: pd.DataFrame) -> Any:
    """The row whose predictions miss the paper's by the least share, on average. Bounds are left
    out, since they name no value to come close to."""
    claims = read_data("paper")["claims"].items()
    paper = {k: c["paper"] for k, c in claims if c["kind"] == "predicted" and not c.get("at_most")}
    return (days[list(paper)] / pd.Series(paper) - 1).abs().mean(axis=1).idxmin()


def ranges(days: pd.DataFrame) -> pd.DataFrame:
    """For each predicted claim, its range over the rows of `days`, against the paper's value."""
    rows = {
        key: (label(claim), claim["paper"], days[key].min(), days[key].max())
        for key, claim in read_data("paper")["claims"].items()
        if claim["kind"] == "predicted"
    }
    columns = ["prediction", "paper", "lowest", "highest"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return table.assign(paper_in_range=table.paper.between(table.lowest, table.highest))


def spans(days: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By claim, what `cause` is to know of the other days."""
    closest, found = closest_day(days), ranges(days).iloc[:, 2:].to_dict("index")
    for key, span in found.items():
        span |= {"closest": float(days[key][closest]), "day": f"{closest.day} {closest:%B}"}
    for key, holds in days.select_dtypes(bool).items():
        found[key] = {"holds_on": int(holds.sum()), "days": len(days)}
    return found


def judge(claim: Mapping[str, Any], ours: float | bool, evidence: str) -> dict[str, Any]:
    """A row of the scorecard."""
    kind, paper, difference = claim["kind"], claim.get("paper"), None
    shown: Any = float(ours)
    if paper is None:
        paper, shown, verdict = "yes", "yes" if ours else "no", "agrees" if ours else "differs"
    else:
        difference = 100 * (ours / paper - 1)
        if kind == "calibrated":
            verdict = "fitted"
        elif claim.get("at_most"):
            verdict = "agrees" if ours <= paper else "differs"
        else:
            verdict = "agrees" if abs(difference) <= 100 * _TOLERANCE[kind] else "differs"
    return {
        "claim": claim["claim"],
        "paper": paper,
        "ours": shown,
        "unit": claim.get("unit", ""),
        "kind": kind,
        "verdict": verdict,
        "difference_percent": difference,
        "chapter": claim["chapter"],
        "evidence": evidence or claim.get("note", ""),
    }


_GAP_CLOSED = 0.75  # by another reading of the paper, for that to count as a likely cause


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
    if span.get("holds_on"):
        return f"The day: it holds on {span['holds_on']} of the {span['days']} eligible days."
    if "closest" in span and judge(claim, span["closest"], "")["verdict"] == "agrees":
        value = f"{amount(span['closest'], 1)} {row['unit']}"
        return f"The day: on {span['day']}, which was picked afterwards, we get {value}."
    if span.get("paper_in_range"):
        return "The day: the paper's value lies within the range of the eligible days."
    return "Unexplained. Ruled out: the choice among the eligible days."
