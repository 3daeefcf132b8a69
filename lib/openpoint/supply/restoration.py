"""The public calls for one fault and for every fault, and their results."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.topology import live_buses
from openpoint.model.arguments import check_effort, check_work, limits_from_network
from openpoint.model.configurations import Configuration
from openpoint.model.devices import at_either_end, end_words, named_switches
from openpoint.model.errors import InputError, listing
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label, positions
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.supply.inputs import Exposure
from openpoint.supply.isolation import Operation
from openpoint.supply.outcome import Outcome, confirm_outcomes
from openpoint.supply.search import Found
from openpoint.supply.sheet import ordered_switchings
from openpoint.supply.worst_step import Horizon

_MOST_WORK = 2_000_000_000
_CHECKED_TOGETHER = 64  # restorations: one check of many takes little longer than one of one
EASED = (
    "A limit is broken before any fault. Restoration does not have to repair it, but makes it no "
    "worse."
)


@dataclass(frozen=True, repr=False, eq=False)
class Restoration(Immutable):
    """The network after one fault has been isolated, and as much load as fits brought back.

    Attributes:
        network: The network.
        fault: The faulted branch.
        step: The time of the step that was judged, as the profiles have it; None without them.
        open_before: The branches that were open before the fault.
        tripped: The branches whose breaker or fuse cleared it.
        isolated: The branches opened to isolate its zone.
        to_open: The switches opened after that, to move or to shed load.
        to_close: The ties closed.
        opened_at: For each branch in `isolated` or `to_open`, the end: from, to or both.
        switches_to_open: The real switches that end up open, if the network names them.
        switches_to_close: Likewise, those that end up closed.
        open_branches: Every branch that is open at the end, and the faulted one.
        switchings: The branches opened or closed, isolation included, but not a trip or a
            reclosing. A double circuit counts once. `switching_sheet` lists them in order.
        interrupted_buses: The buses that the trip cut off.
        zone_buses: The buses in the fault's zone.
        cut_off_buses: The buses that are de-energised once it is isolated, before any tie closes.
        dark_buses: The buses that have no supply at the end.
        load_kw: The load of each bus in that step.
        interrupted_kw: The load that the trip cut off.
        unserved_kw: The load left unserved.
        out_of_reach_kw: The part of it that is in the zone, or that no tie leads to.
        binding_limit: What keeps the rest unserved, such as "v_min_pu of bus 18"; or "none".
        voltage_pu: The voltage of each bus at the end; 0 where it is de-energised.
        proven_optimal: True only if the limits hold, and no allowed state serves more load, or as
            much with fewer switchings. Unless the step was given, also only if no other is worse.
        status: The same in words: "optimal" or "best found".
        feasible: Whether every stated limit holds at the end.
        violations: Each broken limit, in words.
        notes: What was assumed, in words.
        curtailed_kw: The generation that has supply and is curtailed, which takes `curtail=True`.
            It follows a rule, so even a proven answer may curtail more than it must.
        output: For each generator that is curtailed, the share of its power that it keeps.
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
    step: Any = None
    status: str = "best found"
    opened_at: pd.Series = field(default_factory=pd.Series)
    switches_to_open: list[Label] = field(default_factory=FrozenList)
    switches_to_close: list[Label] = field(default_factory=FrozenList)
    curtailed_kw: float = 0.0
    output: pd.Series = field(default_factory=pd.Series)

    def switching_sheet(self) -> pd.DataFrame:
        """The steps in order: an `action` on a `branch`, the load then unserved, and
        whether the limits then hold, by AC load flow.

        The actions are trip, isolate, open, reclose and close; and curtail, which comes first and
        is for the generators in `output`. A load that has supply is moved by
        closing before opening. The branch is None for a source's own breaker. If the network names
        its switches, each `switch` has a row of its own.

        >>> sheet = op.restore(op.read_network("civanlar16"), 6).switching_sheet()
        >>> sheet.action.tolist(), sheet.branch.tolist()
        (['trip', 'isolate', 'reclose', 'close'], [5, 6, 5, 14])
        """
        return ordered_switchings(self._found)

    def _summary(self) -> dict[str, str]:
        switches = {"open switch": self.switches_to_open, "close switch": self.switches_to_close}
        return {
            "fault": f"branch {self.fault}",
            **({} if self.step is None else {"step": str(self.step)}),
            "interrupted": f"{self.interrupted_kw:,.1f} kW",
            "unserved": f"{self.unserved_kw:,.1f} kW ({self.status})",
            **({"curtailed": f"{self.curtailed_kw:,.1f} kW"} if self.curtailed_kw else {}),
            "binding limit": self.binding_limit,
            "open": listing([*self.isolated, *self.to_open], most=30) or "nothing",
            "close": listing(self.to_close, most=30) or "nothing",
            **{action: listing(names, most=30) for action, names in switches.items() if names},
            "limits": "kept" if self.feasible else f"BROKEN: {listing(self.violations, most=3)}",
            **({"notes": " ".join(self.notes)} if self.notes else {}),
        }


