"""The correction of Golub et al. (2018), Section IV, as its words describe it.

In a step that breaks a limit, go from a feasible load toward the programme's answer, as far as the
limits allow. Make that point the consumers' new bounds, and solve again. All consumers are so
pulled in along one line, and never let out again. The result may be far from the least bill.

The paper has the limits on the sources in the programme itself. Here they enter it as cuts.
"""

from dataclasses import replace

import numpy as np

from openpoint.model.errors import ConvergenceError, Fault, InfeasibleError, listing
from openpoint.model.progress import tracked
from openpoint.shift.cuts import TangentCuts
from openpoint.shift.load_curves import Curves
from openpoint.shift.programme import Programme

_MOST_CORRECTIONS = 100
_CURE = "The default method may find some. Otherwise allow a larger reduction, or ease a limit."


class PaperCorrection:
    """Solves programmes within the limits, by pulling in their bounds."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves

    def cheapest_feasible(self, programme: Programme) -> tuple[np.ndarray, int]:
        """Feasible loads, and the number of corrections that they took."""
        source_cuts, cut = TangentCuts(self._curves, sources_only=True), 0
        for pulled in tracked(range(_MOST_CORRECTIONS), "Shifting"):
            load = programme.cheapest()
            if load is not None and np.isfinite(self._curves.source_limits).any():
                try:
                    load, corrections = source_cuts.cheapest_feasible(programme)
                except InfeasibleError:
                    load, corrections = None, 0
                cut += corrections
            if load is None:
                raise _none_found("each consumer's daily energy within the corrected bounds")
            check = self._curves.check(load)
            if check.feasible.all():
                return load, pulled + cut
            failed = ~check.network_holds if check.solved.all() else ~check.solved
            programme = self._pulled_in(programme, load, failed)
        raise ConvergenceError(f"the bounds did not settle in {_MOST_CORRECTIONS} corrections")

    least_cost = cheapest_feasible  # it has only the one way

    def proves(self, programme: Programme, load: np.ndarray) -> bool:
        """Only if the limits cost nothing."""
        return TangentCuts(self._curves).proves(programme, load)

    def _pulled_in(self, programme: Programme, load: np.ndarray, failed: np.ndarray) -> Programme:
        anchor = self._feasible_loads(programme, failed)
        share = self._curves.furthest_share(anchor, load, lambda check: check.network_holds)
        edge = anchor + share * (1 - 1e-7) * (load - anchor)
        return replace(
            programme,
            low=np.where(failed & (load < anchor), edge, programme.low),
            high=np.where(failed & (load > anchor), edge, programme.high),
        )

    def _feasible_loads(self, programme: Programme, needed: np.ndarray) -> np.ndarray:
        """For the `needed` steps: the loads as they were, or else all at one of their bounds."""
        anchor, missing = programme.start.clip(programme.low, programme.high), needed.copy()
        for guess in (anchor.copy(), programme.low, programme.high):
            works = missing & self._curves.check(guess).network_holds
            anchor[:, works] = guess[:, works]
            missing &= ~works
        if missing.any():
            when = listing(self._curves.profiles.time[missing], most=5)
            raise _none_found(f"the limits at {when}")
        return anchor


def _none_found(what: str) -> InfeasibleError:
    return InfeasibleError(
        Fault(f"the paper's correction found no load curves that keep {what}", _CURE)
    )
