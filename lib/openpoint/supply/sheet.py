"""The order of the switchings, from the trip to the restored state."""

from __future__ import annotations

import numpy as np
import pandas as pd

from openpoint.flow.topology import live_buses
from openpoint.supply.isolation import without_sources
from openpoint.supply.partial_flow import solve_live
from openpoint.supply.search import Found

_SOURCE = -1  # stands for a source's own breaker


def ordered_switchings(found: Found) -> pd.DataFrame:
    """Open whatever can be opened without dropping a load that is to stay, close one switch, and
    so on. Of the switches left to close, the first after which the limits hold is taken."""
    case, target = found.isolation, found.state
    exposure, stated = case.operation.exposure, case.operation.grid
    grid = stated._replace(open_y=case.grid.open_y)
    supplied = without_sources(grid, case.protected)
    labels, rows = [*exposure.net.branch_labels.tolist(), None], list[tuple]()

    def write(action: str, branches: np.ndarray | list[int], closed: np.ndarray) -> None:
        flows = solve_live(supplied, exposure.peak, closed[None])
        after = exposure.peak_kw[~flows.live[0]].sum(), not flows.violation[0]
        rows.extend((action, labels[branch], *after) for branch in branches)

    def moved(closed: np.ndarray, switch: int) -> np.ndarray:
        return np.where(case.lead == switch, target.closed, closed)

    def openings(closed: np.ndarray) -> list[tuple[int, np.ndarray]]:
        steps, kept = [], live_buses(supplied, closed) & target.live
        for switch in np.flatnonzero(case.movable & closed & ~target.closed).tolist():
            if live_buses(supplied, moved(closed, switch))[kept].all():
                closed = moved(closed, switch)
                steps.append((switch, closed))
        return steps

    def open_all(closed: np.ndarray) -> np.ndarray:
        for switch, after in openings(closed):
            write("open", np.flatnonzero(case.lead == switch), after)
            closed = after
        return closed

    def rank(switch: int) -> tuple[bool, bool, bool, int]:
        after = moved(state, switch)
        after = next((closed for _, closed in reversed(openings(after))), after)
        breaks = solve_live(case.grid, exposure.peak, after[None]).violation[0] > 0
        live_ends = live_buses(supplied, state)[grid.ends[:, switch]].sum()
        return not live_ends, breaks, not case.tripped[switch], -live_ends

    state = case.operation.closed & ~case.tripped
    if case.protected[grid.sources].any():
        write("trip", [_SOURCE], state)
    write("trip", np.flatnonzero(case.tripped), state)
    state = state & case.start
    write("isolate", np.flatnonzero(case.opened), state)
    state = open_all(state)
    write("open", np.flatnonzero(case.tripped & case.start & ~target.closed), state)
    if len(supplied.sources) < len(case.grid.sources):
        supplied = without_sources(grid, case.zone)
        write("reclose", [_SOURCE], state)
        state = open_all(state)
    while len(pending := np.unique(case.lead[target.closed & ~state])):
        switch = min(pending.tolist(), key=rank)
        before, state = state, moved(state, switch)
        write(
            "reclose" if case.tripped[switch] else "close", np.flatnonzero(state & ~before), state
        )
        state = open_all(state)
    sheet = pd.DataFrame(
        rows, columns=["action", "branch", "unserved_kw", "within_limits"], dtype=object
    )
    return sheet.astype({"unserved_kw": float, "within_limits": bool})
