"""The method of moments: carry means and covariances through the AC Jacobian.

Let e be the errors of the loads and generators, with the covariance C, and y any result of the load
flow, with the gradient g and the Hessian H. As in Golub et al. (2018), Section V,

    Var[y] = g' C g        E[y] = y(0) + trace(H C) / 2

The paper has no second term in the mean, and here only the loss has it. C is never formed. A
`Response` holds the change of every phasor along some directions, [bus or branch, direction], whose
squares add up to C. `deviation` is each element's standard deviation, as complex power in per unit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from openpoint.flow.branches import currents_at_ends, end_currents, end_shunts
from openpoint.flow.demand import demand_of, elements_of
from openpoint.flow.grid import BASE_KVA, Grid, grid_of
from openpoint.flow.loadflow import LoadFlow
from openpoint.flow.mesh import conducting_branches
from openpoint.flow.sensitivity import Linearisation, linearise
from openpoint.flow.topology import VIA, tree_of
from openpoint.model.errors import InputError
from openpoint.model.progress import tracked
from openpoint.uncertainty.forecast import STATES, Estimate, Forecast
from openpoint.uncertainty.tree_covariance import Response, tree_response

_BLOCK_CELLS = 500_000
_MOST_LOOPS = 300  # corrected for at once, which takes several arrays of buses x loops
_MOST_PAIRS = 25_000_000  # branches x elements, where each pair is remembered from step to step


def _solved(grid: Grid, point: Linearisation, demand: np.ndarray) -> Response:
    voltage, series = point.response(demand)
    return Response(demand, voltage, voltage[grid.ends], series)


def _one_by_one(
    grid: Grid, point: Linearisation, at_bus: np.ndarray, deviation: np.ndarray
) -> Iterator[Response]:
    """A direction for each error, in blocks. That takes a solve each."""
    block = max(1, _BLOCK_CELLS // len(grid.shunt))
    for first in range(0, len(at_bus), block):
        errors = np.arange(first, min(first + block, len(at_bus)))
        demand = np.zeros((len(grid.shunt), len(errors)), dtype=complex)
        demand[at_bus[errors], errors - first] = deviation[errors]
        yield _solved(grid, point, demand)


def _round_loops(
    grid: Grid, point: Linearisation, chords: np.ndarray, at_bus: np.ndarray, deviation: np.ndarray
) -> Iterator[Response]:
    """What `tree_response` lacks where `chords` close loops. Two mixtures of the errors for each
    chord move their currents, and along all others the tree's response is the true one."""
    slopes, voltage, series = point.through(chords)
    mixtures = np.linalg.qr((slopes[at_bus] * deviation[:, None]).real)[0]
    demand = np.zeros((len(grid.shunt), mixtures.shape[1]), dtype=complex)
    np.add.at(demand, at_bus, deviation[:, None] * mixtures)
    true = _solved(grid, point, demand)
    yield true
    # The tree's response is the true one with voltages put in the chords that hold their currents.
    moved = (np.vstack([j[chords].real, j[chords].imag]) for j in (series, true.series))
    holding = np.linalg.solve(*moved)
    voltage, series = true.voltage - voltage @ holding, true.series - series @ holding
    yield Response(demand, voltage, voltage[grid.ends], series, sign=-1)


def _own_responses(
    grid: Grid, point: Linearisation, at_bus: np.ndarray, deviation: np.ndarray, signed: bool
) -> Iterator[Response]:
    """To independent errors, by the quickest way. Only with `signed` may a response subtract."""
    outside = conducting_branches(grid, point.closed)
    tree = tree_of(grid._replace(is_chord=~outside), point.closed)
    outside[tree[VIA, tree[VIA] >= 0]] = False
    chords = np.flatnonzero(outside)
    if len(chords) and (not signed or len(chords) > min(_MOST_LOOPS, len(at_bus) / 6)):
        yield from _one_by_one(grid, point, at_bus, deviation)
        return
    yield tree_response(grid, point, tree, at_bus, deviation)
    if len(chords):
        yield from _round_loops(grid, point, chords, at_bus, deviation)


def _state_changes(grid: Grid, point: Linearisation, change: Response) -> tuple[np.ndarray, ...]:
    """The change in each of STATES along each direction."""
    voltage = point.voltage[:, None]
    current = end_currents(grid, point.closed, voltage, point.series[:, None])
    d_current = currents_at_ends(grid, point.closed, change.at_ends, change.series)
    d_power = change.at_ends[0] * current[0].conj() + voltage[grid.ends[0]] * d_current[0].conj()
    amps_per_pu = np.array([grid.winding_ratio * grid.base_a, grid.base_a])
    end = (abs(current[..., 0]) * amps_per_pu).argmax(axis=0), np.arange(len(grid.z))

    def along(phasor: np.ndarray, d_phasor: np.ndarray) -> np.ndarray:
        return (d_phasor * np.exp(-1j * np.angle(phasor))).real

    d_amps = along(current[end], d_current[end]) * amps_per_pu[end][:, None]
    return along(voltage, change.voltage), d_amps, d_power.real * BASE_KVA, d_power.imag * BASE_KVA


