"""Figures about forecast errors.

A `bound` is drawn as a dashed line.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from openpoint.model.arguments import check_choice
from openpoint.plot.charts import shades
from openpoint.plot.day import day_of
from openpoint.plot.style import (
    COLOURS,
    case_name,
    case_style,
    hour_axis,
    label_axis,
    legend_below,
    panels,
    paper_line,
    styled,
    with_mark,
)

if TYPE_CHECKING:
    from openpoint.uncertainty.loss import LossUncertainty
    from openpoint.uncertainty.saving import SavingUncertainty

    Risks = Mapping[tuple[str, float], LossUncertainty]

_MEASURES = {"std_kwh": "Standard deviation (kWh)", "interval_percent": "Interval (% of the mean)"}


def _by_case(risks: Risks) -> dict[str, dict[float, LossUncertainty]]:
    cases: dict[str, dict[float, LossUncertainty]] = {}
    for (case, error), risk in risks.items():
        cases.setdefault(case, {})[error] = risk
    return cases


@styled
def hourly_uncertainty(
    risks: Risks, measure: str = "std_kwh", bound: float | None = None
) -> Figure:
    """The spread of each step's loss, with a panel for each case.

    Args:
        risks: By case and error, a result of `loss_uncertainty`.
        measure: "std_kwh" or "interval_percent".
        bound: The paper's bound in that unit, to draw as a line.

    Returns:
        The figure.
    """
    check_choice("measure", measure, _MEASURES)
    cases = _by_case(risks)
    alt = f"{_MEASURES[measure]} of the loss by hour, one line for each size of error."
    figure, axes = panels(1, len(cases), height=2.9, alt=alt, sharey=True, squeeze=False)
    for panel, (case, by_error) in zip(axes[0], cases.items(), strict=True):
        for (error, risk), style in zip(by_error.items(), shades(len(by_error)), strict=True):
            hours, values = hour_axis(panel, day_of(risk.flow)), risk.by_step[measure].to_numpy()
            panel.plot(
                hours,
                values,
                label=f"{100 * error:.4g}% error",
                markevery=1 + len(hours) // 30,
                **style,
            )
        paper_line(panel, bound)
        panel.set_title(with_mark(case_name(case), risk.flow.feasible))
    axes[0, 0].set(ylabel=_MEASURES[measure], ylim=(0, None))
    legend_below(figure, axes[0, 0])
    return figure


@styled
def daily_uncertainty(
    risks: Risks, std_bound: float | None = None, interval_bound: float | None = None
) -> Figure:
    """The standard deviation and the interval of the day's loss, against the size of the error.

    Args:
        risks: By case and error, a result of `loss_uncertainty`.
        std_bound: The paper's bound on the standard deviation, in kWh.
        interval_bound: Its bound on the interval, in per cent.

    Returns:
        The figure.
    """
    alt = "Standard deviation and interval of the daily loss against forecast error, by case."
    figure, axes = panels(1, 2, height=2.9, alt=alt)
    for panel, measure, bound in zip(axes, _MEASURES, (std_bound, interval_bound), strict=True):
        for position, (case, by_error) in enumerate(_by_case(risks).items()):
            values = [getattr(risk, measure) for risk in by_error.values()]
            feasible = all(risk.flow.feasible for risk in by_error.values())
            label = with_mark(case_name(case), feasible)
            style = {"label": label, "ms": 5, **case_style(case, position)}
            panel.plot([100 * error for error in by_error], values, **style)
        paper_line(panel, bound)
        panel.set(xlabel="Forecast error (%)", ylabel=_MEASURES[measure], ylim=(0, None))
    legend_below(figure, axes[0])
    return figure


@styled
def branch_correlation(correlation: pd.DataFrame) -> Figure:
    """A matrix of the correlations between the losses of branches.

    Args:
        correlation: The correlations, branch by branch.

    Returns:
        The figure.
    """
    alt = "A heat map of the correlation between the losses of each two branches."
    figure, axes = panels(height=5, alt=alt)
    image = axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    figure.colorbar(image, label="Correlation")
    label_axis(axes.xaxis, correlation.columns, most=40)
    label_axis(axes.yaxis, correlation.index, most=40)
    axes.tick_params(labelsize=7)
    axes.set(xlabel="Branch", ylabel="Branch")
    axes.grid(False)
    return figure


@styled
def mean_loss(
    moments: Mapping[float, LossUncertainty], sampled: Mapping[float, LossUncertainty]
) -> Figure:
    """How far the mean loss lies above the forecast's, by error: moments against Monte Carlo.

    Args:
        moments: By error, a result of the method of moments.
        sampled: By error, a result of Monte Carlo.

    Returns:
        The figure.
    """
    alt = "The rise in mean loss against forecast error, by the moments and by Monte Carlo."
    figure, axes = panels(height=2.8, alt=alt)
    moments = dict(sorted(moments.items()))
    percent = 100 * np.array([0, *moments])
    rise = [0, *(risk.mean_kwh - risk.forecast_kwh for risk in moments.values())]
    axes.plot(percent, np.zeros(len(percent)), "--", label="linear moments (the paper's)")
    axes.plot(percent, rise, "D-", color=COLOURS["green"], label="with the second-order term")
    axes.errorbar(
        [100 * error for error in sampled],
        [risk.mean_kwh - risk.forecast_kwh for risk in sampled.values()],
        [1.96 * (risk.mean_error_kwh or 0) for risk in sampled.values()],
        label="Monte Carlo, with its 95% sampling error",
        **{"fmt": "o", "mfc": "none", "ms": 8, "capsize": 4},
    )
    axes.set(xlabel="Forecast error (%)", ylabel="Rise in mean daily loss (kWh)")
    axes.legend()
    return figure


@styled
def correlated_errors(intervals: pd.DataFrame, bound: float | None = None) -> Figure:
    """The interval of the day's loss, for errors that are correlated in space and in time.

    Args:
        intervals: In per cent, with a row for each node correlation and a column for each hour
            correlation.
        bound: The paper's bound, in per cent.

    Returns:
        The figure.
    """
    alt = "The daily interval against correlation between nodes, a line for each between hours."
    figure, axes = panels(alt=alt)
    for (in_time, column), style in zip(intervals.items(), shades(intervals.shape[1]), strict=True):
        axes.plot(column, label=f"between hours: {in_time:g}", ms=5, **style)
    paper_line(axes, bound)
    axes.set(xlabel="Correlation between nodes", ylabel=_MEASURES["interval_percent"])
    axes.set_ylim(0, None)
    legend_below(figure, axes)
    return figure


@styled
def saving_distribution(savings: Mapping[str, SavingUncertainty]) -> Figure:
    """A histogram of the saving in kWh, for each model of the errors.

    Args:
        savings: By name, a result of `saving_uncertainty`.

    Returns:
        The figure.
    """
    figure, axes = panels(height=2.8, alt="Histograms of the daily saving, one for each model.")
    samples = {name: saving.samples_kwh.round(9) for name, saving in savings.items()}
    bins = np.histogram_bin_edges(np.concatenate(list(samples.values())), 90)
    for (name, kwh), dashes in zip(samples.items(), cycle(("-", "--", ":")), strict=False):
        weights = np.full(len(kwh), 100 / len(kwh))
        axes.hist(kwh, bins, weights=weights, histtype="step", lw=1.6, ls=dashes, label=name)
    axes.set(xlabel="Energy saved in the day (kWh)", ylabel="Share of days (%)")
    axes.set_xlim(min(0, bins[0]), None)
    axes.legend()
    return figure
