"""The parts that figures are made of. Each draws on the axes that it is given."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from openpoint.model.profiles import Profiles
from openpoint.plot.style import (
    COLOURS,
    amount,
    case_name,
    case_style,
    hour_axis,
    label_axis,
    mark_broken,
    short,
    styled,
)

if TYPE_CHECKING:
    from openpoint.schedule.plan import Plan

MOST_ROWS = 40
PAIR_OFFSET = 0.22  # of each bar in a pair, from the pair's place


def shades(count: int) -> list[dict[str, Any]]:
    """Styles for an ordered family of lines, from light to dark."""
    colours = mpl.colormaps["magma_r"](np.linspace(0.25, 0.9, count))
    return [{"color": colour, "marker": "o^sDvP"[i % 6]} for i, colour in enumerate(colours)]


def _wrapped(case: str, width: int = 12) -> str:
    return textwrap.fill(case_name(case), width, break_long_words=False)


def _colours(cases: Any) -> list[str]:
    return [case_style(case, position)["color"] for position, case in enumerate(cases)]


@styled
def case_lines(axes: Axes, day: Profiles, values: Mapping[str, pd.Series], unit: str) -> None:
    """A line through the day for each case."""
    hours = hour_axis(axes, day)
    for position, (case, series) in enumerate(values.items()):
        style = {"label": case_name(case), **case_style(case, position)}
        axes.plot(hours, series.to_numpy(), markevery=1 + len(day) // 30, **style)
    axes.set_ylabel(unit)


@styled
def case_bars(
    axes: Axes,
    values: Mapping[str, float],
    unit: str,
    paper: Mapping[str, float | None] | None = None,
    digits: int = 0,
) -> None:
    """A bar for each case, with the paper's value marked beside it where there is one."""
    bars = axes.bar(list(map(_wrapped, values)), list(values.values()), 0.6, color=_colours(values))
    axes.bar_label(bars, fmt=lambda value: amount(value, digits), padding=5)
    stated = {case: value for case, value in (paper or {}).items() if value is not None}
    if stated:
        places = [list(values).index(case) + 0.3 for case in stated]
        axes.plot(places, list(stated.values()), "<", color=COLOURS["ink"], ms=7, label="paper")
        axes.legend()
    axes.set_ylabel(unit)
    axes.margins(y=0.14)
    axes.grid(False, axis="x")
    axes.tick_params(axis="x", labelsize=8.5)


@styled
def case_pairs(axes: Axes, before: pd.Series, after: pd.Series, unit: str) -> None:
    """Two bars for each case, the first one pale."""
    colours, places = _colours(before.index), np.arange(len(before))
    for values, offset, alpha in ((before, -PAIR_OFFSET, 0.4), (after, PAIR_OFFSET, 1.0)):
        bars = axes.bar(places + offset, values, 0.42, color=colours, alpha=alpha)
        axes.bar_label(bars, fmt=amount, fontsize=7.5, padding=2)
    axes.set_xticks(places, list(map(_wrapped, before.index)), fontsize=8.5)
    axes.margins(y=0.1)
    axes.set_ylabel(unit)
    axes.grid(False, axis="x")


@styled
def case_dots(axes: Axes, values: pd.Series, unit: str, digits: int) -> None:
    """A labelled dot for each case, for a quantity whose zero is far away."""
    for row, (case, value) in enumerate(values.items()):
        axes.plot(value, row, ms=7, **case_style(case, row))
        offset = {"xytext": (0, 7), "textcoords": "offset points"}
        axes.annotate(f"{value:,.{digits}f}", (value, row), ha="center", fontsize=8.5, **offset)
    axes.set_yticks(range(len(values)), [_wrapped(case, 16) for case in values.index])
    axes.set(xlabel=unit, ylim=(len(values) - 0.5, -0.8))
    axes.margins(x=0.25)
    axes.locator_params("x", nbins=3)


@styled
def label_lines(axes: Axes, day: Profiles, table: pd.DataFrame) -> None:
    """A line through the day for each column, with a legend of the user's own labels."""
    hours = hour_axis(axes, day)
    dashes = ("-", "--", "-.", ":", (0, (5, 1)), (0, (1, 3)))
    lines = [axes.plot(hours, c, ls=dashes[i % 6])[0] for i, c in enumerate(table.to_numpy().T)]
    legend = axes.legend(lines, [""] * len(lines), ncols=2, loc="upper center", fontsize=8.5)
    for text, label in zip(legend.get_texts(), table.columns, strict=True):
        text.set_text(short(label))  # set afterwards, or one that starts with "_" would be dropped
    axes.margins(y=0.05)
    axes.set_ylim(top=axes.get_ylim()[1] + 0.25 * np.ptp(axes.get_ylim()))