def _figures(outcome: Outcome) -> dict:
    """What a `Restoration` and a row of the N-1 table share."""
    found, feasible = outcome.found, outcome.feasible
    case, exposure = found.isolation, found.isolation.operation.exposure
    proven = bool(found.proven) and feasible
    return {
        "interrupted_kw": float(exposure.load_kw[~case.healthy].sum()),
        "unserved_kw": outcome.unserved_kw,
        "status": "optimal" if proven else "best found",
        "out_of_reach_kw": float(exposure.load_kw[~case.reachable].sum()),
        "binding_limit": found.binding_limit,
        "switchings": len(np.unique(exposure.net.lead[case.opened])) + found.state.cost.switchings,
        "proven_optimal": proven,
        "feasible": feasible,
        "step": exposure.time,
        "curtailed_kw": float(outcome.curtailed_kw.sum()),
    }


def _real_switches(outcome: Outcome) -> dict[str, Any]:
    """Likewise, for a network that names its switches."""
    net, names = outcome.exposure.net, outcome.exposure.devices.names
    if names is None:
        return {}
    return {
        "switches_to_open": FrozenList(named_switches(net, names, outcome.ends_opened)),
        "switches_to_close": FrozenList(named_switches(net, names, outcome.ends_closed)),
    }


def _position_of(step: Any, profiles: Profiles | None) -> int:
    if profiles is None:
        raise InputError("step is one of the profiles' times, so give the profiles too")
    time = profiles.time
    with suppress(TypeError, ValueError):
        if np.ndim(step) == 0 and (found := time == step).any():
            return int(found.argmax())
    raise InputError(f"the profiles have no step {step!r}. They run from {time[0]} to {time[-1]}")


@limits_from_network
def restore(
    net: Network,
    fault: Label,
    profiles: Profiles | None = None,
    open_branches: Configuration | None = None,
    *,
    effort: float = 1.0,
    step: Any = None,
    curtail: bool = False,
) -> Restoration:
    """Isolate a fault, and bring back as much load as the limits allow.

    Each state is judged by the AC load flow of one step. Among states that serve as much, one with
    fewer switchings wins. Load that never lost its supply may be moved to another feeder, and is
    shed only if nothing else is feasible. No new loop is left closed. The switches that may move
    are the open switchable branches, and the closed ones with a device. A limit that was broken
    before the fault may stay so, but gets no worse.

    Args:
        net: The network.
        fault: The label of the faulted branch.
        profiles: The steps to study. Without them, there is one step at nominal power.
        open_branches: The open branches before the fault. By default, the base case.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        step: The time or the hour of the step to judge, as the profiles have it. By default, the
            step in which this fault leaves most load unserved.
        curtail: Whether generation gives way before load does. The generators that the fault
            interrupted are curtailed first, by one share for all, and failing that all generators.

    Returns:
        The switches to operate, and the load in kW that stays unserved.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> net = op.read_network("civanlar16").constrained(v_min_pu=0.96)
    >>> back = op.restore(net, 5)
    >>> back.interrupted_kw, back.unserved_kw, back.proven_optimal
    (15100.0, 4500.0, True)
    """
    check_effort(effort)
    exposure = Exposure.of(net, profiles)
    if isinstance(fault, Iterable) and not isinstance(fault, str):
        raise InputError(f"fault is one branch's label, not {fault!r}", "One fault at a time.")
    branch = int(positions(net.branch_labels, [fault], "branch")[0])
    horizon = Horizon(exposure, exposure.before_fault(open_branches), curtail)
    if step is None:
        outcome = horizon.worst([branch], effort)
    else:
        outcome = horizon.restored([branch], _position_of(step, profiles), effort)
    confirm_outcomes([outcome])
    found, case = outcome.found, outcome.found.isolation
    operation = case.operation
    notes = exposure.notes + ([] if operation.feasible else [EASED])
    if not exposure.can_fail(operation.closed)[branch]:
        notes.append("The faulted branch is open at both ends, so nothing is interrupted.")
    if outcome.steps_broken and outcome.feasible:
        notes.append(
            f"This state is for its own step. It breaks a limit in {outcome.steps_broken:,} of the "
            "others, so give one of those as `step` for the switchings that it needs."
        )
    opened_at = pd.Series(end_words(outcome.ends_opened), index=net.branch_labels, name="opened_at")

    def buses(mask: np.ndarray) -> list[Label]:
        return FrozenList(net.bus_labels[mask].tolist())

    return Restoration(
        network=net,
        fault=net.branch_labels.tolist()[branch],
        open_before=net.labels_of(~operation.closed),
        tripped=net.labels_of(at_either_end(case.tripped)),
        isolated=net.labels_of(case.opened),
        to_open=net.labels_of(case.start & ~found.state.closed),
        to_close=net.labels_of(~case.start & found.state.closed),
        open_branches=net.labels_of(outcome.is_open(branch)),
        interrupted_buses=buses(~case.healthy),
        zone_buses=buses(case.zone.buses),
        cut_off_buses=buses(~live_buses(case.grid, case.start)),
        dark_buses=buses(~found.state.live),
        load_kw=pd.Series(outcome.exposure.load_kw, index=net.bus_labels, name="load_kw"),
        voltage_pu=pd.Series(outcome.voltage_pu, index=net.bus_labels, name="voltage_pu"),
        violations=FrozenList(outcome.violations),
        notes=FrozenList(notes),
        _found=found,
        opened_at=opened_at[opened_at != "none"],
        output=pd.Series(outcome.exposure.output, net.generators.index)[outcome.curtailed_kw > 0],
        **_figures(outcome),
        **_real_switches(outcome),
    )


