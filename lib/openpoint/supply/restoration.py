"""The public calls for one fault and for every fault, and their results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from openpoint.flow.topology import live_buses
from openpoint.model.arguments import check_number, check_work
from openpoint.model.errors import InputError, listing
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label, positions
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.supply.inputs import Exposure
from openpoint.supply.isolation import Operation
from openpoint.supply.outcome import Outcome, confirm_outcomes
from openpoint.supply.search import Found, best_restoration
from openpoint.supply.sheet import ordered_switchings

_MOST_WORK = 2_000_000_000
_CHECKED_TOGETHER = 64  # restorations: one check of many takes little longer than one of one
EASED = (
    "A limit is broken before any fault. Restoration does not have to mend it, but makes it no "
    "worse."
)


@dataclass(frozen=True, repr=False, eq=False)
class Restoration(Immutable):
    """The network after one fault has been isolated, and as much load as fits brought back.

    Attributes:
        network: The network.
        fault: The faulted branch.
        open_before: The branches that were open before the fault.
        tripped: The branches whose breaker or fuse cleared it.
        isolated: The branches opened to isolate its zone.
        to_open: The switches opened after that, to move or to shed load.
        to_close: The ties closed.
        open_branches: Every branch that is open at the end, and the faulted one.
        switchings: The branches opened or closed, isolation included, but not a trip or a
            reclosing. A double circuit counts once. `switching_sheet` lists them in order.
        interrupted_buses: The buses that the trip cut off.
        zone_buses: The buses in the fault's zone.
        cut_off_buses: The buses that are dark once it is isolated, before any tie closes.
        dark_buses: The buses that have no supply at the end.
        load_kw: The load of each bus at the heaviest step.
        interrupted_kw: The load that the trip cut off.
        unserved_kw: The load left dark.
        out_of_reach_kw: The part of it that is in the zone, or that no tie leads to.
        binding_limit: What keeps the rest dark, such as "v_min_pu of bus 18"; or "none".
        voltage_pu: The voltage of each bus at the end; 0 where it is dark.
        proven_optimal: True only if the limits hold, and no allowed state serves more load, or as
            much with fewer switchings.
        feasible: Whether every stated limit holds at the end.
        violations: Each broken limit, in words.
        notes: What was assumed, in words.
    """

    network: Network
    fault: Label
    open_before: list[Label]
    tripped: list[Label]
    isolated: list[Label]
    to_open: list[Label]
    to_close: list[Label]
    open_branches: list[Label]
    switchings: int
    interrupted_buses: list[Label]
    zone_buses: list[Label]
    cut_off_buses: list[Label]
    dark_buses: list[Label]
    load_kw: pd.Series
    interrupted_kw: float
    unserved_kw: float
    out_of_reach_kw: float
    binding_limit: str
    voltage_pu: pd.Series
    proven_optimal: bool
    feasible: bool
    violations: list[str]
    notes: list[str]
    _found: Found

    def switching_sheet(self) -> pd.DataFrame:
        """The steps in order: an `action` on a `branch`, the load that is dark after it, and
        whether the limits then hold, by AC load flow.

        The actions are trip, isolate, open, reclose and close. A load that has supply is moved by
        closing before opening. The branch is None for a source's own breaker.

        >>> sheet = op.restore(op.read_network("civanlar16"), 6).switching_sheet()
        >>> sheet.action.tolist(), sheet.branch.tolist()
        (['trip', 'isolate', 'reclose', 'close'], [5, 6, 5, 14])
        """
        return ordered_switchings(self._found)

    def _summary(self) -> dict[str, str]:
        return {
            "fault": f"branch {self.fault}",
            "interrupted": f"{self.interrupted_kw:,.1f} kW",
            "left dark": f"{self.unserved_kw:,.1f} kW "
            f"({'optimal' if self.proven_optimal else 'best found'})",
            "binding limit": self.binding_limit,
            "open": listing([*self.isolated, *self.to_open], most=30) or "nothing",
            "close": listing(self.to_close, most=30) or "nothing",
            "limits": "kept" if self.feasible else f"BROKEN: {listing(self.violations, most=3)}",
            **({"notes": " ".join(self.notes)} if self.notes else {}),
        }


def _figures(outcome: Outcome) -> dict:
    """What a `Restoration` and a row of the N-1 table share."""
    found, feasible = outcome.found, outcome.feasible
    case, exposure = found.isolation, found.isolation.operation.exposure
    return {
        "interrupted_kw": float(exposure.peak_kw[~case.healthy].sum()),
        "unserved_kw": float(exposure.peak_kw[~found.state.live].sum()),
        "out_of_reach_kw": float(exposure.peak_kw[~case.reachable].sum()),
        "binding_limit": found.binding_limit,
        "switchings": len(np.unique(exposure.net.lead[case.opened])) + found.state.cost[2],
        "proven_optimal": bool(found.proven) and feasible,
        "feasible": feasible,
    }


def restore(
    net: Network,
    fault: Label,
    profiles: Profiles | None = None,
    open_branches: Iterable[Label] | None = None,
    *,
    effort: float = 1.0,
) -> Restoration:
    """Isolate a fault on the branch `fault`, and bring back as much load as the limits allow.

    Each state is judged by the AC load flow at the step with the most load. Among those that serve
    as much, one with fewer switchings wins. Load that never lost its supply may be moved to another
    feeder, and is shed only if nothing else keeps the limits. No new loop is left closed. The
    switches that may move are the open switchable branches, and the closed ones with a device.
    A limit that was broken before the fault may stay so, but gets no worse. `open_branches` is the
    state before the fault, and the work grows with `effort`.

    >>> net = op.read_network("civanlar16").constrained(v_min_pu=0.96)
    >>> back = op.restore(net, 5)
    >>> back.interrupted_kw, back.unserved_kw, back.proven_optimal
    (15100.0, 4500.0, True)
    """
    check_number("effort", effort, 0.01, 1000)
    exposure = Exposure.of(net, profiles)
    if isinstance(fault, Iterable) and not isinstance(fault, str):
        raise InputError(
            f"fault is one branch's label, not {fault!r}. One fault is taken at a time"
        )
    branch = int(positions(net.branch_labels, [fault], "branch")[0])
    operation = Operation(exposure, exposure.before_fault(open_branches))
    case = operation.isolate(branch)
    found = best_restoration(case, effort)
    outcome = Outcome.of([branch], found)
    confirm_outcomes([outcome])
    notes = exposure.notes + ([] if operation.feasible else [EASED])
    if not operation.closed[branch]:
        notes.append("The faulted branch is open, so nothing is interrupted.")

    def buses(mask: np.ndarray) -> list[Label]:
        return FrozenList(net.bus_labels[mask].tolist())

    return Restoration(
        network=net,
        fault=net.branch_labels.tolist()[branch],
        open_before=net.labels_of(~operation.closed),
        tripped=net.labels_of(case.tripped),
        isolated=net.labels_of(case.opened),
        to_open=net.labels_of(case.start & ~found.state.closed),
        to_close=net.labels_of(~case.start & found.state.closed),
        open_branches=net.labels_of(outcome.is_open(branch)),
        interrupted_buses=buses(~case.healthy),
        zone_buses=buses(case.zone),
        cut_off_buses=buses(~live_buses(case.grid, case.start)),
        dark_buses=buses(~found.state.live),
        load_kw=pd.Series(exposure.peak_kw, index=net.bus_labels, name="load_kw"),
        voltage_pu=pd.Series(outcome.voltage_pu, index=net.bus_labels, name="voltage_pu"),
        violations=FrozenList(outcome.violations),
        notes=FrozenList(notes),
        _found=found,
        **_figures(outcome),
    )


def each_zone(operation: Operation, effort: float) -> Iterator[Outcome]:
    """For each zone, the restoration that serves a fault on any of its closed branches."""
    faults: dict[int, list[int]] = {}
    for branch in np.flatnonzero(operation.closed).tolist():
        faults.setdefault(operation.zone[len(operation.load) + branch], []).append(branch)
    work, cure = len(faults) * len(operation.load), "Take the network one substation at a time"
    check_work("restoring after every fault", "zones x buses", work, _MOST_WORK, cure)
    outcomes = (
        Outcome.of(branches, best_restoration(operation.isolate(branches[0]), effort))
        for branches in tracked(faults.values(), "Restoring")
    )
    while batch := list(islice(outcomes, _CHECKED_TOGETHER)):
        confirm_outcomes(batch)
        yield from batch


def n_minus_1(
    net: Network,
    profiles: Profiles | None = None,
    open_branches: Iterable[Label] | None = None,
    *,
    effort: float = 1.0,
) -> pd.DataFrame:
    """`restore` for a fault on each closed branch: the load left dark, and the limit that binds.

    The table has a row for each fault. Its columns are attributes of a `Restoration`, and
    `lowest_pu`, the lowest voltage of a supplied bus. No failure data is needed. `attrs["notes"]`
    says what was assumed.

    >>> table = op.n_minus_1(op.read_network("civanlar16").constrained(v_min_pu=0.96))
    >>> float(table.unserved_kw[5]), table.binding_limit[5]
    (4500.0, 'v_min_pu of bus 12')
    """
    check_number("effort", effort, 0.01, 1000)
    exposure = Exposure.of(net, profiles)
    warn_if_approximated(net)
    operation = Operation(exposure, exposure.before_fault(open_branches))
    rows: dict[int, dict] = {}
    for outcome in each_zone(operation, effort):
        live = outcome.found.state.live
        lowest = outcome.voltage_pu[live].min() if live.any() else np.nan
        shared = _figures(outcome) | {"lowest_pu": lowest}
        for fault in outcome.faults:
            rows[fault] = shared | {"open_branches": net.labels_of(outcome.is_open(fault))}
    index = net.branch_labels[operation.closed].rename("fault")
    table = pd.DataFrame([rows[fault] for fault in sorted(rows)], index=index)
    table.attrs["notes"] = exposure.notes + ([] if operation.feasible else [EASED])
    return table
