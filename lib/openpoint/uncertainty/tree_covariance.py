"""The response of a radial network to independent errors, in one pass up the tree and one down.

Linearised, a bus with the parent p obeys dV = gain dV_p - drop dJ. The current into its subtree is
dJ = Y dV + u, where u comes from the errors within that subtree. Going up gives Y and the
covariance of u. Going down gives dV = T u + w, where w comes from the errors outside, and so is
independent of u.

Maps here are linear over the reals only: the pair (a, b) stands for x -> a x + b conj(x). The
covariance of a complex x is the pair (E |x|^2, E x^2).
"""

from typing import NamedTuple

import numpy as np

from openpoint.flow.branches import bus_shunts
from openpoint.flow.compiled import compiled, compiled_within
from openpoint.flow.grid import Grid
from openpoint.flow.sensitivity import Linearisation
from openpoint.flow.topology import ORDER, PARENT, VIA

Pair = tuple[complex, complex]


class Response(NamedTuple):
    """First-order changes along some directions, the last axis. Summed over it, products of the
    changes at one bus, or at one branch, are their covariances."""

    demand: np.ndarray  # [bus, direction]
    voltage: np.ndarray  # [bus, direction]
    at_ends: np.ndarray  # [from or to, branch, direction]: the voltage
    series: np.ndarray  # [branch, direction]
    sign: int = 1  # -1 takes back what other directions counted


@compiled_within
def _after(f: Pair, g: Pair) -> Pair:
    return f[0] * g[0] + f[1] * g[1].conjugate(), f[0] * g[1] + f[1] * g[0].conjugate()


@compiled_within
def _mapped(f: Pair, covariance: Pair) -> Pair:
    (a, b), (p, q) = f, covariance
    power = (a * a.conjugate() + b * b.conjugate()) * p + 2 * (a * b.conjugate() * q).real
    return power, a * a * q + 2 * a * b * p + b * b * q.conjugate()


@compiled
def _carry(
    tree: np.ndarray,
    gain: np.ndarray,
    drop: np.ndarray,
    y: np.ndarray,
    u: np.ndarray,
    t: np.ndarray,
    w: np.ndarray,
) -> None:
    """Complete `y` and `u`, which start as each bus's own, and fill `t` and `w`, all [bus, 2]."""
    held = np.empty_like(y)  # the inverse of 1 + drop Y
    onward = np.empty_like(y)  # from a bus's u to its part of its parent's
    for i in range(tree.shape[1] - 1, -1, -1):
        bus = tree[ORDER, i]
        up, g, z = tree[PARENT, bus], gain[bus], drop[bus]
        a, b = 1 + z * y[bus, 0], z * y[bus, 1]
        scale = 1 / (a * a.conjugate() - b * b.conjugate()).real
        a, b = a.conjugate() * scale, -b * scale
        held[bus, 0], held[bus, 1] = a, b
        a, b = _after((g.conjugate() * y[bus, 0], g.conjugate() * y[bus, 1]), (a, b))
        y[up, 0] += a * g
        y[up, 1] += b * g.conjugate()
        onward[bus, 0], onward[bus, 1] = g.conjugate() - a * z, -b * z.conjugate()
        p, q = _mapped((onward[bus, 0], onward[bus, 1]), (u[bus, 0], u[bus, 1]))
        u[up, 0] += p
        u[up, 1] += q
    for i in range(tree.shape[1]):
        bus = tree[ORDER, i]
        up, g = tree[PARENT, bus], gain[bus]
        inverse, passed = (held[bus, 0], held[bus, 1]), (onward[bus, 0], onward[bus, 1])
        above = t[up, 0], t[up, 1]
        a, b = _after(above, passed)
        t[bus, 0], t[bus, 1] = _after(inverse, (g * a - drop[bus], g * b))
        p, q = _mapped(passed, (u[bus, 0], u[bus, 1]))
        p, q = _mapped(above, (u[up, 0] - p, u[up, 1] - q))
        w[bus, 0], w[bus, 1] = _mapped(_after(inverse, (g, 0j)), (p + w[up, 0], q + w[up, 1]))


def _covariance(directions: np.ndarray) -> np.ndarray:
    return np.column_stack([(abs(directions) ** 2).sum(axis=1), (directions**2).sum(axis=1)])


def _axes(covariance: np.ndarray) -> np.ndarray:
    """Two independent directions that have this covariance."""
    p, q = covariance[:, :1].real, covariance[:, 1:]
    return (
        np.sqrt((p + np.array([1, -1]) * abs(q)).clip(min=0) / 2)
        * [1, 1j]
        * np.exp(0.5j * np.angle(q))
    )


def _applied(maps: np.ndarray, x: np.ndarray) -> np.ndarray:
    return maps[:, :1] * x + maps[:, 1:] * x.conj()


def tree_response(
    grid: Grid, point: Linearisation, tree: np.ndarray, at_bus: np.ndarray, deviation: np.ndarray
) -> Response:
    """To errors of these standard deviations at these buses. Each bus has six directions of its
    own: two each for its own errors, for those below it, and for those outside its subtree.

    A closed branch outside `tree` is taken to keep its current.
    """
    buses = len(point.voltage)
    fed = np.flatnonzero(tree[VIA] >= 0)
    via = tree[VIA, fed]
    forward, ratio = grid.ends[1, via] == fed, grid.ratio[via]
    gain, drop = np.zeros((2, buses), dtype=complex)  # a source's voltage does not move
    gain[fed] = np.where(forward, 1 / ratio, ratio)
    drop[fed] = grid.z[via] * np.where(forward, 1, abs(ratio) ** 2)

    errors = np.zeros((buses, 2), dtype=complex)
    np.add.at(errors, at_bus, _covariance(deviation[:, None]))
    demand = _axes(errors)
    own = (demand / point.voltage[:, None]).conj()
    y, u, t, w = np.zeros((4, buses + 1, 2), dtype=complex)
    y[:-1, 0], y[:-1, 1] = bus_shunts(grid, point.closed), -(point.power / point.voltage**2).conj()
    u[:-1] = _covariance(own)
    _carry(tree, gain, drop, y, u, t, w)

    inside = np.hstack([own, _axes(u[:-1] - _covariance(own))])
    voltage = np.hstack([_applied(t[:-1], inside), _axes(w[:-1])])
    current = _applied(y[:-1], voltage)
    current[:, :4] += inside
    # A closed branch takes the directions of the bus that it feeds. An open one has one live end.
    at_ends, series = voltage[grid.ends], np.zeros((len(grid.z), 6), dtype=complex)
    at_parent = (voltage[fed] + drop[fed, None] * current[fed]) / gain[fed, None]
    at_ends[np.where(forward, 0, 1), via] = at_parent
    series[via] = np.where(forward, 1, -ratio.conj())[:, None] * current[fed]
    return Response(np.pad(demand, ((0, 0), (0, 4))), voltage, at_ends, series)
