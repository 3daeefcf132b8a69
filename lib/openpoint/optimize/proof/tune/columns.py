"""The dual function of a node as a sum of minima over columns.

A column is a state at a corner of its box of voltages. An open state's or a junction's cost is
linear in the multipliers; an arc's is its quadratic model at the cheapest power. The lower
corner is never under the breakpoint: only shunts are cheaper there, which the certificate covers.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.certify.draws import dot
from openpoint.optimize.proof.tune.arcs import AT_POINT, BY_P, BY_Q, BY_V, Arcs, cheapest_change
from openpoint.optimize.proof.tune.layout import (
    CHAIN_SLOTS,
    CONSISTENCY,
    PER_END,
    RADIALITY,
    THERMAL,
    Layout,
    P,
    Q,
)
from openpoint.optimize.proof.tune.sharing import Sharing, sharing_of

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Box, Model

COLUMN = np.dtype(
    [
        ("group", np.int64),
        ("state", np.int64),
        ("feed", np.int64),  # -1 but for an arc, as are the rest
        ("twin", np.int64),
        ("v", float),
        ("excess", float),
        ("curve", float),
        ("held", complex),  # the cost's gradient in P and Q, which is 0 unless the box holds them
    ]
)
_NOTHING_SHARED = sharing_of(np.ones(1), np.zeros(0, dtype=np.int64))


class Columns(NamedTuple):
    column: np.ndarray  # COLUMN, group after group
    slope: np.ndarray  # [column, slot]: the cost's gradient in its group's multipliers
    first: np.ndarray  # by group, and one beyond
    slots: np.ndarray  # by group, as in the layout
    width: np.ndarray
    owner: np.ndarray  # by group: the layout's group, which a chain's parts have in common
    share: np.ndarray  # by group: its step's share of the time
    sharing: Sharing


@compiled_within
def _list_open_state(
    model: Model, box: Box, v_break: np.ndarray, chain: int, state: int, slope: np.ndarray, n: int
) -> int:
    """Write the slopes at a state's corners from row `n` on, and return the next free row. A
    corner that repeats another is written, and then written over."""
    for corner in range(4):
        distinct = True
        for end in range(2):
            j, side = model.feeds[2 * chain + end].tail, model.sides[state, end]
            v = min(max(v_break[j], max(side.floor, box.floor[j])), box.ceiling[j])
            if corner >> end & 1:
                distinct = distinct and v < box.ceiling[j]
                v = box.ceiling[j]
            draw, at = side.c0 + side.c1 * v, PER_END * end
            slope[n, at + P], slope[n, at + Q] = draw.real, draw.imag
            slope[n, at + CONSISTENCY] = max(v - v_break[j], 0.0)
        n += distinct
    return n


@compiled_within
def _list_feed(
    model: Model,
    box: Box,
    arcs: np.ndarray,
    v_break: np.ndarray,
    b: int,
    column: np.ndarray,
    n: int,
) -> int:
    """Likewise, for the arcs of a feed. Their slopes follow the multipliers, and come later."""
    for twin in range(2):
        arc, j = arcs[b, twin], model.feeds[b].tail
        for corner in range(1 + (arc.lowest < box.ceiling[j]) if arc.live else 0):
            new = column[n]
            new.group, new.state, new.feed, new.twin = b // 2, model.feeds[b].state, b, twin
            new.v = box.ceiling[j] if corner else arc.lowest
            new.excess = max(new.v - v_break[j], 0.0)
            n += 1
    return n


@compiled
def _list_columns(
    model: Model,
    box: Box,
    arcs: np.ndarray,
    v_break: np.ndarray,
    column: np.ndarray,
    slope: np.ndarray,
) -> int:
    """The chains' columns, state after state, and then the junctions'. Returns their number."""
    n, chains, first = 0, len(model.first_state) - 1, model.first_state
    for chain in range(chains):
        for state in range(first[chain] + 1, first[chain + 1] - 1):
            if box.allowed[state]:
                start, n = n, _list_open_state(model, box, v_break, chain, state, slope, n)
                for k in range(start, n):
                    column[k].group, column[k].state, column[k].feed = chain, state, -1
        for b in range(2 * chain, 2 * chain + 2):
            n = _list_feed(model, box, arcs, v_break, b, column, n)
    for j in range(len(v_break)):
        low = min(max(v_break[j], box.floor[j]), box.ceiling[j])
        for corner in range(1 + (low < box.ceiling[j])):
            v = box.ceiling[j] if corner else low
            draw = model.junctions[j].c0 + model.junctions[j].c1 * v
            slope[n, P], slope[n, Q], slope[n, RADIALITY] = draw.real, draw.imag, 1
            for slot in range(CONSISTENCY, slope.shape[1]):
                slope[n, slot] = -max(v - v_break[j], 0.0)
            column[n].group, column[n].feed = chains + j, -1
            n += 1
    return n


def _grouped(column: np.ndarray, slope: np.ndarray, layout: Layout, share: np.ndarray) -> Columns:
    """A group for each of the layout's. With several steps, a chain has one for each state."""
    group, state = column["group"], column["state"]
    starts = np.ones(len(column) + 1, dtype=bool)
    starts[1:-1] = group[1:] != group[:-1]
    sharing = _NOTHING_SHARED
    if len(share) > 1:
        shared = np.searchsorted(group, layout.chains)  # the chains' columns come first
        starts[1:shared] |= np.diff(state[:shared]) != 0
        sharing = sharing_of(share, group[:shared][starts[:shared]])
    first = starts.nonzero()[0]
    owner = group[first[:-1]]
    return Columns(
        column=column,
        slope=slope,
        first=first,
        slots=layout.slots.take(owner, axis=0),
        width=layout.width[owner],
        owner=owner,
        share=share[layout.step_of_group[owner]],
        sharing=sharing,
    )


