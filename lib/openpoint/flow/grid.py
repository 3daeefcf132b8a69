"""A network in per unit, as the plain arrays that compiled code takes.

The base power is 1 MVA. A branch is an ideal transformer at its from end, then a pi section:

    from --(ratio : 1)--+--- z ---+-- to
                       y/2       y/2

Angles are measured from each bus's no-load angle, which takes the vector groups out of the ratios.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from openpoint.model.devices import joined_when_open
from openpoint.model.graph import components, in_forest
from openpoint.model.network import Network

BASE_KVA = 1000.0
SAME_RATIO = 1e-12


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
    is_chord: np.ndarray  # never in the tree: a chord, or a circuit that another one carries
    loop_y: np.ndarray
    loop_span: np.ndarray  # [chord, (first, beyond last)]: the columns of `loop_y` that count
    # Only `joined_grid_of` knows double circuits. There a branch conducts if its `lead` is closed.
    lead: np.ndarray
    joint_z: np.ndarray  # for a lead, all its circuits in parallel
    # Parallel circuits of one ratio are one impedance, and their lead carries them all in the
    # sweep. Each takes a fixed share of that current. Any other branch carries itself.
    carrier: np.ndarray
    share: np.ndarray


_GRIDS: WeakKeyDictionary[Network, Grid] = WeakKeyDictionary()
_JOINED_GRIDS: WeakKeyDictionary[Network, Grid] = WeakKeyDictionary()


def grid_of(net: Network) -> Grid:
    """The arrays of `net`, built once."""
    if net not in _GRIDS:
        _GRIDS[net] = _build(net)
    return _GRIDS[net]


def joined_grid_of(net: Network) -> Grid:
    """The arrays for the optimisers, in which a double circuit is one switch: its lead.

    The other circuits' own entries in a mask mean nothing, and `closed[..., grid.lead]` is the
    true state.
    """
    if net not in _JOINED_GRIDS:
        grid = grid_of(net)
        has_double_circuits = (net.lead != grid.lead).any()
        _JOINED_GRIDS[net] = joined(grid, net.lead.copy()) if has_double_circuits else grid
    return _JOINED_GRIDS[net]


def _current_shares(z: np.ndarray) -> np.ndarray:
    """The share of each of some parallel circuits in their current; NaN if they resonate."""
    if (z == 0).any():  # the first with no impedance takes it all
        return np.arange(len(z)) == np.argmax(z == 0)
    admittance = 1 / z
    if abs(admittance.sum()) < 1e-13 * abs(admittance).sum():
        return np.full(len(z), np.nan)
    return admittance / admittance.sum()


def _have_one_ratio(grid: Grid, lead: int, others: np.ndarray) -> bool:
    """Whether the circuits beside `lead` all have the same voltage across their impedances."""
    ratio, lead_ratio = grid.ratio[others], grid.ratio[lead]
    turned = grid.ends[0, others] != grid.ends[0, lead]
    # A circuit that is entered from the other end has its impedance on the other side of the ratio.
    if_turned = abs(ratio * lead_ratio - 1) + abs(abs(lead_ratio) - 1)
    return bool((np.where(turned, if_turned, abs(ratio - lead_ratio)) <= SAME_RATIO).all())


def joined(grid: Grid, lead: np.ndarray) -> Grid:
    """`grid` with the parallel circuits that have the same `lead` made one switch.

    Those of one ratio become one impedance. Where the ratios differ a current circulates, so each
    further circuit is the chord of a loop with the lead.
    """
    from scipy.linalg import block_diag

    branches = np.arange(len(lead))
    follows = lead != branches
    joint_z, carrier = grid.z.copy(), branches.copy()
    share = np.ones(len(lead), dtype=complex)
    chords, blocks = [], []
    for first in np.unique(lead[follows]):
        others = np.flatnonzero(follows & (lead == first))
        turned = grid.ends[0, others] != grid.ends[0, first]
        shares = _current_shares(grid.z[np.r_[first, others]])
        can_divide = np.isfinite(shares).all()
        if can_divide:
            joint_z[first] = grid.z[first] * shares[0]
        if can_divide and _have_one_ratio(grid, first, others):
            carrier[others] = first
            share[first] = shares[0]
            share[others] = shares[1:] * np.where(turned, -grid.ratio[first], 1)
        elif grid.switchable[first]:  # fixed ones are found among the fixed loops
            direction = np.where(turned, -1, 1)
            loop_z = np.diag(grid.z[others]) + grid.z[first] * np.outer(direction, direction)
            chords.append(others)
            blocks.append(np.linalg.pinv(loop_z, rcond=1e-13))

    carried = carrier != branches
    fixed = np.flatnonzero(grid.fixed & ~carried)
    fixed_chords, fixed_y = _fixed_loops(
        len(grid.shunt), grid.sources, grid.ends, fixed, grid.z * share
    )
    all_chords = np.concatenate([fixed_chords, *chords])
    sizes = np.array([len(block) for block in (fixed_y, *blocks)])
    return grid._replace(
        switchable=grid.switchable & ~follows,
        chords=all_chords,
        is_chord=carried | np.isin(branches, all_chords),
        loop_y=block_diag(fixed_y, *blocks),
        loop_span=np.column_stack([sizes.cumsum() - sizes, sizes.cumsum()]).repeat(sizes, axis=0),
        lead=lead,
        joint_z=joint_z,
        carrier=carrier,
        share=share,
    )


def _fixed_loops(
    buses: int, sources: np.ndarray, all_ends: np.ndarray, fixed: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chords among the branches `fixed`, and the inverse of their loops' impedance matrix."""
    root = buses
    node = np.arange(root)
    node[sources] = root
    fixed = fixed[np.argsort(abs(z[fixed]), kind="stable")]
    ends = node[all_ends[:, fixed]]
    in_tree = in_forest(root + 1, ends, node[:0])
    chords = fixed[~in_tree]
    if not len(chords):
        return chords, np.zeros((0, 0), dtype=complex)

    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    signs = np.repeat([1.0, -1.0], len(fixed))
    columns = np.tile(np.arange(len(fixed)), 2)
    incidence = coo_array((signs, (ends.ravel(), columns)), shape=(root + 1, len(fixed))).tocsr()
    incidence = incidence[components(root + 1, *ends) != np.arange(root + 1)]
    loop_z = np.diag(z[chords])
    if in_tree.any():
        paths = splu(incidence[:, in_tree].tocsc()).solve(incidence[:, ~in_tree].toarray())
        loop_z = loop_z + paths.T @ (z[fixed[in_tree], None] * paths)
    # A loop of no impedance at all has no current of its own, which the pseudo-inverse gives.
    return chords, np.ascontiguousarray(np.linalg.pinv(loop_z, rcond=1e-13))