@styled
def heat_map(axes: Axes, day: Profiles, table: pd.DataFrame, kind: str, **options: Any) -> Any:
    """A table of time by label as an image, with the hours along x. Returns it for a colour bar."""
    hours = hour_axis(axes, day)
    edges = np.r_[hours[0] - day.duration_h[0], hours] + day.duration_h[0] / 2
    rows = np.arange(table.shape[1] + 1) - 0.5
    axes.grid(False)
    image = axes.pcolormesh(edges, rows, table.to_numpy().T, rasterized=True, **options)
    label_axis(axes.yaxis, table.columns, most=9)
    axes.set_ylabel(kind)
    return image


@styled
def trace(first: Axes, second: Axes, moves: pd.DataFrame, colour: str) -> None:
    """The paper's algorithm: the loss after each opening of step 1, and each exchange of step 2."""
    opening = moves[moves.step < 2]
    swaps = moves[(moves.step == 2) & (moves.close != moves.open)]
    openings = ["mesh", *map(short, opening.open[1:])]
    exchanges = [
        "step 1",
        *(f"{short(row.close)} → {short(row.open)}" for row in swaps.itertuples()),
    ]
    first.plot(opening.loss_kw.to_numpy(), "o-", color=colour)
    second.plot([opening.loss_kw.iloc[-1], *swaps.loss_kw], "o-", color=colour)
    for axes, names, title, room in (  # room in characters, side by side
        (first, openings, "Branch opened", 48),
        (second, exchanges, "Closed → opened", 32),
    ):
        ticks = range(0, len(names), 1 + len(names) // 24)
        texts = [names[tick].replace(" → ", "\n→ ") for tick in ticks]
        if len(texts) * max(len(line) for text in texts for line in text.splitlines()) <= room:
            axes.set_xticks(ticks, texts, fontsize=8.5)
        else:
            axes.set_xticks(ticks, [names[tick] for tick in ticks], rotation=90, fontsize=8.5)
        axes.set(xlabel=title, xlim=(-0.6, len(names) - 0.4))
    first.set_ylabel("Loss (kW)")


@styled
def timeline(axes: Axes, plan: Plan, colour: str = COLOURS["red"]) -> None:
    """A bar for each stretch in which a switch is open, for the switches that move."""
    day, net = plan.flow.profiles, plan.flow.network
    assert day is not None
    is_open = np.array([~net.closed_mask(step) for step in plan.open_branches])
    moving = np.flatnonzero(is_open.any(axis=0) & ~is_open.all(axis=0))
    shown = (moving if len(moving) else np.flatnonzero(is_open[0]))[:MOST_ROWS]
    shown = shown[np.argsort(is_open[:, shown].argmax(axis=0), kind="stable")]
    ends = hour_axis(axes, day)
    for row, branch in enumerate(shown):
        turns = np.flatnonzero(np.diff(np.r_[0, is_open[:, branch], 0])).reshape(-1, 2)
        spans = [(ends[a] - day.duration_h[a], day.duration_h[a:b].sum()) for a, b in turns]
        axes.broken_barh(spans, (row - 0.35, 0.7), color=colour)
    label_axis(axes.yaxis, net.branch_labels[shown], most=MOST_ROWS)
    axes.set(ylabel="Branch, while open")
    if axes.get_xlabel() == "Hour":
        axes.set_xlabel("Time of day (h)")
    axes.set(xlim=(ends[0] - day.duration_h[0], ends[-1]), ylim=(max(len(shown), 1) - 0.4, -0.6))


@styled
def calendar(axes: Axes, by_day: pd.Series, unit: str, feasible: Any = True) -> None:
    """One square a day, in weeks from left to right. The index is dates, or day numbers.

    A day that is not `feasible` gets a cross.
    """
    dated = isinstance(by_day.index, pd.DatetimeIndex)
    place = np.arange(len(by_day)) + (by_day.index[0].weekday() if dated else 0)
    squares = np.full((place[-1] // 7 + 1) * 7, np.nan)
    squares[place] = by_day
    image = axes.pcolormesh(squares.reshape(-1, 7).T, edgecolors="white", linewidth=0.5)
    axes.figure.colorbar(image, ax=axes, label=unit, pad=0.01, aspect=10)
    mark_broken(axes, place // 7 + 0.5, place % 7 + 0.5, feasible, size=4.5)
    axes.invert_yaxis()
    axes.grid(False)
    axes.spines[:].set_visible(False)
    if dated:
        firsts = np.flatnonzero((by_day.index.day == 1) | (len(by_day) < 32) & (place == place[0]))
        firsts = firsts[:: 1 + len(firsts) // 14]
        style = "%b" if len(by_day) <= 366 else "%b %y"
        axes.set_xticks(place[firsts] // 7 + 0.5, by_day.index[firsts].strftime(style))
        axes.set_yticks([0.5, 2.5, 4.5, 6.5], ["Mon", "Wed", "Fri", "Sun"])
    else:
        axes.set(xlabel="Weeks from the start", ylabel="Day of the week")
        axes.locator_params(integer=True)
    axes.tick_params(length=0)
