"""A substation's transformers in parallel, as the one impedance that they are.

They seldom join the same two buses. Each has a section of the busbar to itself, and closed couplers
join the sections. A coupler has no impedance, so it changes no voltage and no loss to move a
transformer from one section to another. Only the couplers' own currents change, so the bound leaves
their ratings out. That can only lower it, and the load flow still holds every answer to them.
"""

import numpy as np

from openpoint.flow.grid import SAME_RATIO, Grid, joined, links_of
from openpoint.model.graph import components, in_forest


def _busbars(grid: Grid, couplers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A name for each bus that those of one voltage share, and the couplers that are spare."""
    _, first, alike = np.unique(grid.source_v, return_index=True, return_inverse=True)
    of_one_voltage = np.array([grid.sources, grid.sources[first][alike]])
    ends = np.hstack([of_one_voltage, grid.ends[:, couplers]])
    spare = np.zeros_like(couplers)
    spare[couplers] = ~in_forest(len(grid.shunt), ends, grid.sources[:0])[len(grid.sources) :]
    return components(len(grid.shunt), *ends), spare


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
