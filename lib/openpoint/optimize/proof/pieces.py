"""Cutting a problem at its sources. Their voltages are held, so each piece is on its own."""

from dataclasses import dataclass, replace

import numpy as np

from openpoint.flow.grid import Grid
from openpoint.model.graph import components
from openpoint.optimize.problem import Problem
from openpoint.optimize.proof.busbars import with_busbars_joined


@dataclass(frozen=True)
class Piece:
    """`problem` still has every bus and branch, but only the piece's own lose or break a limit.

    Load flows solve `problem`. The bound works on `grid`, its equivalent with the busbars joined.
    """

    problem: Problem
    grid: Grid
    buses: np.ndarray  # a mask, without the sources
    circuits: np.ndarray  # a mask of those that can conduct

    @property
    def branches(self) -> np.ndarray:
        """The positions of the circuits, with a double one named by its lead."""
        return np.unique(self.grid.lead[self.circuits])


def _only(problem: Problem, buses: np.ndarray, branches: np.ndarray) -> Problem:
    grid, demand = problem.grid, problem.demand
    limited = buses.copy()
    limited[grid.sources] = True
    chords = branches[grid.chords]
    grid = grid._replace(
        shunt=grid.shunt * buses,
        v_min=grid.v_min * limited,
        v_max=np.where(limited, grid.v_max, np.inf),
        switchable=grid.switchable & branches,
        z=np.where(branches, grid.z, 1j),  # no loss; and no short circuit, where they form a loop
        half_y=grid.half_y * branches,
        open_y=grid.open_y * branches,
        max_a=np.where(branches, grid.max_a, np.inf),
        chords=grid.chords[chords],
        loop_y=grid.loop_y[np.ix_(chords, chords)],
        loop_span=np.r_[0, chords.cumsum()][grid.loop_span[chords]],
    )
    demand = demand._replace(power=demand.power * buses[demand.bus])
    return replace(problem, grid=grid, demand=demand)


def split(problem: Problem, closed: np.ndarray) -> tuple[list[Piece], Problem]:
    """The pieces in which there is a choice, and all the rest. `closed` is any radial state."""
    grid = problem.grid
    at_source = np.isin(grid.ends, grid.sources)
    conducts = (grid.fixed | (grid.switchable & ~at_source.all(axis=0)))[grid.lead]
    area = components(len(grid.shunt), *grid.ends[:, conducts & ~at_source.any(axis=0)])
    # A branch that never closes belongs to the end that still charges it.
    by_its_end = np.where(conducts, at_source[0], grid.open_y[0] == 0)
    owner = area[np.where(by_its_end, grid.ends[1], grid.ends[0])]
    names = np.unique(owner[conducts & grid.switchable & ~closed])
    pieces = []
    for name in names:
        buses, branches = area == name, owner == name
        alone = _only(problem, buses, branches)
        equivalent, circuits = with_busbars_joined(alone.grid, conducts & branches)
        pieces.append(Piece(alone, equivalent, buses, circuits))
    return pieces, _only(problem, ~np.isin(area, names), ~np.isin(owner, names))
