"""Results side by side, as the tables that the chapters show and save."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.enumeration import count_configurations, count_in_words
from openpoint.optimize.reconfigure import Reconfiguration
from openpoint.plot.style import amount
from openpoint.schedule.plan import Plan
from openpoint.shift.demand_shift import DemandShift
from openpoint.study import limits, wording
from openpoint.uncertainty.loss import LossUncertainty
from openpoint.uncertainty.saving import SavingUncertainty

Methods = tuple[Reconfiguration, Reconfiguration, Reconfiguration | None]  # paper, search, exact


def _by_size(results: Mapping[Network, Methods]) -> list[tuple[Network, Methods]]:
    return sorted(results.items(), key=lambda item: len(item[0].bus_labels))


def _table(rows: Mapping[Any, Mapping[str, Any]], *index: str) -> pd.DataFrame:
    return pd.DataFrame.from_dict(dict(rows), orient="index").rename_axis(list(index))


def _steps(flow: LoadFlow) -> Profiles:
    assert flow.profiles is not None
    return flow.profiles


def side_by_side(results: Mapping[Any, Any], columns: list[str], *index: str) -> pd.DataFrame:
    """A row for each result, with the attributes `columns`. `index` names the parts of a key."""
    rows = {key: {name: getattr(row, name) for name in columns} for key, row in results.items()}
    return _table(rows, *index)


def switches(result: Reconfiguration) -> pd.DataFrame:
    """What to close and what to open, from the base case."""
    rows = [("close", b) for b in result.to_close] + [("open", b) for b in result.to_open]
    return pd.DataFrame(rows, columns=["action", "branch"])


def runners_up(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `alternatives`, with each row's open branches as a change from the first's."""
    best = table.open_branches.iloc[0]
    changes = {
        "close": [[b for b in best if b not in opened] for opened in table.open_branches],
        "open": [[b for b in opened if b not in best] for opened in table.open_branches],
    }
    in_words = {
        f"{action}_instead": [", ".join(map(str, branches)) for branches in rows]
        for action, rows in changes.items()
    }
    ranked = table.drop(columns=["open_branches", "feasible", "proven_optimal"]).assign(**in_words)
    return ranked.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def held_against_best(
    least_kwh: Mapping[str, float], best: Mapping[str, Reconfiguration]
) -> pd.DataFrame:
    """By case, the loss of the best step's configuration beside that of the `best` for all steps.
    A loss is left blank where it would break a limit."""
    rows = {
        case: {
            "best_hour_held_kwh": least_kwh[case] if np.isfinite(least_kwh[case]) else np.nan,
            "best_for_the_day_kwh": result.loss_kwh if result.feasible else np.nan,
            "status": "optimal" if result.proven_optimal else "best found",
            "gap_percent": 100 * result.gap,
        }
        for case, result in best.items()
    }
    return _table(rows, "case")


def _with_broken_limits(rows: list[dict], results: Mapping[Network, Methods]) -> pd.DataFrame:
    """The table, with a column that names the states which break a limit, if any does."""
    broken = []
    for net, (paper, search, _) in _by_size(results):
        states = {"base case": load_flow(net), "paper's algorithm": paper, "search": search}
        broken.append(", ".join(name for name, state in states.items() if not state.feasible))
    return pd.DataFrame(rows).assign(breaks_a_limit=broken) if any(broken) else pd.DataFrame(rows)


def methods(results: Mapping[Network, Methods]) -> pd.DataFrame:
    """Each network's loss by each method, smallest network first. `exact_kw` is only if proven."""
    rows = [
        {
            "network": net.name,
            "configurations": count_in_words(count_configurations(net), brief=True),
            "shipped_kw": search.initial_loss_kw,
            "paper_kw": paper.loss_kw,
            "search_kw": search.loss_kw,
            "exact_kw": exact.loss_kw if exact and exact.proven_optimal else np.nan,
        }
        for net, (paper, search, exact) in _by_size(results)
    ]
    return _with_broken_limits(rows, results)


