"""Bounds on the junctions' voltages. Without ceilings a relaxed solution would raise every voltage
at no cost, and so shrink every loss. Floors matter with shunts, which draw less at a low voltage.

A junction is supplied along a path, and a path is a walk from a source that never turns straight
back and has fewer chains than there are junctions. So the highest such walk bounds |V|.
The same walk bounds -|V|, and so gives the floors.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.certify.certificate import TWIN

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Box, Model

_ROUNDING = 1e-12


@compiled
def _cap(
    model: Model, twins: np.ndarray, bottom: np.ndarray, top: np.ndarray, gap: float, rate: float
) -> float:
    """A path enters each junction once, so it rises by no more than all their steepest entries."""
    steepest, cap = np.zeros(len(top)), -np.inf
    for b in range(len(model.feeds)):
        tail, head = model.feeds[b].tail, model.feeds[b].head
        for k in range(2):
            twin = twins[b, k]
            if twin.cost < gap:
                rise = (twin.rise - 1) * (top[tail] if twin.rise > 1 else bottom[tail])
                rise += twin.spread / (4 * rate) - rate * twin.cost
                steepest[head] = np.maximum(steepest[head], rise)
    for j in range(len(top)):
        if model.source[j]:
            cap = max(cap, top[j])
    for j in range(len(top)):
        cap += steepest[j]
    return cap


@compiled_within
def _arrival(model: Model, earlier: np.ndarray, b: int, at_source: float) -> float:
    """The highest x with which a walk comes to the tail of a feed, other than along its chain."""
    tail = model.feeds[b].tail
    x = at_source if model.source[tail] else -np.inf
    back = model.first_feed[tail]
    while back >= 0:
        if back != b:
            x = max(x, earlier[back ^ 1])
        back = model.feeds[back].next
    return x


@compiled_within
def _by_flow(feed: Any, x: float, drop: float, at_most: float, rate: float) -> float:
    """The highest x at a feed's head that its least drop leaves."""
    if rate == 0 or (feed.gain == 1 and drop < 0):
        return np.sqrt(np.maximum(feed.gain * np.maximum(x, 0.0) ** 2 - drop, 0.0))
    return x - drop / (2 * at_most) if feed.gain == 1 else np.inf


@compiled_within
def _lowest(known: float, bounds: tuple[float, float, float]) -> float:
    for bound in bounds:
        if bound < known:  # so that NaN bounds nothing
            known = bound
    return known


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
    feeds, cap = model.feeds, _cap(model, twins, bottom, top, gap, rate)
    height, earlier = np.full(len(feeds), -np.inf), np.zeros(len(feeds))
    highest = np.full(len(top), -np.inf)
    for _ in range(len(top)):
        changed = False
        for b in range(len(feeds)):
            earlier[b] = height[b]
        for b in range(len(feeds)):
            feed, at_most = feeds[b], top[feeds[b].tail]
            x = _arrival(model, earlier, b, at_most)
            by_flow = _by_flow(feed, x, drops[b], at_most, rate)
            for k in range(2):
                twin = twins[b, k]
                if x == -np.inf or not twin.cost < gap:
                    continue
                by_loss = x + (twin.rise - 1) * (at_most if twin.rise > 1 else x)
                by_loss += twin.spread / (4 * rate)
                spent = rate * twin.cost
                reached = _lowest(top[feed.head], (cap, by_flow - spent, by_loss - spent))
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
