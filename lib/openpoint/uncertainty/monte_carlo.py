"""Monte Carlo on the full AC load flow.

Samples are drawn in batches and step by step, each batch going to the compiled sweep as if it were
a run of time steps. Beyond a total for each sample, memory does not grow with their number.
"""

from collections.abc import Iterator

import numpy as np

from openpoint.flow.branches import end_currents
from openpoint.flow.demand import demand_of, elements_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.loadflow import LoadFlow
from openpoint.flow.radial import Solution
from openpoint.flow.solve import solve
from openpoint.model.errors import ConvergenceError
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.model.progress import tracked
from openpoint.uncertainty.forecast import STATES, Estimate, Forecast

_BATCH_CELLS = 100_000


def sample_flows(
    net: Network,
    profiles: Profiles,
    plans: list[np.ndarray],
    forecast: Forecast,
    samples: int,
    seed: int,
    states: bool = False,
) -> Iterator[tuple[slice, int, list[Solution]]]:
    """For each batch of samples and each step, the solution of every plan under the same errors."""
    grid, demand = grid_of(net), demand_of(net, profiles)
    random, elements = np.random.default_rng(seed), len(demand.bus)
    unit = elements_of(net).unit.to_numpy()  # the P and the Q of one unit share its error
    units = len(np.unique(unit))
    own, shared = np.sqrt([1 - forecast.node_correlation, forecast.node_correlation])
    batch = max(24, _BATCH_CELLS // max(len(grid.shunt), elements))
    for first in tracked(range(0, samples, batch), "Sampling"):
        width = min(batch, samples - first)
        error = np.zeros((units, width))
        for step, kept in enumerate(tracked(forecast.memory, "Sampling")):
            if kept < 1:
                draws = random.standard_normal((units + 1, width))
                error = kept * error + np.sqrt(1 - kept**2) * (own * draws[1:] + shared * draws[0])
            factor = demand.factor[demand.row, step, None] * (1 + forecast.sigma * error[unit])
            sampled = demand._replace(row=np.arange(elements), factor=factor)
            solutions = [
                solve(grid, sampled, closed[step], magnitudes=states, phasors=states)
                for closed in plans
            ]
            if not all(np.isfinite(solution.loss).all() for solution in solutions):
                problem = f"the load flow of a sample diverged at step {profiles.time[step]}"
                cure = "Errors this large can ask more than the network carries; try a smaller one."
                raise ConvergenceError(problem, cure, net.name)
            yield slice(first, first + width), step, solutions


class _Tally:
    """Running sums of deviations from a centre, which keeps the variance free of cancellation."""

    def __init__(self, centre: np.ndarray) -> None:
        self.centre, self.sums = centre, np.zeros((2, *centre.shape))

    def add(self, row: int, values: np.ndarray) -> None:
        deviation = values - self.centre[row][..., None]
        self.sums[0, row] += deviation.sum(axis=-1)
        self.sums[1, row] += np.einsum("...i,...i", deviation, deviation)

    def moments(self, samples: int) -> np.ndarray:
        shift = self.sums[0] / samples
        variance = (self.sums[1] - samples * shift**2).clip(min=0) / (samples - 1)
        return np.array([self.centre + shift, np.sqrt(variance)])


def monte_carlo(
    flow: LoadFlow, closed: np.ndarray, forecast: Forecast, samples: int, seed: int, states: bool
) -> tuple[Estimate, np.ndarray]:
    """Sample moments round `flow`, and each sample's energy lost in kWh."""
    net, profiles = flow.network, flow.profiles
    assert profiles is not None
    grid, hours = grid_of(net), profiles.duration_h
    day = np.unique(profiles.day, return_inverse=True)[1]
    ends_day = np.r_[day[1:] != day[:-1], True]
    by_step, by_day = (
        _Tally(flow.loss_kw.to_numpy()),
        _Tally(np.bincount(day, flow.loss_kw * hours)),
    )
    tallies = {name: _Tally(getattr(flow, name).to_numpy()) for name in (STATES if states else ())}
    total, today = np.zeros((2, samples))
    for batch, step, (solution,) in sample_flows(
        net, profiles, [closed], forecast, samples, seed, states
    ):
        loss_kw = solution.loss[0] * BASE_KVA
        by_step.add(step, loss_kw)
        today[batch] += loss_kw * hours[step]
        if ends_day[step]:
            by_day.add(day[step], today[batch])
            total[batch] += today[batch]
            today[batch] = 0
        if states:
            current = end_currents(grid, closed[step], solution.voltage, solution.series)[0]
            kva = solution.voltage[grid.ends[0]] * current.conj() * BASE_KVA
            values = solution.magnitude, solution.current_a, kva.real, kva.imag
            for tally, value in zip(tallies.values(), values, strict=True):
                tally.add(step, value)
    estimate = Estimate(
        total_kwh=np.array([total.mean(), total.std(ddof=1)]),
        day_kwh=by_day.moments(samples),
        step_kw=by_step.moments(samples),
        states={name: tally.moments(samples) for name, tally in tallies.items()},
    )
    return estimate, total


def sampling_errors(values: np.ndarray) -> tuple[float, float]:
    """The standard errors of a sample's mean and of its standard deviation."""
    squares, std = (values - values.mean()) ** 2, values.std(ddof=1)
    of_variance = squares.std(ddof=1) / np.sqrt(len(values))
    return float(std / np.sqrt(len(values))), float(of_variance / (2 * std)) if std else 0.0


def chance(events: np.ndarray) -> tuple[float, float]:
    """The share of samples with an event, and its standard error. The error is that of the
    Agresti-Coull estimate, so that seeing no event does not pass for certainty."""
    padded = (events.sum() + 2) / (len(events) + 4)
    return float(events.mean()), float(np.sqrt(padded * (1 - padded) / (len(events) + 4)))
