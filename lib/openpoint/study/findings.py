"""The finding that closes each chapter: a lead, and the numbers behind it.

These are the only sentences of the book that depend on a result, so each covers every outcome.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.optimize.reconfigure import Reconfiguration
from openpoint.plot.style import amount
from openpoint.schedule.plan import Plan
from openpoint.study import limits, wording
from openpoint.uncertainty.saving import SavingUncertainty

Finding = tuple[str, str]
_NOISE = 1e-6


def _status(proven: bool) -> str:
    return "optimal" if proven else "best found"


def _change(before: float, after: float, decimals: int = 0) -> str:
    if abs(before - after) <= _NOISE:
        return f"stays at {amount(after, decimals)}"
    return f"goes from {amount(before, decimals)} to {amount(after, decimals)}"


def _broken_limit(result: Plan | Reconfiguration) -> str:
    return "" if result.feasible else f" A limit stays broken: {result.violations[0]}."


def _no_saving(before: LoadFlow, after: Plan | Reconfiguration, measure: str) -> str:
    if after.feasible and not before.feasible and after.loss_kwh > before.loss_kwh + _NOISE:
        return f"{measure} restores the limits, and adds loss."
    return f"{measure} saves nothing here."


def algorithm(paper: Reconfiguration, best: Reconfiguration) -> Finding:
    before, after = best.initial_loss_kw, best.loss_kw
    base_case = load_flow(best.flow.network)
    lead = _no_saving(base_case, best, "Moving open points")
    if before - after > _NOISE:
        lead = f"Moving open points cuts the loss by {amount(100 - 100 * after / before)}%."
    text = f"{wording.network(best.flow.network).capitalize()} {_change(before, after, 1)} kW"
    if math.isclose(paper.loss_kw, after, rel_tol=1e-7):
        verdict = "proven optimal" if best.proven_optimal else "the best found"
        text += f" by the paper's algorithm, whose answer is {verdict}."
    else:
        text += (
            f" ({_status(best.proven_optimal)}). "
            f"The paper's algorithm stops at {amount(paper.loss_kw, 1)} kW."
        )
    text += limits.caveat(the_base_case=base_case, **{"the paper's answer": paper})
    return lead, text + _broken_limit(best)


def hourly(shipped: LoadFlow, plan: Plan, stand_in: bool) -> Finding:
    before, after = shipped.loss_kwh, plan.loss_kwh
    lead = _no_saving(shipped, plan, "Hourly reconfiguration")
    if before - after > _NOISE:
        lead = (
            f"Hourly reconfiguration saves {amount(100 - 100 * after / before)}% of a day's loss."
        )
    feeder = wording.network(shipped.network)
    if shipped.generation_kw.any(axis=None):
        feeder += " with renewables"
    feeder = f"On a stand-in day, {feeder}" if stand_in else feeder.capitalize()
    effort = f"for {plan.switchings} switchings" if plan.switchings else "in one configuration"
    text = f"{feeder} {_change(before, after)} kWh, {effort}."
    return lead, text + limits.caveat(the_base_case=shipped) + _broken_limit(plan)


def dsm(costs: pd.DataFrame) -> Finding:
    """`costs` has the chapter's five ways of shifting, in its order."""
    unshifted, by_price, papers, _, ours = (row for _, row in costs.iterrows())
    saved, more = unshifted.loss_kwh - papers.loss_kwh, papers.loss_kwh - ours.loss_kwh
    lead = "Shifting demand for price leaves the loss as it is."
    if saved > _NOISE:
        lead = f"Shifting demand for price saves another {amount(saved)} kWh."
    elif saved < -_NOISE:
        lead = f"Shifting demand for price adds {amount(-saved)} kWh of loss."
    broken = costs.index[~costs.within_limits] if "within_limits" in costs else []
    caveat = ""
    if len(broken) == len(costs):
        caveat = " Each of these days breaks a limit, with or without shifting."
    elif len(broken):
        lead = f"{lead[:-1]}, but not all of these days keep the limits."
        caveat = f" A limit is broken with: {'; '.join(broken)}."
    new_peak = by_price.night_peak_kw > unshifted.peak_kw + _NOISE
    effect = f"{'saves' if more > -_NOISE else 'loses'} {amount(abs(more))} kWh"
    return lead, (
        f"Pricing in the losses {effect}{' more' if saved * more > _NOISE else ''}. "
        f"Price alone makes {'a' if new_peak else 'no'} new night peak at the grid.{caveat}"
    )


