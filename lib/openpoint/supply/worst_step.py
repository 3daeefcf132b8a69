"""The step in which a fault leaves most load unserved.

It need not be the step with the most load in all: a feeder can peak at another, and generation can
make a light one the worst. Restoring in every step would be slow, so the steps are screened.

A state that restores the fault in one step is solved in all of them. Wherever it keeps the limits,
the best restoration leaves no more unserved than it does. A step is accounted for once that is no
more than the worst found so far. The others are restored in turn, the most doubtful first.
"""

from typing import Any

import numpy as np

from openpoint.flow.grid import grid_of
from openpoint.supply.curtailment import curtailing
from openpoint.supply.inputs import Exposure
from openpoint.supply.isolation import Isolation, Operation
from openpoint.supply.outcome import Outcome
from openpoint.supply.partial_flow import violation_by_step
from openpoint.supply.search import NO_STATE, Found, best_restoration

# One fault is restored in this many steps, and in more while the work is below this, in buses
# solved. Both are for an effort of 1.
_LEAST_STEPS, _MOST_WORK = 8, 5_000_000
_STEPS_SOLVED_AT_ONCE = 8
_ROUNDING_KW = 1e-6


class Horizon:
    """One configuration through all steps, before any fault."""

    def __init__(self, exposure: Exposure, closed: np.ndarray, curtail: bool = False) -> None:
        self._exposure, self._closed, self._curtail = exposure, closed, curtail
        self._operations = {exposure.step: Operation(exposure, closed)}

    @property
    def heaviest(self) -> Operation:
        return self.at(self._exposure.step)

    def at(self, step: int) -> Operation:
        if step not in self._operations:
            self._operations[step] = Operation(self._exposure.at(step), self._closed)
        return self._operations[step]

    def restored(self, faults: list[int], step: int, effort: float, *hints: Any) -> Outcome:
        """The restoration in one step, for the faults of one zone. `hints` go to the search."""

        def restore(isolation: Isolation) -> Found:
            return best_restoration(isolation, effort, *hints)

        case = self.at(step).isolate(faults[0])
        return Outcome.of(faults, curtailing(case, restore) if self._curtail else restore(case))

    def _violations(self, found: Found) -> np.ndarray:
        """By step: by how much a restored state breaks the stated limits, with its curtailment."""
        exposure, after_fault = self._exposure, found.isolation.grid
        grid = grid_of(exposure.net)._replace(
            sources=after_fault.sources, source_v=after_fault.source_v, open_y=after_fault.open_y
        )
        state, power = found.state, found.isolation.operation.exposure.demand.power
        demand = exposure.problem.demand._replace(power=power)
        return violation_by_step(grid, demand, state.closed, state.live)

    def worst(self, faults: list[int], effort: float) -> Outcome:
        """The restoration in the worst step. It is proven only if every step is accounted for."""
        step, steps = self._exposure.step, self._exposure.problem.demand.steps
        outcome = self.restored(faults, step, effort)
        if steps == 1:
            return outcome
        outcomes, work = [], 0
        # By step, the least that any state so far leaves: of violation, and of unserved load.
        least_violation, at_most_kw = np.full((2, steps), np.inf)
        while True:
            state, violation = outcome.found.state, self._violations(outcome.found)
            outcomes.append(outcome._replace(steps_broken=int(np.count_nonzero(violation))))
            work += outcome.found.work + steps * len(state.live) // _STEPS_SOLVED_AT_ONCE
            least_violation = np.minimum(least_violation, violation)
            if not state.cost.healthy_dropped:  # or else the best state may leave more unserved
                unserved_kw = self._exposure.load_by_step(~state.live)
                at_most_kw = np.minimum(at_most_kw, np.where(violation, np.inf, unserved_kw))
            at_most_kw[step] = outcome.unserved_kw  # so that no step is restored twice

            worst = max(outcomes, key=_severity)
            doubtful = np.flatnonzero(at_most_kw > worst.unserved_kw + _ROUNDING_KW)
            is_spent = len(outcomes) >= _LEAST_STEPS * effort and work > _MOST_WORK * effort
            if not len(doubtful) or is_spent or worst.found.binding_limit == NO_STATE:
                break
            step = doubtful[np.lexsort((least_violation[doubtful], at_most_kw[doubtful]))[-1]]
            known = [earlier.found.state.closed for earlier in outcomes]
            outcome = self.restored(faults, step, effort, known, worst.unserved_kw)

        all_accounted_for = not len(doubtful) and all(map(_bounds_its_step, outcomes))
        proven = worst.found.proven and all_accounted_for
        return worst._replace(found=worst.found._replace(proven=proven, work=work))


def _bounds_its_step(outcome: Outcome) -> bool:
    """Whether the best restoration of its step leaves no more unserved than it does. If it drops
    healthy load, a better one may spare some of that, at the cost of more load in all."""
    found = outcome.found
    return outcome.feasible and (found.proven or not found.state.cost.healthy_dropped)


def _severity(outcome: Outcome) -> tuple[bool, float, float, bool, int, int]:
    """Of steps that leave as much unserved, the worst is the one that curtails most, then the one
    whose state holds in most others, and then the one that takes most switchings."""
    return (
        outcome.found.binding_limit == NO_STATE,
        round(outcome.unserved_kw, 6),
        outcome.curtailed_kw.sum(),
        not outcome.feasible,
        -outcome.steps_broken,
        outcome.found.state.cost.switchings,
    )
