"""The indices of reliability: how often supply is lost, for how long, and how much energy.

A fault f comes rate[f] times a year. A bus b that it interrupts waits hours[f, b]: until the
switching if it can be restored, and otherwise until the repair. As in IEEE 1366, with N customers
and the mean load P in kW at each bus,

    U[b]  = sum over f of rate[f] * hours[f, b]                         hours a year
    SAIFI = sum over b of N[b] * (the rates that interrupt b) / sum of N   a year
    SAIDI = sum over b of N[b] * U[b] / sum of N                        hours a year
    CAIDI = SAIDI / SAIFI                                               hours
    ENS   = sum over b of P[b] * U[b] / 1000                            MWh a year

Interruptions of five minutes or less count in the last one only.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from openpoint.model.arguments import check_effort, limits_from_network
from openpoint.model.configurations import Configuration
from openpoint.model.errors import listing
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.supply.inputs import Exposure, Rates, counted_faults, rates_of
from openpoint.supply.restoration import EASED, each_zone
from openpoint.supply.worst_step import Horizon
from openpoint.supply.zones import outages

UNLIMITED = "No limit is stated, so a tie is taken to carry any load."
UNTIL_SWITCHING, UNTIL_REPAIR = 0, 1  # the stages of a fault
_MOMENTARY_H = 5 / 60 + 1e-4  # IEEE 1366. The margin lets five minutes be written 0.0834.


@dataclass(frozen=True, repr=False, eq=False)
class SupplyReliability(Immutable):
    """The expected interruptions of one configuration in a year.

    Attributes:
        network: The network.
        open_branches: The branches that are open before a fault.
        saifi: Interruptions for the mean customer; NaN unless each load has its `customers`.
        saidi_h: Hours without supply for the mean customer; likewise.
        caidi_h: The mean length of an interruption, `saidi_h / saifi`.
        ens_mwh: The energy not supplied.
        by_bus: `customers`, the mean `load_kw`, `interruptions_per_year`, `outage_h` and `ens_mwh`.
        by_fault: For each live branch: `failures_per_year`; `interrupted_kw` and `unserved_kw` in
            the `step` that was judged; the `binding_limit`; `curtailed_kw`; and its part of
            `saifi`, `saidi_h` and `ens_mwh`.
        notes: What was assumed, in words.
    """

    network: Network
    open_branches: list[Label]
    saifi: float
    saidi_h: float
    caidi_h: float
    ens_mwh: float
    by_bus: pd.DataFrame
    by_fault: pd.DataFrame
    notes: list[str]

    def _summary(self) -> dict[str, str]:
        return {
            "SAIFI": f"{self.saifi:.4f} interruptions a year",
            "SAIDI": f"{self.saidi_h:.4f} h a year",
            "CAIDI": f"{self.caidi_h:.4f} h",
            "not supplied": f"{self.ens_mwh:,.3f} MWh a year",
            **({"notes": " ".join(self.notes)} if self.notes else {}),
        }


class Stage(NamedTuple):
    """Those whom each branch's fault leaves without supply, for some time. Arrays are by branch."""

    customers: np.ndarray
    mean_kw: np.ndarray
    judged_kw: np.ndarray  # in the step in which the fault is judged


class Suffered(NamedTuple):
    """What each bus suffers in a year."""

    sustained: np.ndarray  # interruptions
    sustained_h: np.ndarray
    all_h: np.ndarray  # with the momentary ones


@dataclass
class Interruptions:
    """Who loses supply in each of a fault's two stages."""

    until_switching: Stage
    until_repair: Stage
    by_bus: Suffered
    step: np.ndarray  # by branch, like the next
    binding_limit: np.ndarray
    curtailed_kw: np.ndarray
    notes: list[str]
    proven: bool = True
    work: int = 0

    @classmethod
    def none(cls, exposure: Exposure) -> Interruptions:
        buses, branches = len(exposure.mean_kw), len(exposure.net.closed)
        return cls(
            until_switching=Stage(*np.zeros((3, branches))),
            until_repair=Stage(*np.zeros((3, branches))),
            by_bus=Suffered(*np.zeros((3, buses))),
            step=np.full(branches, exposure.step),
            binding_limit=np.full(branches, "none", dtype=object),
            curtailed_kw=np.zeros(branches),
            notes=[],
        )

    @property
    def stages(self) -> tuple[Stage, Stage]:
        return self.until_switching, self.until_repair

    def ens_mwh(self, rates: Rates) -> np.ndarray:
        """The energy not supplied in a year, by branch."""
        mean_kw = [stage.mean_kw for stage in self.stages]
        return (hours_by_stage(rates) * mean_kw).sum(axis=0) / 1000


