"""Keeping a chapter's comparisons fair where limits bind.

Both sides of a comparison are held to the same limits, and a side that breaks one is marked where
it stands. A result here is anything that `keep_limits` takes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.loadflow import load_flow
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.plot.style import BREAKS_A_LIMIT, case_name
from openpoint.schedule.planner import plan_switching
from openpoint.shift.demand_shift import DemandShift, shift_demand


def are_stated(net: Network) -> bool:
    """Whether the network has any limit on voltage or current."""
    return bool(net.buses[["v_min_pu", "v_max_pu"]].count().sum() + net.branches.max_a.count())


def keep_limits(*results: Any) -> bool:
    """Whether all do. Each has the attribute or column `feasible`, or is that truth itself, or is a
    mapping of such results."""
    return all(
        keep_limits(*result.values())
        if isinstance(result, Mapping)
        else np.all(getattr(result, "feasible", result))
        for result in results
    )


def marked(value: Any, *results: Any) -> Any:
    """A value for `Chapter.compare`, with a remark if a result behind it breaks a limit."""
    return value if keep_limits(*results) else (value, BREAKS_A_LIMIT)


def marked_by_case(values: Mapping[str, Any], results: Mapping[str, Any]) -> dict[str, Any]:
    """`marked`, for each case."""
    return {case: marked(value, results[case]) for case, value in values.items()}


def caveat(**results: Any) -> str:
    """A sentence that names those of the results which break a limit; empty if none does.

    `caveat(the_base_case=flow)` gives " A limit is broken in the base case." Of a mapping of
    cases, it names those that break one.
    """
    broken = []
    for name, result in results.items():
        if not keep_limits(result):
            cases = result if isinstance(result, Mapping) else {}
            named = "; ".join(case_name(case) for case in cases if not keep_limits(cases[case]))
            broken.append(name.replace("_", " ") + (f" ({named})" if named else ""))
    return f" A limit is broken in {' and in '.join(broken)}." if broken else ""


def with_columns(table: pd.DataFrame, **results: Iterable[Any]) -> pd.DataFrame:
    """`table` with a column for each list of its rows' results, to say which keep the limits.
    If all do, the table is left as it is."""
    columns = {name: [keep_limits(row) for row in rows] for name, rows in results.items()}
    return table if all(map(all, columns.values())) else table.assign(**columns)


def feasible_rows(curve: pd.DataFrame) -> pd.DataFrame:
    """The budgets of a curve that keep the limits; or all of them, if none does."""
    return curve[curve.feasible] if curve.feasible.any() else curve


def shifted_regardless(
    net: Network, day: Profiles, *, reconfigure: bool = False, **options: Any
) -> DemandShift:
    """For a day on which `shift_demand` finds no feasible load curves: those that the consumers
    would choose with no limits. The switching and the load flows are still held to the limits."""
    if reconfigure:
        options["plan"] = plan_switching(net, day, switching_cost=0)
    free = shift_demand(net.without_limits(), day, **options)
    buses = free.network.buses.assign(v_min_pu=net.buses.v_min_pu, v_max_pu=net.buses.v_max_pu)
    limited = free.network.replace(buses=buses, branches=net.branches)
    plan = plan_switching(limited, free.profiles, switching_cost=0) if reconfigure else free
    flow = load_flow(limited, free.profiles, plan.open_branches)
    assert day.price_per_mwh is not None
    return replace(
        free,
        network=limited,
        open_branches=plan.open_branches,
        flow=flow,
        initial_flow=load_flow(net, day, free.open_branches),
        loss_kwh=flow.loss_kwh,
        loss_cost=flow.loss_kw @ (day.price_per_mwh.clip(min=0) * day.duration_h / 1000),
        proven_optimal=False,
    )
