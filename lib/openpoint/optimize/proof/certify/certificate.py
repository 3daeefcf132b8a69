"""The Lagrangian bound on the loss, which holds for ANY multipliers and tangents.

The loss is what the sources give, less the demand. Four constraints are relaxed. Each adds a term,
its multiplier times something that is zero, or negative, in every true configuration:

    balance . (the power that leaves a junction - the power that reaches it)
    radiality * (1 - the chains that feed a junction)
    consistency * (a junction's excess as a chain sees it - its excess)
    thermal * (l / its limit - 1)

Here excess = max(v - v_break, 0), with a breakpoint v_break for each junction. The sum falls apart
into a cost for each chain and for each junction, and the bound takes the cheapest state of each.
A feed has two twins, for a head above its breakpoint and for one below it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.optimize.proof.certify.draws import dot

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Box, Model

ABOVE, BELOW = 0, 1
TWIN = np.dtype(
    [
        ("cost", float),
        # |V| at the head = rise * |V| at the tail, give or take sqrt(spread * the sum of w |d|^2)
        ("rise", float),
        ("spread", float),
    ]
)
_ROUNDING = 1e-14


class Multipliers(NamedTuple):
    """The multipliers, and the tangents at which to apply the identity."""

    balance: np.ndarray  # by junction
    radiality: np.ndarray  # by junction
    v_break: np.ndarray  # by junction
    consistency: np.ndarray  # by feed, at its tail
    thermal: np.ndarray  # by chain
    limiting_section: np.ndarray  # [feed, twin]: the section whose thermal limit is relaxed
    gamma: np.ndarray  # [feed, twin], at the tail
    sigma: np.ndarray  # [section, twin]


class Certificate(NamedTuple):
    """A configuration loses at least `bound` + its states' reduced costs + its feeds' w |d|^2."""

    bound: float
    reduced_cost: np.ndarray  # by state
    twins: np.ndarray  # TWIN, [feed, twin], whose cost is that twin's reduced cost


@compiled
def _cheapest(
    slope: float, consistency: float, v_break: float, floor: float, ceiling: float
) -> float:
    """The least of slope * v + consistency * excess between floor and ceiling."""
    if floor > ceiling:
        return np.inf
    cost = np.inf
    for v in (floor, min(max(v_break, floor), ceiling), ceiling):
        cost = np.minimum(cost, slope * v + consistency * np.maximum(v - v_break, 0.0))
    return cost


@compiled_within
def _fixed_cost(bus: Any, balance: complex) -> float:
    """The cost of c0, or NaN if the bus's draw is not valid at this multiplier."""
    valid = balance.real > 0 and bus.low * balance.real <= balance.imag <= bus.high * balance.real
    return dot(balance, bus.c0) if valid else np.nan


@compiled
def _cost_feeds(
    model: Model, box: Box, flows: np.ndarray, at: Multipliers, twins: np.ndarray
) -> None:
    allowed, floor, ceiling = box
    for b in range(len(flows)):
        feed, least = model.feeds[b], flows[b].least
        tail, head = feed.tail, feed.head
        for twin in range(2):
            low, high = floor[head], ceiling[head]
            if twin == ABOVE:
                low = max(low, at.v_break[head])
            else:
                high = min(high, at.v_break[head])
            if not allowed[feed.state] or low > high:
                twins[b, twin].cost = np.inf
                continue
            balance, gamma, rise, spread = at.balance[tail], at.gamma[b, twin], 1.0, 0.0
            needed = max(floor[tail], flows[b].floor)
            cost = _cheapest(-gamma, at.consistency[b], at.v_break[tail], needed, ceiling[tail])
            for section in range(feed.start, feed.stop):
                bus, sigma = model.sections[section], at.sigma[section, twin]
                z, z2 = bus.z, dot(bus.z, bus.z)
                thermal = (
                    max(at.thermal[b // 2], 0.0) if section == at.limiting_section[b, twin] else 0.0
                )
                gamma = (gamma + dot(balance, bus.c1_above)) / bus.gain
                weight = dot(balance, z) + gamma * z2 + thermal * bus.per_rating
                balance += 2 * gamma * z + 2 * weight * sigma
                gamma += dot(balance, bus.c1) - weight * dot(sigma, sigma)
                cost += _fixed_cost(bus, balance) - thermal if weight >= 0 else np.nan
                fall = 1 + 2 * dot(z, sigma) + z2 * dot(sigma, sigma)
                rise *= bus.gain / fall
                spread = (spread * bus.gain + (z2 / abs(weight) if z2 else 0.0)) / fall
            left = balance - at.balance[head]
            cost += np.minimum(left.real * least.real, left.real * feed.most.real)
            cost += np.minimum(left.imag * least.imag, left.imag * feed.most.imag)
            cost += (
                _cheapest(gamma, at.consistency[b ^ 1], at.v_break[head], low, high)
                - at.radiality[head]
            )
            out = twins[b, twin]
            out.cost, out.rise, out.spread = cost, np.sqrt(rise), spread


@compiled
def _cost_the_rest(model: Model, box: Box, at: Multipliers, cost: np.ndarray) -> float:
    """Add each open state's cost to `cost`, and return the sum of the junctions'."""
    (allowed, floor, ceiling), total = box, 0.0
    for j in range(len(ceiling)):
        junction, balance, consistencies = model.junctions[j], at.balance[j], 0.0
        b = model.first_feed[j]
        while b >= 0:
            consistencies += at.consistency[b]
            for state in range(model.first_state[b // 2] + 1, model.first_state[b // 2 + 1] - 1):
                if allowed[state]:
                    side = model.sides[state, b % 2]
                    slope, needed = dot(balance, side.c1), max(floor[j], side.floor)
                    cost[state] += _fixed_cost(side, balance)
                    cost[state] += _cheapest(
                        slope, at.consistency[b], at.v_break[j], needed, ceiling[j]
                    )
            b = model.feeds[b].next
        total += _fixed_cost(junction, balance) + at.radiality[j]
        total += _cheapest(
            dot(balance, junction.c1), -consistencies, at.v_break[j], floor[j], ceiling[j]
        )
    return total


def certify(model: Model, box: Box, flows: np.ndarray, at: Multipliers) -> Certificate | None:
    """The certificate of a node, or None if these multipliers give none, as with any NaN."""
    at = at._replace(
        balance=np.where(model.source, 1, at.balance),
        radiality=np.where(model.source, 0, at.radiality),
    )
    twins, cost = np.zeros((len(flows), 2), TWIN), np.where(box.allowed, 0, np.inf)
    _cost_feeds(model, box, flows, at, twins)
    junctions = _cost_the_rest(model, box, at, cost)
    cost[model.feeds["state"]] = twins["cost"].min(axis=1)
    cheapest = np.minimum.reduceat(cost, model.first_state[:-1])
    sizes = np.concatenate(
        [cheapest, at.radiality, at.consistency, at.thermal, at.balance * model.junctions["c0"]]
    )
    bound = cheapest.sum() + junctions - model.demand - _ROUNDING * abs(sizes).sum()
    if not np.isfinite(bound + at.v_break.sum()):
        return None
    twins["cost"] -= cheapest.repeat(2)[:, None]
    return Certificate(float(bound), cost - cheapest.repeat(np.diff(model.first_state)), twins)
