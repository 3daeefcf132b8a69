"""A network in per unit, as the plain arrays that compiled code takes.

The base power is 1 MVA. A branch is an ideal transformer at its from end, then a pi section:

    from --(ratio : 1)--+--- z ---+-- to
                       y/2       y/2

Angles are measured from each bus's no-load angle, which takes the vector groups out of the ratios.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from openpoint.model.graph import DisjointSets
from openpoint.model.network import Network

BASE_KVA = 1000.0


class Grid(NamedTuple):
    """Arrays by bus, by branch, and by fixed loop."""

    sources: np.ndarray  # bus positions
    source_v: np.ndarray
    shunt: np.ndarray
    v_min: np.ndarray
    v_max: np.ndarray
    first_link: np.ndarray  # a bus's branches are links[first_link[bus] : first_link[bus + 1]]
    links: np.ndarray  # [link, (branch, bus at its other end)]
    ends: np.ndarray  # [from or to, branch]
    switchable: np.ndarray
    fixed: np.ndarray  # closed, and not switchable
    z: np.ndarray
    half_y: np.ndarray
    ratio: np.ndarray
    open_y: np.ndarray  # [from or to, branch]: what an open branch still draws at a live end
    base_a: np.ndarray
    max_a: np.ndarray
    winding_ratio: np.ndarray  # refers the from end's current to `max_a`
    # Closed branches that cannot be switched may form loops. One chord of each loop is left out of
    # the tree, and its current is corrected by `loop_y` times the voltage mismatch across it.
    chords: np.ndarray
    is_chord: np.ndarray
    loop_y: np.ndarray
    loop_span: np.ndarray  # [chord, (first, beyond last)]: the columns of `loop_y` that count
    # Only `joined_grid_of` knows double circuits. There a branch conducts if its `lead` is closed.
    lead: np.ndarray
    joint_z: np.ndarray  # for a lead, all its circuits in parallel


_GRIDS: WeakKeyDictionary[Network, Grid] = WeakKeyDictionary()
_JOINED_GRIDS: WeakKeyDictionary[Network, Grid] = WeakKeyDictionary()


def grid_of(net: Network) -> Grid:
    """The arrays of `net`, built once."""
    if net not in _GRIDS:
        _GRIDS[net] = _build(net)
    return _GRIDS[net]


def joined_grid_of(net: Network) -> Grid:
    """The arrays for the optimisers, in which a double circuit is one switch: its lead.

    The other circuits are chords, each of a loop with the lead alone. Their own entries in a mask
    mean nothing, and `closed[..., grid.lead]` is the true state.
    """
    if net not in _JOINED_GRIDS:
        _JOINED_GRIDS[net] = _join(grid_of(net), net.lead.copy())
    return _JOINED_GRIDS[net]


def _join(grid: Grid, lead: np.ndarray) -> Grid:
    follows = lead != np.arange(len(lead))
    if not follows.any():
        return grid

    from scipy.linalg import block_diag

    joint_z, chords, blocks = grid.z.copy(), [grid.chords], [grid.loop_y]
    for first in np.unique(lead[follows]):
        others, z = np.flatnonzero(follows & (lead == first)), grid.z[first]
        sign = np.where(grid.ends[0, others] == grid.ends[0, first], 1, -1)
        loop_y = np.linalg.pinv(np.diag(grid.z[others]) + z * np.outer(sign, sign), rcond=1e-13)
        joint_z[first] = z * (1 - z * sign @ loop_y @ sign)
        if grid.switchable[first]:  # a fixed pair is among the fixed loops already
            chords.append(others)
            blocks.append(loop_y)
    sizes = np.array([len(block) for block in blocks])
    return grid._replace(
        switchable=grid.switchable & ~follows,
        chords=np.concatenate(chords),
        is_chord=grid.is_chord | (grid.switchable & follows),
        loop_y=block_diag(*(block for block in blocks if len(block))),
        loop_span=np.column_stack([sizes.cumsum() - sizes, sizes.cumsum()]).repeat(sizes, axis=0),
        lead=lead,
        joint_z=joint_z,
    )


def _fixed_loops(net: Network, sources: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chords of the fixed loops, and the inverse of the loops' impedance matrix."""
    root = len(net.bus_labels)
    node = np.arange(root)
    node[sources] = root
    fixed = np.flatnonzero(net.closed & ~net.switchable)
    fixed = fixed[np.argsort(abs(z[fixed]), kind="stable")]
    ends = node[net.ends[:, fixed]]
    sets = DisjointSets(root + 1)
    in_tree = np.array([sets.join(a, b) for a, b in ends.T.tolist()], dtype=bool)
    chords = fixed[~in_tree]
    if not len(chords):
        return chords, np.zeros((0, 0), dtype=complex)

    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    signs = np.repeat([1.0, -1.0], len(fixed))
    columns = np.tile(np.arange(len(fixed)), 2)
    incidence = coo_array((signs, (ends.ravel(), columns)), shape=(root + 1, len(fixed))).tocsr()
    incidence = incidence[np.array([sets.find(bus) != bus for bus in range(root + 1)])]
    loop_z = np.diag(z[chords])
    if in_tree.any():
        paths = splu(incidence[:, in_tree].tocsc()).solve(incidence[:, ~in_tree].toarray())
        loop_z = loop_z + paths.T @ (z[fixed[in_tree], None] * paths)
    # A loop of no impedance at all has no current of its own, which the pseudo-inverse gives.
    return chords, np.ascontiguousarray(np.linalg.pinv(loop_z, rcond=1e-13))


