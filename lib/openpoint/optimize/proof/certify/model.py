"""A piece's electrical data, laid out by junction, chain and state, and a box of its states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from openpoint.optimize.proof.certify.chains import Chains
from openpoint.optimize.proof.certify.circuits import (
    LEEWAY,
    Circuits,
    circuits_of,
    highest_voltages,
    most_drawn,
)
from openpoint.optimize.proof.certify.draws import empty_buses, folded
from openpoint.optimize.proof.pieces import Piece

FEED = np.dtype(
    [
        ("tail", np.int64),
        ("head", np.int64),
        ("state", np.int64),
        ("start", np.int64),  # its sections are start:stop
        ("stop", np.int64),
        ("next", np.int64),  # another feed from the same tail, or -1
        ("gain", float),
        ("impedance", float),  # the sum of |z|
        ("inner", complex),  # the least that its inner buses draw
        ("most", complex),  # it delivers no more P, and no more Q
    ]
)
_CHUNK = 200_000  # buses folded at once


class Model(NamedTuple):
    """One step, for the configurations that keep the limits and lose no more than a budget."""

    junctions: np.ndarray  # BUS, with the laterals
    source: np.ndarray  # by junction
    first_feed: np.ndarray  # by junction: a feed from it
    feeds: np.ndarray  # FEED
    sections: (
        np.ndarray
    )  # BUS, with the laterals; a feed's last is its head, less that junction's own
    first_state: np.ndarray  # by chain
    sides: np.ndarray  # BUS, [state, end]: what an open state leaves hanging on each end
    demand: float


def _least(c1: np.ndarray, top: np.ndarray | float = 1.0) -> np.ndarray:
    """The least P and Q of a shunt that draws c1 v."""
    return (c1.real.clip(None, 0) + 1j * c1.imag.clip(None, 0)) * top


def _own_draws(piece: Piece, top: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Each bus with its demand, its shunt, and the charging of branches that never close."""
    grid, buses = piece.grid, empty_buses(len(top))
    buses["c0"], buses["c1"] = piece.problem.demand.by_bus(len(top))[:, 0], grid.shunt.conj()
    np.add.at(buses["c1"], grid.ends, grid.open_y.conj() * ~piece.circuits)
    buses["least"] = buses["c0"] + _least(buses["c1"], top)
    buses["floor"], buses["v"] = (grid.v_min - LEEWAY).clip(0) ** 2, v
    buses["floor"][grid.sources] = top[grid.sources]
    return buses


def _fed_by(
    buses: np.ndarray, circuits: Circuits, top: np.ndarray, branch: np.ndarray, bus: np.ndarray
) -> np.ndarray:
    """A copy of `buses[bus]`, each with its `branch` as the one that feeds it."""
    fed, tap, end = buses[bus], circuits.tap[branch], (circuits.ends[1, branch] == bus).astype(int)
    referred = np.where(end, 1, tap)
    fed["z"], fed["gain"] = circuits.z[branch] * referred, np.where(end, 1 / tap, tap)
    fed["per_rating"] = circuits.per_rating[branch] * referred
    fed["c1"] += circuits.closed_c1[end, branch]
    fed["least"] += _least(circuits.closed_c1[end, branch], top[bus])
    fed["c1_above"] = circuits.closed_c1[1 - end, branch]
    fed["least_above"] = _least(fed["c1_above"], top[circuits.ends[1 - end, branch]])
    return fed


def _with_laterals(
    buses: np.ndarray, circuits: Circuits, top: np.ndarray, chains: Chains
) -> np.ndarray:
    branch, bus, above = chains.laterals
    place = np.arange(len(buses))
    place[bus] = len(buses) + np.arange(len(bus))
    laterals = _fed_by(buses, circuits, top, branch, bus)
    laterals["above"] = place[above]
    return folded(np.concatenate([buses, laterals]))[: len(buses)]


