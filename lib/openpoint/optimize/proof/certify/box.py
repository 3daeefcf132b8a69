"""A set of configurations, and the voltages that they can have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Box(NamedTuple):
    """The configurations whose every chain is in an `allowed` state. Those of them that keep the
    limits and lose less than the cutoff have each junction's v between `floor` and `ceiling`."""

    allowed: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    def copy(self) -> Box:
        return Box(self.allowed.copy(), self.floor.copy(), self.ceiling.copy())
