"""Shifting demand on one switching plan, and in turns with the choice of that plan."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from openpoint.model.errors import ConvergenceError, Fault, InfeasibleError
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.shift.cuts import TangentCuts
from openpoint.shift.load_curves import Curves
from openpoint.shift.losses import paying_for_losses
from openpoint.shift.paper import PaperCorrection
from openpoint.shift.programme import Programme

_MOST_ROUNDS = 20
_METHODS = {"cuts": TangentCuts, "paper": PaperCorrection}


class Goal(NamedTuple):
    """What the user asked for."""

    programme: Programme
    method: str
    pays_for_losses: bool

    def cost(self, curves: Curves, load: np.ndarray) -> float:
        return curves.total_cost(load) if self.pays_for_losses else self.programme.bill(load)


class Shifted(NamedTuple):
    """Feasible loads, on the plan of `curves`."""

    curves: Curves
    load: np.ndarray
    corrections: int
    proven: bool
    rounds: int = 0


def shifted(curves: Curves, goal: Goal, in_hand: np.ndarray | None = None) -> Shifted:
    """The best loads found on one plan. They are no worse than the feasible loads `in_hand`."""
    programme, solver = goal.programme, _METHODS[goal.method](curves)
    candidates, corrections = [] if in_hand is None else [in_hand], 0
    if curves.is_feasible(programme.start):
        candidates.append(programme.start)
    try:
        cheapest, corrections = solver.least_cost(programme)
        candidates.insert(0, cheapest)
    except (ConvergenceError, InfeasibleError):
        if in_hand is None and not (candidates and goal.pays_for_losses):
            raise
    load = min(candidates, key=lambda load: goal.cost(curves, load))
    if goal.pays_for_losses:
        load = paying_for_losses(curves, programme, solver.cheapest_feasible, load)
        return Shifted(curves, load, corrections, proven=False)
    return Shifted(curves, load, corrections, solver.proves(programme, load))


def alternated(
    curves: Curves, goal: Goal, replan: Callable[[Network, Profiles], np.ndarray]
) -> Shifted:
    """Shift, plan the switching for the new loads, and shift again, until neither improves."""
    try:
        found = first = shifted(curves, goal)
    except InfeasibleError as error:
        caveat = "That is on the best plan for the unshifted day. Another plan may allow some"
        raise InfeasibleError([*error.faults, Fault(caveat)]) from None
    rounds = 0
    while rounds < _MOST_ROUNDS:
        load = found.load
        replanned = replace(curves, closed=replan(*curves.with_loads(load)))
        cost = found.curves.total_cost(load)
        if not replanned.is_feasible(load) or replanned.total_cost(load) >= cost - 1e-9 * abs(cost):
            break
        found = shifted(replanned, goal, in_hand=load)
        rounds += 1
    # Another plan might allow a lower bill, unless the limits have cost nothing.
    proven = not goal.pays_for_losses and TangentCuts(curves).proves(goal.programme, found.load)
    return found._replace(corrections=first.corrections, proven=proven, rounds=rounds)
