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
def _highest_walks(
    model: Model,
    drops: np.ndarray,
    twins: np.ndarray,
    top: np.ndarray,
    rate: float,
    cap: float,
    height: np.ndarray,
    earlier: np.ndarray,
) -> None:
    """By feed, the highest |V| - rate * (loss spent on the way) with which it reaches its head."""
    feeds = model.feeds
    for _ in range(len(top)):
        for b in range(len(feeds)):
            earlier[b] = height[b]
        changed = False
        for b in range(len(feeds)):
            feed, drop = feeds[b], drops[b]
            if min(twins[b, 0].cost, twins[b, 1].cost) == np.inf:
                continue
            at_most = top[feed.tail]
            x, back = at_most if model.source[feed.tail] else -np.inf, model.first_feed[feed.tail]
            while back >= 0:
                if back != b:
                    x = max(x, earlier[back ^ 1])
                back = feeds[back].next
            if x == -np.inf:
                continue
            if rate == 0 or (feed.gain == 1 and drop < 0):
                by_flow = np.sqrt(np.maximum(feed.gain * np.maximum(x, 0.0) ** 2 - drop, 0.0))
            else:
                by_flow = x - drop / (2 * at_most) if feed.gain == 1 else np.inf
            for k in range(2):
                twin = twins[b, k]
                if twin.cost < np.inf:
                    by_loss = x + (twin.rise - 1) * (at_most if twin.rise > 1 else x)
                    by_loss += twin.spread / (4 * rate)
                    reached = min(top[feed.head], cap)
                    for bound in (by_flow - rate * twin.cost, by_loss - rate * twin.cost):
                        if bound < reached:  # so that NaN bounds nothing
                            reached = bound
                    if reached > height[b]:
                        height[b], changed = reached, True
        if not changed:
            break


def _highest(
    model: Model, drops: np.ndarray, twins: np.ndarray, top: np.ndarray, rate: float, cap: float
) -> np.ndarray:
    """By junction, the height of the highest walk. `top` is what is known already."""
    height, highest = np.full(len(drops), -np.inf), np.full(len(top), -np.inf)
    _highest_walks(model, drops, twins, top, rate, cap, height, height.copy())
    np.maximum.at(highest, model.feeds["head"], height)
    return highest + _ROUNDING


def _highest_by_loss(
    model: Model,
    drops: np.ndarray,
    twins: np.ndarray,
    bottom: np.ndarray,
    top: np.ndarray,
    gap: float,
    rate: float,
) -> np.ndarray:
    """To stray from its tangents a voltage must spend loss, and only `gap` is left to spend.

    For any rate > 0, sqrt(spread * spent) <= rate * spent + spread / (4 rate).
    """
    twins, beyond = twins.copy(), twins["cost"] >= gap
    twins["cost"][beyond] = np.inf
    # A path enters each junction once, so it rises by no more than all their steepest entries.
    feed, live = model.feeds[np.nonzero(~beyond)[0]], twins[~beyond]
    entry = (live["rise"] - 1) * np.where(live["rise"] > 1, top[feed["tail"]], bottom[feed["tail"]])
    steepest = np.zeros(len(top))
    np.maximum.at(steepest, feed["head"], entry + live["spread"] / (4 * rate) - rate * live["cost"])
    cap = float(np.fmin(top[model.source].max() + steepest.sum(), np.inf))
    return _highest(model, drops, twins, top, rate, cap) + rate * gap


def lower_ceilings_by_flow(model: Model, box: Box, flows: np.ndarray) -> None:
    """Along a feed, v falls by at least the drop of its least flow."""
    twins = np.zeros((len(flows), 2), TWIN)
    twins["cost"][~box.allowed[model.feeds["state"]]], twins["spread"] = np.inf, np.inf
    highest = _highest(model, flows["drop"].copy(), twins, np.sqrt(box.ceiling), 0.0, np.inf)
    np.fmin(box.ceiling, highest.clip(0) ** 2, out=box.ceiling, where=~model.source)


def lower_ceilings(
    model: Model, box: Box, flows: np.ndarray, twins: np.ndarray, gap: float, rate: float
) -> None:
    """Use a certificate's `twins`, and the `gap` from its bound to the cutoff."""
    bottom, top = np.sqrt(box.floor), np.sqrt(box.ceiling)
    highest = _highest_by_loss(model, flows["drop"].copy(), twins, bottom, top, gap, rate)
    np.fmin(box.ceiling, highest.clip(0) ** 2, out=box.ceiling, where=~model.source)


def raise_floors(model: Model, box: Box, twins: np.ndarray, gap: float, rate: float) -> None:
    """As `lower_ceilings`, but the least flows say nothing."""
    bottom, top, drops = -np.sqrt(box.ceiling), -np.sqrt(box.floor), np.full(len(twins), -np.inf)
    lowest = -_highest_by_loss(model, drops, twins, bottom, top, gap, rate)
    np.fmax(box.floor, lowest.clip(0, 10) ** 2, out=box.floor, where=~model.source)


def strike_too_low(model: Model, box: Box, flows: np.ndarray) -> bool:
    """Strike the states that need more voltage than there is. True if any was."""
    at_tail = box.ceiling[model.feeds["tail"]]
    at_ends = at_tail.reshape(-1, 2).repeat(np.diff(model.first_state), axis=0)
    short = (model.sides["floor"] > at_ends).any(axis=1)
    no_room = (box.floor > box.ceiling)[model.feeds["head"]]
    short[model.feeds["state"]] = (flows["floor"] > at_tail) | no_room
    short &= box.allowed
    box.allowed[short] = False
    return bool(short.any())
