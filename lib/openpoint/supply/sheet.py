"""The order of the switchings, from the trip to the restored state."""

from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.topology import live_buses
from openpoint.model.devices import at_either_end, named_switches
from openpoint.supply.isolation import without_sources
from openpoint.supply.partial_flow import solve_live
from openpoint.supply.search import Found


class _Sheet:
    """The switchings so far, and the state that they leave."""

    def __init__(self, found: Found) -> None:
        self.case, self.target = found.isolation, found.state
        operation = self.case.operation
        self.exposure = operation.exposure
        self.tripped = at_either_end(self.case.tripped)
        self.stated_grid = operation.grid._replace(open_y=self.case.grid.open_y)
        self.grid = without_sources(self.stated_grid, self.case.protected)
        self.closed = operation.closed & ~self.tripped
        self.rows: list[dict[str, Any]] = []

    def _after(self) -> dict[str, Any]:
        flows = solve_live(self.grid, self.exposure.demand, self.closed[None])
        unserved_kw = self.exposure.load_kw[~flows.live[0]].sum()
        return {"unserved_kw": unserved_kw, "within_limits": not flows.violation[0]}

    def write(self, action: str, ends: np.ndarray) -> None:
        """A row for each branch with a device among `ends`, or for each device if it has a name."""
        net, names, after = self.exposure.net, self.exposure.devices.names, self._after()
        for branch in np.flatnonzero(ends.any(axis=0)):
            own = np.arange(ends.shape[1]) == branch
            switches = [None] if names is None else named_switches(net, names, ends & own)
            row = {"action": action, "branch": net.labels_of(own)[0], **after}
            self.rows += [row | {"switch": switch} for switch in switches]

    def write_source(self, action: str) -> None:
        self.rows.append({"action": action, "branch": None, "switch": None, **self._after()})

    def _moved(self, closed: np.ndarray, switch: int) -> np.ndarray:
        return np.where(self.case.lead == switch, self.target.closed, closed)

    def _openings(self, closed: np.ndarray) -> list[np.ndarray]:
        """The state after each switch that can open without dropping a load that is to stay."""
        states, to_keep = [], live_buses(self.grid, closed) & self.target.live
        for switch in np.flatnonzero(self.case.movable & closed & ~self.target.closed).tolist():
            if live_buses(self.grid, self._moved(closed, switch))[to_keep].all():
                closed = self._moved(closed, switch)
                states.append(closed)
        return states

    def open_what_can_be(self) -> None:
        for after in self._openings(self.closed):
            opened, self.closed = self.closed & ~after, after
            self.write("open", self.case.cut & opened)

    def _rank(self, switch: int) -> tuple[bool, bool, bool, int]:
        """The lowest closes first: one that has supply, keeps the limits, and is a breaker."""
        after = self._moved(self.closed, switch)
        after = [after, *self._openings(after)][-1]
        flows = solve_live(self.case.grid, self.exposure.demand, after[None])
        live_ends = live_buses(self.grid, self.closed)[self.grid.ends[:, switch]].sum()
        return not live_ends, flows.violation[0] > 0, not self.tripped[switch], -live_ends

    def close_in_turn(self) -> None:
        while len(pending := np.unique(self.case.lead[self.target.closed & ~self.closed])):
            after = self._moved(self.closed, min(pending.tolist(), key=self._rank))
            moved, self.closed = after & ~self.closed, after
            self.write("reclose", self.case.tripped & moved)
            self.write("close", ~self.case.operation.joined & moved)
            self.open_what_can_be()


def ordered_switchings(found: Found) -> pd.DataFrame:
    """Open whatever can be opened without dropping a load that is to stay, close one switch, and
    so on. Of the switches left to close, the first after which the limits hold is taken."""
    sheet, case = _Sheet(found), found.isolation
    if (sheet.exposure.output < 1).any():
        sheet.write_source("curtail")
    if case.protected[sheet.stated_grid.sources].any():
        sheet.write_source("trip")
    sheet.write("trip", case.tripped)

    sheet.closed &= case.start
    sheet.write("isolate", case.zone.border)
    sheet.open_what_can_be()
    stays_tripped = case.start & ~found.state.closed
    sheet.write("open", case.tripped & stays_tripped)

    if len(sheet.grid.sources) < len(case.grid.sources):
        sheet.grid = without_sources(sheet.stated_grid, case.zone.buses)
        sheet.write_source("reclose")
        sheet.open_what_can_be()
    sheet.close_in_turn()

    columns = ["action", "branch", "switch", "unserved_kw", "within_limits"]
    if case.operation.exposure.devices.names is None:
        columns.remove("switch")
    table = pd.DataFrame(sheet.rows, columns=columns, dtype=object)
    return table.astype({"unserved_kw": float, "within_limits": bool})