def distances(results: Mapping[Network, Methods]) -> pd.DataFrame:
    """How far each method lies above the optimum or, where none is proven, above the bound."""
    rows = []
    for net, (paper, search, exact) in _by_size(results):
        proven = bool(exact and exact.proven_optimal)
        floor = np.nan if exact is None else exact.loss_kw if proven else exact.lower_bound_kw
        losses = {
            "shipped": search.initial_loss_kw,
            "paper": paper.loss_kw,
            "search": search.loss_kw,
        }
        above = {f"{k}_percent": 100 * (kw / (floor or np.nan) - 1) for k, kw in losses.items()}
        size = {"network": net.name, "buses": len(net.bus_labels)}
        rows.append(size | {"least_loss_kw": floor, "proven": proven} | above)
    return _with_broken_limits(rows, results)


def states(flows: Mapping[str, LoadFlow]) -> pd.DataFrame:
    """Each case's extremes and means over all buses, branches and steps, and its loss."""
    rows = {
        case: {
            "min_voltage_pu": flow.voltage_pu.min(axis=None),
            "mean_voltage_pu": flow.voltage_pu.mean(axis=None),
            "mean_current_a": flow.current_a.mean(axis=None),
            "max_current_a": flow.current_a.max(axis=None),
            "loss_kwh": flow.loss_kwh,
        }
        for case, flow in flows.items()
    }
    return _table(rows, "case")


def bill_savings(shifts: Mapping[float, DemandShift]) -> pd.DataFrame:
    """The share of the flexible consumers' bill that each reduction saves."""
    rows = {
        share: {"share_of_bill_saved": (s.initial_cost - s.cost) / abs(s.initial_cost or 1)}
        for share, s in shifts.items()
    }
    return limits.with_columns(
        _table(rows, "reduction"),
        within_limits=[shift.initial_flow for shift in shifts.values()],
        shifted_within_limits=[shift.flow for shift in shifts.values()],
    )


def shift_effect(before: Mapping[str, LoadFlow], after: Mapping[str, LoadFlow]) -> pd.DataFrame:
    """Each case's loss and largest current, before and after shifting."""
    rows = {
        case: {
            "loss_kwh": before[case].loss_kwh,
            "shifted_loss_kwh": after[case].loss_kwh,
            "peak_a": before[case].current_a.max(axis=None),
            "shifted_peak_a": after[case].current_a.max(axis=None),
        }
        for case in before
    }
    return limits.with_columns(
        _table(rows, "case"),
        within_limits=before.values(),
        shifted_within_limits=[after[case] for case in before],
    )


def shift_costs(flows: Mapping[str, LoadFlow], buses: list[Any]) -> pd.DataFrame:
    """The bill of the load at `buses`, the losses, and the peaks at the grid. Night is 22 to 6."""
    rows = {}
    for name, flow in flows.items():
        day = _steps(flow)
        assert day.price_per_mwh is not None
        price = day.price_per_mwh * day.duration_h / 1000
        bill = flow.load_kw[buses].sum(axis=1) @ price
        rows[name] = {
            "loss_kwh": flow.loss_kwh,
            "bill": bill,
            "bill_and_losses": bill + flow.loss_kw @ price,
            "peak_kw": flow.source_kw.max(),
            "night_peak_kw": flow.source_kw[(day.clock_h < 6) | (day.clock_h >= 22)].max(),
        }
    table = limits.with_columns(_table(rows, "shifting"), within_limits=flows.values())
    # A flow whose network has lost its limits cannot be said to keep them.
    stated = pd.Series([limits.are_stated(flow.network) for flow in flows.values()], table.index)
    if stated.nunique() > 1:
        table["within_limits"] = table.get("within_limits", True) & stated
    return table


def largest_errors(risks: Iterable[LossUncertainty]) -> dict[str, float]:
    """The four figures that the paper bounds, each the largest over `risks`."""
    risks = list(risks)
    return {
        "hourly_std": max(risk.by_step.std_kwh.max() for risk in risks),
        "hourly_interval": max(risk.by_step.interval_percent.max() for risk in risks),
        "daily_std": max(risk.std_kwh for risk in risks),
        "daily_interval": max(risk.interval_percent for risk in risks),
    }


def odds(savings: Mapping[str, SavingUncertainty]) -> pd.DataFrame:
    """Each saving's moments, its chance of being positive, and the chances of a broken limit."""
    rows = {
        name: {
            "mean_kwh": saving.mean_kwh,
            "std_kwh": saving.std_kwh,
            "pays_percent": 100 * saving.chance_pays,
            "limit_broken_percent": 100 * saving.chance_violation,
            "as_shipped_percent": 100 * saving.baseline_chance_violation,
        }
        for name, saving in savings.items()
    }
    return _table(rows, "errors")


