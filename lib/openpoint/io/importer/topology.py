"""The sources and the ties: as given, as the file says, or else proposed."""

import re
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.request import Request, items_of
from openpoint.io.importer.vocabulary import says
from openpoint.model.errors import InputError, listing
from openpoint.model.graph import in_forest
from openpoint.model.labels import Label, as_label, positions


def _proposed_sources(buses: pd.DataFrame, branches: pd.DataFrame) -> tuple[list[Label], str]:
    """The buses, and the evidence for them. No buses if there is none."""
    if "type" in buses:
        codes = pd.to_numeric(buses["type"], errors="coerce")
        if 0 < (codes == 3).sum() <= max(1, len(codes) // 5):
            return buses.index[codes == 3].tolist(), "is of type 3, which in MATPOWER is a source"
    fed = branches.to_bus[branches.closed] if "closed" in branches else branches.to_bus
    roots = buses.index[~buses.index.isin(fed)]
    # If some bus with a load has no line to it, the lines are not written in the flow's direction.
    if (buses.p_kw[roots] == 0).all() and len(roots) <= max(1, len(buses) // 5):
        return roots.tolist(), "has no line to it and no load"
    return [], ""


def sources_of(buses: pd.DataFrame, branches: pd.DataFrame, request: Request) -> np.ndarray:
    """Which buses are sources."""
    if request.get("source") is None:
        stated = np.zeros(len(buses), dtype=bool)
        if "source_v_pu" in buses:
            stated |= (buses.source_v_pu > 0).to_numpy()
        if "is_source" in buses:
            stated |= buses.is_source.isin([True]).to_numpy()
        if "type" in buses:
            stated |= np.array([says(cell, "source") for cell in buses["type"]])
        if stated.any():
            return stated
        proposal, reason = _proposed_sources(buses, branches)
        if not proposal:
            request.leave_blank("No source is named. Find its bus", "source", "BUS")
            return np.arange(len(buses)) == 0  # to go on to the other questions
        request.ask(f"No source is named. Bus {listing(proposal)} {reason}", source=proposal)
    given = (
        [request.get("source")] if np.ndim(request.get("source")) == 0 else request.get("source")
    )
    labels = [
        item
        for each in given
        for item in ([each] if as_label(each) in buses.index else items_of(each))
    ]
    return np.isin(np.arange(len(buses)), positions(buses.index, labels, "bus"))


def listed_ties(given: Any, branches: pd.DataFrame) -> np.ndarray:
    """Which branches a list means. It holds labels, ranges such as 33-37, and ends such as 8-21."""
    labels = pd.Index(branches.branch, dtype=object)
    chosen = np.zeros(len(labels), dtype=bool)
    for item in items_of(given):
        if as_label(item) in labels:
            chosen |= labels == as_label(item)
            continue
        if item.casefold() in ("", "none"):
            continue
        first, last = (as_label(part) for part in (*re.split("[-:]", item, maxsplit=1), "")[:2])
        ends = branches[["from_bus", "to_bus"]].isin([first, last]).all(axis=1).to_numpy()
        between = np.zeros_like(chosen)
        if isinstance(first, int) and isinstance(last, int) and {first, last} <= {*labels}:
            between = np.array([isinstance(n, int) and first <= n <= last for n in labels])
        if ":" not in item and ends.any() and between.any():
            raise InputError(
                f"the tie {item} may be a range of branches, or the branch between two buses. "
                f"Write {first}:{last} for the range, or {listing(labels[ends])} for that branch"
            )
        if not between.any() and not ends.any():
            positions(labels.drop_duplicates(), [item], "branch")  # raises, unless the case differs
            between = labels.map(lambda label: str(label).casefold()) == item.casefold()
        chosen |= between if between.any() else ends
    return chosen


def closed_of(
    branches: pd.DataFrame, ends: np.ndarray, is_source: np.ndarray, request: Request
) -> np.ndarray:
    """Which branches are closed in the base case."""
    if request.get("ties") is None:
        if "closed" in branches:
            return branches.closed.to_numpy(dtype=bool)
        loops = ~in_forest(len(is_source), ends, np.flatnonzero(is_source))
        if not loops.any():
            return ~loops
        question = "The lines form loops, and nothing says which are open"
        if not loops[-loops.sum() :].all():
            request.leave_blank(f"{question}. Make a list, or write none", "ties", "LIST")
            return ~loops
        evidence = "Ties usually come last, and the last rows close the loops"
        request.ask(f"{question}. {evidence}", ties=branches.branch[loops].tolist())
    closed = ~listed_ties(request.get("ties"), branches)
    if "closed" in branches and (branches.closed != closed).any():
        request.say("The ties given replace the states in the file.")
    return closed
