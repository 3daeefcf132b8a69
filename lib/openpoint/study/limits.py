"""Keeping a chapter's comparisons fair where limits bind.

Both sides of a comparison are held to the same limits, and a side that breaks one is marked where
it stands. A result here is anything that `keep_limits` takes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.grid import grid_of
from openpoint.flow.loadflow import LoadFlow, by_configuration, closed_masks, load_flow
from openpoint.flow.solve import solve
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.problem import Problem
from openpoint.plot.style import BREAKS_A_LIMIT, case_name
from openpoint.schedule.planner import plan_switching
from openpoint.shift.demand_shift import DemandShift, shift_demand

_NOISE_KW = 0.01


def are_stated(net: Network) -> bool:
    """Whether the network has any limit on voltage or current."""
    return bool(net.buses[["v_min_pu", "v_max_pu"]].count().sum() + net.branches.max_a.count())


def hours_outside(flow: LoadFlow) -> float:
    """The time in which a limit is broken."""
    assert flow.profiles is not None
    return float(flow.profiles.duration_h[~flow.within_limits].sum())


def hours_held_outside(net: Network, horizon: Profiles | None, plan: Any) -> float:
    """As `hours_outside`, where a step may have no operating point. That counts as outside."""
    problem, hours = Problem.of(net, horizon), 0.0
    shape = len(problem.hours), len(net.closed)
    closed = np.broadcast_to(closed_masks(net, horizon, plan), shape)
    for state, steps in by_configuration(closed):
        violation = solve(grid_of(net), problem.demand.select(steps), state).violation[0]
        hours += float((violation > 0) @ problem.hours[steps])
    return hours


def loading(flow: LoadFlow) -> pd.DataFrame:
    """By step, the current of each branch that has a rating, as a share of it."""
    return (flow.current_a / flow.network.branches.max_a).dropna(axis=1, how="all")


def widened(net: Network, *flows: LoadFlow) -> Network:
    """`net` with each kind of limit moved as far as the flows go beyond it, anywhere and ever."""
    buses, branches = net.buses, net.branches
    under = np.nanmax([0, *((buses.v_min_pu - flow.voltage_pu.min()).max() for flow in flows)])
    over = np.nanmax([0, *((flow.voltage_pu.max() - buses.v_max_pu).max() for flow in flows)])
    buses = buses.assign(v_min_pu=(buses.v_min_pu - under).clip(0), v_max_pu=buses.v_max_pu + over)
    branches["max_a"] *= np.nanmax([1, *(loading(flow).max().max() for flow in flows)])
    return net.replace(buses=buses, branches=branches)


def critical_steps(*flows: LoadFlow) -> list[int]:
    """Where the load is highest, the export largest, a voltage lowest or highest, or a current
    largest for its rating, in any of the flows."""
    load_kw = flows[0].load_kw.sum(axis=1)
    measures = [load_kw, flows[0].generation_kw.sum(axis=1) - load_kw]
    for measure in (
        lambda flow: -flow.voltage_pu.min(axis=1),
        lambda flow: flow.voltage_pu.max(axis=1),
        lambda flow: loading(flow).max(axis=1),
    ):
        measures.append(np.max([measure(flow) for flow in flows], axis=0))
    return sorted({int(np.argmax(each)) for each in measures if np.ptp(each) > 0}) or [0]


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


class _OverTheCap(LoadFlow):
    """A load flow that breaks a limit on the sources, which its network knows nothing of."""

    _under_cap: pd.Series
    feasible = property(lambda self: False)
    within_limits = property(lambda self: super().within_limits & self._under_cap)


def under_cap(flow: LoadFlow, source_max_kw: float | None) -> LoadFlow:
    """`flow`, judged by the most that the sources may give too."""
    if source_max_kw is None or (kept := flow.source_kw <= source_max_kw + _NOISE_KW).all():
        return flow
    judged = object.__new__(_OverTheCap)
    judged._set(**vars(flow) | {"_under_cap": kept})
    return judged


def shifted_regardless(
    net: Network, day: Profiles, *, reconfigure: bool = False, **options: Any
) -> DemandShift:
    """For a day on which `shift_demand` finds no feasible load curves: those that the consumers
    would choose with no limits. The switching and the load flows are still held to the limits."""
    cap_kw = options.pop("source_max_kw", None)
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
        flow=under_cap(flow, cap_kw),
        initial_flow=load_flow(net, day, free.open_branches),
        loss_kwh=flow.loss_kwh,
        loss_cost=flow.loss_kw @ (day.price_per_mwh.clip(min=0) * day.duration_h / 1000),
        proven_optimal=False,
    )