def each_zone(operation: Operation, restored: Callable[[list[int]], Outcome]) -> Iterator[Outcome]:
    """For each zone, what `restored` makes of its branches: one restoration serves all."""
    faults = operation.faults_by_zone()
    work, cure = len(faults) * len(operation.load), "Take the network one substation at a time"
    check_work("restoring after every fault", "zones x buses", work, _MOST_WORK, cure)
    outcomes = map(restored, tracked(faults, "Restoring"))
    while batch := list(islice(outcomes, _CHECKED_TOGETHER)):
        confirm_outcomes(batch)
        yield from batch


@limits_from_network
def n_minus_1(
    net: Network,
    profiles: Profiles | None = None,
    open_branches: Configuration | None = None,
    *,
    effort: float = 1.0,
    curtail: bool = False,
) -> pd.DataFrame:
    """Restore a fault on each live branch in turn, as `restore` does. No failure data is needed.

    Args:
        net: The network.
        profiles: The steps to study. Without them, there is one step at nominal power.
        open_branches: The open branches before the fault. By default, the base case.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        curtail: Whether generation gives way before load does, as in `restore`.

    Returns:
        A row for each closed branch, and for each tie that is live from one end, in its own worst
        `step`. The columns are attributes of a `Restoration`, and `lowest_pu`, the lowest voltage
        of a supplied bus. `attrs["notes"]` says what was assumed.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> table = op.n_minus_1(op.read_network("civanlar16").constrained(v_min_pu=0.96))
    >>> float(table.unserved_kw[5]), table.binding_limit[5]
    (4500.0, 'v_min_pu of bus 12')
    """
    check_effort(effort)
    exposure = Exposure.of(net, profiles)
    warn_if_approximated(net)
    horizon = Horizon(exposure, exposure.before_fault(open_branches), curtail)
    operation, is_eased = horizon.heaviest, not horizon.heaviest.feasible
    rows: dict[int, dict] = {}
    only_for_a_step = np.zeros_like(net.closed)
    for outcome in each_zone(operation, partial(horizon.worst, effort=effort)):
        is_eased |= not outcome.found.isolation.operation.feasible
        only_for_a_step[outcome.faults] = outcome.feasible and outcome.steps_broken > 0
        live = outcome.found.state.live
        lowest = outcome.voltage_pu[live].min() if live.any() else np.nan
        shared = _figures(outcome) | {"lowest_pu": lowest} | _real_switches(outcome)
        for fault in outcome.faults:
            rows[fault] = shared | {"open_branches": net.labels_of(outcome.is_open(fault))}
    index = net.branch_labels[sorted(rows)].rename("fault")
    table = pd.DataFrame([rows[fault] for fault in sorted(rows)], index=index)
    table.attrs["notes"] = exposure.notes + ([EASED] if is_eased else [])
    if only_for_a_step.any():
        table.attrs["notes"].append(
            f"After a fault on branch {listing(net.labels_of(only_for_a_step), most=5)}, the state "
            "that is given breaks a limit in some other step, which needs switchings of its own."
        )
    return table
