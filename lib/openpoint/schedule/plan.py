"""A switching plan: a configuration for each step, and the moves between them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from openpoint.flow.evidence import confirm_flow
from openpoint.flow.grid import joined_grid_of
from openpoint.flow.loadflow import LoadFlow, closed_masks
from openpoint.flow.radial import TOLERANCE_PU
from openpoint.model.configurations import Configuration
from openpoint.model.errors import InputError, listing
from openpoint.model.exit_check import confirm_bound
from openpoint.model.immutable import Immutable
from openpoint.model.labels import FrozenList, Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.schedule.sheet import switching_sheet


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Immutable):
    """A configuration for each step, with the full AC load flow that scores it.

    Attributes:
        open_branches: For each step, the branches that are open.
        start: The open branches before the first step; None if that step's choice was free.
        switchings: Switches opened or closed, so that moving one open point counts two.
            A double circuit is one switch.
        loss_kwh: The energy lost over all steps.
        cost: Losses at their prices, none below zero, plus switchings; None unless a switching
            cost was given.
        proven_optimal: True only if every plan was accounted for and this one is feasible. With
            `periods`, that is every plan with those periods.
        feasible: Whether every limit holds in every step.
        violations: Each broken limit, in words.
        flow: The load flow of every step.
        repeat: Whether the way back to the first step's configuration is among the switchings.
        lower_bound_kwh: No plan within the limits and the budget loses less; NaN with no bound.
            With `periods`, it bounds only the plans that switch between those periods.
        periods: The number of periods, each of which holds one configuration; None without them.
    """

    open_branches: list[list[Label]]
    start: list[Label] | None
    switchings: int
    loss_kwh: float
    cost: float | None
    proven_optimal: bool
    feasible: bool
    violations: list[str]
    flow: LoadFlow
    repeat: bool = False
    lower_bound_kwh: float = math.nan
    periods: int | None = None

    @property
    def gap(self) -> float:
        """The share of the loss that a better plan could save at most, or 1 - bound / loss."""
        if self.lower_bound_kwh >= self.loss_kwh:
            return 0.0
        return 1 - self.lower_bound_kwh / self.loss_kwh if self.loss_kwh else math.nan

    def switching_sheet(
        self, start: Configuration | None = None, check: bool = False
    ) -> pd.DataFrame:
        """The plan as single moves, in the order in which an operator makes them.

        Each row leaves the network radial and every bus supplied. If the state to start from has
        loops or de-energised areas, the first rows only open, or only close; so does the second
        circuit of a double one. A repeating plan ends with the way back.

        Args:
            start: The open branches of a state from which to set the plan up. By default, the
                plan's own start.
            check: Whether to solve each row under the load of the step that begins. Rows of one
                time are then put in an order that is feasible, if one is found.

        Returns:
            A row for each move. At `time`, first `close` this and then `open` that. With `check`,
            `loop_a` is the current in the closing switch in amperes, and `within_limits` says
            whether the limits hold and every bus is supplied, both then and after the opening.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.

        >>> net, day = op.read_network("example"), op.read_profiles("example")
        >>> sheet = op.plan_switching(net, day, max_switchings=2).switching_sheet(check=True)
        >>> list(sheet.columns), len(sheet)
        (['time', 'close', 'open', 'loop_a', 'within_limits'], 1)
        """
        net, profiles = self.flow.network, self.flow.profiles
        assert profiles is not None
        targets = closed_masks(net, profiles, self.open_branches)
        start = self.start if start is None else start
        given = targets[0] if start is None else starting_state(net, start)[net.lead]
        return switching_sheet(net, profiles, given, targets, self.repeat, check)

    def _summary(self) -> dict[str, str]:
        among = "" if self.periods is None else f", among plans with these {self.periods:,} periods"
        gap = f"{self.gap:.3%}{among}"
        return {
            "steps": f"{len(self.open_branches):,}, in "
            f"{len(set(self.open_branches))} configurations",
            "loss": f"{self.loss_kwh:,.3f} kWh",
            "switchings": f"{self.switchings:,}",
            **({} if self.cost is None else {"cost": f"{self.cost:,.2f}"}),
            "status": f"optimal{among}" if self.proven_optimal else "best found",
            **({"gap": gap} if self.gap > 0 and not self.proven_optimal else {}),
            "limits": "kept" if self.feasible else f"BROKEN: {listing(self.violations, most=3)}",
        }


def starting_state(net: Network, open_branches: Configuration) -> np.ndarray:
    """A starting state as the optimisers' mask. It may have loops, or areas with no supply."""
    closed = net.closed_mask(open_branches)
    if held := net.labels_of(joined_grid_of(net).fixed & ~closed):
        raise InputError(f"the starting state opens branch {listing(held)}, which is locked closed")
    if split := net.labels_of(np.isin(net.lead, net.lead[closed != closed[net.lead]])):
        problem = f"the starting state opens only a part of the double circuit {listing(split)}"
        cure = "List all of it, or none; or give the open circuit as out_of_service."
        raise InputError(problem, cure)
    return closed & (joined_grid_of(net).switchable | joined_grid_of(net).fixed)


def make_plan(
    net: Network,
    profiles: Profiles,
    closed: np.ndarray,
    proven: bool,
    start: np.ndarray | None = None,
    prices: tuple[np.ndarray, float] | None = None,
    repeat: bool = False,
    bound_kwh: float = math.nan,
) -> Plan:
    """Score `closed`, [step, branch], and check it at the exit.

    `prices` are per kWh in each step, and per switching.
    """
    closed = closed[:, net.lead]
    flow = LoadFlow(net, profiles, closed, TOLERANCE_PU)
    confirm_flow(flow)
    if flow.feasible:
        confirm_bound(bound_kwh, flow.loss_kwh)
    states = closed if start is None else np.vstack([start, closed])
    states = np.vstack([states, closed[0]]) if repeat else states
    switchings = int((states[1:] != states[:-1])[:, joined_grid_of(net).switchable].sum())
    cost = None
    if prices is not None:
        cost = float((flow.loss_kw * profiles.duration_h) @ prices[0] + switchings * prices[1])
    return Plan(
        open_branches=FrozenList(flow.open_branches),
        start=None if start is None else net.labels_of(~start[net.lead]),
        switchings=switchings,
        loss_kwh=flow.loss_kwh,
        cost=cost,
        proven_optimal=proven and flow.feasible,
        feasible=flow.feasible,
        violations=FrozenList(flow.violations),
        flow=flow,
        repeat=bool(repeat),
        lower_bound_kwh=min(bound_kwh, flow.loss_kwh) if flow.feasible else math.nan,
    )
