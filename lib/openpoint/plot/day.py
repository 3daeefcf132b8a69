"""Figures about a day. Most take a mapping from the name of each case to its result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from openpoint.model.errors import InputError
from openpoint.model.profiles import Profiles
from openpoint.plot.charts import case_bars, case_dots, case_lines, heat_map, label_lines
from openpoint.plot.feeder import draw_feeder
from openpoint.plot.style import (
    CASES,
    COLOURS,
    case_name,
    case_style,
    hour_axis,
    legend_below,
    mark_broken,
    panels,
    styled,
    with_mark,
)

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.schedule.plan import Plan

_MOST_GENERATORS = 6


def day_of(*flows: LoadFlow) -> Profiles:
    """The steps of the first load flow."""
    if flows[0].profiles is None:
        raise InputError("this figure shows steps of time. Solve the load flow with profiles")
    return flows[0].profiles


def _in_amperes(flows: Mapping[str, LoadFlow]) -> bool:
    """False for a network with no base voltage, whose currents are unknown."""
    return not any(flow.current_a.isna().any(axis=None) for flow in flows.values())


def hourly_losses(axes: Axes, flows: Mapping[str, LoadFlow]) -> None:
    """A line for each case's loss, with a cross on each step that breaks a limit."""
    day = day_of(*flows.values())
    case_lines(axes, day, {case: flow.loss_kw for case, flow in flows.items()}, "Loss (kW)")
    for flow in flows.values():
        mark_broken(axes, hour_axis(axes, day), flow.loss_kw, flow.within_limits, size=6)


def mark_broken_bars(axes: Axes, flows: Mapping[str, LoadFlow], offset: float = 0.0) -> None:
    """A cross in the bar of each case's daily loss, if it breaks a limit."""
    middles = [flow.loss_kwh / 2 for flow in flows.values()]
    feasible = [flow.feasible for flow in flows.values()]
    mark_broken(axes, np.arange(len(flows)) + offset, middles, feasible, size=10)


@styled
def load_and_generation(flow: LoadFlow) -> Figure:
    """The load at each bus in each step, and the output of the generators if there are any.

    Args:
        flow: A load flow over the day.

    Returns:
        The figure.
    """
    day, output = day_of(flow), flow.generation_kw
    generating = bool(output.any(axis=None))
    alt = "A heat map of load by bus and hour, beside the output of any generators by hour."
    figure, axes = panels(1, 2 if generating else 1, alt=alt, squeeze=False)
    figure.colorbar(heat_map(axes[0, 0], day, flow.load_kw, "Bus"), label="Load (kW)")
    axes[0, 0].set_title("(a) Load at each bus")
    if generating:
        if output.shape[1] > _MOST_GENERATORS:
            output = output.sum(axis=1).to_frame(f"all {output.shape[1]}")
        label_lines(axes[0, 1], day, output)
        axes[0, 1].set(ylabel="Output (kW)", title="(b) Generators")
    return figure


@styled
def daily_losses(
    flows: Mapping[str, LoadFlow], paper_kwh: Mapping[str, float | None] | None = None
) -> Figure:
    """The energy that each case loses in the day, and its loss in each step.

    Args:
        flows: By case, its load flow over the day.
        paper_kwh: By case, the daily loss that the paper reports.

    Returns:
        The figure.

    >>> from openpoint import plot
    >>> net, day = op.read_network("example"), op.read_profiles("example")
    >>> flows = {"today": op.load_flow(net, day), "best": op.reconfigure(net, day).flow}
    >>> plot.daily_losses(flows).savefig("losses.svg")
    """
    alt = "Bars of the daily loss and lines of the hourly loss for each case."
    figure, (left, right) = panels(1, 2, height=3.4, alt=alt)
    case_bars(left, {case: f.loss_kwh for case, f in flows.items()}, "Daily loss (kWh)", paper_kwh)
    mark_broken_bars(left, flows)
    hourly_losses(right, flows)
    left.set_title("(a) The day")
    right.set(title="(b) Hour by hour", ylim=(0, None))
    legend_below(figure, right)
    return figure


