"""A piece's electrical data, laid out by junction, chain and state for the compiled code.

All line charging is counted at the buses, as if every branch were closed. An open state then
corrects it at the two ends of its open branch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from openpoint.flow.branches import bus_shunts
from openpoint.flow.grid import Grid
from openpoint.optimize.proof.certify.chains import Chains
from openpoint.optimize.proof.certify.draws import empty_buses, folded
from openpoint.optimize.proof.pieces import Piece

FEED = np.dtype(
    [
        ("tail", np.int64),
        ("head", np.int64),
        ("state", np.int64),
        ("start", np.int64),  # its steps are start:stop
        ("stop", np.int64),
        ("next", np.int64),  # another feed from the same tail, or -1
        ("gain", float),
        ("impedance", float),  # the sum of |z|
        ("inner", complex),  # the least that its inner buses draw
        ("most", complex),  # it delivers no more P, and no more Q
    ]
)
_LEEWAY = 1e-8  # the load flow forgives a breach of a limit up to 1e-9
_CHUNK = 200_000  # buses folded at once


class Model(NamedTuple):
    """Valid for the configurations that keep the limits and lose no more than a budget."""

    junctions: np.ndarray  # BUS, with the laterals
    source: np.ndarray  # by junction
    first_feed: np.ndarray  # by junction: a feed from it
    feeds: np.ndarray  # FEED
    steps: np.ndarray  # BUS, with the laterals; a feed's last draws nothing, being its head
    first_state: np.ndarray  # by chain
    sides: np.ndarray  # BUS, [state, end]: what an open state leaves hanging on each end
    demand: float


def _impedances(grid: Grid) -> np.ndarray:
    """By lead. Rounding must not make a double circuit's negative."""
    return grid.joint_z.real.clip(0) + 1j * grid.joint_z.imag.clip(0)


def highest_voltages(piece: Piece, chains: Chains, budget: float) -> np.ndarray:
    """By bus, a v that it cannot exceed.

    Along a path |V| rises by at most the sum of |z||I|, and Cauchy-Schwarz bounds that by the
    loss. A branch with no resistance is bounded by the reactive power that could come back.
    """
    grid, buses = piece.problem.grid, len(piece.buses)
    z, held = _impedances(grid), abs(grid.source_v)
    reach = np.divide(abs(z) ** 2, z.real, out=np.zeros(len(z)), where=z.real > 0)
    boost = np.maximum(abs(grid.ratio), 1 / abs(grid.ratio))
    meshed = np.unique(chains.steps[:, 0])
    path_reach, path_boost = (
        np.full(buses, reach[meshed].sum()),
        np.full(buses, boost[meshed].prod()),
    )
    for branch, bus, above in chains.laterals.T.tolist():
        path_reach[bus] = path_reach[above] + reach[branch]
        path_boost[bus] = path_boost[above] * boost[branch]
    lossless = (z.imag * boost**2 * (z.real == 0))[piece.branches].sum()
    returned = -piece.problem.demand.by_bus(buses).imag.clip(None, 0).sum()
    rise = np.sqrt(budget * path_reach) + lossless * returned / held.max()
    top = np.minimum(path_boost * (held.max() + rise), grid.v_max + _LEEWAY)
    top[grid.sources] = held
    return top**2


def _least(c1: np.ndarray, top: np.ndarray | float) -> np.ndarray:
    """The least P and Q of a shunt that draws c1 v."""
    return (c1.real.clip(None, 0) + 1j * c1.imag.clip(None, 0)) * top


def _per_ratings(piece: Piece, top: np.ndarray) -> np.ndarray:
    """By lead, 1 / the largest l. A limit holds at the terminals, and circuits share by 1 / z."""
    grid = piece.problem.grid
    amps = grid.max_a * (1 + _LEEWAY) / grid.base_a + abs(grid.half_y) * np.sqrt(top[grid.ends[1]])
    alone = np.bincount(grid.lead)[grid.lead] == 1
    share = np.divide(abs(grid.joint_z[grid.lead]), abs(grid.z), out=1.0 * alone, where=grid.z != 0)
    per_rating = np.zeros(len(amps))
    np.maximum.at(per_rating, grid.lead, (share / amps) ** 2)
    return per_rating


def _openings(piece: Piece) -> np.ndarray:
    """[from or to, lead]: the change in c1 at that end when the branch opens."""
    grid = piece.problem.grid
    change = (grid.open_y - [grid.half_y / abs(grid.ratio) ** 2, grid.half_y]).conj()
    total = np.zeros_like(change)
    for end in range(2):
        lead_end = (grid.ends[end] == grid.ends[1, grid.lead]).astype(int)
        np.add.at(total, (lead_end, grid.lead), change[end] * piece.circuits)
    return total


def _fed_by(
    buses: np.ndarray, grid: Grid, per_rating: np.ndarray, branch: np.ndarray, bus: np.ndarray
) -> np.ndarray:
    """A copy of `buses[bus]`, each with its `branch` as the one that feeds it."""
    fed, squared = buses[bus], abs(grid.ratio[branch]) ** 2
    forward = grid.ends[1, branch] == bus
    referred = np.where(forward, 1, squared)
    fed["z"], fed["per_rating"] = (
        _impedances(grid)[branch] * referred,
        per_rating[branch] * referred,
    )
    fed["gain"] = np.where(forward, 1 / squared, squared)
    return fed


