"""Each twin of each feed as a quadratic model about one point, which follows the multipliers.

`slopes[feed, twin, row, slot]` is the cost per unit of each of the chain's multipliers. Row 0 holds
it at the point; the others hold its change with P and Q delivered, and with v at the tail.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.certify.certificate import ABOVE
from openpoint.optimize.proof.certify.draws import dot
from openpoint.optimize.proof.tune.layout import (
    CHAIN_SLOTS,
    CONSISTENCY,
    PER_END,
    RADIALITY,
    THERMAL,
    P,
    Q,
)

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model

AT_POINT, BY_P, BY_Q, BY_V = range(4)
_HEAD_V = CHAIN_SLOTS  # one more slot, which has no multiplier
_MOST_MOVES = 12
ARC = np.dtype(
    [
        ("live", bool),
        ("least", complex),
        ("most", complex),
        ("least_curve", float),  # for a chain of no impedance, whose cost is linear
        ("lowest", float),  # the lower corner of v at its tail
        ("aim", float),  # the v there at which the point should lie
        ("tail_break", float),
        ("head_break", float),
        ("power", complex),  # the point: what it delivers,
        ("head_v", float),  # at this voltage,
        ("tail_v", float),  # from this one
        ("curve", float),  # the cost of straying by S is curve * |S|^2
        ("drift", complex),  # how the cheapest power moves with v at the tail
        ("limiting_section", np.int64),
        ("gamma", float),
    ],
    align=True,
)


class Arcs(NamedTuple):
    arc: np.ndarray  # ARC, [feed, twin]
    slopes: np.ndarray
    sigma: np.ndarray  # [section, twin]


def blank_arcs(model: Model, v_break: np.ndarray) -> Arcs:
    feeds, arc = model.feeds, np.zeros((len(model.feeds), 2), ARC)
    arc.T["curve"], arc.T["most"] = 1, feeds["most"]
    arc.T["tail_break"], arc.T["head_break"] = v_break[feeds["tail"]], v_break[feeds["head"]]
    slopes = np.zeros((*arc.shape, 4, CHAIN_SLOTS + 1))
    return Arcs(arc, slopes, np.zeros((len(model.sections), 2), dtype=complex))


@compiled_within
def cheapest_change(arc: Any, by: complex, curve: float) -> complex:
    """The change of power that minimises by.change + curve |change|^2 in the arc's box."""
    power, least, most = arc.power - by * (0.5 / curve), arc.least, arc.most
    p, q = min(max(power.real, least.real), most.real), min(max(power.imag, least.imag), most.imag)
    return complex(p, q) - arc.power