@styled
def held_configurations(
    held: Mapping[str, pd.Series],
    plans: Mapping[str, Plan],
    regardless: Mapping[str, pd.Series] | None = None,
) -> Figure:
    """The daily loss if one step's configuration is held, against switching in each step.

    Args:
        held: By case, its `held_losses` in kWh.
        plans: By case, the plan that they came from.
        regardless: The same losses without the limits, to draw those that break one as crosses.

    Returns:
        The figure.
    """
    alt = "For each hour, the daily loss of holding its configuration, above a line for switching."
    figure, axes = panels(alt=alt)
    day, drawn = day_of(*(plan.flow for plan in plans.values())), regardless or held
    case_lines(axes, day, drawn, "Daily loss (kWh)")
    hours = hour_axis(axes, day)
    for position, (case, plan) in enumerate(plans.items()):
        axes.axhline(plan.loss_kwh, color=case_style(case, position)["color"], ls="--", lw=1)
        mark_broken(axes, hours, drawn[case], np.isfinite(held[case]))
        mark_broken(axes, hours[0] - day.duration_h[0] / 2, plan.loss_kwh, plan.feasible, size=10)
    axes.plot([], [], "--", color=COLOURS["ink"], lw=1, label="switching in every step")
    axes.set_xlabel("Hour whose configuration is held all day")
    legend_below(figure, axes)
    return figure


@styled
def renewable_growth(sweep: pd.DataFrame) -> Figure:
    """The losses, and where the energy comes from, as the generators' output grows.

    Args:
        sweep: A table from `generation_sweep`.

    Returns:
        The figure.
    """
    alt = "Daily loss without and with reconfiguration, and energy by origin, as renewables grow."
    figure, (left, right) = panels(1, 2, alt=alt)
    percent, added = 100 * (sweep.index - 1), "Added renewable energy (%)"
    for state, case in (("shipped", "renewables"), ("reconfigured", "both")):
        left.plot(percent, sweep[f"{state}_loss_kwh"], label=case_name(case), **CASES[case])
        mark_broken(left, percent, sweep[f"{state}_loss_kwh"], sweep.get(f"{state}_feasible", True))
    left.set(xlabel=added, ylabel="Daily loss (kWh)", title="(a) Losses")
    right.plot(percent, sweep.generation_kwh / 1000, "o-", label="from the generators")
    right.plot(percent, sweep.reconfigured_source_kwh / 1000, "s--", label="from the grid")
    feasible = sweep.get("reconfigured_feasible", True)
    mark_broken(right, percent, sweep.reconfigured_source_kwh / 1000, feasible)
    right.set(
        xlabel=added, ylabel="Daily energy (MWh)", title="(b) Supply with renewables, reconfigured"
    )
    left.legend()
    right.legend()
    return figure


def _currents(flows: Mapping[str, LoadFlow]) -> tuple[list[pd.DataFrame], str, str, Normalize]:
    """Each case's table, what its rows are, its unit, and a scale that tells feeders apart."""
    amps = [flow.current_a for flow in flows.values()]
    ratings = next(iter(flows.values())).network.branches.max_a.dropna()
    if len(ratings) > amps[0].shape[1] / 2:
        loading = [100 * table[ratings.index] / ratings for table in amps]
        return loading, "Rated branch", "Loading (%)", Normalize(0, np.max(loading))
    largest = np.max(amps)
    if np.quantile(amps, 0.9) >= largest / 5:
        return amps, "Branch", "Current (A)", Normalize(np.min(amps), largest)
    # A few branches carry far more than the rest, which would all be one dark field.
    floor = np.clip(np.quantile(amps, 0.2), largest / 10_000, largest / 100)
    amps = [table.clip(lower=floor) for table in amps]
    return amps, "Branch", "Current (A), logarithmic", LogNorm(floor, largest)


