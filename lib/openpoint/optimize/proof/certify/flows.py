"""The least power that each feed delivers. Losses only add to flows, since r >= 0 and x >= 0."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.optimize.proof.certify.draws import dot, floor_above
from openpoint.optimize.proof.certify.logic import reach

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Box, Model

FLOW = np.dtype(
    [
        ("least", complex),
        ("drop", float),  # v at the head <= gain * v at the tail - drop
        ("floor", float),  # below this v at the tail, some limit is broken
    ]
)


@compiled
def _reachable_sums(
    model: Model,
    allowed: np.ndarray,
    value: np.ndarray,
    sums: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
) -> None:
    """For each feed, add up `value` over the junctions that could lie behind it."""
    for b in range(len(sums)):
        feed = model.feeds[b]
        if allowed[feed.state]:
            for i in range(reach(model, allowed, feed.head, feed.tail, seen, found)):
                sums[b] += value[found[i]]


@compiled
def _relax(
    model: Model,
    allowed: np.ndarray,
    own: np.ndarray,
    hanging: np.ndarray,
    inner: np.ndarray,
    lowest: np.ndarray,
    least: np.ndarray,
) -> None:
    """Lower `least` to the head's own draw plus the least that its other chains take. Round n is
    right for every subtree up to n junctions deep."""
    feeds = model.feeds
    for _ in range(len(own)):
        changed = False
        for b in range(len(feeds)):
            if not allowed[feeds[b].state]:
                continue
            total, onward = own[feeds[b].head], model.first_feed[feeds[b].head]
            while onward >= 0:
                if onward != b ^ 1:
                    through = inner[onward] + least[onward]
                    total += min(
                        hanging[onward], through if allowed[feeds[onward].state] else np.inf
                    )
                onward = feeds[onward].next
            if max(total, lowest[b]) < least[b]:
                least[b], changed = max(total, lowest[b]), True
        if not changed:
            break


@compiled
def _drops_and_floors(model: Model, floors: np.ndarray, flows: np.ndarray) -> None:
    for b in range(len(flows)):
        feed, flow = model.feeds[b], flows[b]
        least, floor, rise = flow.least, floors[feed.head], 0.0
        for section in range(feed.stop - 1, feed.start - 1, -1):
            bus = model.sections[section]
            least += bus.least
            floor = floor_above(bus, max(floor, bus.floor), least)
            rise = (rise + 2 * dot(bus.z, least)) / bus.gain
            least += bus.least_above
        flow.drop, flow.floor = rise * feed.gain, floor


def least_flows(model: Model, box: Box) -> np.ndarray:
    """A FLOW for each feed that is allowed."""
    feeds, first, junctions = model.feeds, model.first_state[:-1], len(model.source)
    allowed, is_open = box.allowed, box.allowed.copy()
    is_open[feeds["state"]] = False
    flows = np.zeros(len(feeds), FLOW)
    for part in (np.real, np.imag):
        own, inner = part(model.junctions["least"]).copy(), part(feeds["inner"]).copy()
        sides = np.where(is_open[:, None], part(model.sides["least"]), np.inf)
        hanging = np.minimum.reduceat(sides, first).ravel()
        # A cycle with generation would lower the flows without end, so stop at all there is of it.
        given = np.minimum(hanging, np.where(allowed[feeds["state"]], inner, 0)).clip(None, 0)
        given = np.bincount(feeds["tail"], given, junctions) + own.clip(None, 0)
        lowest, least = np.zeros(len(feeds)), part(feeds["most"]).copy()
        if given.any():
            seen, found = np.empty_like(model.source), np.empty_like(model.first_feed)
            _reachable_sums(model, allowed, given, lowest, seen, found)
        _relax(model, allowed, own, hanging, inner, lowest, least)
        part(flows["least"])[:] = least
    _drops_and_floors(model, box.floor, flows)
    return flows
