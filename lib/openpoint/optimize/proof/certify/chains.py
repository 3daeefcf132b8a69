"""The shape of a piece: junctions, the chains between them, and the laterals that hang on both.

A chain's states are in order: its last end feeds its first; it is open at its first branch, its
second, ...; its first end feeds its last. Feed 2c + d is chain c carrying power from its end d.
"""

from dataclasses import dataclass

import numpy as np

from openpoint.optimize.proof.pieces import Piece

Section = tuple[int, int]  # a branch, and the bus that it leads to


@dataclass(frozen=True)
class Chains:
    junctions: np.ndarray  # bus positions
    source: np.ndarray  # by junction
    ends: np.ndarray  # [chain, end]: junctions
    first_state: np.ndarray  # by chain, and one beyond
    chain_of: np.ndarray  # by state
    opens: np.ndarray  # by state: the branch that is open, or -1
    first_section: np.ndarray  # by feed, and one beyond
    sections: np.ndarray  # [section, (branch, bus)], each feed's from its tail to its head
    laterals: np.ndarray  # [(branch, bus, the bus above it), lateral], from the top down


def _strip_laterals(near: dict[int, dict[int, int]], sources: set[int]) -> list[tuple[int, ...]]:
    leaves = [bus for bus, links in near.items() if len(links) == 1 and bus not in sources]
    laterals: list[tuple[int, ...]] = []
    for bus in leaves:
        branch, above = near.pop(bus).popitem()
        del near[above][branch]
        laterals.append((branch, bus, above))
        if len(near[above]) == 1 and above not in sources:
            leaves.append(above)
    return laterals[::-1]


def chains_of(piece: Piece) -> Chains:
    """Strip the laterals, and follow what is left from junction to junction."""
    grid, branches = piece.grid, piece.branches
    sources = set(grid.sources.tolist())
    near: dict[int, dict[int, int]] = {}
    for branch, a, b in zip(branches.tolist(), *grid.ends[:, branches].tolist(), strict=True):
        near.setdefault(a, {})[branch], near.setdefault(b, {})[branch] = b, a
    laterals = _strip_laterals(near, sources)
    junctions = [bus for bus in sorted(near) if len(near[bus]) > 2 or bus in sources]
    number = {bus: i for i, bus in enumerate(junctions)}

    def follow(branch: int, bus: int) -> list[Section]:
        path = [(branch, bus)]
        while bus not in number:
            branch, bus = next(section for section in near[bus].items() if section[0] != branch)
            path.append((branch, bus))
        return path

    feeds: list[list[Section]] = []
    ends, opens, done = [], [], set()
    for tail in junctions:
        for branch, bus in near[tail].items():
            if branch not in done:
                path = follow(branch, bus)
                along, buses = zip(*path, strict=True)
                feeds += [path, list(zip(along[::-1], (*buses[-2::-1], tail), strict=True))]
                ends.append((number[tail], number[buses[-1]]))
                opens += [-1, *along, -1]
                done.add(along[-1])
    lengths = np.array([len(path) for path in feeds])
    states = lengths[::2] + 2
    return Chains(
        junctions=np.array(junctions),
        source=np.isin(junctions, grid.sources),
        ends=np.array(ends),
        first_state=np.r_[0, states.cumsum()],
        chain_of=np.repeat(np.arange(len(ends)), states),
        opens=np.array(opens),
        first_section=np.r_[0, lengths.cumsum()],
        sections=np.array([section for path in feeds for section in path]),
        laterals=np.array(laterals, dtype=np.int64).reshape(-1, 3).T,
    )
