"""Figures about switching plans, over a day and over a year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from openpoint.plot.charts import MOST_ROWS, calendar, timeline
from openpoint.plot.style import (
    COLOURS,
    amount,
    case_name,
    case_style,
    legend_below,
    mark_broken,
    panels,
    plain_numbers,
    styled,
    with_mark,
)

if TYPE_CHECKING:
    from openpoint.schedule.plan import Plan

_CURVES = (
    {"color": COLOURS["green"], "marker": "D"},
    {"color": COLOURS["grey"], "marker": "o", "ls": "--"},
)


@styled
def open_points(plans: Mapping[str, Plan]) -> Figure:
    """For each plan, a bar for every stretch in which a switch that moves is open.

    If none moves, the open points are shown. A panel holds 40 switches at most.

    Args:
        plans: By name, a plan.

    Returns:
        The figure.
    """
    rows, titles = [], []
    for name, plan in plans.items():
        states = [set(step) for step in plan.open_branches]
        count = len(set.union(*states) - set.intersection(*states)) or len(states[0])
        rows.append(min(count, MOST_ROWS) + 1)
        cut = f" (the first {MOST_ROWS} of {count} switches)" if count > MOST_ROWS else ""
        title = f"{case_name(name)}: {plan.switchings:,} switchings{cut}"
        titles.append(with_mark(title, plan.feasible))
    alt = "A bar for each stretch of the day in which a switch is open."
    layout: dict[str, Any] = {"sharex": True, "squeeze": False, "height_ratios": rows}
    figure, axes = panels(
        len(plans), height=0.6 + 0.17 * sum(rows) + 0.4 * len(rows), alt=alt, **layout
    )
    for row, (panel, (name, plan)) in enumerate(zip(axes[:, 0], plans.items(), strict=True)):
        timeline(panel, plan, case_style(name, row)["color"])
        panel.set(title=titles[row], ylabel="")
        panel.tick_params(axis="y", labelsize=8)
        panel.label_outer()
    figure.supylabel("Open branch", fontsize=9.5)
    return figure


@styled
def switching_curves(
    curves: Mapping[str, pd.DataFrame], marks: Mapping[str, tuple[int, float]] | None = None
) -> Figure:
    """The least loss against the number of switchings allowed.

    Args:
        curves: By name, a table from `Planner.curve`.
        marks: By name, a point to mark: its switchings, and its loss in kWh.

    Returns:
        The figure.
    """
    figure, axes = panels(height=3.6, alt="Curves of daily loss against the switchings allowed.")
    for position, (name, curve) in enumerate(curves.items()):
        proven = curve.feasible.any() and curve.proven_optimal[curve.feasible].all()
        status = "optimal" if proven else "best found"
        style = {"markevery": 1 + len(curve) // 50, **_CURVES[position % len(_CURVES)]}
        axes.plot(curve.loss_kwh, label=f"{name} ({status})", **style)
        mark_broken(axes, curve.index, curve.loss_kwh, curve.feasible)
    for position, (name, point) in enumerate((marks or {}).items()):
        axes.plot(*point, "o*s^"[position % 4], ms=11, mfc="none", mew=1.4, label=name)
    axes.set(xlabel="Switchings allowed in the day", ylabel="Daily loss (kWh)")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend()
    return figure


@styled
def switching_price(costs: pd.Series, break_even: float) -> Figure:
    """The switchings worth making, against the cost of one.

    Args:
        costs: The column `loss_cost` of a priced `Planner.curve`.
        break_even: The cost of one switching above which none pays.

    Returns:
        The figure.
    """
    alt = "A staircase of the number of switchings worth making against the price of one."
    figure, axes = panels(height=2.8, alt=alt)
    prices = np.geomspace(1e-3, 3, 400) * (break_even or 1)
    totals = costs.to_numpy() + np.outer(prices, costs.index)
    axes.step(prices, costs.index[totals.argmin(axis=1)], color=COLOURS["green"], where="mid")
    if break_even:
        label = f"break-even: {break_even:.3g}"
        axes.axvline(break_even, color=COLOURS["ink"], ls="--", lw=1, label=label)
        axes.legend(loc="lower left")
    axes.set(xscale="log", xlabel="Price of one switching (in the tariff's currency)")
    axes.set_ylabel("Switchings worth making")
    axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    plain_numbers(axes.xaxis)
    return figure


@styled
def strategies(plans: Mapping[str, Plan], shipped_kwh: float) -> Figure:
    """The energy that each plan saves over the base case, and its switchings.

    Args:
        plans: By name, a plan.
        shipped_kwh: The loss of the base case.

    Returns:
        The figure.
    """
    alt = "Bars of the energy saved and of the switchings, for each strategy."
    figure, (left, right) = panels(1, 2, height=0.9 + 0.35 * len(plans), alt=alt, sharey=True)
    saved = [(shipped_kwh - plan.loss_kwh) / 1000 for plan in plans.values()]
    counts = [plan.switchings for plan in plans.values()]
    names = [with_mark(name, plan.feasible) for name, plan in plans.items()]
    for panel, values, texts, unit in (
        (left, saved, [amount(mwh, 1) for mwh in saved], "Energy saved (MWh)"),
        (right, counts, [f"{count:,}" for count in counts], "Switchings"),
    ):
        panel.bar_label(panel.barh(names, values, 0.6, color=COLOURS["green"]), texts, padding=3)
        panel.set_xlabel(unit)
        panel.margins(x=0.18)
        panel.locator_params(axis="x", nbins=5)
        panel.grid(False, axis="y")
    left.invert_yaxis()
    return figure


@styled
def decision_options(options: pd.DataFrame) -> Figure:
    """The saving against the one-off switchings; and against the time outside the limits, if the
    recommendation breaks them.

    Args:
        options: The table `options` of a decision, with the base case first.

    Returns:
        The figure.
    """
    chosen, measures = options[options.recommended], {"switchings": "One-off switchings"}
    if not chosen.feasible.all():
        measures["hours_outside"] = "Time outside the limits (h)"
    alt = "The energy saved by each option, with the recommended one ringed."
    figure, axes = panels(1, len(measures), 3.0, alt=alt, sharey=True, squeeze=False)
    for panel, (column, label) in zip(axes[0], measures.items(), strict=True):
        panel.plot(column, "saved_mwh", "o", data=options, color=COLOURS["green"], ms=6, label="")
        mark_broken(panel, options[column], options.saved_mwh, options.feasible)
        ring = {"ms": 15, "mfc": "none", "mew": 1.6, "color": COLOURS["red"]}
        panel.plot(chosen[column], chosen.saved_mwh, "o", label="recommended", **ring)
        panel.annotate("base case", (options[column][0], 0), (0, 9), textcoords="offset points")
        panel.set_xlabel(label)
        panel.margins(0.12)
    axes[0, 0].set_ylabel("Energy saved (MWh)")
    axes[0, 0].locator_params(axis="x", integer=True, steps=[2, 4, 10], min_n_ticks=1)
    legend_below(figure, axes[0, 0])
    return figure


@styled
def calendars(
    kwh_by_day: Mapping[str, pd.Series], feasible: Sequence[pd.Series] | None = None
) -> Figure:
    """Calendars with a square for each day.

    Args:
        kwh_by_day: By title, the kWh of each day, indexed by date or by the day's number.
        feasible: For each calendar, the days on which the limits hold. The others get a cross.

    Returns:
        The figure.
    """
    alt = "Calendars with a coloured square for each day's energy."
    figure, axes = panels(len(kwh_by_day), height=1.8 * len(kwh_by_day), alt=alt, squeeze=False)
    holds = [True] * len(kwh_by_day) if feasible is None else feasible
    for panel, (title, kwh), days in zip(axes[:, 0], kwh_by_day.items(), holds, strict=True):
        calendar(panel, kwh, "kWh a day", days)
        panel.set_title(title)
    if not np.all(holds):
        legend_below(figure, axes[0, 0])
    return figure
