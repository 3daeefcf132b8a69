"""The finding that closes each chapter: a lead, and the numbers behind it.

These are the only sentences of the book that depend on a result, so each covers every outcome.
"""

import math
from collections.abc import Mapping

import pandas as pd

from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.model.network import Network
from openpoint.optimize.reconfigure import Reconfiguration
from openpoint.plot.style import amount
from openpoint.schedule.plan import Plan
from openpoint.study import limits, wording
from openpoint.uncertainty.saving import SavingUncertainty

Finding = tuple[str, str]
_NOISE = 1e-6


def _status(proven: bool) -> str:
    return "optimal" if proven else "best found"


def _on(net: Network | None) -> str:
    return "On this network" if net is None else f"On {wording.network(net)}"


def _broken_limit(result: Plan | Reconfiguration) -> str:
    return "" if result.feasible else f" A limit stays broken: {result.violations[0]}."


def _no_saving(before: LoadFlow, after: Plan | Reconfiguration, measure: str) -> str:
    if after.feasible and not before.feasible and after.loss_kwh > before.loss_kwh + _NOISE:
        return f"{measure} restores the limits, and adds loss."
    return f"{measure} saves nothing here."


def algorithm(paper: Reconfiguration, best: Reconfiguration) -> Finding:
    before, after = best.initial_loss_kw, best.loss_kw
    base_case = load_flow(best.flow.network)
    lead = _no_saving(base_case, best, "At nominal power, moving open points")
    if before - after > _NOISE:
        lead = f"At nominal power, moving open points saves {amount(100 - 100 * after / before)}%."
    text = f"{_on(best.flow.network)}, the loss {wording.change(before, after, 1)} kW"
    if math.isclose(paper.loss_kw, after, rel_tol=1e-7):
        verdict = "proven optimal for that moment" if best.proven_optimal else "the best found"
        text += f". The paper's algorithm finds the same configuration, and it is {verdict}."
    else:
        text += (
            f" ({_status(best.proven_optimal)}). "
            f"The paper's algorithm stops at a loss of {amount(paper.loss_kw, 1)} kW."
        )
    text += limits.caveat(the_base_case=base_case, **{"the paper's answer": paper})
    return lead, text + _broken_limit(best)


def hourly(shipped: LoadFlow, plan: Plan, stand_in: bool, method: str = "") -> Finding:
    before, after = shipped.loss_kwh, plan.loss_kwh
    lead = _no_saving(shipped, plan, "Hourly reconfiguration")
    if before - after > _NOISE:
        percent = amount(100 - 100 * after / before)
        lead = f"Hourly reconfiguration saves {percent}% of a day's loss."
    feeder = wording.network(shipped.network)
    if shipped.generation_kw.any(axis=None):
        feeder += " with renewables"
    day = "a day that stands in for the paper's" if stand_in else "the day studied"
    chooser = " by the paper's algorithm" if method == "paper" else ""
    text = (
        f"On {feeder}, on {day}, the energy lost {wording.change(before, after)} kWh when the open "
        f"points are chosen anew in every step{chooser}. "
    )
    if plan.switchings:
        text += f"That takes {plan.switchings} switchings, or operations of a switch."
    else:
        text += "One configuration serves all day."
    return lead, text + limits.caveat(the_base_case=shipped) + _broken_limit(plan)


