"""How an operating point responds to small changes of demand, from the AC Jacobian.

With x the voltages and series currents, the load flow is F(x, S) = A x + conj(S / V) - b = 0, and
the loss is a weighted sum of |x|^2. F is not analytic, so the Jacobian acts on real and imaginary
parts. One transposed solve (the adjoint) gives the marginal loss of every bus.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from openpoint.flow.branches import bus_shunts
from openpoint.flow.demand import Demand
from openpoint.flow.grid import Grid
from openpoint.flow.mesh import circuit_matrix
from openpoint.flow.solve import solve


class Linearisation:
    """One solved step, in per unit. Changes of demand are complex power, [bus, direction].

    More demand dS at a bus adds Re(marginal_loss * dS) to the loss.
    """

    def __init__(
        self,
        grid: Grid,
        closed: np.ndarray,
        circuit: sparse.coo_array,
        power: np.ndarray,
        voltage: np.ndarray,
        series: np.ndarray,
    ) -> None:
        self.closed, self.voltage, self.series = closed, voltage, series
        buses, size = len(voltage), len(voltage) + len(series)
        self._free = np.ones(buses)  # demand at a source changes nothing downstream
        self._free[grid.sources] = 0
        self.power = power * self._free
        slope = -(self.power / voltage**2).conj()
        re, im = np.arange(buses), size + np.arange(buses)
        rows, columns = np.r_[circuit.row, re, re, im, im], np.r_[circuit.col, re, im, re, im]
        values = np.r_[circuit.data, slope.real, slope.imag, slope.imag, -slope.real]
        self._jacobian = splu(sparse.csc_array((values, (rows, columns)), shape=circuit.shape))
        self._taken = np.r_[bus_shunts(grid, closed).conj(), grid.z]  # for each unit of |x|^2
        self._weight = self._taken.real - np.r_[grid.shunt.real, np.zeros(len(series))]
        self.marginal_loss = self._marginal(self._weight)

    def _solve(self, right: np.ndarray, transposed: str = "N") -> np.ndarray:
        parts = self._jacobian.solve(np.concatenate([right.real, right.imag]), transposed)
        return parts[: len(right)] + 1j * parts[len(right) :]

    def _marginal(self, weight: np.ndarray) -> np.ndarray:
        """By bus: more demand dS there adds Re(this * dS) to the weighted sum of |x|^2."""
        return self._slopes((2 * weight * np.r_[self.voltage, self.series])[:, None])[:, 0]

    def _slopes(self, gradients: np.ndarray) -> np.ndarray:
        """As `_marginal`, [bus, quantity], for quantities with these gradients in x."""
        adjoint = self._solve(gradients, "T")[: len(self.voltage)]
        return -adjoint * (self._free / self.voltage)[:, None]

    def through(self, branches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the real parts of these branches' currents, then the imaginary ones: their slopes
        by bus, and the `response` to a voltage of one unit put in series with each."""
        buses, count = len(self.voltage), len(branches)
        units = np.zeros((buses + len(self.series), 2 * count), dtype=complex)
        units[buses + branches] = np.hstack([np.eye(count), 1j * np.eye(count)])
        state = self._solve(units)
        return self._slopes(units), state[:buses], state[buses:]

    def marginal_source(self) -> np.ndarray:
        """As `marginal_loss`, for the active and the reactive power that the sources give."""
        taken = self._taken
        return np.array([self._marginal(taken.real) + 1, self._marginal(taken.imag) - 1j])

    def response(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first-order changes in the voltages and in the series currents."""
        buses = len(self.voltage)
        right = np.zeros((buses + len(self.series), change.shape[1]), dtype=complex)
        right[:buses] = -(change * (self._free / self.voltage)[:, None]).conj()
        state = self._solve(right)
        return state[:buses], state[buses:]

    def loss_curvature(
        self, change: np.ndarray, d_voltage: np.ndarray, d_series: np.ndarray
    ) -> np.ndarray:
        """The second derivative of the loss along each direction, given its `response`."""
        relative = d_voltage / self.voltage[:, None]
        bend = 2 * relative * (self.power[:, None] * relative - change)  # V times (S / V)''
        direct = 2 * self._weight @ abs(np.concatenate([d_voltage, d_series])) ** 2
        return direct + (self.marginal_loss @ bend).real


def linearise(grid: Grid, demand: Demand, closed: np.ndarray) -> Iterator[Linearisation]:
    """Each step in turn, under `closed`, [step, branch]. Every step must have a solution."""
    changes = np.flatnonzero(np.r_[True, (closed[1:] != closed[:-1]).any(axis=1), True])
    for first, last in zip(changes[:-1], changes[1:], strict=True):
        state, part = closed[first].copy(), demand.select(slice(first, last))
        linear = circuit_matrix(grid, state)
        circuit = sparse.block_array([[linear.real, -linear.imag], [linear.imag, linear.real]])
        solution, power = solve(grid, part, state, phasors=True), part.by_bus(len(grid.shunt))
        for point in zip(power.T, solution.voltage.T, solution.series.T, strict=True):
            yield Linearisation(grid, state, circuit.tocoo(), *point)
