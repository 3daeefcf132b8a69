"""What a fixed tree draws, as a function of the voltage at its root.

With each |d|^2 dropped the draw is affine, c0 + c1 v. Take a multiplier p of the power balance at
the root. If its ratio Q/P lies between `low` and `high`, no weight in the tree is negative, so the
true draw costs at least p.(c0 + c1 v).
"""

from typing import Any

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within

BUS = np.dtype(
    [
        # The branch that feeds the bus, seen from the bus's side of any transformer.
        ("above", np.int64),  # the bus at its other end, or -1 for a root
        ("z", complex),
        ("gain", float),
        ("per_rating", float),  # 1 / the largest l allowed
        ("c1_above", complex),  # its charging at the other end
        ("least_above", complex),
        # The bus, with all that has been folded into it.
        ("c0", complex),
        ("c1", complex),
        ("low", float),
        ("high", float),
        ("least", complex),  # neither P nor Q is ever less
        ("floor", float),  # below this v, some limit is broken
        # Any values will do for these: they only choose the tangents.
        ("v", float),
        ("sag", float),
    ]
)
_ANY_RATIO = 1e3
_MOST_SAG = 0.5  # a tree near collapse gets flatter tangents, to keep its weights positive
_ROUNDS = 4


def empty_buses(shape: int | tuple[int, int]) -> np.ndarray:
    """Roots that draw nothing."""
    buses = np.zeros(shape, BUS)
    buses["above"], buses["low"], buses["high"] = -1, -_ANY_RATIO, _ANY_RATIO
    return buses


@compiled_within
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@compiled_within
def floor_above(bus: Any, floor: float, least: complex) -> float:
    """The least v above `bus` at which it can take `least` and stay over `floor`, in its rating."""
    squared = max(least.real, 0.0) ** 2 + max(least.imag, 0.0) ** 2
    return (max(floor, squared * bus.per_rating) + 2 * dot(bus.z, least)) / bus.gain


@compiled_within
def _require(bus: Any, at_p: float, at_q: float) -> None:
    """Narrow the bus's ratios to those at which at_p + ratio * at_q >= 0."""
    if at_q > 0:
        bus.low = max(bus.low, -at_p / at_q)
    elif at_q < 0:
        bus.high = min(bus.high, -at_p / at_q)
    elif not at_p >= 0:
        bus.low = np.inf


@compiled
def _fold(tree: np.ndarray, b0: np.ndarray, b1: np.ndarray) -> None:
    for i in range(len(tree) - 1, -1, -1):
        bus = tree[i]
        if bus.above < 0:
            continue
        above, z, z2 = tree[bus.above], bus.z, dot(bus.z, bus.z)
        sigma = bus.c0 * (1 / bus.v) + bus.c1
        sag = np.sqrt(z2 * dot(sigma, sigma))
        if bus.sag + sag > _MOST_SAG:
            sigma *= (_MOST_SAG - bus.sag) / sag
        above.sag = max(above.sag, min(bus.sag + sag, _MOST_SAG))

        # Without |d|^2, l = l0 + l1 v and the voltage above is b0 + b1 v.
        l0, l1 = 2 * dot(sigma, bus.c0), 2 * dot(sigma, bus.c1) - dot(sigma, sigma)
        b0[i] = (2 * dot(z, bus.c0) + z2 * l0) / bus.gain
        b1[i] = (1 + 2 * dot(z, bus.c1) + z2 * l1) / bus.gain
        slope = (bus.c1 + z * l1) * (1 / b1[i])
        above.c0 += bus.c0 + z * l0 - slope * b0[i]
        above.c1 += slope + bus.c1_above

        # The identity at the multipliers 1 and j, with the gamma that cancels this bus's v.
        gamma_p, gamma_q = -slope.real / bus.gain, -slope.imag / bus.gain
        weight_p, weight_q = z.real + gamma_p * z2, z.imag + gamma_q * z2
        balance_p = 1 + 2 * gamma_p * z + 2 * weight_p * sigma
        balance_q = 1j + 2 * gamma_q * z + 2 * weight_q * sigma
        _require(above, weight_p, weight_q)
        if bus.low < bus.high:
            for edge in (complex(-bus.low, 1.0), complex(bus.high, -1.0)):
                _require(above, dot(edge, balance_p), dot(edge, balance_q))
        else:
            above.low = np.inf

        above.least += bus.least + bus.least_above
        above.floor = max(above.floor, floor_above(bus, bus.floor, bus.least))

    for i in range(len(tree)):
        if tree[i].above >= 0:
            tree[i].v = max((tree[tree[i].above].v - b0[i]) / b1[i], 0.2)


def folded(tree: np.ndarray) -> np.ndarray:
    """A forest, listed from the top down, with every bus's subtree added to it. The tangents are
    those of the load flow at the roots' `v`."""
    result, scratch = tree, np.empty((2, len(tree)))
    for _ in range(_ROUNDS):
        v, result = result["v"], tree.copy()
        result["v"] = v
        _fold(result, *scratch)
    return result
