"""What flows in the branches, given the phasors. Arrays have the step as their last axis."""

import numpy as np

from openpoint.flow.grid import Grid


def end_shunts(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """The admittance to earth that each branch shows its buses, [from or to, branch]."""
    return np.where(closed, [grid.half_y / abs(grid.ratio) ** 2, grid.half_y], grid.open_y)


def bus_shunts(grid: Grid, closed: np.ndarray) -> np.ndarray:
    """All the admittance to earth at each bus: its own and its branches'."""
    shunt = grid.shunt.copy()
    np.add.at(shunt, grid.ends, end_shunts(grid, closed))
    return shunt


def end_currents(
    grid: Grid, closed: np.ndarray, voltage: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """The current that enters each branch from its buses, [from or to, branch, step]."""
    return currents_at_ends(grid, closed, voltage[grid.ends], series)


def currents_at_ends(
    grid: Grid, closed: np.ndarray, at_ends: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """As `end_currents`, from the voltages at each branch's own ends."""
    through = np.array([series / grid.ratio.conj()[:, None], -series])
    return through + end_shunts(grid, closed)[..., None] * at_ends


def losses(grid: Grid, closed: np.ndarray, voltage: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The active loss of each branch, in its resistance and in its shunts, [branch, step]."""
    to_earth = end_shunts(grid, closed).real[..., None] * abs(voltage[grid.ends]) ** 2
    return grid.z.real[:, None] * abs(series) ** 2 + to_earth.sum(axis=0)


def network_power(
    grid: Grid, closed: np.ndarray, voltage: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """The complex power that branches and shunts take: what sources give beyond the net demand."""
    into_branches = voltage[grid.ends] * end_currents(grid, closed, voltage, series).conj()
    return into_branches.sum(axis=(0, 1)) + grid.shunt.conj() @ abs(voltage) ** 2
