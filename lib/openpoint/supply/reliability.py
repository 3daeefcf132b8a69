"""The indices of reliability: how often supply is lost, for how long, and how much energy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from openpoint.model.arguments import check_number
from openpoint.model.errors import listing
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.supply.inputs import Exposure, Rates, rates_of
from openpoint.supply.isolation import Operation
from openpoint.supply.restoration import EASED, each_zone
from openpoint.supply.zones import outages

UNLIMITED = "No limit is stated, so a tie is taken to carry any load."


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
        by_fault: For each closed branch: `failures_per_year`; `interrupted_kw` and `unserved_kw`
            at the heaviest step; the `binding_limit`; and its part of `saifi`, `saidi_h` and
            `ens_mwh`.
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


@dataclass
class Losses:
    """Who loses supply at each of two stages: for a while at least, and until the repair."""

    by_fault: np.ndarray  # [stage, (customers, mean kW, peak kW), branch]
    by_bus: np.ndarray  # [stage, (interruptions a year, hours a year), bus]
    binding_limit: np.ndarray
    notes: list[str]
    proven: bool = True
    work: int = 0


def hours_by_stage(rates: Rates) -> np.ndarray:
    """The hours a year that each stage of each branch's faults lasts, [stage, branch]."""
    return rates.per_year * np.array([rates.switching_h, rates.repair_h - rates.switching_h])


def cut_off(
    exposure: Exposure, closed: np.ndarray, stage: int, at_bus: np.ndarray, on_branch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`outages` by the trip (stage 0), or after switching over ties that carry anything (1)."""
    grid, ties = exposure.problem.grid, exposure.net.switchable.copy()
    if stage == 0:
        ties[:] = False
    devices = exposure.devices if stage else exposure.protection
    return outages(grid.sources, grid.ends, closed, devices, ties, at_bus, on_branch)


def losses_of(exposure: Exposure, closed: np.ndarray, rates: Rates, effort: float) -> Losses:
    """With limits, by restoring each fault. Without them, the graph alone tells."""
    at_bus = np.array([np.nan_to_num(exposure.customers), exposure.mean_kw, exposure.peak_kw])
    on_branch = np.array([[rates.per_year, hours] for hours in hours_by_stage(rates)])
    losses = Losses(
        np.zeros((2, 3, len(closed))),
        np.zeros((2, 2, at_bus.shape[1])),
        np.full(len(closed), "none", dtype=object),
        [],
    )
    if not exposure.problem.has_limits:
        losses.notes.append(UNLIMITED)
        for stage, row in np.ndindex(2, 3):
            column = min(row, 1)
            sums = cut_off(exposure, closed[None], stage, at_bus[row], on_branch[stage, column])
            losses.by_fault[stage, row], losses.by_bus[stage, column] = sums
        return losses
    operation = Operation(exposure, closed)
    if not operation.feasible:
        losses.notes.append(EASED)
    for faults, found, _ in each_zone(operation, effort):
        dark = ~found.state.live
        for stage, lost in enumerate([dark | ~found.isolation.healthy, dark]):
            losses.by_fault[stage][:, faults] = (at_bus @ lost)[:, None]
            losses.by_bus[stage] += np.outer(on_branch[stage][:, faults].sum(axis=1), lost)
        losses.binding_limit[faults] = found.binding_limit
        losses.proven &= found.proven
        losses.work += found.work
    if not losses.proven:
        losses.notes.append("Some restorations are the best found, and not proven optimal.")
    return losses


def supply_reliability(
    net: Network,
    profiles: Profiles | None = None,
    open_branches: Iterable[Label] | None = None,
    *,
    effort: float = 1.0,
) -> SupplyReliability:
    """SAIFI, SAIDI, CAIDI and the energy not supplied, from a lasting fault on each closed branch.

    Each closed branch needs `failures_per_year`, `repair_h` and `switching_h`. Loads are their
    mean over `profiles`. If the network states a limit, each fault is restored as by `restore`,
    with its `effort`. If it states none, a tie carries any load.

    >>> supply = op.supply_reliability(op.read_network("rbts2"))
    >>> round(supply.saifi, 4), round(supply.saidi_h, 4), round(supply.ens_mwh, 3)
    (0.2482, 3.6126, 37.746)
    """
    check_number("effort", effort, 0.01, 1000)
    exposure = Exposure.of(net, profiles)
    closed = exposure.before_fault(open_branches)
    rates = rates_of(net, closed)
    losses = losses_of(exposure, closed, rates, effort)
    notes = exposure.notes + losses.notes
    customers = exposure.customers.sum()
    if not customers > 0:
        uncounted = listing(net.bus_labels[np.isnan(exposure.customers)], most=5)
        cause = (
            f"no customers are given for bus {uncounted}" if uncounted else "no bus has customers"
        )
        notes.append(f"SAIFI, SAIDI and CAIDI are NaN, since {cause}.")
        customers = np.nan
    customer_hours, kwh, _ = (losses.by_fault * hours_by_stage(rates)[:, None]).sum(axis=0)
    by_fault = pd.DataFrame(
        {
            "failures_per_year": rates.per_year,
            "interrupted_kw": losses.by_fault[0, 2],
            "unserved_kw": losses.by_fault[1, 2],
            "binding_limit": losses.binding_limit,
            "saifi": rates.per_year * losses.by_fault[0, 0] / customers,
            "saidi_h": customer_hours / customers,
            "ens_mwh": kwh / 1000,
        },
        index=net.branch_labels.rename("fault"),
    )[closed]
    outage_h = losses.by_bus[:, 1].sum(axis=0)
    by_bus = pd.DataFrame(
        {
            "customers": exposure.customers,
            "load_kw": exposure.mean_kw,
            "interruptions_per_year": losses.by_bus[0, 0],
            "outage_h": outage_h,
            "ens_mwh": outage_h * exposure.mean_kw / 1000,
        },
        index=net.bus_labels,
    )
    saifi = float(rates.per_year @ losses.by_fault[0, 0] / customers)
    saidi_h = float(customer_hours.sum() / customers)
    return SupplyReliability(
        network=net,
        open_branches=net.labels_of(~closed),
        saifi=saifi,
        saidi_h=saidi_h,
        caidi_h=saidi_h / saifi if saifi else np.nan,
        ens_mwh=float(kwh.sum() / 1000),
        by_bus=by_bus,
        by_fault=by_fault,
        notes=FrozenList(notes),
    )
