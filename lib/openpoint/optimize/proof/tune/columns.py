"""The dual function of a node as a sum of minima over columns.

A column is a state at a corner of its box of voltages. An open state's or a junction's cost is
linear in the multipliers; an arc's is its quadratic model at the cheapest power.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.optimize.proof.certify.draws import dot
from openpoint.optimize.proof.tune.arcs import AT_POINT, BY_P, BY_Q, BY_V, Arcs, cheapest_change
from openpoint.optimize.proof.tune.layout import (
    CHAIN_SLOTS,
    FEEDER,
    LIFT,
    PER_END,
    TOLL,
    Layout,
    P,
    Q,
)

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model

COLUMN = np.dtype(
    [
        ("group", np.int64),
        ("state", np.int64),
        ("feed", np.int64),  # -1 but for an arc, as are the rest
        ("twin", np.int64),
        ("v", float),
        ("excess", float),
        ("least", complex),
        ("most", complex),
        ("curve", float),
        ("held", complex),  # the cost's gradient in P and Q, which is 0 unless the box holds them
    ]
)


class Columns(NamedTuple):
    column: np.ndarray  # COLUMN, group after group
    slope: np.ndarray  # [column, slot]: the cost's gradient in its group's multipliers
    first: np.ndarray  # by group, and one beyond
    slots: np.ndarray
    width: np.ndarray


@compiled
def _list_columns(
    model: Model,
    allowed: np.ndarray,
    arcs: np.ndarray,
    knee: np.ndarray,
    ceiling: np.ndarray,
    column: np.ndarray,
    slope: np.ndarray,
) -> int:
    n, chains = 0, len(model.first_state) - 1
    for chain in range(chains):
        for state in range(model.first_state[chain] + 1, model.first_state[chain + 1] - 1):
            for corner in range(4 if allowed[state] else 0):
                distinct = True
                for end in range(2):
                    j, side, high = (
                        model.feeds[2 * chain + end].tail,
                        model.sides[state, end],
                        corner >> end & 1,
                    )
                    low = min(max(knee[j], max(side.floor, model.junctions[j].floor)), ceiling[j])
                    v, at = ceiling[j] if high else low, PER_END * end
                    distinct &= not high or low < v
                    slope[n, at + P], slope[n, at + Q] = (
                        side.c0.real + side.c1.real * v,
                        side.c0.imag + side.c1.imag * v,
                    )
                    slope[n, at + LIFT] = max(v - knee[j], 0.0)
                column[n].group, column[n].state, column[n].feed = chain, state, -1
                n += distinct
        for a in range(4 * chain, 4 * chain + 4):
            arc, j = arcs[a // 2, a % 2], model.feeds[a // 2].tail
            for corner in range((8 if arc.stiff else 2) if arc.live else 0):
                new = column[n]
                new.group, new.state, new.feed, new.twin = (
                    chain,
                    model.feeds[a // 2].state,
                    a // 2,
                    a % 2,
                )
                new.v, new.least, new.most = (
                    ceiling[j] if corner & 1 else arc.lowest,
                    arc.least,
                    arc.most,
                )
                new.excess = max(new.v - knee[j], 0.0)
                if arc.stiff:
                    p = arc.most.real if corner & 2 else arc.least.real
                    new.least = new.most = complex(
                        p, arc.most.imag if corner & 4 else arc.least.imag
                    )
                n += not corner & 1 or arc.lowest < new.v
    for j in range(len(knee)):
        junction = model.junctions[j]
        low = min(max(knee[j], junction.floor), ceiling[j])
        for corner in range(1 + (low < ceiling[j])):
            v = ceiling[j] if corner else low
            slope[n, P], slope[n, Q] = (
                junction.c0.real + junction.c1.real * v,
                junction.c0.imag + junction.c1.imag * v,
            )
            slope[n, FEEDER] = 1
            for slot in range(LIFT, slope.shape[1]):
                slope[n, slot] = -max(v - knee[j], 0.0)
            column[n].group, column[n].feed = chains + j, -1
            n += 1
    return n


def columns_of(
    model: Model,
    layout: Layout,
    allowed: np.ndarray,
    arcs: Arcs,
    knee: np.ndarray,
    ceiling: np.ndarray,
) -> Columns:
    chains, live = len(model.first_state) - 1, arcs.arc["live"]
    tolls = np.flatnonzero(live.reshape(chains, -1).any(axis=1) & (layout.width[:chains] > TOLL))
    room = 4 * np.count_nonzero(allowed) + 8 * np.count_nonzero(live) + 2 * (len(knee) + len(tolls))
    column, slope = np.zeros(room, COLUMN), np.zeros((room, layout.slots.shape[1]))
    listed = _list_columns(model, allowed, arcs.arc, knee, ceiling, column, slope)
    size = listed + 2 * len(tolls)
    column["group"][listed:size], column["feed"][listed:size] = (
        chains + len(knee) + tolls.repeat(2),
        -1,
    )
    slope[listed:size:2, 0] = 1
    first = np.searchsorted(column["group"][:size], np.arange(len(layout.slots) + 1))
    return Columns(column[:size], slope[:size], first, layout.slots, layout.width)


@compiled
def price_columns(
    columns: Columns,
    arcs: Arcs,
    multipliers: np.ndarray,
    local: np.ndarray,
    cost: np.ndarray,
    refresh: bool,
) -> None:
    """Each column's cost. With `refresh`, the arcs' columns also get new slopes."""
    column, slope, first, slots, width = columns
    slopes = arcs.slopes
    for group in range(len(width)):
        for slot in range(slots.shape[1]):
            local[slot] = multipliers[slots[group, slot]]
        for k in range(first[group], first[group + 1]):
            this, total = column[k], 0.0
            if this.feed < 0:
                for slot in range(width[group]):
                    total += slope[k, slot] * local[slot]
                cost[k] = total
                continue
            b, twin = this.feed, this.twin
            arc, by_p, by_q, by_v = arcs.arc[b, twin], 0.0, 0.0, 0.0
            for slot in range(CHAIN_SLOTS):
                total += slopes[b, twin, AT_POINT, slot] * local[slot]
                by_p += slopes[b, twin, BY_P, slot] * local[slot]
                by_q += slopes[b, twin, BY_Q, slot] * local[slot]
                by_v += slopes[b, twin, BY_V, slot] * local[slot]
            stray, dv = (
                cheapest_change(arc, complex(by_p, by_q), this.least, this.most),
                this.v - arc.tail_v,
            )
            dp, dq = stray.real + arc.drift.real * dv, stray.imag + arc.drift.imag * dv
            lift, curve = PER_END * (b % 2) + LIFT, 0.0 if arc.stiff else arc.curve
            total += local[lift] * (this.excess - (this.v - arc.tail_knee))
            cost[k] = total + by_p * dp + by_q * dq + by_v * dv + curve * dot(stray, stray)
            if refresh:
                for slot in range(CHAIN_SLOTS):
                    moved = slopes[b, twin, BY_P, slot] * dp + slopes[b, twin, BY_Q, slot] * dq
                    slope[k, slot] = (
                        slopes[b, twin, AT_POINT, slot] + moved + slopes[b, twin, BY_V, slot] * dv
                    )
                slope[k, lift], this.curve = this.excess, np.inf if arc.stiff else arc.curve
                this.held = complex(by_p, by_q) + 2 * arc.curve * stray
