"""What the engine hands to `exit_check`: an answer's phasors, and the rivals that it must beat."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from openpoint.flow.demand import demand_of
from openpoint.flow.grid import BASE_KVA, grid_of, joined_grid_of
from openpoint.flow.loadflow import LoadFlow, by_configuration
from openpoint.flow.solve import solve
from openpoint.model.errors import InputError
from openpoint.model.exit_check import (
    OperatingPoints,
    configuration_fault,
    confirm_configurations,
    confirm_operating_points,
)
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles

SAMPLED_STEPS = 100
_CHUNK_CELLS = 200_000  # operating points x buses, checked at once
_IS_ALLOWED: WeakKeyDictionary[Network, dict[bytes, bool]] = WeakKeyDictionary()  # for the rivals


def sampled_steps(steps: int) -> np.ndarray:
    """A mask of every step, or over a long horizon of `SAMPLED_STEPS` evenly spread."""
    sampled = np.zeros(steps, dtype=bool)
    sampled[np.linspace(0, steps - 1, min(steps, SAMPLED_STEPS)).round().astype(int)] = True
    return sampled


def _confirm_points(
    net: Network,
    profiles: Profiles | None,
    closed: np.ndarray,
    steps: np.ndarray,
    loss: np.ndarray,
    violation: np.ndarray,
    magnitude: np.ndarray | None = None,
) -> None:
    """Check what an answer reports of the configurations `closed`, [row, branch], each in its step.

    `loss` is in per unit. `magnitude`, [row, bus], is given where the answer reports voltages.
    """
    demand = demand_of(net, profiles)
    circuits_together = (closed == closed[:, net.lead]).all()
    grid = joined_grid_of(net) if circuits_together else grid_of(net)
    voltage = np.empty((len(closed), len(grid.shunt)), dtype=complex)
    current = np.empty(closed.shape, dtype=complex)
    for state, rows in by_configuration(closed):
        solution = solve(grid, demand.select(steps[rows]), state, phasors=True)
        voltage[rows], current[rows] = solution.voltage.T, solution.series.T
    points = OperatingPoints(
        step=steps,
        closed=closed,
        voltage=voltage,
        current=current,
        reported_pu=abs(voltage) if magnitude is None else magnitude,
        reported_loss_kw=loss * BASE_KVA,
        reported_feasible=violation == 0,
    )
    confirm_operating_points(net, profiles, points)


def in_chunks(net: Network, rows: int) -> Iterable[np.ndarray]:
    """The numbers below `rows`, a few at a time, so that a check needs little memory."""
    size = max(1, _CHUNK_CELLS // len(net.bus_labels))
    return (np.arange(first, min(first + size, rows)) for first in range(0, rows, size))


def confirm_scores(
    net: Network,
    profiles: Profiles | None,
    closed: np.ndarray,
    used: np.ndarray,
    loss: np.ndarray,
    violation: np.ndarray,
) -> None:
    """Check the optimisers' scores behind a table of answers. `closed` is [configuration, branch],
    and the rest [configuration, step]. `used` marks the steps that each configuration serves."""
    for rows in in_chunks(net, len(closed)):
        confirm_configurations(net, closed[rows])
    solved = used & np.isfinite(loss)
    chosen = solved & sampled_steps(used.shape[1])
    chosen[np.arange(len(closed)), solved.argmax(axis=1)] = True
    row, step = np.nonzero(chosen & solved)
    for part in in_chunks(net, len(row)):
        cells = row[part], step[part]
        _confirm_points(net, profiles, closed[row[part]], step[part], loss[cells], violation[cells])


def confirm_flow(flow: LoadFlow, radial: bool = True) -> None:
    """Check an answer's load flow in the sampled steps, and in each configuration's first step.

    Its configurations are checked too, unless they are the user's own and need not be `radial`.
    """
    net, solution = flow.network, flow._solution
    closed = np.array([state for state, _ in flow._parts])
    if radial:
        for rows in in_chunks(net, len(closed)):
            confirm_configurations(net, closed[rows])
    every_step = np.arange(solution.loss.shape[1])
    chosen, row_of_step = sampled_steps(len(every_step)), np.empty_like(every_step)
    for row, (_, served) in enumerate(flow._parts):
        row_of_step[served] = row
        chosen[every_step[served][0]] = True
    for part in in_chunks(net, int(chosen.sum())):
        steps = every_step[chosen][part]
        scores = solution.loss[0, steps], solution.violation[0, steps]
        magnitude = solution.magnitude[:, steps].T
        _confirm_points(net, flow.profiles, closed[row_of_step[steps]], steps, *scores, magnitude)


def rival_loss_kw(net: Network, profiles: Profiles | None, closed: np.ndarray) -> np.ndarray:
    """By step, the loss of a configuration that an answer must be no worse than. It is infinite
    where that one is not allowed or not feasible.

    This is the public load flow. The optimisers' own scoring could not show up its own faults.
    """
    demand = demand_of(net, profiles)
    no_rival = np.full(demand.steps, np.inf)
    verdicts = _IS_ALLOWED.setdefault(net, {})
    if (key := closed.tobytes()) not in verdicts:
        verdicts[key] = not configuration_fault(net, closed[None])
    if not verdicts[key]:
        return no_rival
    try:
        solution = solve(grid_of(net), demand, closed)
    except InputError:  # its circuit is singular
        return no_rival
    return np.where(solution.violation[0] == 0, solution.loss[0] * BASE_KVA, np.inf)
