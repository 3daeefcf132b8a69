"""A grid that is too large to draw bus by bus, shown as its feeders."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from openpoint.plot.style import COLOURS, legend_below, panels, short, styled

_MOST_ROWS = 20


def _title(text: str, rows: int) -> str:
    return text if rows <= _MOST_ROWS else f"{text}\n(the largest {_MOST_ROWS} of {rows})"


def _taken(axes: Axes, taken: pd.DataFrame) -> None:
    largest = taken.abs().max(axis=1).nlargest(_MOST_ROWS).index
    shown, rows = taken.loc[largest], np.arange(len(largest))
    axes.barh(rows - 0.2, shown.before_kw, 0.4, color=COLOURS["grey"], label="base case")
    axes.barh(rows + 0.2, shown.after_kw, 0.4, color=COLOURS["blue"], label="reconfigured")
    axes.set_yticks(rows, [short(name) for name in largest], fontsize=8)
    axes.set(xlabel="Power into the feeder (kW)", ylabel="Feeder, by its first branch")
    axes.set_title(_title("(a) What each feeder takes", len(taken)))


def _moved(axes: Axes, moved: pd.DataFrame) -> None:
    shown = moved.head(_MOST_ROWS)
    rows = np.arange(len(shown))
    bars = axes.barh(rows, shown.load_kw, 0.6, color=COLOURS["sky"])
    counts = [f"{count} bus" if count == 1 else f"{count} buses" for count in shown.buses]
    axes.bar_label(bars, counts, padding=2, fontsize=7.5)
    axes.set_yticks(rows, [f"{short(a)} → {short(b)}" for a, b in shown.index], fontsize=8)
    axes.margins(x=0.3)
    axes.set(xlabel="Load handed over (kW)", ylabel="From feeder, to feeder")
    axes.set_title(_title("(b) What moves between them", len(moved)))
    if shown.empty:
        axes.text(0.5, 0.5, "No bus changes its feeder.", ha="center", transform=axes.transAxes)


@styled
def feeder_changes(taken: pd.DataFrame, moved: pd.DataFrame) -> Figure:
    """The power that each feeder takes before and after, and the load that changes its feeder.

    Args:
        taken: By feeder, `before_kw` and `after_kw`.
        moved: By the feeder that gives and the one that takes, `load_kw` and `buses`. The
            largest comes first.

    Returns:
        The figure.
    """
    alt = "Bars of each feeder's power before and after, beside bars of the load handed over."
    rows = min(max(len(taken), len(moved), 6), _MOST_ROWS)
    figure, (left, right) = panels(1, 2, height=1.5 + 0.18 * rows, alt=alt)
    _taken(left, taken)
    _moved(right, moved)
    for panel in (left, right):
        panel.invert_yaxis()
        panel.locator_params(axis="x", nbins=5)
        panel.grid(axis="y", visible=False)
    legend_below(figure, left)
    return figure