def _branch_loss_changes(grid: Grid, point: Linearisation, change: Response) -> np.ndarray:
    """The change in each branch's loss along each direction."""
    through = (grid.z.real * point.series.conj())[:, None] * change.series
    to_earth = end_shunts(grid, point.closed).real * point.voltage[grid.ends].conj()
    return 2 * (through + (to_earth[..., None] * change.at_ends).sum(axis=0)).real


class _Sum:
    """The variance of a sum over steps, whose terms weigh independent autoregressions."""

    def __init__(self) -> None:
        self.variance = 0.0
        self._carried = np.zeros(1)

    def add(self, terms: np.ndarray, memory: float) -> None:
        self._carried = memory * self._carried + terms if memory else terms
        self.variance = max(self.variance + terms @ (2 * self._carried - terms), 0.0)


class _Errors(NamedTuple):
    """Errors are made of independent parts: one for each element, and a last that all share."""

    grid: Grid
    at_bus: np.ndarray
    own: float  # the weight of an element's own part
    shared: float
    followed: bool  # each error needs a direction of its own, the same in every step
    signed: bool

    def responses(self, point: Linearisation, deviation: np.ndarray) -> Iterator[Response]:
        grid, at_bus = self.grid, self.at_bus
        if self.followed:
            yield from _one_by_one(grid, point, at_bus, self.own * deviation)
        else:
            yield from _own_responses(grid, point, at_bus, self.own * deviation, self.signed)
        if self.shared:
            common = np.zeros((len(grid.shunt), 1), dtype=complex)
            np.add.at(common[:, 0], at_bus, self.shared * deviation)
            yield _solved(grid, point, common)


def moments(
    flow: LoadFlow,
    closed: np.ndarray,
    forecast: Forecast,
    second_order: bool,
    states: bool,
    independent_branches: bool,
) -> Estimate:
    """Moments round `flow`, the load flow of the forecast itself under `closed`."""
    net, profiles = flow.network, flow.profiles
    assert profiles is not None
    grid, demand = grid_of(net), demand_of(net, profiles)
    unit = elements_of(net).unit.to_numpy()  # the P and the Q of one unit share its error
    at_bus = demand.bus[: len(np.unique(unit))]
    # The tree's directions change from step to step, so they cannot be followed through time.
    followed = independent_branches and bool(forecast.memory.any())
    own, shared = np.sqrt([1 - forecast.node_correlation, forecast.node_correlation])
    errors = _Errors(grid, at_bus, own, shared, followed, signed=not independent_branches)
    if followed and len(grid.z) * len(at_bus) > _MOST_PAIRS:
        raise InputError(
            f"independent_branches with an hour_correlation is limited to {_MOST_PAIRS:,} "
            "branches x loads. Leave one of the two out"
        )
    mean_kw, std_kw = flow.loss_kw.to_numpy(copy=True), np.empty(demand.steps)
    variances = {name: np.zeros(getattr(flow, name).shape) for name in (STATES if states else ())}
    day_of = np.unique(profiles.day, return_inverse=True)[1]
    total, today, day_variance = _Sum(), _Sum(), np.zeros(day_of.max() + 1)
    for step, point in enumerate(tracked(linearise(grid, demand, closed), "Moments", demand.steps)):
        deviation = np.zeros(len(at_bus), dtype=complex)
        np.add.at(deviation, unit, forecast.sigma * demand.power * demand.factor[demand.row, step])
        slope = (point.marginal_loss[at_bus] * deviation).real
        slopes = [np.zeros(0) if independent_branches else np.r_[own * slope, shared * slope.sum()]]
        wanted = second_order or states or independent_branches
        for change in errors.responses(point, deviation) if wanted else ():
            if second_order:
                curvature = point.loss_curvature(change.demand, change.voltage, change.series)
                mean_kw[step] += change.sign * curvature.sum() / 2 * BASE_KVA
            if states:
                for name, d in zip(STATES, _state_changes(grid, point, change), strict=True):
                    variances[name][step] += change.sign * (d**2).sum(axis=1)
            if independent_branches:
                slopes.append(_branch_loss_changes(grid, point, change).ravel())
        terms = np.concatenate(slopes) * BASE_KVA
        std_kw[step] = np.linalg.norm(terms)
        for period in (total, today):
            period.add(terms * profiles.duration_h[step], forecast.memory[step])
        if step + 1 == demand.steps or day_of[step + 1] != day_of[step]:
            day_variance[day_of[step]] += today.variance
            today = _Sum()

    mean_kwh = np.bincount(day_of, mean_kw * profiles.duration_h)
    return Estimate(
        total_kwh=np.array([mean_kwh.sum(), np.sqrt(total.variance)]),
        day_kwh=np.array([mean_kwh, np.sqrt(day_variance)]),
        step_kw=np.array([mean_kw, std_kw]),
        states={
            name: np.array([getattr(flow, name), np.sqrt(variance.clip(min=0))])
            for name, variance in variances.items()
        },
    )
