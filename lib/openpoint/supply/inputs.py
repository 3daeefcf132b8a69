"""What a study of faults takes from a network's tables, and what it has to assume."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openpoint.flow.demand import Demand, elements_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.topology import require_supply
from openpoint.model.configurations import Configuration
from openpoint.model.devices import (
    ASSUMED,
    breakers_of_parallel_transformers,
    couplers,
    device_ends,
    joined_when_open,
    switch_names,
    transformers,
)
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.problem import Problem


class Devices(NamedTuple):
    """Where a network can be parted. Each array is [from or to, branch]."""

    protection: np.ndarray  # breakers and fuses
    any_kind: np.ndarray  # those, and disconnectors
    joined_when_open: np.ndarray  # the end from which an open branch is still live
    names: np.ndarray | None  # of the real switches, if the network has them
    held: (
        np.ndarray
    )  # by branch: a transformer or coupler with a real switch that is not switchable


def _bundles(net: Network) -> list[str]:
    """The elements of the pandapower net behind `net` that stand for several circuits."""
    if net.origin is None:
        return []
    tables = {kind: net.origin[kind] for kind in ("line", "trafo")}
    return [
        f"{kind} {index}"
        for kind, table in tables.items()
        for index in table.index[table.parallel > 1]
    ]


def _devices_of(net: Network, notes: list[str]) -> Devices:
    """What the tables say, or else what is usual. That is added to the `notes`."""
    protection, disconnectors = device_ends(net, "protection"), device_ends(net, "disconnector")
    if protection is None:
        protection = net.buses.source_v_pu.notna().to_numpy()[net.ends]
        notes.append("Each branch that leaves a source is taken to have a breaker there.")
        if (added := breakers_of_parallel_transformers(net, protection)).any():
            protection |= added
            notes.append("Each parallel transformer is taken to have a breaker on both sides.")
    if disconnectors is None:
        disconnectors = np.array([net.switchable, net.switchable])
        notes.append("Each switchable branch is taken to have a disconnector at both ends.")

    names, held = switch_names(net), np.zeros_like(net.closed)
    if names is not None:
        has_switch = (~np.isin(names, ["", ASSUMED])).any(axis=0)
        held = has_switch & ~net.switchable & (transformers(net) | couplers(net))
        if held.any():
            notes.append(
                f"The switches of {listing(net.labels_of(held), most=5)} only isolate faults. Make "
                "such a branch switchable in the tables to let a restoration use it."
            )
        is_assumed = names == ASSUMED
        assumptions = {
            "A breaker is assumed, where the grid has no switch,": is_assumed & protection,
            "Disconnectors are assumed, where the grid has none,": is_assumed & disconnectors,
            "A disconnector is taken to be a breaker too": ~is_assumed & protection & disconnectors,
        }
        for assumption, ends in assumptions.items():
            if branches := net.labels_of(ends.any(axis=0)):
                notes.append(f"{assumption} on branch {listing(branches, most=5)}.")
    if bundles := _bundles(net):
        notes.append(
            f"The parallel circuits of {listing(bundles, most=5)} are one element in pandapower, "
            "so they fail together. Give each its own row to let it fail alone."
        )
    return Devices(protection, protection | disconnectors, joined_when_open(net), names, held)


def _nominal_kw(net: Network, demand: Demand) -> np.ndarray:
    """By element; 0 for a generator."""
    return np.where(elements_of(net).kind == "generator", 0, demand.power.real * BASE_KVA)


def _drawing(net: Network, demand: Demand) -> list[tuple[np.ndarray, np.ndarray]]:
    """A load counts only while it draws, which is while its kW and its profile have one sign.

    For each sign: the kW by element, and the multipliers by profile and step.
    """
    kw = _nominal_kw(net, demand)
    return [((sign * kw).clip(min=0), (sign * demand.factor).clip(min=0)) for sign in (1, -1)]


def _total_by_step(demand: Demand, parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    return np.sum([np.bincount(demand.row, kw, len(shape)) @ shape for kw, shape in parts], axis=0)


def _kw_by_bus(net: Network, demand: Demand, step: int) -> np.ndarray:
    kw = _nominal_kw(net, demand) * demand.factor[demand.row, step]
    return np.bincount(demand.bus, kw.clip(min=0), len(net.bus_labels)).astype(float)


@dataclass(frozen=True)
class Exposure:
    """A network's devices and loads: all that a study of faults needs, but for the rates."""

    problem: Problem
    profiles: Profiles | None
    devices: Devices
    customers: np.ndarray  # by bus, like the loads; NaN where a load has no count
    mean_kw: np.ndarray
    step: int  # that is judged, which is at first the one with the most load
    load_kw: np.ndarray  # in that step
    demand: Demand  # likewise
    notes: list[str]
    output: np.ndarray  # by generator: the share of its power that is not curtailed

    @classmethod
    def of(cls, net: Network, profiles: Profiles | None, threads: int | None = None) -> Exposure:
        problem = Problem.of(net, profiles, threads)
        demand, hours = problem.demand, problem.hours
        notes: list[str] = []
        devices = _devices_of(net, notes)

        parts = _drawing(net, demand)
        heaviest = int(np.argmax(_total_by_step(demand, parts)))
        is_negative = _nominal_kw(net, demand) * demand.factor[demand.row, heaviest] < 0
        if is_negative.any():
            names = listing(net.bus_labels[np.unique(demand.bus[is_negative])], most=5)
            notes.append(f"The negative load at bus {names} is not counted as load to supply.")
        kwh = sum(kw * (shape @ hours)[demand.row] for kw, shape in parts)
        mean_kw = np.bincount(demand.bus, kwh / hours.sum(), len(net.bus_labels)).astype(float)
        customers = net.buses.customers.to_numpy(dtype=float)
        return cls(
            problem=problem,
            profiles=profiles,
            devices=devices,
            customers=np.where(np.isnan(customers) & (mean_kw == 0), 0, customers),
            mean_kw=mean_kw,
            step=heaviest,
            load_kw=_kw_by_bus(net, demand, heaviest),
            demand=demand.select([heaviest]),
            notes=notes,
            output=np.ones(len(net.generators)),
        )

    @property
    def net(self) -> Network:
        return self.problem.net

    @property
    def time(self) -> Any:
        """The step that is judged, as the profiles name it."""
        return None if self.profiles is None else self.profiles.time[self.step]

    def at(self, step: int) -> Exposure:
        """The same, with another step to judge."""
        demand = self.problem.demand
        load_kw = _kw_by_bus(self.net, demand, step)
        return replace(self, step=step, load_kw=load_kw, demand=demand.select([step]))

    @cached_property
    def _generator_of(self) -> np.ndarray:
        """By element: its row among the generators, or -1."""
        elements = elements_of(self.net)
        rows = self.net.generators.index.get_indexer(elements.label)
        return np.where(elements.kind == "generator", rows, -1)

    @property
    def generator_buses(self) -> np.ndarray:
        return self.net.bus_labels.get_indexer(self.net.generators.bus)

    @property
    def generation_kw(self) -> np.ndarray:
        """By generator, in the step that is judged, before any is curtailed."""
        kw = -self.problem.demand.select([self.step]).by_element()[:, 0].real * BASE_KVA
        return np.bincount(self._generator_of + 1, kw, len(self.output) + 1)[1:]

    def curtailed(self, output: np.ndarray) -> Exposure:
        """The same, with each generator's kW and kvar at its share."""
        power = self.problem.demand.power * np.append(output, 1)[self._generator_of]
        return replace(self, demand=self.demand._replace(power=power), output=output)

    def can_fail(self, closed: np.ndarray) -> np.ndarray:
        """The branches that are live: the closed ones, and those that are open at one end only."""
        return closed | self.devices.joined_when_open.any(axis=0)

    @cached_property
    def _parts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return _drawing(self.net, self.problem.demand)

    def load_by_step(self, buses: np.ndarray) -> np.ndarray:
        """The kW that the marked `buses` draw together."""
        demand = self.problem.demand
        chosen = [(kw * buses[demand.bus], shape) for kw, shape in self._parts]
        return _total_by_step(demand, chosen)

    def before_fault(self, open_branches: Configuration | None) -> np.ndarray:
        """The closed branches of a configuration, which must supply every bus."""
        closed = self.net.closed_mask(open_branches)
        require_supply(self.net, grid_of(self.net), closed)
        return closed


class Rates(NamedTuple):
    """By branch: faults a year, and the hours until switching and until the repair."""

    per_year: np.ndarray
    switching_h: np.ndarray
    repair_h: np.ndarray


def counted_faults(exposure: Exposure, closed: np.ndarray, notes: list[str]) -> np.ndarray:
    """The closed branches, and the live ties that have failure data."""
    net = exposure.net
    live_ties = exposure.can_fail(closed) & ~closed
    has_data = net.branches[["failures_per_year", "switching_h", "repair_h"]].notna().all(axis=1)
    left_out = live_ties & ~(has_data | (net.branches.failures_per_year == 0)).to_numpy()
    if left_out.any():
        notes.append(
            f"The tie {listing(net.labels_of(left_out), most=5)} is live from one end, but lacks "
            "failure data, so its faults are left out."
        )
    return closed | (live_ties & ~left_out)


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