def hours_by_stage(rates: Rates) -> np.ndarray:
    """The hours a year that each stage of each branch's faults lasts, [stage, branch]."""
    return rates.per_year * np.array([rates.switching_h, rates.repair_h - rates.switching_h])


def sustained_by_stage(rates: Rates) -> tuple[np.ndarray, np.ndarray]:
    """What each stage adds to the sustained interruptions a year, and to their hours.

    Both are [stage, branch]. After a quick switching, only those who wait for the repair count.
    """
    lasts_h = np.array([rates.switching_h, rates.repair_h])
    count = rates.per_year * (lasts_h > _MOMENTARY_H)
    return np.diff(count, axis=0, prepend=0), np.diff(count * lasts_h, axis=0, prepend=0)


def cut_off(
    exposure: Exposure, closed: np.ndarray, stage: int, at_bus: np.ndarray, on_branch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`outages` by the trip, or until the repair if ties carry anything."""
    grid, devices = exposure.problem.grid, exposure.devices
    parting, ties = devices.any_kind, exposure.net.switchable.copy()
    if stage == UNTIL_SWITCHING:
        parting, ties = devices.protection, np.zeros_like(ties)
    joined = devices.joined_when_open
    return outages(grid.sources, grid.ends, closed, joined, parting, ties, at_bus, on_branch)


def _loads(exposure: Exposure) -> list[np.ndarray]:
    """By bus, what a `Stage` sums."""
    return [np.nan_to_num(exposure.customers), exposure.mean_kw, exposure.load_kw]


def _yearly(rates: Rates, stage: int) -> list[np.ndarray]:
    """By branch, what `Suffered` sums."""
    count, hours = sustained_by_stage(rates)
    return [count[stage], hours[stage], hours_by_stage(rates)[stage]]


def _from_the_graph(exposure: Exposure, closed: np.ndarray, rates: Rates) -> Interruptions:
    found = Interruptions.none(exposure)
    found.notes.append(UNLIMITED)
    for number, stage in enumerate(found.stages):
        sums = zip(stage, found.by_bus, _loads(exposure), _yearly(rates, number), strict=True)
        for by_fault, by_bus, at_bus, on_branch in sums:
            cuts_off, suffered = cut_off(exposure, closed[None], number, at_bus, on_branch)
            by_fault += cuts_off[0]
            by_bus += suffered[0]
    return found


def _from_restorations(
    exposure: Exposure, closed: np.ndarray, rates: Rates, effort: float, curtail: bool
) -> Interruptions:
    found, horizon = Interruptions.none(exposure), Horizon(exposure, closed, curtail)
    yearly = [np.array(_yearly(rates, number)) for number in (UNTIL_SWITCHING, UNTIL_REPAIR)]
    is_eased = not horizon.heaviest.feasible
    for outcome in each_zone(horizon.heaviest, partial(horizon.worst, effort=effort)):
        faults, restoration = outcome.faults, outcome.found
        unserved = ~restoration.state.live
        interrupted = unserved | ~restoration.isolation.healthy
        for stage, lost, a_year in zip(found.stages, (interrupted, unserved), yearly, strict=True):
            for by_fault, at_bus in zip(stage, _loads(outcome.exposure), strict=True):
                by_fault[faults] = at_bus @ lost
            for by_bus, on_branch in zip(found.by_bus, a_year, strict=True):
                by_bus[lost] += on_branch[faults].sum()
        found.step[faults] = outcome.exposure.step
        found.binding_limit[faults] = restoration.binding_limit
        found.curtailed_kw[faults] = outcome.curtailed_kw.sum()
        found.proven &= restoration.proven
        found.work += restoration.work
        is_eased |= not restoration.isolation.operation.feasible
    if is_eased:
        found.notes.append(EASED)
    if not found.proven:
        found.notes.append("Some restorations are the best found, and not proven optimal.")
    return found


def interruptions_of(
    exposure: Exposure, closed: np.ndarray, rates: Rates, effort: float, curtail: bool = False
) -> Interruptions:
    """With limits, by restoring each fault. Without them, the graph alone tells."""
    if exposure.problem.has_limits:
        return _from_restorations(exposure, closed, rates, effort, curtail)
    return _from_the_graph(exposure, closed, rates)


def _all_customers(exposure: Exposure, notes: list[str]) -> float:
    """NaN unless each load has its count."""
    if (customers := exposure.customers.sum()) > 0:
        return float(customers)
    uncounted = listing(exposure.net.bus_labels[np.isnan(exposure.customers)], most=5)
    cause = f"no customers are given for bus {uncounted}" if uncounted else "no bus has customers"
    notes.append(f"SAIFI, SAIDI and CAIDI are NaN, since {cause}.")
    return np.nan


@limits_from_network
def supply_reliability(
    net: Network,
    profiles: Profiles | None = None,
    open_branches: Configuration | None = None,
    *,
    effort: float = 1.0,
    curtail: bool = False,
) -> SupplyReliability:
    """SAIFI, SAIDI, CAIDI and the energy not supplied, from a lasting fault on each live branch.

    If the network states a limit, each fault is restored as by `restore`, in its own worst step. If
    it states none, a tie carries any load, and the step that is shown is the one with the most
    load. An interruption of five minutes or less is momentary, as IEEE 1366 has it. It counts in
    the energy not supplied, and in no other figure.

    Args:
        net: The network. Each closed branch needs `failures_per_year`, `repair_h` and
            `switching_h`. A tie that is live from one end counts if it has them.
        profiles: The steps over which each load's mean is taken. Without them, loads are nominal.
        open_branches: The open branches before the fault. By default, the base case.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        curtail: Whether generation gives way before load does, as in `restore`.

    Returns:
        The indices for a year, with a table by bus and one by fault.

    Raises:
        InputError: If failure data is missing.

    >>> supply = op.supply_reliability(op.read_network("rbts2"))
    >>> round(supply.saifi, 4), round(supply.saidi_h, 4), round(supply.ens_mwh, 3)
    (0.2482, 3.6126, 37.746)
    """
    check_effort(effort)
    exposure = Exposure.of(net, profiles)
    closed = exposure.before_fault(open_branches)
    notes = list(exposure.notes)
    counted = counted_faults(exposure, closed, notes)
    rates = rates_of(net, counted)
    interruptions = interruptions_of(exposure, closed, rates, effort, curtail)
    notes += interruptions.notes
    customers = _all_customers(exposure, notes)

    share_hit = np.array([stage.customers for stage in interruptions.stages]) / customers
    count, hours = sustained_by_stage(rates)
    by_fault = pd.DataFrame(
        {
            "failures_per_year": rates.per_year,
            "interrupted_kw": interruptions.until_switching.judged_kw,
            "unserved_kw": interruptions.until_repair.judged_kw,
            "binding_limit": interruptions.binding_limit,
            "saifi": (count * share_hit).sum(axis=0),
            "saidi_h": (hours * share_hit).sum(axis=0),
            "ens_mwh": interruptions.ens_mwh(rates),
            "step": None if profiles is None else profiles.time[interruptions.step],
            "curtailed_kw": interruptions.curtailed_kw,
        },
        index=net.branch_labels.rename("fault"),
    )
    by_bus = pd.DataFrame(
        {
            "customers": exposure.customers,
            "load_kw": exposure.mean_kw,
            "interruptions_per_year": interruptions.by_bus.sustained,
            "outage_h": interruptions.by_bus.sustained_h,
            "ens_mwh": interruptions.by_bus.all_h * exposure.mean_kw / 1000,
        },
        index=net.bus_labels,
    )
    saifi, saidi_h, ens_mwh = by_fault[["saifi", "saidi_h", "ens_mwh"]].sum(skipna=False).tolist()
    return SupplyReliability(
        network=net,
        open_branches=net.labels_of(~closed),
        saifi=saifi,
        saidi_h=saidi_h,
        caidi_h=saidi_h / saifi if saifi else np.nan,
        ens_mwh=ens_mwh,
        by_bus=by_bus,
        by_fault=by_fault[counted],
        notes=FrozenList(notes),
    )
