"""Bounds on the junctions' voltages. Without ceilings a relaxed solution would raise every voltage
at no cost, and so shrink every loss. Floors matter with shunts, which draw less at a low voltage.

A junction is supplied along a path, and a path is a walk from a source that never turns straight
back and has fewer chains than there are junctions. So the highest such walk bounds |V|.
The same walk bounds -|V|, and so gives the floors.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.optimize.proof.certify.certificate import TWIN

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.box import Box
    from openpoint.optimize.proof.certify.model import Model

_ROUNDING = 1e-12


@compiled
def _highest(
    model: Model,
    drops: np.ndarray,
    twins: np.ndarray,
    bottom: np.ndarray,
    top: np.ndarray,
    gap: float,
    rate: float,
) -> np.ndarray:
    """By junction, a bound on |V|, which is known to lie between `bottom` and `top`.

    Along a feed, v falls by at least its drop. And to stray from its tangents, |V| must spend loss,
    of which only `gap` is left. For any rate, sqrt(spread * spent) <= rate * spent + spread / (4
    rate). So the walk carries x = |V| - rate * (all that it has spent), and |V| <= x + rate * gap.
    """
    feeds, steepest, cap = model.feeds, np.zeros(len(top)), -np.inf
    height, earlier, highest = np.zeros(len(feeds)), np.zeros(len(feeds)), np.zeros(len(top))

    # A path enters each junction once, so it rises by no more than all their steepest entries.
    for b in range(len(feeds)):
        height[b], tail, head = -np.inf, feeds[b].tail, feeds[b].head
        for k in range(2):
            twin = twins[b, k]
            if twin.cost < gap:
                rise = (twin.rise - 1) * (top[tail] if twin.rise > 1 else bottom[tail])
                rise += twin.spread / (4 * rate) - rate * twin.cost
                steepest[head] = np.maximum(steepest[head], rise)
    for j in range(len(top)):
        highest[j], cap = -np.inf, max(cap, top[j]) if model.source[j] else cap
    for j in range(len(top)):
        cap += steepest[j]

    for _ in range(len(top)):
        changed = False
        for b in range(len(feeds)):
            earlier[b] = height[b]
        for b in range(len(feeds)):
            feed, drop, at_most = feeds[b], drops[b], top[feeds[b].tail]
            x, back = at_most if model.source[feed.tail] else -np.inf, model.first_feed[feed.tail]
            while back >= 0:
                x, back = x if back == b else max(x, earlier[back ^ 1]), feeds[back].next
            if rate == 0 or (feed.gain == 1 and drop < 0):
                by_flow = np.sqrt(np.maximum(feed.gain * np.maximum(x, 0.0) ** 2 - drop, 0.0))
            else:
                by_flow = x - drop / (2 * at_most) if feed.gain == 1 else np.inf
            for k in range(2):
                twin, reached = twins[b, k], top[feed.head]
                if x == -np.inf or not twin.cost < gap:
                    continue
                by_loss = x + (twin.rise - 1) * (at_most if twin.rise > 1 else x)
                by_loss += twin.spread / (4 * rate)
                for bound in (cap, by_flow - rate * twin.cost, by_loss - rate * twin.cost):
                    if bound < reached:  # so that NaN bounds nothing
                        reached = bound
                if reached > height[b]:
                    height[b], changed = reached, True
                    highest[feed.head] = max(highest[feed.head], reached + rate * gap + _ROUNDING)
        if not changed:
            break
    return highest


def lower_ceilings(
    model: Model, box: Box, flows: np.ndarray, twins: np.ndarray, gap: float, rate: float
) -> None:
    """Use a certificate's `twins`, and the `gap` from its bound to the cutoff."""
    bottom, top = np.sqrt(box.floor), np.sqrt(box.ceiling)
    highest = _highest(model, flows["drop"].copy(), twins, bottom, top, gap, rate)
    np.fmin(box.ceiling, np.maximum(highest, 0) ** 2, out=box.ceiling, where=~model.source)


def lower_ceilings_by_flow(model: Model, box: Box, flows: np.ndarray) -> None:
    """With no certificate: an allowed feed costs nothing, and may stray without end."""
    twins = np.zeros((len(flows), 2), TWIN)
    twins["cost"][~box.allowed[model.feeds["state"]]], twins["spread"] = np.inf, np.inf
    lower_ceilings(model, box, flows, twins, 1.0, 0.0)


def raise_floors(model: Model, box: Box, twins: np.ndarray, gap: float, rate: float) -> None:
    """As `lower_ceilings`, but the least flows say nothing."""
    bottom, top, drops = -np.sqrt(box.ceiling), -np.sqrt(box.floor), np.full(len(twins), -np.inf)
    lowest = -_highest(model, drops, twins, bottom, top, gap, rate)
    np.fmax(box.floor, lowest.clip(0, 10) ** 2, out=box.floor, where=~model.source)


def prune_too_low(model: Model, box: Box, flows: np.ndarray) -> bool:
    """Prune the states that need more voltage than there is. True if any was."""
    at_tail = box.ceiling[model.feeds["tail"]]
    at_ends = at_tail.reshape(-1, 2).repeat(np.diff(model.first_state), axis=0)
    short = (model.sides["floor"] > at_ends).any(axis=1)
    no_room = (box.floor > box.ceiling)[model.feeds["head"]]
    short[model.feeds["state"]] = (flows["floor"] > at_tail) | no_room
    short &= box.allowed
    box.allowed[short] = False
    return bool(short.any())