def break_even(costs: Mapping[str, pd.Series], day: Profiles) -> pd.DataFrame:
    """For each curve of cost by budget, the price of a switching above which none pays."""
    assert day.price_per_mwh is not None
    per_kwh = np.average(day.price_per_mwh.clip(min=0), weights=day.duration_h) / 1000
    rows = {}
    for name, cost in costs.items():
        slopes = (cost.iloc[0] - cost.iloc[1:]) / (cost.index[1:] - cost.index[0])
        price = max(slopes[slopes > 1e-9], default=0.0)
        rows[name] = {"price": price, "as_energy_kwh": price / per_kwh if price else 0.0}
    return _table(rows, "plan")


def strategies(plans: Mapping[str, Plan], shipped: LoadFlow) -> pd.DataFrame:
    """What each plan loses, saves over the `shipped` flow, and switches."""
    rows = {
        name: {
            "loss_mwh": plan.loss_kwh / 1000,
            "saved_mwh": (shipped.loss_kwh - plan.loss_kwh) / 1000,
            "switchings": plan.switchings,
            "within_limits": plan.feasible,
        }
        for name, plan in plans.items()
    }
    return _table(rows, "strategy")


def _days(year: Profiles) -> pd.Index:
    dated = isinstance(year.time, pd.DatetimeIndex)
    return pd.Index(year.time.tz_localize(None).normalize() if dated else year.day + 1, name="day")


def loss_by_day(**flows: LoadFlow) -> pd.DataFrame:
    """The energy in kWh that each flow loses on each day, by date or by the day's number."""
    year = _steps(next(iter(flows.values())))
    kwh = {name: flow.loss_kw.to_numpy() * year.duration_h for name, flow in flows.items()}
    return pd.DataFrame(kwh).groupby(_days(year)).sum()


def feasible_days(*flows: LoadFlow) -> pd.Series:
    """By day, whether all the flows keep the limits in every step."""
    holds = np.all([flow.within_limits for flow in flows], axis=0)
    return pd.Series(holds).groupby(_days(_steps(flows[0]))).all()


def seasons(year: Profiles) -> np.ndarray:
    """Each step's season, from 0 for December to February. Without dates, day 1 is 1 January."""
    if isinstance(year.time, pd.DatetimeIndex):
        return np.asarray(year.time.month % 12 // 3)
    return (year.day + 31) // 91.3125 % 4


def open_points(plans: Mapping[str, Plan]) -> pd.DataFrame:
    """For each plan, a row for every stretch of time in which it holds one configuration."""
    rows = []
    for name, plan in plans.items():
        held = pd.Series(plan.open_branches)
        for step, opened in held[held != held.shift()].items():
            rows.append((name, wording.step(_steps(plan.flow), step), opened))
    return pd.DataFrame(rows, columns=["strategy", "from", "open_branches"])


def shares(held: Mapping[str, tuple[float, LoadFlow, Plan]]) -> pd.DataFrame:
    """For each (loss in kWh, shipped flow, free plan), the share of that plan's saving."""
    rows = {}
    for name, (kwh, shipped, free) in held.items():
        possible = shipped.loss_kwh - free.loss_kwh
        rows[name] = {
            "shipped_kwh": shipped.loss_kwh,
            "fixed_kwh": kwh,
            "each_step_kwh": free.loss_kwh,
            "share_percent": 100 * (shipped.loss_kwh - kwh) / possible
            if possible > 1e-6 and np.isfinite(kwh)
            else np.nan,
        }
    return _table(rows, "configuration")


def verification(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `side_by_side` for reading: two rows for each configuration, theirs and ours."""
    figures = {
        "loss_kw": ("Loss (kW)", 2),
        "v_min_pu": ("Lowest voltage (pu)", 4),
        "v_max_pu": ("Highest voltage (pu)", 4),
        "unserved_kw": ("Unserved (kW)", 1),
    }
    rows = []
    for name, found in table.iterrows():
        for model, prefix in ((table.attrs["simulator"], ""), ("ours", "our_")):
            row = {"Configuration": "" if prefix else name, "Model": model}
            for column, (header, decimals) in figures.items():
                value = found.get(prefix + column)
                row[header] = "" if pd.isna(value) else amount(value, decimals)
            broken = "; ".join(found.violations) or "none" if found.converged else "no solution"
            rows.append(row | {"Limits broken": "" if prefix else broken})
    return pd.DataFrame(rows)
