"""Paying for the network's losses too, by successive linear programmes.

Each programme prices a kW with its marginal loss. That holds only nearby, so moves are limited, and
the limit is halved where a load turns back or the true cost fails to fall.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from openpoint.model.errors import ConvergenceError, InfeasibleError
from openpoint.model.progress import tracked
from openpoint.shift.load_curves import Curves
from openpoint.shift.programme import Programme

_MOST_LINEARISATIONS = 150


def paying_for_losses(
    curves: Curves,
    programme: Programme,
    cheapest_feasible: Callable[[Programme], tuple[np.ndarray, int]],
    load: np.ndarray,
) -> np.ndarray:
    """Lower the bill and the losses together, from the feasible `load`. It never ends on loads that
    are dearer, or that break a limit."""
    low, high = programme.low, programme.high
    best, cost = curves.total_cost(load), curves.marginal_cost(load)
    reach, last_move = (high - low) / 2, np.zeros_like(load)
    enough = 1e-10 * (abs(curves.price) @ load.sum(axis=0))
    for _ in tracked(range(_MOST_LINEARISATIONS), "Shifting"):
        nearby = replace(
            programme,
            cost=cost,
            start=load,
            low=np.maximum(low, load - reach),
            high=np.minimum(high, load + reach),
            reluctance=0.0,
        )
        try:
            trial = cheapest_feasible(nearby)[0]
        except (ConvergenceError, InfeasibleError):
            break  # the last feasible curves stand
        move = trial - load
        if -nearby.bill(move) <= enough:
            break
        if (trial_cost := curves.total_cost(trial)) < best:
            reach = reach * np.where(move * last_move < 0, 0.5, 1.2)
            load, best, last_move = trial, trial_cost, move
            cost = curves.marginal_cost(load)
        else:
            reach = reach / 2
    return load
