"""What a study of faults takes from a network's tables, and what it has to assume."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from openpoint.flow.demand import Demand, elements_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.topology import require_supply
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.problem import Problem

_ENDS = {"from": (1, 0), "to": (0, 1), "both": (1, 1), "none": (0, 0), "": (0, 0)}


def device_ends(net: Network, column: str) -> np.ndarray | None:
    """Where a column puts its devices, [from or to, branch]; None if it says nothing."""
    cells = net.branches[column].astype(str)
    words = cells.str.casefold()
    if len(unknown := cells[~words.isin(_ENDS)]):
        problem = f"'{unknown.iloc[0]}' is not an end, on branch {listing(unknown.index)}"
        cure = "Write from, to, both or none. If the column means something else, rename it."
        raise InputError(Fault(problem, cure, net.name, None, column))
    if (words == "").all():
        return None
    return np.array([_ENDS[word] for word in words], dtype=bool).T.copy()


@dataclass(frozen=True)
class Exposure:
    """A network's devices and loads: all that a study of faults needs, but for the rates."""

    problem: Problem
    profiles: Profiles | None
    protection: np.ndarray  # [from or to, branch]
    devices: np.ndarray  # likewise, of either kind
    customers: np.ndarray  # by bus, like the loads; NaN where a load has no count
    mean_kw: np.ndarray
    peak_kw: np.ndarray  # at the heaviest step
    peak: Demand
    peak_step: int
    notes: list[str]

    @classmethod
    def of(cls, net: Network, profiles: Profiles | None, threads: int | None = None) -> Exposure:
        problem, notes = Problem.of(net, profiles, threads), []
        demand, hours, buses = problem.demand, problem.hours, len(net.bus_labels)
        protection = device_ends(net, "protection")
        if protection is None:
            protection = np.isin(net.ends, problem.grid.sources)
            notes.append("Each branch that leaves a source is taken to have a breaker there.")
        disconnectors = device_ends(net, "disconnector")
        if disconnectors is None:
            disconnectors = np.array([net.switchable, net.switchable])
            notes.append("Each switchable branch is taken to have a disconnector at both ends.")

        # A load counts only while it draws. Profiles, too, can be negative.
        kw = np.where(elements_of(net).kind == "generator", 0, demand.power.real * BASE_KVA)
        parts = [(kw.clip(min=0), demand.factor.clip(min=0))]
        parts.append(((-kw).clip(min=0), (-demand.factor).clip(min=0)))
        by_step = sum(np.bincount(demand.row, size, len(shape)) @ shape for size, shape in parts)
        step = int(np.argmax(by_step))
        mean = sum(size * (shape @ hours)[demand.row] for size, shape in parts) / hours.sum()
        peak = kw * demand.factor[demand.row, step]
        if (peak < 0).any():
            names = listing(net.bus_labels[np.unique(demand.bus[peak < 0])], most=5)
            notes.append(f"The negative load at bus {names} is not counted as load to supply.")
        mean_kw = np.bincount(demand.bus, mean, buses).astype(float)
        customers = net.buses.customers.to_numpy(dtype=float)
        return cls(
            problem,
            profiles,
            protection,
            protection | disconnectors,
            np.where(np.isnan(customers) & (mean_kw == 0), 0, customers),
            mean_kw,
            np.bincount(demand.bus, peak.clip(min=0), buses).astype(float),
            demand.select([step]),
            step,
            notes,
        )

    @property
    def net(self) -> Network:
        return self.problem.net

    def before_fault(self, open_branches: Iterable[Label] | None) -> np.ndarray:
        """The closed branches of a configuration, which must supply every bus."""
        closed = self.net.closed_mask(open_branches)
        require_supply(self.net, grid_of(self.net), closed)
        return closed


class Rates(NamedTuple):
    """By branch: faults a year, and the hours until switching and until the repair."""

    per_year: np.ndarray
    switching_h: np.ndarray
    repair_h: np.ndarray


def rates_of(net: Network, needed: np.ndarray) -> Rates:
    """The failure data of the `needed` branches, which has no default. The rest get zeros."""
    table = net.branches[["failures_per_year", "switching_h", "repair_h"]].astype(float)
    fails = needed & (table.failures_per_year != 0).to_numpy()
    empty = pd.DataFrame({name: fails & cells.isna() for name, cells in table.items()})
    faults = [
        Fault(
            f"there is no value for branch {listing(net.labels_of(cells.to_numpy()))}",
            "Failure data has no default. For a branch that never fails, write 0 failures.",
            net.name,
            column=str(name),
        )
        for name, cells in empty.items()
        if cells.any()
    ]
    if faults:
        raise InputError(faults)
    per_year, switching_h, repair_h = np.where(fails, table.to_numpy().T, 0)
    # Nobody waits for the switching if the repair is done sooner.
    return Rates(per_year, np.minimum(switching_h, repair_h), repair_h)
