"""The paper's claims, from data/paper.yml, and how a result of ours is judged against one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import yaml

from openpoint.io.bundled import data_folder

_TOLERANCE = {"reproduced": 0.001, "predicted": 0.03}


def read_data(name: str) -> dict[str, Any]:
    return yaml.safe_load((data_folder() / f"{name}.yml").read_text("utf-8"))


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
