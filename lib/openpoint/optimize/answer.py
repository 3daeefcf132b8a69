"""What a method hands back: a configuration, and what is known of it."""

from dataclasses import dataclass

import numpy as np

from openpoint.flow.grid import BASE_KVA


@dataclass(frozen=True)
class Answer:
    """A configuration, and what is known of it. Losses are means over time, in per unit."""

    closed: np.ndarray
    proven: bool = False
    bound: float = np.nan  # on every configuration that keeps the limits; NaN after enumeration
    history: np.ndarray | None = None  # as in `Proof`
    is_fallback: bool = False  # the paper's algorithm did worse than this, the base case

    def bound_kw(self, loss_kw: float) -> float:
        """The lower bound, given the configuration's own loss; NaN if there is none."""
        enumerated = self.proven and np.isnan(self.bound)
        return loss_kw if enumerated else float(np.minimum(self.bound * BASE_KVA, loss_kw))


def none_feasible(bound_kw: float) -> str:
    return (
        "no configuration was found that keeps the limits. If there is one, it loses at least "
        f"{bound_kw:,.6g} kW"
    )


def shortfall(answer: Answer, loss_kw: float, feasible: bool) -> str:
    """What to tell the user of an answer that is not proven."""
    bound_kw = answer.bound * BASE_KVA
    if not feasible:
        return none_feasible(bound_kw)
    return (
        "the answer is the best found, and not proven optimal, since the proof used up its effort. "
        f"The optimum is at most {100 * (1 - bound_kw / loss_kw):.3g} % lower"
    )
