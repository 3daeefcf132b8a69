"""Letting generation give way before load does.

If a restoration leaves load unserved that a tie leads to, it is tried again with the generators off
that the fault interrupted, and failing that with all of them off. The first to serve most is taken.
Those generators then get back the largest share of their output, in tenths, that keeps the limits.
"""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from openpoint.supply.isolation import Isolation
from openpoint.supply.search import NO_STATE, Found
from openpoint.supply.states import Trials

_SHARES = np.arange(9, 0, -1) / 10


def _with_output(isolation: Isolation, output: np.ndarray) -> Isolation:
    """The limits stay those of the network as it ran before the fault, with all its generation."""
    operation = copy.copy(isolation.operation)
    operation.exposure = operation.exposure.curtailed(output)
    return replace(isolation, operation=operation)


def _rank(found: Found) -> tuple[bool, tuple[float, float]]:
    return found.binding_limit == NO_STATE, found.state.cost.load


def curtailing(isolation: Isolation, restore: Callable[[Isolation], Found]) -> Found:
    """What `restore` finds, with generation curtailed if that serves more load."""
    best, exposure = restore(isolation), isolation.operation.exposure
    producing = exposure.generation_kw > 0
    if best.binding_limit == "none" or not producing.any():
        return best
    interrupted = producing & ~isolation.healthy[exposure.generator_buses]
    curtailed, work = np.zeros_like(producing), best.work
    for off in np.unique([interrupted, producing], axis=0):  # the fewer first
        if off.any() and best.binding_limit != "none":
            trial = restore(_with_output(isolation, 1.0 - off))
            work += trial.work
            if _rank(trial) < _rank(best):
                best, curtailed = trial, off
    for share in _SHARES if curtailed.any() else ():
        eased = _with_output(isolation, np.where(curtailed, share, 1.0))
        if not Trials(eased).solve(best.state.closed[None])[0].violation:
            best = best._replace(isolation=eased)
            break
    # Unless this is as good as if ties carried anything, other outputs might do better.
    return best._replace(proven=best.proven and best.state.cost <= isolation.ideal, work=work)