def _with_laterals(
    buses: np.ndarray, grid: Grid, per_rating: np.ndarray, chains: Chains
) -> np.ndarray:
    branch, bus, above = chains.laterals
    place = np.arange(len(buses))
    place[bus] = len(buses) + np.arange(len(bus))
    laterals = _fed_by(buses, grid, per_rating, branch, bus)
    laterals["above"] = place[above]
    return folded(np.concatenate([buses, laterals]))[: len(buses)]


def _sides(
    piece: Piece, chains: Chains, steps: np.ndarray, top: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """For each step, the tree that hangs on its feed's tail if that step's branch is open."""
    grid, (branch, bus) = piece.problem.grid, chains.steps.T
    feed = np.repeat(np.arange(chains.ends.size), np.diff(chains.first_step))
    start, near_end = chains.first_step[feed], (grid.ends[0, branch] == bus).astype(int)
    opening = _openings(piece)[near_end, branch]
    least = _least(opening, top[grid.ends[near_end, branch]])
    sizes = np.arange(len(steps)) - start + 1
    sides = empty_buses(len(steps))
    sides["v"] = v[chains.junctions[chains.ends.ravel()[feed]]]
    for chunk in np.array_split(np.arange(len(steps)), 1 + sizes.sum() // _CHUNK):
        size = sizes[chunk]
        root = size.cumsum() - size
        tree = steps[np.repeat(start[chunk] - root - 1, size) + np.arange(size.sum())]
        tree["above"] = np.arange(len(tree)) - 1
        tree[root] = sides[chunk]
        tree["c1"][root + size - 1] += opening[chunk]
        tree["least"][root + size - 1] += least[chunk]
        sides[chunk] = folded(tree)[root]
    return sides


def _most_delivered(
    piece: Piece,
    chains: Chains,
    buses: np.ndarray,
    steps: np.ndarray,
    top: np.ndarray,
    budget: float,
) -> np.ndarray:
    """By feed, the lesser of all that the piece can draw and what its weakest branch can carry."""
    grid, start = piece.problem.grid, chains.first_step[:-1]
    z = _impedances(grid)[piece.branches]
    resistive, lossless = z[z.real > 0], (z.real == 0) & (z.imag > 0)
    across = np.sqrt(top[grid.ends[0]]) / abs(grid.ratio) + np.sqrt(top[grid.ends[1]])
    reactive = (
        buses["c0"].imag.clip(0).sum()
        + (abs(buses["c1"]) @ top + (abs(_openings(piece)) * top[grid.ends]).sum())
        + budget * (resistive.imag / resistive.real).max(initial=0)
        + (across[piece.branches][lossless] ** 2 / z.imag[lossless]).sum()
    )
    per_l = np.maximum(steps["z"].real / budget, steps["per_rating"])
    with np.errstate(divide="ignore"):
        carried = np.minimum.reduceat(np.sqrt(top[chains.steps[:, 1]] / per_l), start)
    given = -np.add.reduceat(_least(steps["least"], 1.0), start)
    active = np.minimum(buses["c0"].real.clip(0).sum() + budget, carried + given.real)
    return active + 1j * np.minimum(reactive, carried + given.imag)


def model_of(piece: Piece, chains: Chains, budget: float, v: np.ndarray) -> Model:
    """The model for losses up to `budget`. Any `v`, by bus, will do: it places the tangents."""
    grid, top = piece.problem.grid, highest_voltages(piece, chains, budget)
    buses = empty_buses(len(top))
    buses["c0"] = piece.problem.demand.by_bus(len(top))[:, 0]
    buses["c1"] = bus_shunts(grid, piece.circuits).conj()
    buses["least"] = buses["c0"] + _least(buses["c1"], top)
    buses["floor"], buses["v"] = (grid.v_min - _LEEWAY).clip(0) ** 2, v
    buses["floor"][grid.sources] = top[grid.sources]
    per_rating = _per_ratings(piece, top)
    loaded = _with_laterals(buses, grid, per_rating, chains)
    junctions = loaded[chains.junctions]
    loaded[chains.junctions] = empty_buses(len(junctions))
    steps = _fed_by(loaded, grid, per_rating, *chains.steps.T)

    first, start, stop = chains.first_state, chains.first_step[:-1], chains.first_step[1:]
    feeds = np.zeros(len(start), FEED)
    feeds["tail"], feeds["head"] = chains.ends.ravel(), chains.ends[:, ::-1].ravel()
    feeds["state"] = np.column_stack([first[1:] - 1, first[:-1]]).ravel()
    feeds["start"], feeds["stop"] = start, stop
    feeds["gain"] = np.multiply.reduceat(steps["gain"], start)
    feeds["impedance"] = np.add.reduceat(abs(steps["z"]), start)
    feeds["inner"] = np.add.reduceat(steps["least"], start)
    feeds["most"] = _most_delivered(piece, chains, buses, steps, top, budget)
    first_feed = np.full(len(junctions), -1)
    for feed, tail in enumerate(feeds["tail"].tolist()):
        feeds["next"][feed], first_feed[tail] = first_feed[tail], feed

    hanging, sides = _sides(piece, chains, steps, top, v), empty_buses((first[-1], 2))
    state = np.flatnonzero(chains.opens >= 0)
    chain = chains.chain_of[state]
    closed_before = state - first[chain] - 1
    sides[state, 0] = hanging[start[2 * chain] + closed_before]
    sides[state, 1] = hanging[stop[2 * chain + 1] - 1 - closed_before]
    source = np.isin(chains.junctions, grid.sources)
    return Model(junctions, source, first_feed, feeds, steps, first, sides, buses["c0"].real.sum())
