"""Upper bounds on the junctions' voltages. Without them a relaxed solution would raise every
voltage at no cost, and so shrink every loss.

A junction is supplied along a path, and a path is a walk from a source that never turns straight
back and has fewer chains than there are junctions. So the highest such walk bounds the voltage.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.optimize.proof.certify.certificate import TWIN

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model

_ROUNDING = 1e-12


@compiled
def _highest_walks(
    model: Model,
    flows: np.ndarray,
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
            feed, drop = feeds[b], flows[b].drop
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
            x = max(x, 0.0)
            if rate == 0 or (feed.gain == 1 and drop < 0):
                by_flow = np.sqrt(np.maximum(feed.gain * x * x - drop, 0.0))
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


def _lower(
    model: Model,
    flows: np.ndarray,
    twins: np.ndarray,
    ceiling: np.ndarray,
    rate: float,
    cap: float,
    gap: float,
) -> None:
    height, top = np.full(len(flows), -np.inf), np.sqrt(ceiling)
    _highest_walks(model, flows, twins, top, rate, cap, height, height.copy())
    highest = np.full(len(top), -np.inf)
    np.maximum.at(highest, model.feeds["head"], height)
    highest = np.maximum(highest + rate * gap + _ROUNDING, 0) ** 2
    np.fmin(ceiling, highest, out=ceiling, where=~model.source)


def lower_by_flow(
    model: Model, allowed: np.ndarray, flows: np.ndarray, ceiling: np.ndarray
) -> None:
    """Along a feed, v falls by at least the drop of its least flow."""
    twins = np.zeros((len(flows), 2), TWIN)
    twins["cost"][~allowed[model.feeds["state"]]], twins["spread"] = np.inf, np.inf
    _lower(model, flows, twins, ceiling, 0.0, np.inf, 0.0)


def lower_by_loss(
    model: Model, flows: np.ndarray, twins: np.ndarray, ceiling: np.ndarray, gap: float, rate: float
) -> None:
    """To rise above its tangents a voltage must spend loss, and only `gap` is left to spend.

    For any rate > 0, sqrt(spread * spent) <= rate * spent + spread / (4 rate).
    """
    twins = twins.copy()
    within = twins["cost"] < gap
    twins["cost"][~within] = np.inf
    # A path enters each junction once, so it rises by no more than all their steepest entries.
    (b, _), live, top = np.nonzero(within), twins[within], np.sqrt(ceiling)
    rise = np.maximum(live["rise"] - 1, 0) * top[model.feeds["tail"][b]]
    steepest = np.zeros(len(top))
    entry = rise + live["spread"] / (4 * rate) - rate * live["cost"]
    np.maximum.at(steepest, model.feeds["head"][b], entry)
    cap = float(np.fmin(top[model.source].max() + steepest.sum(), np.inf))
    _lower(model, flows, twins, ceiling, rate, cap, gap)


def strike_too_low(
    model: Model, allowed: np.ndarray, flows: np.ndarray, ceiling: np.ndarray
) -> bool:
    """Strike the states that need more voltage than there is. True if any was."""
    at_tail = ceiling[model.feeds["tail"]]
    at_ends = at_tail.reshape(-1, 2).repeat(np.diff(model.first_state), axis=0)
    short = (model.sides["floor"] > at_ends).any(axis=1)
    no_room = model.junctions["floor"] > ceiling
    short[model.feeds["state"]] = (flows["floor"] > at_tail) | no_room[model.feeds["head"]]
    short &= allowed
    allowed &= ~short
    return bool(short.any())