def dsm(costs: pd.DataFrame, net: Network | None = None, share: float | None = None) -> Finding:
    """`costs` has the chapter's five ways of shifting, in its order."""
    unshifted, by_price, papers, _, ours = (row for _, row in costs.iterrows())
    saved = unshifted.loss_kwh - papers.loss_kwh
    lead = "Moving flexible load to cheap hours leaves the loss as it is."
    if saved > _NOISE:
        lead = f"Moving flexible load to cheap hours saves {amount(saved)} kWh of loss a day."
    elif saved < -_NOISE:
        lead = f"Moving flexible load to cheap hours adds {amount(-saved)} kWh of loss a day."
    broken = costs.index[~costs.within_limits] if "within_limits" in costs else []
    caveat = ""
    if len(broken) == len(costs):
        caveat = " Each of these days breaks a limit, with or without shifting."
    elif len(broken):
        lead = f"{lead[:-1]}, but not all of these days keep the limits."
        caveat = f" A limit is broken with: {'; '.join(broken)}."
    cut = "" if share is None else f" by moving up to {100 * share:.4g}% of their load"
    new_peak = by_price.night_peak_kw > unshifted.peak_kw + _NOISE
    return lead, (
        f"{_on(net)}, reconfigured in each step, the day's loss "
        f"{wording.change(unshifted.loss_kwh, papers.loss_kwh)} kWh when the flexible consumers "
        f"minimise their own bill{cut}. If they also pay for losses, it is "
        f"{amount(ours.loss_kwh)} kWh. Shifting for price alone "
        f"{'makes a' if new_peak else 'makes no'} new peak at night.{caveat}"
    )


def uncertainty(
    savings: Mapping[str, SavingUncertainty],
    intervals: pd.DataFrame,
    caveat: str = "",
    net: Network | None = None,
    error: float | None = None,
) -> Finding:
    """`intervals` runs from independent errors in its first cell to a common one in its last."""
    spread = (
        f"On 95 days in 100, the day's loss lies within {amount(intervals.iloc[0, 0], 1)}% of its "
        f"mean if the errors are independent, and within {amount(intervals.iloc[-1, -1])}% if all "
        f"loads and generators share one error.{caveat}"
    )
    if error is not None:
        spread = f"Forecasts are taken to be within {100 * error:.4g}%, 95 times in 100. {spread}"
    if next(iter(savings.values())).forecast_kwh <= _NOISE:
        return "Even the forecast promises no saving from reconfiguration.", spread
    least = min(saving.chance_pays for saving in savings.values())
    outcome = "survives" if least > 0.95 else "may not survive"
    return f"The saving from reconfiguration {outcome} a wrong forecast.", (
        f"{_on(net)}, a plan that was made for the forecast loses less energy than the base case "
        f"on {math.floor(1000 * least) / 10:g}% of days drawn with random forecast errors. {spread}"
    )


def switching(
    curve: pd.DataFrame, break_even_kwh: float, from_shipped: bool, net: Network | None = None
) -> Finding:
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
    rival = "keeping the base case" if from_shipped else "holding one configuration all day"
    if broken:
        rival = "the feasible plan with the fewest switchings"
    lead = f"It takes {every} switchings a day to save all that switching can."
    if enough < every:
        lead = f"{enough} switchings a day give 80% of the saving of {every}, against {rival}."
    text = (
        f"{_on(net)}, for a day that ends as it began, the plan with {every} switchings loses "
        f"{amount(gain, 1)} kWh a day less than {rival} ({status})."
    )
    if break_even_kwh > _NOISE:
        text += (
            f" If one operation costs more than the price of {amount(break_even_kwh, 1)} kWh, it "
            "is cheapest never to switch."
        )
    return lead, text + broken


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
        lead = "One day misleads about how much switching a year needs."
    else:
        need = "one fixed configuration" if in_year > 50 else "switching"
        lead = f"Over a year, as over a day, most of the saving comes from {need}."
    saved, added = shipped.loss_kwh - fixed.loss_kwh, fixed.loss_kwh - free.loss_kwh
    assert shipped.profiles is not None
    if (days := shipped.profiles.duration_h.sum() / 24) < 360:
        lead += f" The year here has only {days:.3g} days."
    rest = "Switching during the year saves no more"
    if free.switchings:
        rest = (
            f"Reconfiguring in every step saves another {amount(added / 1000, 1)} MWh, and takes "
            f"{free.switchings:,} switchings"
        )
    text = (
        f"{_on(shipped.network)}, holding one configuration all year loses "
        f"{amount(abs(saved) / 1000, 1)} MWh {'less' if saved >= 0 else 'more'} than the base case "
        f"({_status(fixed.proven_optimal)}). "
        f"{rest} ({_status(free.proven_optimal)})."
    )
    text += limits.caveat(the_base_case=shipped, the_plan_that_switches=free)
    return lead, text + _broken_limit(fixed)
