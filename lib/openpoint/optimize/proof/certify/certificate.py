"""A lower bound on the loss that holds for ANY prices and tangents.

The loss is what the sources give, less the demand. To that are added terms which are zero, or
negative, in every true configuration:

    price . (the power that leaves a junction - the power that reaches it)
    feeder * (1 - the chains that feed a junction)
    lift * (a junction's excess as a chain sees it - its excess),   excess = max(v - knee, 0)
    toll * (l / its limit - 1)

The sum falls apart into a cost for each chain and for each junction, and the bound takes the
cheapest state of each. A feed has two twins, for a head above its knee and for one below it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled
from openpoint.optimize.proof.certify.draws import dot

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.box import Box
    from openpoint.optimize.proof.certify.model import Model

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


class Prices(NamedTuple):
    """The multipliers, and the tangents at which to apply the identity."""

    price: np.ndarray  # by junction
    feeder: np.ndarray  # by junction
    knee: np.ndarray  # by junction
    lift: np.ndarray  # by feed, at its tail
    toll: np.ndarray  # by chain
    tolled: np.ndarray  # [feed, twin]: the step that pays the toll
    gamma: np.ndarray  # [feed, twin], at the tail
    sigma: np.ndarray  # [step, twin]


class Certificate(NamedTuple):
    """A configuration loses at least `bound`, plus its states' `extra`, plus its feeds' w |d|^2."""

    bound: float
    extra: np.ndarray  # by state
    twins: np.ndarray  # TWIN, [feed, twin], whose cost is the extra of that twin


@compiled
def _cheapest(slope: float, lift: float, knee: float, floor: float, ceiling: float) -> float:
    """The least of slope * v + lift * excess between floor and ceiling."""
    if floor > ceiling:
        return np.inf
    cost = np.inf
    for v in (floor, min(max(knee, floor), ceiling), ceiling):
        cost = np.minimum(cost, slope * v + lift * np.maximum(v - knee, 0.0))
    return cost


@compiled
def _fixed_cost(bus: Any, price: complex) -> float:
    """The price of c0, or NaN if the bus's draw is not valid at this price."""
    valid = price.real > 0 and bus.low * price.real <= price.imag <= bus.high * price.real
    return dot(price, bus.c0) if valid else np.nan


@compiled
def _price_feeds(model: Model, box: Box, flows: np.ndarray, at: Prices, twins: np.ndarray) -> None:
    allowed, floor, ceiling = box
    for b in range(len(flows)):
        feed, least = model.feeds[b], flows[b].least
        tail, head = feed.tail, feed.head
        for twin in range(2):
            low, high = floor[head], ceiling[head]
            if twin == ABOVE:
                low = max(low, at.knee[head])
            else:
                high = min(high, at.knee[head])
            if not allowed[feed.state] or low > high:
                twins[b, twin].cost = np.inf
                continue
            price, gamma, rise, spread = at.price[tail], at.gamma[b, twin], 1.0, 0.0
            needed = max(floor[tail], flows[b].floor)
            cost = _cheapest(-gamma, at.lift[b], at.knee[tail], needed, ceiling[tail])
            for step in range(feed.start, feed.stop):
                bus, sigma = model.steps[step], at.sigma[step, twin]
                z, z2 = bus.z, dot(bus.z, bus.z)
                toll = max(at.toll[b // 2], 0.0) if step == at.tolled[b, twin] else 0.0
                gamma = (gamma + dot(price, bus.c1_above)) / bus.gain
                weight = dot(price, z) + gamma * z2 + toll * bus.per_rating
                price += 2 * gamma * z + 2 * weight * sigma
                gamma += dot(price, bus.c1) - weight * dot(sigma, sigma)
                cost += _fixed_cost(bus, price) - toll if weight >= 0 else np.nan
                fall = 1 + 2 * dot(z, sigma) + z2 * dot(sigma, sigma)
                rise *= bus.gain / fall
                spread = (spread * bus.gain + (z2 / abs(weight) if z2 else 0.0)) / fall
            left = price - at.price[head]
            cost += np.minimum(left.real * least.real, left.real * feed.most.real)
            cost += np.minimum(left.imag * least.imag, left.imag * feed.most.imag)
            cost += _cheapest(gamma, at.lift[b ^ 1], at.knee[head], low, high) - at.feeder[head]
            out = twins[b, twin]
            out.cost, out.rise, out.spread = cost, np.sqrt(rise), spread


@compiled
def _price_the_rest(model: Model, box: Box, at: Prices, cost: np.ndarray) -> float:
    """Add each open state's cost to `cost`, and return the sum of the junctions'."""
    (allowed, floor, ceiling), total = box, 0.0
    for j in range(len(ceiling)):
        junction, price, lifts = model.junctions[j], at.price[j], 0.0
        b = model.first_feed[j]
        while b >= 0:
            lifts += at.lift[b]
            for state in range(model.first_state[b // 2] + 1, model.first_state[b // 2 + 1] - 1):
                if allowed[state]:
                    side = model.sides[state, b % 2]
                    slope, needed = dot(price, side.c1), max(floor[j], side.floor)
                    cost[state] += _fixed_cost(side, price)
                    cost[state] += _cheapest(slope, at.lift[b], at.knee[j], needed, ceiling[j])
            b = model.feeds[b].next
        total += _fixed_cost(junction, price) + at.feeder[j]
        total += _cheapest(dot(price, junction.c1), -lifts, at.knee[j], floor[j], ceiling[j])
    return total


def certify(model: Model, box: Box, flows: np.ndarray, at: Prices) -> Certificate | None:
    """The certificate of a node, or None if these prices give none. NaN anywhere gives none."""
    at = at._replace(
        price=np.where(model.source, 1, at.price), feeder=np.where(model.source, 0, at.feeder)
    )
    twins, cost = np.zeros((len(flows), 2), TWIN), np.where(box.allowed, 0, np.inf)
    _price_feeds(model, box, flows, at, twins)
    junctions = _price_the_rest(model, box, at, cost)
    cost[model.feeds["state"]] = twins["cost"].min(axis=1)
    cheapest = np.minimum.reduceat(cost, model.first_state[:-1])
    sizes = np.concatenate(
        [cheapest, at.feeder, at.lift, at.toll, at.price * model.junctions["c0"]]
    )
    bound = cheapest.sum() + junctions - model.demand - _ROUNDING * abs(sizes).sum()
    if not np.isfinite(bound + at.knee.sum()):
        return None
    twins["cost"] -= cheapest.repeat(2)[:, None]
    return Certificate(float(bound), cost - cheapest.repeat(np.diff(model.first_state)), twins)
