"""The public call that shifts demand, and its result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_horizon, demand_of, elements_of
from openpoint.flow.evidence import confirm_flow
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.loadflow import LoadFlow, masks_by_step
from openpoint.flow.radial import TOLERANCE_PU
from openpoint.model.arguments import check_choice, check_number, limits_from_network
from openpoint.model.errors import InputError, listing, warn
from openpoint.model.exit_check import TOLERANCE, confirm_no_worse, require
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label, positions
from openpoint.model.network import Network
from openpoint.model.profiles import PRICE, Profiles
from openpoint.schedule.costs import warn_of_negative_prices
from openpoint.schedule.planner import plan_switching

if TYPE_CHECKING:
    from openpoint.shift.load_curves import Curves

METHODS = ("cuts", "paper")


@dataclass(frozen=True, repr=False, eq=False)
class DemandShift(Immutable):
    """Shifted load curves, checked by the AC load flow. Each `initial_` twin is before the shift.

    Attributes:
        load_kw: The flexible load, time by bus.
        cost: What the flexible consumers pay for their energy.
        loss_kwh: The energy that the network loses.
        loss_cost: That energy at the same prices, but at none below zero.
        corrections: How often the AC check corrected the cost programme.
        rounds: How often a new switching plan improved on the last.
        open_branches: For each step, the branches that are open.
        network: The network with its flexible loads on their new profiles.
        profiles: The profiles that go with `network`.
        flow: The load flow.
        proven_optimal: True only if no load curves within the bounds and the limits have a bill
            that is lower by one part in a million. Never true of "cost_and_losses".
    """

    load_kw: pd.DataFrame
    initial_load_kw: pd.DataFrame
    cost: float
    initial_cost: float
    loss_kwh: float
    initial_loss_kwh: float
    loss_cost: float
    initial_loss_cost: float
    corrections: int
    rounds: int
    open_branches: list[list[Label]]
    network: Network
    profiles: Profiles
    flow: LoadFlow
    initial_flow: LoadFlow
    proven_optimal: bool = False

    @property
    def feasible(self) -> bool:
        """Whether every limit holds in every step, as in all that `shift_demand` returns."""
        return self.flow.feasible

    def _summary(self) -> dict[str, str]:
        return {
            "consumers": f"at bus {listing(self.load_kw.columns)}",
            "their cost": f"{self.cost:,.2f}, from {self.initial_cost:,.2f}",
            "network loss": f"{self.loss_kwh:,.3f} kWh, from {self.initial_loss_kwh:,.3f} kWh",
            "corrections": str(self.corrections),
            "status": "optimal" if self.proven_optimal else "best found",
        }


def flexible_loads(net: Network, buses: Iterable[Label]) -> np.ndarray:
    """Where the loads at `buses` stand among the elements of a `Demand`."""
    wanted, elements = positions(net.bus_labels, buses, "bus"), elements_of(net)
    loads = elements[(elements.kind != "generator") & (elements.power.to_numpy().real > 0)]
    idle = np.setdiff1d(wanted, loads.position)
    if len(idle) or not len(wanted):
        named = f"bus {listing(net.bus_labels[idle])} has" if len(idle) else "an empty list has"
        raise InputError(f"{named} no load to shift. Choose buses with a positive p_kw")
    return np.concatenate([loads.index[loads.position == bus] for bus in dict.fromkeys(wanted)])


def _bounds(
    load: np.ndarray,
    profiles: Profiles,
    reduction: float,
    increase: float | None,
    hours: Iterable[int] | None,
) -> tuple[np.ndarray, np.ndarray]:
    check_number("reduction", reduction, 0, 1)
    if (load < 0).any():
        raise InputError("a flexible load's profile is negative. Only consumption can be shifted")
    reducible = np.ones(len(profiles), dtype=bool)
    if hours is not None:
        hours = list(hours)
        for hour in hours:
            check_number("an hour", hour, 1, 24, whole=True)
        reducible = np.isin(np.floor(profiles.clock_h + 1e-9) + 1, hours)
    if increase is None:
        high = pd.DataFrame(load.T).groupby(profiles.day).transform("max").to_numpy().T
    else:
        check_number("increase", increase, 0)
        high = load * (1 + increase)
    return load * (1 - reduction * reducible), high


def _source_limits(**limits: float | None) -> np.ndarray:
    for name, limit in limits.items():
        if limit is not None:
            check_number(name, limit)
    given = np.array(list(limits.values()), dtype=float).reshape(2, 2)
    return np.where(np.isnan(given), [-np.inf, np.inf], given)


def _confirm(result: DemandShift, curves: Curves, low: np.ndarray, high: np.ndarray) -> None:
    """The check at the exit, on the network and the profiles that are handed back."""
    flow, day = result.flow, result.profiles
    require(flow.feasible, "the load curves break a limit")
    supply = np.array([flow.source_kw, flow.source_kvar])
    least, most = curves.source_limits.T[..., None]
    slack_kw = TOLERANCE * (1 + abs(supply))
    require((least - slack_kw <= supply) & (supply <= most + slack_kw), "a source limit is broken")

    load = demand_of(result.network, day).by_element()[curves.consumers].real * BASE_KVA
    slack_kw = TOLERANCE * (1 + high.max())
    require((low - slack_kw <= load) & (load <= high + slack_kw), "a load is beyond its bounds")
    moved_kwh = pd.DataFrame(((load - curves.initial) * day.duration_h).T).groupby(day.day).sum()
    require(abs(moved_kwh) <= 24 * slack_kw, "a consumer's daily energy is not kept")


@limits_from_network
def shift_demand(
    net: Network,
    profiles: Profiles,
    buses: Iterable[Label],
    reduction: float,
    *,
    hours: Iterable[int] | None = None,
    increase: float | None = None,
    plan: Any = None,
    objective: str = "cost",
    reconfigure: bool = False,
    max_switchings: int | None = None,
    source_min_kw: float | None = None,
    source_max_kw: float | None = None,
    source_min_kvar: float | None = None,
    source_max_kvar: float | None = None,
    method: str = "cuts",
) -> DemandShift:
    """Move flexible load to cheaper steps, keeping its daily energy and its power factor.

    The network's limits, and any bounds on the sources, hold in the AC load flow of the answer.

    Args:
        net: The network.
        profiles: The steps to study, with the column `price_per_mwh`.
        buses: The buses whose load is flexible.
        reduction: The share by which a load may fall, from 0 to 1.
        hours: The hours in which it may fall, where 1 is midnight to 01:00. By default, all.
        increase: The share by which a load may rise. By default, up to its own peak of the day.
        plan: The open branches, or one such list for each step, or a result that has them. By
            default, the base case.
        objective: "cost" is the paper's: the consumers' bill. "cost_and_losses" also pays for the
            network's losses.
        reconfigure: Whether to alternate with `plan_switching` until neither improves.
        max_switchings: The budget of switch operations for that plan.
        source_min_kw: The least active power that the sources may give together, in any step.
        source_max_kw: The most, likewise.
        source_min_kvar: The least reactive power, likewise.
        source_max_kvar: The most, likewise.
        method: "cuts" looks for the least cost under the limits. "paper" is Section IV's correction
            of the bounds, which gives up more than it must where several consumers meet a limit.

    Returns:
        The new load curves in kW, with the bill and the loss before and after.

    Raises:
        InfeasibleError: If no feasible load curves are found. Its `proven` says whether none exist.
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> net, day = op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
    >>> shift = op.shift_demand(net, day, buses=[24, 25], reduction=0.26)
    >>> shift.cost < shift.initial_cost
    True
    """
    from openpoint.shift.load_curves import Curves
    from openpoint.shift.programme import Programme  # scipy.optimize is slow to import
    from openpoint.shift.rounds import Goal, alternated, shifted

    check_horizon(net, profiles)
    check_choice("objective", objective, ("cost", "cost_and_losses"))
    check_choice("method", method, METHODS)
    if profiles.price_per_mwh is None:
        raise InputError(f"{profiles.name} has no prices to shift for. Add a price_per_mwh column")
    if (plan is not None) if reconfigure else (max_switchings is not None):
        raise InputError("give either a plan, or reconfigure=True with an optional max_switchings")
    consumers = flexible_loads(net, buses)
    if np.bincount(elements_of(net).unit)[consumers].max() > 1:
        warn("a flexible load has a q_profile, so its kvar stay on that, and only its kW shift")
    initial = demand_of(net, profiles).by_element()[consumers].real * BASE_KVA
    low, high = _bounds(initial, profiles, reduction, increase, hours)
    limits = _source_limits(
        source_min_kw=source_min_kw,
        source_max_kw=source_max_kw,
        source_min_kvar=source_min_kvar,
        source_max_kvar=source_max_kvar,
    )
    if reconfigure or objective == "cost_and_losses":
        warn_of_negative_prices(profiles)

    def replan(net: Network, profiles: Profiles) -> np.ndarray:
        loss_prices = profiles.assign({PRICE: profiles.table[PRICE].clip(lower=0)})
        best = plan_switching(net, loss_prices, max_switchings, switching_cost=0)
        return masks_by_step(net, profiles, best)

    closed = replan(net, profiles) if reconfigure else masks_by_step(net, profiles, plan)
    unshifted = Curves(net, profiles, closed, consumers, limits)
    before = LoadFlow(net, profiles, closed, TOLERANCE_PU)

    # Among equal prices: move no load, or else move it to the emptiest steps.
    rank = before.source_kw.rank(method="first", pct=True).to_numpy()
    reluctance = 1e-6 * (1 + rank) * profiles.duration_h / profiles.duration_h.max()
    price = np.broadcast_to(unshifted.price, initial.shape)
    programme = Programme(profiles, price, initial, low, high, reluctance)
    goal = Goal(programme, method, pays_for_losses=objective == "cost_and_losses")
    found = alternated(unshifted, goal, replan) if reconfigure else shifted(unshifted, goal)

    curves, load = found.curves, found.load
    network, shifted_profiles = curves.with_loads(load)
    after = LoadFlow(network, shifted_profiles, curves.closed, TOLERANCE_PU)
    at_bus = net.bus_labels[elements_of(net).position.to_numpy()[consumers]]

    def by_bus(kw: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(kw, at_bus, profiles.time).groupby(level=0, sort=False).sum().T

    result = DemandShift(
        load_kw=by_bus(load),
        initial_load_kw=by_bus(initial),
        cost=float(load.sum(axis=0) @ curves.price),
        initial_cost=float(initial.sum(axis=0) @ curves.price),
        loss_kwh=after.loss_kwh,
        initial_loss_kwh=before.loss_kwh,
        loss_cost=float(after.loss_kw @ curves.loss_price),
        initial_loss_cost=float(before.loss_kw @ curves.loss_price),
        corrections=found.corrections,
        rounds=found.rounds,
        open_branches=FrozenList(after.open_branches),
        network=network,
        profiles=shifted_profiles,
        flow=after,
        initial_flow=before,
        proven_optimal=found.proven,
    )
    confirm_flow(after, radial=reconfigure)
    _confirm(result, curves, low, high)
    if unshifted.is_feasible(initial):
        # Both sides are offset by the bill's size, of which the tolerance is a share.
        size = abs(price * initial).sum() - result.initial_cost
        cost = size + result.cost + goal.pays_for_losses * result.loss_cost
        initial_cost = size + result.initial_cost + goal.pays_for_losses * result.initial_loss_cost
        confirm_no_worse(cost, True, initial_cost, "shifting nothing")
    return result
