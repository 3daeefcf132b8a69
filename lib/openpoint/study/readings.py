"""Ways to read Section V of the paper, which does not say how P and Q err together, nor whether
it kept the covariances between the losses of different branches. All errors here are independent.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from openpoint.flow.branches import losses
from openpoint.flow.demand import demand_of, elements_of
from openpoint.flow.grid import BASE_KVA, Grid, grid_of
from openpoint.flow.loadflow import masks_by_step
from openpoint.flow.sensitivity import Linearisation, linearise
from openpoint.schedule.plan import Plan
from openpoint.study.claims import stated
from openpoint.uncertainty.forecast import interval_factor

_MOST_BRANCHES = 40
_BLOCK = 200  # errors at a time, so that a large network fits in memory


def _branch_slopes(
    grid: Grid, point: Linearisation, bus: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """The change in loss in kW, [branch, error], if `power[e]` is added at `bus[e]`."""
    change = np.zeros((len(point.voltage), len(bus)), dtype=complex)
    change[bus, np.arange(len(bus))] = power
    d_voltage, d_series = point.response(change)
    voltage, series = point.voltage[:, None], point.series[:, None]
    # The loss is quadratic in the phasors, so this central difference is its exact slope.
    above = losses(grid, point.closed, voltage + d_voltage, series + d_series)
    below = losses(grid, point.closed, voltage - d_voltage, series - d_series)
    return (above - below) / 2 * BASE_KVA


def _ways(bus: np.ndarray, power: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each way to err: the bus of each independent error, and the power that it scales."""
    nodes, node = np.unique(bus, return_inverse=True)
    net_p, net_q = (np.bincount(node, part) for part in (power.real, power.imag))
    return {
        "constant power factor": (bus, power),
        "P and Q apart": (np.r_[bus, bus], np.r_[power.real, 1j * power.imag]),
        "net P and Q of each node": (np.r_[nodes, nodes], np.r_[net_p, 1j * net_q]),
        "P alone": (bus, power.real),
    }


def _steps(plan: Plan, steps: slice) -> Iterator[tuple[Linearisation, np.ndarray, np.ndarray]]:
    """Each of `steps`, with the bus and the power of every load and generator."""
    net, day = plan.flow.network, plan.flow.profiles
    assert day is not None
    demand = demand_of(net, day).select(steps)
    points = linearise(grid_of(net), demand, masks_by_step(net, day, plan)[steps])
    unit = elements_of(net).unit.to_numpy()
    by_unit = np.zeros((len(np.unique(unit)), demand.steps), dtype=complex)
    np.add.at(by_unit, unit, demand.by_element())
    for point, power in zip(points, by_unit.T, strict=True):
        yield point, demand.bus[: len(by_unit)], power


def _spreads(plan: Plan, error: float) -> pd.DataFrame:
    grid, day = grid_of(plan.flow.network), plan.flow.profiles
    assert day is not None
    std_kw: dict[tuple[str, bool], list[float]] = {}
    for point, *elements in _steps(plan, slice(None)):
        for way, errors in _ways(*elements).items():
            slopes = _branch_slopes(grid, point, *errors) * error / interval_factor(0.95)
            std_kw.setdefault((way, True), []).append(float(np.linalg.norm(slopes.sum(axis=0))))
            std_kw.setdefault((way, False), []).append(float(np.linalg.norm(slopes)))
    by_step = pd.DataFrame(std_kw).mul(day.duration_h, axis=0)
    daily, percent = (by_step**2).sum() ** 0.5, 100 * interval_factor(0.95)
    mean_kwh = plan.flow.loss_kw.to_numpy() * day.duration_h
    return pd.DataFrame(
        {
            "hourly_std_kwh": by_step.max(),
            "hourly_interval_percent": percent * by_step.div(mean_kwh, axis=0).max(),
            "daily_std_kwh": daily,
            "daily_interval_percent": percent * daily / plan.loss_kwh,
        }
    )


def all_readings(plans: Iterable[Plan], error: float) -> pd.DataFrame:
    """The four figures that the paper bounds, under each reading; the largest over `plans`."""
    tables = pd.concat([_spreads(plan, error) for plan in plans])
    return tables.groupby(level=[0, 1], sort=False).max().rename_axis(["errors", "covariances"])


def below_the_paper(readings: pd.DataFrame) -> pd.DataFrame:
    """`readings` under a first row of the paper's own bounds."""
    bounds = {column: stated(column.rpartition("_")[0]) for column in readings}
    first = pd.DataFrame([{"errors": "the paper's bounds", "covariances": None, **bounds}])
    return pd.concat([first, readings.reset_index().astype({"covariances": object})])


def loss_correlation(plan: Plan) -> pd.DataFrame:
    """The correlation between the losses of the 40 branches that lose most, in the worst step."""
    net, step = plan.flow.network, int(plan.flow.loss_kw.argmax())
    point, bus, power = next(_steps(plan, slice(step, step + 1)))
    loss = plan.flow.branch_loss_kw.iloc[step].to_numpy()
    kept = np.sort(np.argsort(-loss, kind="stable")[:_MOST_BRANCHES])
    kept = kept[loss[kept] >= 1e-9 * loss.max()]
    covariance = np.zeros((len(kept), len(kept)))
    for part in np.array_split(np.arange(len(bus)), 1 + len(bus) // _BLOCK):
        slopes = _branch_slopes(grid_of(net), point, bus[part], power[part])[kept]
        covariance += slopes @ slopes.T
    std, labels = np.sqrt(covariance.diagonal()).clip(min=1e-100), net.branch_labels[kept]
    return pd.DataFrame(covariance / np.outer(std, std), labels, labels)