def _hanging(
    chains: Chains, circuits: Circuits, sections: np.ndarray, top: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """For each section, the tree that hangs on its feed's tail if that section's branch is open."""
    branch, bus = chains.sections.T
    feed = np.repeat(np.arange(chains.ends.size), np.diff(chains.first_section))
    start, near_end = chains.first_section[feed], (circuits.ends[0, branch] == bus).astype(int)
    stub = circuits.open_c1[near_end, branch]
    least = _least(stub, top[circuits.ends[near_end, branch]])
    sizes = np.arange(len(sections)) - start + 1
    roots = empty_buses(len(sections))
    roots["v"] = v[chains.junctions[chains.ends.ravel()[feed]]]
    for chunk in np.array_split(np.arange(len(sections)), 1 + sizes.sum() // _CHUNK):
        size = sizes[chunk]
        root = size.cumsum() - size
        paths = sections[np.repeat(start[chunk] - root - 1, size) + np.arange(size.sum())]
        paths["above"] = np.arange(len(paths)) - 1
        paths[root] = roots[chunk]
        paths["c1"][root + size - 1] += stub[chunk]
        paths["least"][root + size - 1] += least[chunk]
        roots[chunk] = folded(paths)[root]
    return roots


def set_up_work(chains: Chains) -> int:
    """The buses that `_hanging` folds for one step, which grow with a chain's length squared."""
    lengths = np.diff(chains.first_section)
    return int(lengths @ lengths) // 2


def _sides(chains: Chains, hanging: np.ndarray) -> np.ndarray:
    sides, state = empty_buses((len(chains.opens), 2)), np.flatnonzero(chains.opens >= 0)
    chain = chains.chain_of[state]
    closed_before = state - chains.first_state[chain] - 1
    sides[state, 0] = hanging[chains.first_section[2 * chain] + closed_before]
    sides[state, 1] = hanging[chains.first_section[2 * chain + 2] - 1 - closed_before]
    return sides


def _feeds(
    chains: Chains, sections: np.ndarray, top: np.ndarray, budget: float, most: complex
) -> tuple[np.ndarray, np.ndarray]:
    """The feeds, and the first from each junction."""
    first, start = chains.first_state, chains.first_section[:-1]
    feeds, first_feed = np.zeros(len(start), FEED), np.full(len(chains.junctions), -1)
    feeds["tail"], feeds["head"] = chains.ends.ravel(), chains.ends[:, ::-1].ravel()
    feeds["state"] = np.column_stack([first[1:] - 1, first[:-1]]).ravel()
    feeds["start"], feeds["stop"] = start, chains.first_section[1:]
    for feed, tail in enumerate(feeds["tail"].tolist()):
        feeds["next"][feed], first_feed[tail] = first_feed[tail], feed
    feeds["gain"] = np.multiply.reduceat(sections["gain"], start)
    feeds["impedance"] = np.add.reduceat(abs(sections["z"]), start)
    feeds["inner"] = np.add.reduceat(sections["least"] + sections["least_above"], start)

    # Nor can it deliver more than its weakest branch carries and its own buses give.
    per_l = np.maximum(sections["z"].real / budget, sections["per_rating"])
    with np.errstate(divide="ignore"):
        carried = np.minimum.reduceat(np.sqrt(top[chains.sections[:, 1]] / per_l), start)
    given = -np.add.reduceat(_least(sections["least"]) + sections["least_above"], start)
    feeds["most"].real = np.minimum(most.real, carried + given.real)
    feeds["most"].imag = np.minimum(most.imag, carried + given.imag)
    return feeds, first_feed


def model_of(piece: Piece, chains: Chains, budget: float, v: np.ndarray) -> Model:
    """The model for losses up to `budget`. Any `v`, by bus, will do: it places the tangents."""
    top = highest_voltages(piece, chains, budget)
    circuits, own = circuits_of(piece, top), _own_draws(piece, top, v)
    buses = _with_laterals(own, circuits, top, chains)
    junctions = buses[chains.junctions]
    buses[chains.junctions] = empty_buses(len(junctions))
    sections = _fed_by(buses, circuits, top, *chains.sections.T)
    most = most_drawn(piece, circuits, own, top, budget)
    feeds, first_feed = _feeds(chains, sections, top, budget, most)
    return Model(
        junctions=junctions,
        source=chains.source,
        first_feed=first_feed,
        feeds=feeds,
        sections=sections,
        first_state=chains.first_state,
        sides=_sides(chains, _hanging(chains, circuits, sections, top, v)),
        demand=own["c0"].real.sum(),
    )


class Box(NamedTuple):
    """The configurations whose every chain is in an `allowed` state. Those of them that keep the
    limits and lose less than the cutoff have each junction's v between `floor` and `ceiling`."""

    allowed: np.ndarray
    floor: np.ndarray  # [step, junction]
    ceiling: np.ndarray

    def of_step(self, step: int) -> Box:
        """A view with that step's voltages alone, which is what goes with a `Model`."""
        return Box(self.allowed, self.floor[step], self.ceiling[step])

    def copy(self) -> Box:
        return Box(self.allowed.copy(), self.floor.copy(), self.ceiling.copy())
