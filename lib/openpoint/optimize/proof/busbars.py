"""A substation's transformers in parallel, as the one impedance that they are.

They seldom join the same two buses. Each has a section of the busbar to itself, and closed couplers
join the sections. A coupler has no impedance, so it changes no voltage and no loss to move a
transformer from one section to another. Only the couplers' own currents change, so the bound leaves
their ratings out. That can only lower it, and the load flow still holds every answer to them.
"""

from __future__ import annotations

import numpy as np

from openpoint.flow.grid import SAME_RATIO, Grid, joined, links_of
from openpoint.model.graph import DisjointSets


def _busbars(grid: Grid, couplers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A name for each bus that those of one voltage share, and the couplers that are spare."""
    busbars = DisjointSets(len(grid.shunt))
    first_source: dict[complex, int] = {}
    for bus, voltage in zip(grid.sources.tolist(), grid.source_v.tolist(), strict=True):
        busbars.join(bus, first_source.setdefault(voltage, bus))
    spare = np.zeros_like(couplers)
    for coupler in np.flatnonzero(couplers):
        spare[coupler] = not busbars.join(*grid.ends[:, coupler])
    return np.array([busbars.find(bus) for bus in range(len(grid.shunt))]), spare


def with_busbars_joined(grid: Grid, circuits: np.ndarray) -> tuple[Grid, np.ndarray]:
    """An equivalent of `grid`, in which the fixed `circuits` between two busbars are a double
    circuit. Also returns `circuits` without the couplers that close a ring of couplers."""
    if not grid.fixed[grid.chords].any():
        return grid, circuits
    fixed = grid.fixed & circuits
    no_impedance = (grid.z == 0) & (grid.half_y == 0) & (abs(grid.ratio - 1) <= SAME_RATIO)
    couplers = fixed & no_impedance & (grid.carrier == np.arange(len(fixed)))
    busbar, spare = _busbars(grid, couplers)

    ends, lead = grid.ends.copy(), grid.lead.copy()
    first_between: dict[frozenset[int], int] = {}
    beside_a_coupler = couplers[grid.carrier]
    for branch in np.flatnonzero(fixed & ~beside_a_coupler).tolist():
        between = busbar[ends[:, branch]]
        first = first_between.setdefault(frozenset(between), branch)
        turned = between[0] != busbar[ends[0, first]]
        ends[:, branch] = ends[::-1, first] if turned else ends[:, first]
        lead[branch] = first

    # A circuit beside a spare coupler goes with it, unless it has charging to account for.
    charged = np.isin(grid.carrier, grid.carrier[grid.half_y != 0])
    kept = circuits & ~(spare[grid.carrier] & ~charged)
    first_link, links = links_of(len(grid.shunt), ends)
    moved = grid._replace(
        ends=ends,
        first_link=first_link,
        links=links,
        fixed=grid.fixed & kept,
        max_a=np.where(beside_a_coupler, np.inf, grid.max_a),
    )
    return joined(moved, lead), kept