def columns_of(
    model: Model, layout: Layout, box: Box, arcs: Arcs, v_break: np.ndarray, share: np.ndarray
) -> Columns:
    """`model` and `box` have the steps side by side, and `share` is each one's of the time."""
    chains, live = len(model.first_state) - 1, arcs.arc["live"]
    thermals = np.flatnonzero(
        live.reshape(chains, -1).any(axis=1) & (layout.width[:chains] > THERMAL)
    )
    room = 4 * np.count_nonzero(box.allowed) + 2 * (len(v_break) + len(thermals))
    column, slope = np.zeros(room, COLUMN), np.zeros((room, layout.slots.shape[1]))
    listed = _list_columns(model, box, arcs.arc, v_break, column, slope)
    size = listed + 2 * len(thermals)
    column["group"][listed:size] = chains + len(v_break) + thermals.repeat(2)
    column["feed"][listed:size], slope[listed:size:2, 0] = -1, 1
    return _grouped(column[:size], slope[:size], layout, share)


@compiled_within
def cost_columns(
    columns: Columns,
    arcs: Arcs,
    multipliers: np.ndarray,
    local: np.ndarray,
    cost: np.ndarray,
    refresh: np.bool_,
) -> None:
    """Each column's cost. With `refresh`, the arcs' columns also get new slopes."""
    column, slope, first, slots, width, owner, _, _ = columns
    slopes = arcs.slopes
    for group in range(len(width)):
        is_new = group == 0 or owner[group] != owner[group - 1]
        for slot in range(slots.shape[1] if is_new else 0):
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
            # The loss is r |S|^2 / v: at another v, the cheapest power and the curve both scale.
            this.curve, dv = arc.curve * arc.tail_v / max(this.v, 0.1), this.v - arc.tail_v
            stray = cheapest_change(arc, complex(by_p, by_q), this.curve)
            consistency = PER_END * (b % 2) + CONSISTENCY
            dp, dq = stray.real + arc.drift.real * dv, stray.imag + arc.drift.imag * dv
            total += local[consistency] * (this.excess - (this.v - arc.tail_break))
            cost[k] = total + by_p * dp + by_q * dq + by_v * dv + this.curve * dot(stray, stray)
            if refresh:
                for slot in range(CHAIN_SLOTS):
                    moved = slopes[b, twin, BY_P, slot] * dp + slopes[b, twin, BY_Q, slot] * dq
                    moved += slopes[b, twin, BY_V, slot] * dv
                    slope[k, slot] = slopes[b, twin, AT_POINT, slot] + moved
                slope[k, consistency] = this.excess
                this.held = complex(by_p, by_q) + 2 * this.curve * stray
