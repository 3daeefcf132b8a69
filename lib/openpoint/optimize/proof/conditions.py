"""The conditions under which the bound holds. They are checked here, and nowhere else."""

import numpy as np

from openpoint.model.errors import listing
from openpoint.optimize.problem import Problem
from openpoint.optimize.proof.pieces import Piece, split

_HUGE = 1e30


def _excluded_branches(piece: Piece) -> dict[str, np.ndarray]:
    """For each condition, what is wrong with a branch that fails it, and which branches do."""
    grid = piece.grid
    r, x = grid.z.real, grid.z.imag
    in_range = (abs(grid.z) < _HUGE) & ((r == 0) | (x < _HUGE * r))
    unlike_its_lead = grid.carrier != grid.lead
    is_chord = np.isin(np.arange(len(r)), grid.chords)
    beside_an_unlike = np.isin(grid.lead, grid.lead[unlike_its_lead])
    has_capacitance = (np.r_[grid.shunt, grid.half_y, grid.open_y.ravel()].imag > 0).any()
    undamped = (r == 0) & (x > 0) & has_capacitance
    return {
        "closes a loop that no switch can open": is_chord & ~beside_an_unlike,
        "has an impedance beyond the range of the arithmetic": ~in_range,
        "has a negative reactance": x < 0,
        "has another ratio than the circuit beside it": unlike_its_lead,
        "has reactance but no resistance, and could resonate with the capacitance": undamped,
    }


def obstacle(problem: Problem) -> str | None:
    """Why the bound does not apply, or None if it does. Pieces with no choice need no bound."""
    net = problem.net
    for piece in split(problem, problem.nearest_radial())[0]:
        if buses := net.bus_labels[piece.grid.shunt.real != 0].tolist():
            at = listing(buses, most=5)
            return f"bus {at} has a shunt_kw, which is neither a fixed load nor a loss"
        for reason, excluded in _excluded_branches(piece).items():
            if branches := net.labels_of(excluded & piece.circuits):
                return f"branch {listing(branches, most=5)} {reason}"
    return None