@compiled_within
def _linearise(model: Model, arcs: Arcs, b: int, twin: int, local: np.ndarray) -> None:
    """Sweep from the head to the tail, carrying the point and its three derivatives."""
    feed, arc, sections, out = (
        model.feeds[b],
        arcs.arc[b, twin],
        model.sections,
        arcs.slopes[b, twin],
    )
    tail, head = PER_END * (b % 2), PER_END * (1 - b % 2)
    p, q, v = tail + P, tail + Q, tail + CONSISTENCY
    for row in range(4):
        out[row, p] = arc.power.real if row == AT_POINT else row == BY_P
        out[row, q] = arc.power.imag if row == AT_POINT else row == BY_Q
        out[row, v] = out[row, _HEAD_V] = arc.head_v if row == AT_POINT else row == BY_V
        out[row, head + P], out[row, head + Q], out[row, THERMAL] = -out[row, p], -out[row, q], 0
        out[row, head + CONSISTENCY] = out[row, v] if twin == ABOVE else 0.0
    balance, gamma = (
        complex(local[p], local[q]),
        -local[head + CONSISTENCY] if twin == ABOVE else 0.0,
    )
    weights, mean, arc.limiting_section = 1e-30, 0j, -1
    for section in range(feed.stop - 1, feed.start - 1, -1):
        bus = sections[section]
        z, z2, sigma, fullest = bus.z, dot(bus.z, bus.z), 0j, False
        for row in range(4):
            power = complex(out[row, p], out[row, q]) + bus.c1 * out[row, v]
            if row == AT_POINT:
                power += bus.c0
                sigma = power * (1 / out[row, v])
                fullest = dot(sigma, power) * bus.per_rating > out[row, THERMAL]
            squared = 2 * dot(sigma, power) - dot(sigma, sigma) * out[row, v]
            out[row, v] = (out[row, v] + 2 * dot(z, power) + z2 * squared) / bus.gain
            power += z * squared + bus.c1_above * out[row, v]
            out[row, p], out[row, q] = power.real, power.imag
            if fullest:
                out[row, THERMAL], arc.limiting_section = squared * bus.per_rating, section
        weight = max(dot(balance, z) + gamma * z2, 0.2 * z.real + 1e-3 * z.imag)
        weights, mean, arcs.sigma[section, twin] = weights + weight, mean + weight * sigma, sigma
    if arc.limiting_section >= 0:
        weight = local[THERMAL] * sections[arc.limiting_section].per_rating
        weights, mean = weights + weight, mean + weight * arcs.sigma[arc.limiting_section, twin]

    # So far the free variable was v at the head. Make it v at the tail.
    arc.tail_v, by_p, by_q, by_v = out[AT_POINT, v], out[BY_P, v], out[BY_Q, v], out[BY_V, v]
    for slot in range(CHAIN_SLOTS + 1):
        out[BY_V, slot] /= by_v
        out[BY_P, slot] -= out[BY_V, slot] * by_p
        out[BY_Q, slot] -= out[BY_V, slot] * by_q
    out[AT_POINT, v] -= arc.tail_break
    out[AT_POINT, head + CONSISTENCY] -= arc.head_break if twin == ABOVE else 0.0
    out[AT_POINT, head + RADIALITY] = -1
    out[AT_POINT, THERMAL] -= arc.limiting_section >= 0
    arc.curve = weights / arc.head_v * max(feed.gain * arc.tail_v / arc.head_v, 1.0)
    arc.curve = max(arc.curve, arc.least_curve)
    arc.drift = mean * (feed.gain / weights)


@compiled
def follow(
    model: Model,
    arcs: Arcs,
    slots: np.ndarray,
    multipliers: np.ndarray,
    local: np.ndarray,
    enough: float,
) -> None:
    """Move each live arc's point toward its cheapest: once, and on while `enough` is to gain."""
    for b in range(len(model.feeds)):
        feed, tail, head = model.feeds[b], PER_END * (b % 2), PER_END * (1 - b % 2)
        for slot in range(CHAIN_SLOTS):
            local[slot] = multipliers[slots[b // 2, slot]]
        # With these signs the certificate does better without them.
        local[tail + CONSISTENCY], local[THERMAL] = 0, max(local[THERMAL], 0.0)
        local[head + CONSISTENCY] = min(local[head + CONSISTENCY], 0.0)
        for twin in range(2):
            arc, slopes = arcs.arc[b, twin], arcs.slopes[b, twin]
            least, most = arc.least, arc.most
            for move in range(_MOST_MOVES + 1 if arc.live else 0):
                by, arc.gamma = 0j, 0.0
                for slot in range(CHAIN_SLOTS):
                    by += complex(
                        slopes[BY_P, slot] * local[slot], slopes[BY_Q, slot] * local[slot]
                    )
                    arc.gamma -= slopes[BY_V, slot] * local[slot]
                down, up = least - arc.power, most - arc.power
                room = min(by.real * down.real, by.real * up.real)
                room += min(by.imag * down.imag, by.imag * up.imag)
                if move == _MOST_MOVES or (move > 0 and not room < -enough):
                    break
                change = cheapest_change(arc, by, arc.curve)
                v = slopes[BY_P, _HEAD_V] * change.real + slopes[BY_Q, _HEAD_V] * change.imag
                v += arc.head_v + slopes[BY_V, _HEAD_V] * (arc.aim - arc.tail_v)
                arc.power += change
                # An arc near collapse is given a voltage at which its tangents are still gentle.
                gentle = 2 * feed.impedance * np.sqrt(dot(arc.power, arc.power))
                arc.head_v = max(
                    min(v, 2 * feed.gain * arc.aim), max(feed.gain * arc.aim / 2, gentle)
                )
                _linearise(model, arcs, b, twin, local)
                edge = 1e-12 * (most.real - least.real)
                inside_p = least.real + edge < arc.power.real < most.real - edge
                inside_q = least.imag + edge < arc.power.imag < most.imag - edge
                arc.drift = complex(arc.drift.real * inside_p, arc.drift.imag * inside_q)
