"""Limits on what the sources give, as rows of the linear programme.

The sources give the loads and the losses, and losses bend upward with the loads. So a tangent
understates what is drawn. Under a cap, each tangent cuts off only loads that break it, and all are
kept. Under a floor, a tangent is too strict except where it touches, so only the latest is kept.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

SLACK_KW = 1e-6
_SIGNS = np.array([-1.0, 1.0])  # a floor, then a cap


def excess(limits: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """By how much the kVA `drawn` passes each limit, [kW or kvar, floor or cap, step]."""
    return _SIGNS[:, None] * (np.array([drawn.real, drawn.imag])[:, None] - limits[..., None])


class Tangents:
    """Each row bounds the loads of one step: `slope @ load[:, step] <= bound`."""

    def __init__(self, limits: np.ndarray, consumers: int, steps: int) -> None:
        self._limits, self._steps = limits, steps
        self._floored = np.zeros((2, steps), dtype=bool)  # where a floor has ever been broken
        self._slope, self._bound = np.zeros((0, consumers)), np.zeros(0)
        self._step, self._is_cap = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool)

    @property
    def has_floors(self) -> bool:
        return bool(self._floored.any())

    def renew(
        self,
        load: np.ndarray,
        drawn: np.ndarray,
        slopes_at: Callable[[np.ndarray], np.ndarray],
        margin: float,
    ) -> None:
        """Touch at `load`. `slopes_at(steps)` is [kW or kvar, step, consumer]."""
        over = excess(self._limits, drawn)
        wanted = over > SLACK_KW
        wanted[:, 0] = self._floored = self._floored | wanted[:, 0]
        part, side, step = np.nonzero(wanted)
        steps, row = np.unique(step, return_inverse=True)
        slope = _SIGNS[side, None] * slopes_at(steps)[part, row]
        bound = (slope * load.T[step]).sum(axis=1) - over[wanted] - margin * side
        kept = self._is_cap
        self._slope = np.vstack([self._slope[kept], slope])
        self._bound, self._step = np.r_[self._bound[kept], bound], np.r_[self._step[kept], step]
        self._is_cap = np.r_[kept[kept], side == 1]

    def rows(self) -> tuple[sparse.coo_array, np.ndarray]:
        """The matrix that acts on the flattened loads, [consumer, step], and its bounds."""
        row, consumer = np.indices(self._slope.shape).reshape(2, -1)
        entries = self._slope.ravel(), (row, consumer * self._steps + self._step[row])
        shape = len(self._bound), self._slope.shape[1] * self._steps
        return sparse.coo_array(entries, shape=shape), self._bound
