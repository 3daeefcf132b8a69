"""AC load flow for any configuration, loops included, by sparse linear algebra.

The unknowns are the bus voltages V and the branches' series currents I, complex and in per unit.
With t a branch's ratio, and y all the shunts at a bus, Kirchhoff's and Ohm's laws are

    at a bus:     y V + the sum of I / conj(t) leaving - the sum of I arriving = -conj(S / V)
    on a branch:  V[from] / t - V[to] - z I = 0

Keeping the currents, instead of folding them into an admittance matrix, lets a branch have no
impedance at all. The left side is factorised once, and only the loads' currents are iterated on.
Arrays of unknowns are [buses + branches, step].
"""

import numpy as np
from scipy import sparse
from scipy.linalg.blas import zgemm
from scipy.sparse.linalg import splu

from openpoint.flow.branches import bus_shunts, end_currents, losses
from openpoint.flow.demand import Demand
from openpoint.flow.grid import Grid
from openpoint.flow.radial import MAX_ITERATIONS, PATIENCE, Solution
from openpoint.model.errors import InputError
from openpoint.model.graph import in_forest
from openpoint.model.progress import tracked

_BLOCK_CELLS = 200_000


def conducting_branches(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """The closed branches, less any that closes a loop of no impedance, whose current is open."""
    conducting = closed.copy()
    if len(shorts := np.flatnonzero(closed & (grid.z == 0))):
        conducting[shorts] = in_forest(len(grid.shunt), grid.ends[:, shorts], grid.sources)
    return conducting


def circuit_matrix(grid: Grid, closed: np.ndarray) -> sparse.csc_array:
    """The linear part of the circuit, acting on the voltages followed by the series currents.

    A bus's row sums the currents that leave it (at a source, it is the voltage), and a branch's
    row is its voltage law (if it is open, its current).
    """
    buses, branches = len(grid.shunt), len(grid.z)
    conducting = conducting_branches(grid, closed)
    on = np.flatnonzero(conducting)
    start, end = grid.ends[:, on]
    gain, ones = 1 / grid.ratio[on], np.ones(len(on))
    free = np.ones(buses)
    free[grid.sources] = 0
    shunt = bus_shunts(grid, closed)
    diagonal = np.r_[np.where(free, shunt, 1), np.where(conducting, -grid.z, 1)]
    everything = np.arange(buses + branches)
    rows = np.concatenate([everything, start, end, buses + on, buses + on])
    columns = np.concatenate([everything, buses + on, buses + on, start, end])
    values = np.concatenate([diagonal, gain.conj() * free[start], -free[end], gain, -ones])
    order = np.lexsort((rows, columns))  # sorted here, which is several times quicker than by scipy
    first = np.searchsorted(columns[order], np.arange(buses + branches + 1))
    return sparse.csc_array((values[order], rows[order], first), shape=(buses + branches,) * 2)


class Mesh:
    """A factorised circuit, in which branches can then be opened one by one.

    An opened branch stays in the matrix. It is given the series voltage that just stops its
    current (the compensation method of Tinney, 1972), and its change of charging counts as a load.
    """

    def __init__(self, grid: Grid, closed: np.ndarray) -> None:
        self.grid, self.closed = grid, closed.copy()
        self._factorise()

    def _factorise(self) -> None:
        try:
            self._factors = splu(circuit_matrix(self.grid, self.closed))
        except RuntimeError as error:
            raise InputError("the impedances round a loop cancel exactly. Check x_ohm") from error
        self._idle = self.closed & ~conducting_branches(self.grid, self.closed)
        self._shunt = bus_shunts(self.grid, self.closed)
        self._opened: list[int] = []  # their rows in the matrix
        self._unknowns = self._factors.shape[0]
        self._response = np.zeros((0, self._unknowns), dtype=complex)  # [opened, unknown]
        self._last_state: np.ndarray | None = None

    def open(self, branches: np.ndarray) -> None:
        """Open these circuits. Every bus must keep its supply."""
        self.closed[branches] = False
        if self._idle.any():  # one of those may have to conduct now
            return self._factorise()
        for row in (len(self.grid.shunt) + branches).tolist():
            unit = np.zeros((self._unknowns, 1), dtype=complex)
            unit[row] = 1
            response = self._solve_linear(unit)[:, 0]
            response /= response[row]  # to a unit of current in this branch, and none in the others
            self._response -= np.outer(self._response[:, row], response)
            self._response = np.vstack([self._response, response])
            self._opened.append(row)

    def _solve_linear(self, right: np.ndarray) -> np.ndarray:
        state = self._factors.solve(right)
        if not self._opened:
            return state
        # state - response.T @ state[opened], in scipy's BLAS: numpy's threads would fight its own.
        return zgemm(-1, self._response.T, state[self._opened], beta=1, c=state, overwrite_c=True)

    def _iterate(self, power: np.ndarray, state: np.ndarray, tolerance: float) -> np.ndarray:
        """Iterate `state` on the loads' currents, in place. Returns which steps have settled."""
        grid, buses = self.grid, len(power)
        added_shunt = (bus_shunts(grid, self.closed) - self._shunt)[:, None]
        right, voltage = np.zeros_like(state), state[:buses]
        earlier_change = np.full(power.shape[1], np.inf)
        diverged = np.zeros(power.shape[1], dtype=bool)
        for iteration in range(1, MAX_ITERATIONS + 1):
            right[:buses] = -(power / voltage).conj() - added_shunt * voltage
            right[grid.sources] = grid.source_v[:, None]
            improved = self._solve_linear(right)
            change = abs(improved[:buses] - voltage).max(axis=0)
            state[:] = improved
            if iteration % PATIENCE == 0:
                diverged |= change >= earlier_change
                earlier_change = change
            if not ((change > tolerance) & ~diverged).any():
                break
        start, end = voltage[grid.ends[:, self._idle]]
        across = start / grid.ratio[self._idle, None] - end
        return (change <= tolerance) & (abs(across) < 1e-8).all(axis=0)

    def solve(self, demand: Demand, tolerance: float, out: Solution) -> None:
        """Fill `out` as the sweep does. A later call must have the same demand, since it starts
        from this one's voltages."""
        buses = len(self.grid.shunt)
        width = max(1, _BLOCK_CELLS // buses)
        for first in tracked(range(0, demand.steps, width), "Solving"):
            block = slice(first, first + width)
            power = demand.select(block).by_bus(buses)
            state = self._last_state
            if state is None:
                state = np.ones((self._unknowns, power.shape[1]), dtype=complex)
            with np.errstate(all="ignore"):
                solved = self._iterate(power, state, tolerance)
                _measure(self.grid, self.closed, state, solved, out, block)
            self._last_state = state if demand.steps <= width and solved.all() else None


def _measure(
    grid: Grid,
    closed: np.ndarray,
    state: np.ndarray,
    solved: np.ndarray,
    out: Solution,
    block: slice,
) -> None:
    """Put the loss, the violation and any detail that `out` has room for into a block of steps."""
    voltage, series = state[: len(grid.shunt)], state[len(grid.shunt) :]
    magnitude = abs(voltage)
    at_from, at_to = abs(end_currents(grid, closed, voltage, series))
    amps = np.maximum(at_from * grid.winding_ratio[:, None], at_to) * grid.base_a[:, None]
    out.loss[0, block] = np.where(solved, losses(grid, closed, voltage, series).sum(axis=0), np.inf)
    excess = (
        grid.v_min[:, None] - magnitude,
        magnitude - grid.v_max[:, None],
        amps / grid.max_a[:, None] - 1,
    )
    violation = sum(np.maximum(part, 0).sum(axis=0) for part in excess)
    out.violation[0, block] = np.where(solved, violation * (violation > 1e-9), np.inf)
    for target, values in zip(out[2:], (magnitude, amps, voltage, series), strict=True):
        if len(target):
            target[:, block] = values


def solve_mesh(
    grid: Grid, demand: Demand, closed: np.ndarray, tolerance: float, out: Solution
) -> None:
    """Fill `out` as the sweep does, by iterating on the load currents with one factorisation."""
    Mesh(grid, closed).solve(demand, tolerance, out)
