"""The conditions under which the bound holds. They are checked here, and nowhere else."""

from __future__ import annotations

import numpy as np

from openpoint.model.errors import listing
from openpoint.optimize.problem import Problem
from openpoint.optimize.proof.pieces import split

_SAME_RATIO = 1e-12
_HUGE = 1e30


def obstacle(problem: Problem) -> str | None:
    """Why the bound does not apply, or None if it does. Pieces with no choice need no bound."""
    net, grid = problem.net, problem.grid
    buses, circuits = np.zeros(len(grid.shunt), dtype=bool), np.zeros(len(grid.z), dtype=bool)
    undamped = circuits.copy()
    for piece in split(problem, problem.nearest_radial())[0]:
        buses, circuits = buses | piece.buses, circuits | piece.circuits
        own = piece.problem.grid
        if (np.r_[own.shunt, own.half_y, own.open_y.ravel()].imag > 0).any():
            undamped |= piece.circuits & (grid.z.real == 0) & (grid.z.imag > 0)
    if at := net.bus_labels[buses & (grid.shunt.real != 0)].tolist():
        return f"bus {listing(at, most=5)} has a shunt_kw, which is neither a fixed load nor a loss"

    # A loop of a double circuit alone is no obstacle: the two are one impedance.
    doubles = grid.fixed & (grid.lead != np.arange(len(grid.z)))
    spare = np.bincount(grid.lead, grid.is_chord & grid.fixed) > np.bincount(grid.lead, doubles)
    ratio, turned = grid.ratio[grid.lead], grid.ends[0] != grid.ends[0, grid.lead]
    mismatch = np.where(
        turned, abs(grid.ratio * ratio - 1) + abs(abs(ratio) - 1), grid.ratio - ratio
    )
    plausible = (abs(grid.z) < _HUGE) & ((grid.z.real == 0) | (grid.z.imag < _HUGE * grid.z.real))
    faults = {
        "closes a loop that no switch can open": np.isin(grid.lead, np.flatnonzero(spare)),
        "has an impedance beyond the range of the arithmetic": ~plausible,
        "has a negative reactance": grid.z.imag < 0,
        "has another ratio than the circuit beside it": abs(mismatch) > _SAME_RATIO,
        "has reactance but no resistance, and could resonate with the capacitance": undamped,
    }
    for fault, branches in faults.items():
        if at := net.labels_of(branches & circuits):
            return f"branch {listing(at, most=5)} {fault}"
    return None