def links_of(buses: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid's `first_link` and `links`, from its `ends`."""
    near, far = ends.ravel(), ends[::-1].ravel()
    by_bus = np.argsort(near, kind="stable")
    branch = by_bus % max(ends.shape[1], 1)
    first_link = np.searchsorted(near[by_bus], np.arange(buses + 1))
    return first_link, np.column_stack([branch, far[by_bus]])


def open_branch_y(z: np.ndarray, half_y: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """What a branch that is cut at its other end shows a bus, [from or to, branch]."""
    whole_line = half_y + half_y / (1 + z * half_y)
    return np.array([whole_line / abs(ratio) ** 2, whole_line])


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
    sources = np.flatnonzero(buses.source_v_pu.notna())
    first_link, links = links_of(len(buses), net.ends)
    fixed = net.closed & ~net.switchable
    chords, loop_y = _fixed_loops(len(buses), sources, net.ends, np.flatnonzero(fixed), z)
    return Grid(
        sources=sources,
        source_v=buses.source_v_pu.to_numpy(dtype=complex)[sources],
        shunt=(buses.shunt_kw - 1j * buses.shunt_kvar).to_numpy(dtype=complex) / BASE_KVA,
        v_min=buses.v_min_pu.fillna(0).to_numpy(copy=True),
        v_max=buses.v_max_pu.fillna(np.inf).to_numpy(copy=True),
        first_link=first_link,
        links=links,
        ends=net.ends.copy(),
        switchable=net.switchable.copy(),
        fixed=fixed,
        z=z,
        half_y=half_y,
        ratio=ratio,
        open_y=open_branch_y(z, half_y, ratio) * joined_when_open(net),
        base_a=BASE_KVA / (np.sqrt(3) * kv),
        max_a=branches.max_a.fillna(np.inf).to_numpy(copy=True),
        winding_ratio=branches.winding_ratio.to_numpy(copy=True),
        chords=chords,
        is_chord=np.isin(np.arange(len(z)), chords),
        loop_y=loop_y,
        loop_span=np.full((len(chords), 2), [0, len(chords)]),
        lead=np.arange(len(z)),
        joint_z=z,
        carrier=np.arange(len(z)),
        share=np.ones(len(z), dtype=complex),
    )
