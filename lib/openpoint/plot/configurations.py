"""Figures about choosing one configuration."""

from __future__ import annotations

from collections.abc import Mapping
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from openpoint.model.errors import InputError
from openpoint.plot.charts import trace
from openpoint.plot.feeder import draw_on
from openpoint.plot.style import (
    BREAKS_A_LIMIT,
    CASES,
    COLOURS,
    amount,
    case_name,
    case_style,
    mark_broken,
    panels,
    paper_line,
    plain_numbers,
    styled,
    with_mark,
)

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.optimize.reconfigure import Reconfiguration

_BROKEN = "#bbbbbb"  # thousands of crosses in ink would hide the rest


def _moves(result: Reconfiguration) -> pd.DataFrame:
    if result.trace is None:
        raise InputError(f'method "{result.method}" keeps no trace to draw. Use method="paper"')
    return result.trace


@styled
def branch_currents(flows: Mapping[str, LoadFlow]) -> Figure:
    """A small network in several states, side by side, with each branch's current in amperes.

    Args:
        flows: By the title of its panel, a load flow without profiles.

    Returns:
        The figure.
    """
    alt = f"The network in {len(flows)} states, with the current in each branch."
    figure, axes = panels(1, len(flows), height=1.9, alt=alt, squeeze=False)
    for panel, letter, (title, flow) in zip(axes[0], ascii_lowercase, flows.items(), strict=False):
        amperes = flow.current_a.drop(flow.open_branches).map(lambda a: f"{amount(a)} A")
        draw_on(panel, flow.network, flow.open_branches, flow.p_kw, amperes.to_dict())
        panel.margins(0.13, 0.25)
        panel.set_title(f"({letter}) {title}: {amount(flow.loss_kw, 1)} kW")
    return figure


@styled
def algorithm_moves(
    results: Reconfiguration | Mapping[str, Reconfiguration], paper_kw: float | None = None
) -> Figure:
    """The loss after each opening of the paper's step 1, and each exchange of its step 2.

    Args:
        results: A result of `reconfigure(method="paper")`, or several by name, each for a row.
        paper_kw: The loss that the paper reports, to draw as a line.

    Returns:
        The figure.
    """
    named = results if isinstance(results, Mapping) else {"": results}
    alt = "Line charts of the loss after each opening of step 1 and each exchange of step 2."
    layout: dict[str, Any] = {"sharey": "row", "squeeze": False, "width_ratios": [3, 2]}
    figure, axes = panels(len(named), 2, height=1 + 2.1 * len(named), alt=alt, **layout)
    for row, (name, result) in enumerate(named.items()):
        first, second = axes[row]
        trace(first, second, _moves(result), case_style(name, row)["color"])
        case = f": {case_name(name)}" if name else ""
        first.set_title(f"({ascii_lowercase[2 * row]}) Step 1 opens the mesh{case}")
        title = f"({ascii_lowercase[2 * row + 1]}) Step 2 moves open points"
        second.set_title(with_mark(title, result.feasible, "\n"))
        if (_moves(result).step == 3).any():
            label = f"after step 3: {amount(result.loss_kw, 1)} kW"
            second.axhline(result.loss_kw, color=COLOURS["ink"], ls=":", lw=1.2, label=label)
            # A lower loss at the end of step 2 can only have been given up for a limit.
            place, loss_kw = second.lines[0].get_xydata()[-1]
            mark_broken(second, place, loss_kw, loss_kw >= result.loss_kw and result.feasible)
            second.legend()
    if paper_kw is not None:
        paper_line(second, paper_kw, f"paper: {paper_kw:g} kW")
        second.legend(loc="lower right")
    return figure


@styled
def bound_history(result: Reconfiguration) -> Figure:
    """The lower bound rising to meet the best loss, as `reconfigure(method="exact")` works.

    Args:
        result: Its result.

    Returns:
        The figure.
    """
    if (history := result.bound_history) is None:
        raise InputError("this result has no bound to draw: it was searched for, or enumerated")
    figure, axes = panels(height=2.9, alt="A rising lower bound under a line for the best loss.")
    nodes, bound, loss = (history[name] for name in ("nodes", "lower_bound_kw", "loss_kw"))
    axes.fill_between(
        nodes, bound, loss, step="post", color=COLOURS["sky"], alpha=0.25, label="gap"
    )
    every = {"where": "post", "markevery": 1 + len(history) // 40}
    axes.step(nodes, loss, label="best loss found", **every, **CASES["reconfigured"])
    axes.step(nodes, bound, "o-", color=COLOURS["red"], label="lower bound", **every)
    axes.set(xlabel="Groups of configurations bounded so far", ylabel="Loss (kW)")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend(loc="lower right")
    return figure


@styled
def ranked_configurations(configurations: pd.DataFrame, result: Reconfiguration) -> Figure:
    """The losses of all configurations, with the paper's answer among them.

    Args:
        configurations: A table from `all_configurations`.
        result: The result of the paper's algorithm.

    Returns:
        The figure.
    """
    solved = configurations[np.isfinite(configurations.loss_kw)].sort_values("loss_kw")
    losses, feasible = solved.loss_kw.to_numpy(), solved.feasible.to_numpy()
    moves = _moves(result)
    after_step_1 = moves[moves.step < 2].loss_kw.iloc[-1]

    def rank(loss: float) -> int:
        return 1 + int((losses < loss * (1 - 1e-9)).sum())

    alt = "A histogram of all losses, and the lowest ones by rank, with the paper's answer marked."
    figure, (whole, top) = panels(1, 2, alt=alt)
    bins = np.geomspace(max(losses[0], 1e-9) * 0.99, max(losses[-1], 1e-9) * 1.01, 70)
    whole.hist(losses, bins, color=COLOURS["sky"])
    if not feasible.all():
        whole.hist(losses[~feasible], bins, color=_BROKEN, label=BREAKS_A_LIMIT)
    whole.set(xscale="log", xlabel="Loss (kW)", ylabel="Configurations")
    whole.set_title(f"(a) All {len(losses):,} that have a load flow")
    whole.axvline(result.initial_loss_kw, color=CASES["as shipped"]["color"], label="base case")
    whole.axvline(result.loss_kw, color=CASES["reconfigured"]["color"], label="paper's algorithm")
    plain_numbers(whole.xaxis)
    shown = min(len(losses), max(30, rank(after_step_1) + 5, rank(result.loss_kw) + 5))
    ranks = np.arange(1, shown + 1)
    if len(broken := ranks[~feasible[:shown]]):
        top.plot(broken, losses[broken - 1], "x", color=_BROKEN, label=BREAKS_A_LIMIT)
    top.plot(ranks[feasible[:shown]], losses[:shown][feasible[:shown]], ".", color=COLOURS["sky"])
    top.set(xlabel="Rank", ylabel="Loss (kW)", title=f"(b) The {shown:,} that lose least")
    for step, loss, style in (
        (1, after_step_1, {"marker": "o", "ms": 9, "mfc": "none", "color": COLOURS["ink"]}),
        (max(moves.step.max(), 2), result.loss_kw, {"ms": 6, **CASES["reconfigured"]}),
    ):
        top.plot(rank(loss), loss, ls="", label=f"after step {step}: rank {rank(loss):,}", **style)
    whole.legend(loc="upper right")
    top.legend(loc="lower right")
    return figure
