"""Figures about shifted demand."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from openpoint.model.labels import Label
from openpoint.plot.charts import PAIR_OFFSET, case_pairs, shades
from openpoint.plot.day import day_of, hourly_losses, mark_broken_bars
from openpoint.plot.style import (
    COLOURS,
    hour_axis,
    legend_below,
    mark_broken,
    panels,
    short,
    styled,
    with_mark,
)

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.shift.demand_shift import DemandShift


@styled
def shifted_loads(shifts: Mapping[float, DemandShift]) -> Figure:
    """The saving on the bill for each reduction, and the load curves of the first two consumers.

    Args:
        shifts: By reduction, a result of `shift_demand`.

    Returns:
        The figure.
    """
    first = next(iter(shifts.values()))
    day, drawn = day_of(first.flow), first.load_kw.columns[:2]
    alt = "Bars of the saving on the bill, and load curves before and after shifting."
    figure, axes = panels(1, 1 + len(drawn), alt=alt, width_ratios=[2] + [3] * len(drawn))
    names, styles = [f"{100 * share:.4g}" for share in shifts], shades(len(shifts))
    saved = [100 * (s.initial_cost - s.cost) / abs(s.initial_cost or 1) for s in shifts.values()]
    axes[0].bar_label(axes[0].bar(names, saved, color=[s["color"] for s in styles]), fmt="%.1f")
    feasible = [shift.flow.feasible for shift in shifts.values()]
    mark_broken(axes[0], range(len(saved)), np.divide(saved, 2), feasible, size=10)
    axes[0].set(xlabel="Reduction (%)", ylabel="Saving on the bill (%)", title="(a) Cost")
    axes[0].grid(False, axis="x")
    for panel, bus, letter in zip(axes[1:], drawn, "bc", strict=False):
        hours = hour_axis(panel, day)
        panel.plot(
            hours,
            first.initial_load_kw[bus].to_numpy(),
            "--",
            label=with_mark("before", first.initial_flow.feasible),
        )
        for name, shift, style in zip(names, shifts.values(), styles, strict=True):
            load = shift.load_kw[bus].to_numpy()
            panel.plot(
                hours,
                load,
                lw=1.2,
                ms=2.5,
                label=with_mark(f"{name}%", shift.flow.feasible),
                **style,
            )
        panel.set(ylabel="Load (kW)", title=f"({letter}) Bus {short(bus)}", ylim=(0, None))
    legend_below(figure, axes[1])
    return figure


@styled
def shifted_losses(before: Mapping[str, LoadFlow], after: Mapping[str, LoadFlow]) -> Figure:
    """The daily loss of each case before and after a shift, and its loss in each step after.

    Args:
        before: By case, its load flow before the shift.
        after: The same after it.

    Returns:
        The figure.
    """
    alt = "Paired bars of daily loss before and after shifting, and the hourly loss after it."
    figure, (left, right) = panels(1, 2, height=3.4, alt=alt)
    pairs = (pd.Series({case: flows[case].loss_kwh for case in after}) for flows in (before, after))
    case_pairs(left, next(pairs), next(pairs), "Daily loss (kWh)")
    mark_broken_bars(left, {case: before[case] for case in after}, -PAIR_OFFSET)
    mark_broken_bars(left, after, PAIR_OFFSET)
    hourly_losses(right, after)
    left.set_title("(a) Before (pale) and after shifting")
    right.set(title="(b) Hour by hour, after shifting", ylim=(0, None))
    legend_below(figure, right)
    return figure


@styled
def load_curves(flows: Mapping[str, LoadFlow], buses: Iterable[Label]) -> Figure:
    """The flexible load, and the power drawn from the grid, for each way of shifting.

    Args:
        flows: By name, a load flow over the day.
        buses: The buses whose load is flexible.

    Returns:
        The figure.
    """
    day, buses = day_of(*flows.values()), list(buses)
    alt = "The flexible load, and the power drawn from the grid, by hour, for each way of shifting."
    figure, (left, right) = panels(1, 2, alt=alt)
    hours, every = hour_axis(left, day), 1 + len(day) // 30
    hour_axis(right, day)
    for (name, flow), style in zip(flows.items(), cycle(("--", "o-", "s-", "^-")), strict=False):
        load_kw, label = flow.load_kw[buses].sum(axis=1), with_mark(name, flow.feasible)
        left.plot(hours, load_kw.to_numpy(), style, label=label, markevery=every)
        right.plot(hours, flow.source_kw.to_numpy(), style, markevery=every)
    if (price := day.price_per_mwh) is not None and np.ptp(price) > 0:
        dear = price > price.mean() + 1e-9 * abs(price).max()
        for panel in (left, right):
            band = {
                "color": COLOURS["grey"],
                "alpha": 0.12,
                "lw": 0,
                "label": "dearer than the mean",
            }
            full_height = panel.get_xaxis_transform()
            panel.bar(hours[dear], 1, day.duration_h[dear], transform=full_height, **band)
    left.set(ylabel="Load (kW)", title="(a) The flexible consumers", ylim=(0, None))
    right.set(ylabel="Power (kW)", title="(b) Drawn from the grid")
    legend_below(figure, left)
    return figure


@styled
def correction_plane(
    lowest_pu: pd.Series, limit_pu: float, free: DemandShift, answers: Mapping[str, DemandShift]
) -> Figure:
    """Two consumers' loads in the first step, as a plane with its feasible part.

    Args:
        lowest_pu: The lowest voltage for a grid of the two loads in kW, which are its index.
        limit_pu: The limit on that voltage.
        free: The shift with no limit.
        answers: Shifts that keep the limit, by name.

    Returns:
        The figure.
    """
    alt = (
        "The plane of two consumers' loads. A line from the loads before to the programme's answer "
        "meets the voltage limit far from the feasible point of least bill."
    )
    figure, axes = panels(height=4.2, alt=alt)
    grid = lowest_pu.unstack(level=0)
    feasible = axes.contourf(
        grid.columns, grid.index, grid, [limit_pu, np.inf], colors=[COLOURS["sky"]], alpha=0.25
    )
    axes.fill([], [], color=feasible.get_facecolor()[0], label=f"at least {limit_pu:g} pu")
    before, unlimited = free.initial_load_kw.iloc[0], free.load_kw.iloc[0]
    line = np.transpose([before, unlimited])
    axes.plot(*line, "--", color=COLOURS["ink"], lw=1, label="the line of the correction")
    for name, point, offset in (("before", before, -14), ("with no limit", unlimited, 7)):
        axes.plot(*point, "o", color=COLOURS["ink"], ms=6)
        axes.annotate(name, point, (0, offset), textcoords="offset points", ha="center")
    styles = cycle([("s", COLOURS["red"]), ("D", COLOURS["green"])])
    for (name, shift), (marker, colour) in zip(answers.items(), styles, strict=False):
        point = shift.load_kw.iloc[0]
        axes.plot(*point, marker, color=colour, ms=8, label=name)
        axes.axline(tuple(point), slope=-1, color=colour, ls=":", lw=1.2)
    axes.plot([], [], ":", color=COLOURS["grey"], label="equal bill")
    first, second = (f"Cheap hour's load at bus '{short(bus)}' (kW)" for bus in before.index)
    axes.set(xlabel=first, ylabel=second)
    axes.set(xlim=grid.columns[[0, -1]], ylim=grid.index[[0, -1]])
    legend_below(figure, axes)
    return figure
