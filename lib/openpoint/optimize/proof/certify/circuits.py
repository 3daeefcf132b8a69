"""A piece's branches as the bound sees them, and the crude limits that it starts from."""

from dataclasses import dataclass

import numpy as np

from openpoint.optimize.proof.certify.chains import Chains
from openpoint.optimize.proof.pieces import Piece

LEEWAY = 1e-8  # the load flow forgives a breach of a limit up to 1e-9


@dataclass(frozen=True)
class Circuits:
    """Arrays by branch, in which a lead stands for its whole double circuit."""

    ends: np.ndarray
    z: np.ndarray  # on the side of the to end, like `per_rating`
    tap: np.ndarray  # the squared ratio
    per_rating: np.ndarray  # 1 / the largest l allowed
    closed_c1: np.ndarray  # [from or to, branch]: the charging draws c1 v at that end
    open_c1: np.ndarray


def _impedances(piece: Piece) -> np.ndarray:
    """Rounding must not make a double circuit's negative."""
    z = piece.grid.joint_z
    return z.real.clip(0) + 1j * z.imag.clip(0)


def highest_voltages(piece: Piece, chains: Chains, budget: float) -> np.ndarray:
    """By bus, a v that it cannot exceed while the loss is within `budget`.

    Along a path |V| rises by at most the sum of |z||I|, and Cauchy-Schwarz bounds that by the
    loss. A branch with no resistance is bounded by the reactive power that could come back.
    """
    grid, buses = piece.grid, len(piece.buses)
    z, held = _impedances(piece), abs(grid.source_v)
    reach = np.divide(abs(z) ** 2, z.real, out=np.zeros(len(z)), where=z.real > 0)
    boost = np.maximum(abs(grid.ratio), 1 / abs(grid.ratio))
    meshed = np.unique(chains.sections[:, 0])
    path_reach = np.full(buses, reach[meshed].sum())
    path_boost = np.full(buses, boost[meshed].prod())
    for branch, bus, above in chains.laterals.T.tolist():
        path_reach[bus] = path_reach[above] + reach[branch]
        path_boost[bus] = path_boost[above] * boost[branch]
    lossless = (z.imag * boost**2 * (z.real == 0))[piece.branches].sum()
    returned = -piece.problem.demand.by_bus(buses).imag.clip(None, 0).sum()
    rise = np.sqrt(budget * path_reach) + lossless * returned / held.max()
    top = np.minimum(path_boost * (held.max() + rise), grid.v_max + LEEWAY)
    top[grid.sources] = held
    return top**2


def circuits_of(piece: Piece, top: np.ndarray) -> Circuits:
    """`top` is the highest v of each bus."""
    grid = piece.grid
    tap, alone = abs(grid.ratio) ** 2, np.bincount(grid.lead)[grid.lead] == 1

    # A limit holds at the to end, past the charging; and circuits share a current by 1 / z.
    amps = grid.max_a * (1 + LEEWAY) / grid.base_a + abs(grid.half_y) * np.sqrt(top[grid.ends[1]])
    share = np.divide(abs(grid.joint_z[grid.lead]), abs(grid.z), out=1.0 * alone, where=grid.z != 0)
    per_rating = np.zeros(len(amps))
    np.maximum.at(per_rating, grid.lead, (share / amps) ** 2)

    def joined(admittance: np.ndarray) -> np.ndarray:
        total, end = np.zeros_like(admittance), (grid.ends == grid.ends[1, grid.lead]).astype(int)
        np.add.at(total, (end, grid.lead), admittance.conj() * piece.circuits)
        return total

    closed_c1, open_c1 = joined(np.array([grid.half_y / tap, grid.half_y])), joined(grid.open_y)
    return Circuits(grid.ends, _impedances(piece), tap, per_rating, closed_c1, open_c1)


def most_drawn(
    piece: Piece, circuits: Circuits, buses: np.ndarray, top: np.ndarray, budget: float
) -> complex:
    """All the P, and all the Q, that the piece could take: its loads, shunts and losses."""
    z, at_ends = circuits.z[piece.branches], top[circuits.ends]
    shunts = (
        abs(buses["c1"]) @ top + ((abs(circuits.closed_c1) + abs(circuits.open_c1)) * at_ends).sum()
    )
    across = (np.sqrt(at_ends[0] / circuits.tap) + np.sqrt(at_ends[1]))[piece.branches]
    resistive, lossless = z.real > 0, (z.real == 0) & (z.imag > 0)
    reactive = budget * (z.imag[resistive] / z.real[resistive]).max(initial=0)
    reactive += (across[lossless] ** 2 / z.imag[lossless]).sum()
    load = buses["c0"]
    return complex(load.real.clip(0).sum() + budget, load.imag.clip(0).sum() + shunts + reactive)
