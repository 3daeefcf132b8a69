"""AC load flow for any configuration, loops included, by sparse linear algebra.

The unknowns are the bus voltages V and the branches' series currents I, complex and in per unit.
With t a branch's ratio, and y all the shunts at a bus, Kirchhoff's and Ohm's laws are

    at a bus:     y V + the sum of I / conj(t) leaving - the sum of I arriving = -conj(S / V)
    on a branch:  V[from] / t - V[to] - z I = 0

Keeping the currents, instead of folding them into an admittance matrix, lets a branch have no
impedance at all. The left side is factorised once, and only the loads' currents are iterated on.
Arrays of unknowns are [buses + branches, step].
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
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
    shorts = np.flatnonzero(closed & (grid.z == 0))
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


def solve_mesh(
    grid: Grid, demand: Demand, closed: np.ndarray, tolerance: float, out: Solution
) -> None:
    """Fill `out` as the sweep does, by iterating on the load currents with one factorisation."""
    buses = len(grid.shunt)
    try:
        factors = splu(circuit_matrix(grid, closed))
    except RuntimeError as error:
        raise InputError("the impedances round a loop cancel exactly. Check x_ohm") from error
    idle = closed & ~conducting_branches(grid, closed)
    width = max(1, _BLOCK_CELLS // buses)
    for first in tracked(range(0, demand.steps, width), "Solving"):
        block = slice(first, first + width)
        power = demand.select(block).by_bus(buses)
        power[grid.sources] = 0
        right = np.zeros((buses + len(closed), power.shape[1]), dtype=complex)
        state = np.ones_like(right)
        earlier_change = np.full(power.shape[1], np.inf)
        diverged = np.zeros(power.shape[1], dtype=bool)
        with np.errstate(all="ignore"):
            for iteration in range(1, MAX_ITERATIONS + 1):
                right[:buses] = -(power / state[:buses]).conj()
                right[grid.sources] = grid.source_v[:, None]
                previous, state = state, factors.solve(right)
                change = abs(state[:buses] - previous[:buses]).max(axis=0)
                if iteration % PATIENCE == 0:
                    diverged |= change >= earlier_change
                    earlier_change = change
                if not ((change > tolerance) & ~diverged).any():
                    break
            voltage, series = state[:buses], state[buses:]
            across = (
                voltage[grid.ends[0, idle]] / grid.ratio[idle, None] - voltage[grid.ends[1, idle]]
            )
            solved = (change <= tolerance) & (abs(across) < 1e-8).all(axis=0)
            magnitude = abs(voltage)
            at_from, at_to = abs(end_currents(grid, closed, voltage, series))
            amps = np.maximum(at_from * grid.winding_ratio[:, None], at_to) * grid.base_a[:, None]
            out.loss[0, block] = np.where(
                solved, losses(grid, closed, voltage, series).sum(axis=0), np.inf
            )
            excess = (
                grid.v_min[:, None] - magnitude,
                magnitude - grid.v_max[:, None],
                amps / grid.max_a[:, None] - 1,
            )
            violation = sum(part.clip(min=0).sum(axis=0) for part in excess)
            out.violation[0, block] = np.where(solved, violation * (violation > 1e-9), np.inf)
        for target, values in zip(out[2:], (magnitude, amps, voltage, series), strict=True):
            if len(target):
                target[:, block] = values
