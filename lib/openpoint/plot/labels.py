"""Where the names of buses and branches go on a drawing, so that they keep clear of each other."""

from collections.abc import Sequence
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes


def ems(text: str) -> float:
    """About how wide `text` is, in units of its font size."""
    return sum(1.0 if east_asian_width(character) in "WF" else 0.64 for character in text)


class Labeller:
    """Writes each label on the side of its point that is emptiest. Lengths are in points."""

    def __init__(self, axes: Axes, scale: np.ndarray, dots: np.ndarray) -> None:
        """`scale` is points to a unit of x and of y, and `dots` are places to keep clear."""
        self._axes, self._scale = axes, scale
        self._taken = np.hstack([dots * scale - 1.5, dots * scale + 1.5])  # [box, corners]

    def write(
        self,
        text: str,
        place: np.ndarray,
        sides: Sequence[tuple[float, float]],
        size: float,
        gap: float = 3,
        **style: Any,
    ) -> None:
        """`sides` are directions from `place`, the likeliest first: (0, -1) is below it."""
        half = np.array([ems(text), 0.85]) * size / 2
        shifts = np.array(sides) * (half + gap)
        centres = (place * self._scale + shifts)[:, None]
        low = np.maximum(centres - half, self._taken[:, :2])
        high = np.minimum(centres + half, self._taken[:, 2:])
        overlap = (high - low).clip(min=0).prod(axis=2).sum(axis=1)
        best = int((overlap + 2 * np.arange(len(sides))).argmin())
        box = np.hstack([centres[best] - half, centres[best] + half])
        self._taken = np.vstack([self._taken, box])
        offset = {"xytext": shifts[best], "textcoords": "offset points", "annotation_clip": False}
        centred = {"ha": "center", "va": "center_baseline"}
        self._axes.annotate(text, place, fontsize=size, zorder=6, **offset, **centred, **style)