def uncertainty(
    savings: Mapping[str, SavingUncertainty], intervals: pd.DataFrame, caveat: str = ""
) -> Finding:
    """`intervals` runs from independent errors in its first cell to a common one in its last."""
    spread = (
        f"The loss's own interval is {amount(intervals.iloc[0, 0], 1)}% with independent errors, "
        f"and {amount(intervals.iloc[-1, -1])}% with a common one.{caveat}"
    )
    if next(iter(savings.values())).forecast_kwh <= _NOISE:
        return "Even the forecast promises no saving.", spread
    least = min(saving.chance_pays for saving in savings.values())
    lead = "The saving survives a wrong forecast." if least > 0.95 else "The saving is not assured."
    return lead, f"It is positive on {math.floor(1000 * least) / 10:g}% of drawn days. {spread}"


def switching(curve: pd.DataFrame, break_even_kwh: float, from_shipped: bool) -> Finding:
    broken = ""
    if not curve.feasible.any():
        first, last = (amount(kwh, 1) for kwh in curve.loss_kwh.iloc[[0, -1]])
        return "No plan was found that keeps the limits.", (
            f"The plans that break them least lose {first} kWh with the fewest switchings, and "
            f"{last} kWh with {curve.switchings.iloc[-1]}."
        )
    if not curve.feasible.all():
        curve = limits.feasible_rows(curve)
        broken = (
            f" Keeping the limits takes {curve.switchings.iloc[0]} switchings, and every gain is "
            "counted from that plan."
        )
    status = _status(curve.proven_optimal.all())
    saved = curve.loss_kwh.iloc[0] - curve.loss_kwh
    gain, every = saved.iloc[-1], curve.switchings.iloc[-1]
    if gain <= _NOISE:
        lead = "More switching" if broken else "Switching within the day"
        return f"{lead} saves no energy.", f"The curve is flat ({status}).{broken}"
    enough = curve.switchings[saved >= 0.8 * gain - 1e-9].iloc[0]
    lead = f"The full gain takes {every} switchings."
    if enough < every:
        lead = f"{enough} switchings earn four fifths of what {every} can."
    moves = "Setting up and switching" if from_shipped else "All switching"
    if broken:
        moves = "All further switching"
    text = f"{moves} in a day that repeats is worth {amount(gain, 1)} kWh ({status})"
    if break_even_kwh > _NOISE:
        text += f", and none pays if one costs more than {amount(break_even_kwh, 1)} kWh"
    return lead, f"{text}.{broken}"


def year(shipped: LoadFlow, fixed: Plan, free: Plan, shares: pd.Series) -> Finding:
    """`shares` starts with the per cent that no switching earns on the day, and in the year."""
    on_day, in_year = shares.iloc[:2]
    if not fixed.feasible:
        lead = "No fixed configuration was found that keeps the limits all year."
    elif math.isnan(in_year):
        lead = "Over a year, reconfiguration saves nothing."
    elif math.isnan(on_day):
        lead = "Reconfiguration saves over the year, though not on the day."
    elif (on_day > 50) != (in_year > 50):
        lead = "The day misleads about the year."
    else:
        need = "no switching" if in_year > 50 else "switching"
        lead = f"Over a year too, most of the saving needs {need}."
    saved, added = shipped.loss_kwh - fixed.loss_kwh, fixed.loss_kwh - free.loss_kwh
    rest = "switching adds nothing"
    if free.switchings:
        rest = f"{free.switchings:,} switchings add {amount(added / 1000, 1)} MWh"
    status = _status(fixed.proven_optimal and free.proven_optimal)
    text = f"The best fixed configuration saves {amount(saved / 1000, 1)} MWh; {rest} ({status})."
    text += limits.caveat(the_base_case=shipped, the_plan_that_switches=free)
    return lead, text + _broken_limit(fixed)