def _build(net: Network) -> Grid:
    buses, branches = net.buses, net.branches
    start, end = net.ends
    kv = buses.base_kv.to_numpy()[end]
    base_ohm = kv**2 * 1000 / BASE_KVA
    z = (branches.r_ohm + 1j * branches.x_ohm).to_numpy(dtype=complex) / base_ohm
    half_y = (branches.g_us + 1j * branches.b_us).to_numpy(dtype=complex) * 0.5e-6 * base_ohm
    angle = net.no_load_angle_deg
    shift = (branches.shift_deg.to_numpy() - angle[start] + angle[end] + 180) % 360 - 180
    ratio = branches.tap_ratio.to_numpy() * np.exp(1j * np.radians(shift))
    stub = (half_y + half_y / (1 + z * half_y)) * branches.in_service.to_numpy()
    open_end = branches.open_end.to_numpy()
    sources = np.flatnonzero(buses.source_v_pu.notna())
    near, far = net.ends.ravel(), net.ends[::-1].ravel()
    by_bus = np.argsort(near, kind="stable")
    chords, loop_y = _fixed_loops(net, sources, z)
    return Grid(
        sources=sources,
        source_v=buses.source_v_pu.to_numpy(dtype=complex)[sources],
        shunt=(buses.shunt_kw - 1j * buses.shunt_kvar).to_numpy(dtype=complex) / BASE_KVA,
        v_min=buses.v_min_pu.fillna(0).to_numpy(copy=True),
        v_max=buses.v_max_pu.fillna(np.inf).to_numpy(copy=True),
        first_link=np.searchsorted(near[by_bus], np.arange(len(buses) + 1)),
        links=np.column_stack([by_bus % max(len(z), 1), far[by_bus]]),
        ends=net.ends.copy(),
        switchable=net.switchable.copy(),
        fixed=net.closed & ~net.switchable,
        z=z,
        half_y=half_y,
        ratio=ratio,
        open_y=np.array([stub * (open_end == "to") / abs(ratio) ** 2, stub * (open_end == "from")]),
        base_a=BASE_KVA / (np.sqrt(3) * kv),
        max_a=branches.max_a.fillna(np.inf).to_numpy(copy=True),
        winding_ratio=branches.winding_ratio.to_numpy(copy=True),
        chords=chords,
        is_chord=np.isin(np.arange(len(z)), chords),
        loop_y=loop_y,
        loop_span=np.full((len(chords), 2), [0, len(chords)]),
        lead=np.arange(len(z)),
        joint_z=z,
    )
