"""Figures about shifted demand."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from openpoint.model.labels import Label
from openpoint.plot.charts import case_lines, case_pairs, shades
from openpoint.plot.day import day_of
from openpoint.plot.style import COLOURS, hour_axis, legend_below, panels, short

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.shift.demand_shift import DemandShift


def shifted_loads(shifts: Mapping[float, DemandShift]) -> Figure:
    """The saving on the bill for each reduction, and the load curves of the first two consumers."""
    first = next(iter(shifts.values()))
    day, drawn = day_of(first.flow), first.load_kw.columns[:2]
    alt = "Bars of the saving on the bill, and load curves before and after shifting."
    figure, axes = panels(1, 1 + len(drawn), alt=alt, width_ratios=[2] + [3] * len(drawn))
    names, styles = [f"{100 * share:.4g}" for share in shifts], shades(len(shifts))
    saved = [100 * (s.initial_cost - s.cost) / abs(s.initial_cost or 1) for s in shifts.values()]
    axes[0].bar_label(axes[0].bar(names, saved, color=[s["color"] for s in styles]), fmt="%.1f")
    axes[0].set(xlabel="Reduction (%)", ylabel="Saving on the bill (%)", title="(a) Cost")
    axes[0].grid(False, axis="x")
    for panel, bus, letter in zip(axes[1:], drawn, "bc", strict=False):
        hours = hour_axis(panel, day)
        panel.plot(hours, first.initial_load_kw[bus].to_numpy(), "--", label="before")
        for name, shift, style in zip(names, shifts.values(), styles, strict=True):
            load = shift.load_kw[bus].to_numpy()
            panel.plot(hours, load, lw=1.2, ms=2.5, label=f"{name}%", **style)
        panel.set(ylabel="Load (kW)", title=f"({letter}) Bus {short(bus)}", ylim=(0, None))
    legend_below(figure, axes[1])
    return figure


def shifted_losses(before: Mapping[str, LoadFlow], after: Mapping[str, LoadFlow]) -> Figure:
    """The daily loss of each case before and after a shift, and its loss in each step after."""
    alt = "Paired bars of daily loss before and after shifting, and the hourly loss after it."
    figure, (left, right) = panels(1, 2, height=3.4, alt=alt)
    pairs = (pd.Series({case: flows[case].loss_kwh for case in after}) for flows in (before, after))
    case_pairs(left, next(pairs), next(pairs), "Daily loss (kWh)")
    losses = {case: flow.loss_kw for case, flow in after.items()}
    case_lines(right, day_of(*after.values()), losses, "Loss (kW)")
    left.set_title("(a) Before (pale) and after shifting")
    right.set(title="(b) Hour by hour, after shifting", ylim=(0, None))
    legend_below(figure, right)
    return figure


def load_curves(flows: Mapping[str, LoadFlow], buses: Iterable[Label]) -> Figure:
    """The load at `buses`, and the power drawn from the grid, for each way of shifting."""
    day, buses = day_of(*flows.values()), list(buses)
    alt = "The flexible load, and the power drawn from the grid, by hour, for each way of shifting."
    figure, (left, right) = panels(1, 2, alt=alt)
    hours, every = hour_axis(left, day), 1 + len(day) // 30
    hour_axis(right, day)
    for (name, flow), style in zip(flows.items(), cycle(("--", "o-", "s-", "^-")), strict=False):
        left.plot(
            hours, flow.load_kw[buses].sum(axis=1).to_numpy(), style, label=name, markevery=every
        )
        right.plot(hours, flow.source_kw.to_numpy(), style, markevery=every)
    if (price := day.price_per_mwh) is not None:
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