@styled
def voltages_and_currents(flows: Mapping[str, LoadFlow]) -> Figure:
    """Every voltage and every current in each step, with a column of panels for each case.

    Where most branches have a rating, their loading is shown in place of the currents.

    Args:
        flows: By case, its load flow over the day.

    Returns:
        The figure.
    """
    alt = "Heat maps of bus voltage and branch current by hour, one column for each case."
    shared: dict[str, Any] = {"sharex": True, "sharey": "row", "squeeze": False}
    voltages = [flow.voltage_pu for flow in flows.values()]
    rows = [(voltages, "Bus", "Voltage (pu)", Normalize(np.min(voltages), np.max(voltages)))]
    if _in_amperes(flows):
        rows.append(_currents(flows))
    figure, axes = panels(len(rows), len(flows), 0.6 + 2.2 * len(rows), alt=alt, **shared)
    for row, (tables, kind, unit, scale) in zip(axes, rows, strict=True):
        for panel, table in zip(row, tables, strict=True):
            image = heat_map(panel, day_of(*flows.values()), table, kind, norm=scale)
            panel.label_outer()
        figure.colorbar(image, ax=row, label=unit, pad=0.02, format="{x:g}")
    for panel, (case, flow) in zip(axes[0], flows.items(), strict=True):
        panel.set_title(with_mark(case_name(case).replace(", ", ",\n"), flow.feasible, "\n"))
    return figure


@styled
def extremes(flows: Mapping[str, LoadFlow]) -> Figure:
    """The lowest and mean voltage, and the mean and largest current, of each case.

    Args:
        flows: By case, its load flow over the day.

    Returns:
        The figure.
    """
    alt = "Dot plots of the lowest and mean voltage and the mean and largest current by case."
    columns: list[tuple[str, Any, str, int]] = [
        ("voltage_pu", np.min, "Lowest voltage (pu)", 3),
        ("voltage_pu", np.mean, "Mean voltage (pu)", 3),
        ("current_a", np.mean, "Mean current (A)", 1),
        ("current_a", np.max, "Largest current (A)", 1),
    ]
    figure, axes = panels(1, 4 if _in_amperes(flows) else 2, height=2.4, alt=alt, sharey=True)
    for panel, (quantity, over_all, unit, digits) in zip(axes, columns, strict=False):
        values = {case: over_all(getattr(f, quantity).to_numpy()) for case, f in flows.items()}
        case_dots(panel, pd.Series(values), unit, digits)
        panel.locator_params(axis="x", nbins=2)  # close voltages have long labels
        feasible = [flow.feasible for flow in flows.values()]
        mark_broken(panel, list(values.values()), range(len(flows)), feasible)
    if not all(feasible):
        legend_below(figure, axes[0])
    return figure


@styled
def power_flows(plan: Plan, step: int) -> Figure:
    """The feeder in one step of a plan, with its open points and its active power in kW.

    Args:
        plan: The plan.
        step: The position of the step, from 0.

    Returns:
        The figure.
    """
    return draw_feeder(plan.flow.network, plan.open_branches[step], plan.flow.p_kw.iloc[step])


@styled
def prediction_ranges(
    days: pd.DataFrame, claims: pd.DataFrame, chosen: Any, closest: Any = None
) -> Figure:
    """The predictions of many days, as shares of the paper's values.

    Args:
        days: A row for each day, and a column for each prediction.
        claims: A row for each column to draw, with its `prediction` in words and its `paper` value.
        chosen: The day to ring.
        closest: Another day to mark.

    Returns:
        The figure.
    """
    paper = claims.paper
    alt = "A row of dots for each prediction, one for each day, beside a line for the paper."
    figure, axes = panels(height=1.1 + 0.23 * len(paper), alt=alt)
    shares, rows = 100 * days[paper.index] / paper, np.arange(len(paper))
    every = shares.to_numpy().ravel(), np.tile(rows, len(days))
    axes.plot(*every, "o", color=COLOURS["sky"], alpha=0.6, mew=0, ms=5, label="eligible days")
    ring = {"color": COLOURS["ink"], "ms": 8, "mfc": "none"}
    axes.plot(shares.loc[chosen].to_numpy(), rows, "o", label="the book's day", **ring)
    if closest is not None:
        label = f"{closest.day} {closest:%B}, picked afterwards"
        axes.plot(shares.loc[closest].to_numpy(), rows, "D", color=COLOURS["green"], label=label)
    axes.axvline(100, color=COLOURS["red"], lw=1.2, label="the paper")
    axes.set_yticks(rows, claims.prediction, fontsize=8.5)
    axes.set(xlabel="Share of the paper's value (%)", ylim=(len(rows) - 0.4, -0.6))
    legend_below(figure, axes)
    return figure
