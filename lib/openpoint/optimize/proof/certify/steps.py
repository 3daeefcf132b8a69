"""One bound for a configuration that is held through many steps, from a certificate for each.

Each step has its own model, multipliers and voltages. But a chain is in the same state in all of
them, so it must pay for that state in all. That is what the sum of the steps' own bounds misses.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from openpoint.optimize.proof.certify.certificate import Certificate

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model


def shared(model: Model, by_step: list[Certificate], share: np.ndarray) -> Certificate | None:
    """The certificate of the mean loss, where each step has its `share` of the time.

    `model` is any step's. The twins are [step, feed, twin], and their costs are in their own step's
    terms: what they add to the mean, divided by that step's share.
    """
    if len(by_step) == 1:  # what follows would change nothing
        return by_step[0]._replace(twins=by_step[0].twins[None])
    own_cost = np.array([certificate.reduced_cost for certificate in by_step])
    cost = share @ own_cost
    cheapest = np.minimum.reduceat(cost, model.first_state[:-1])
    bound = share @ [certificate.bound for certificate in by_step] + cheapest.sum()
    if not np.isfinite(bound):
        return None
    reduced_cost = cost - cheapest.repeat(np.diff(model.first_state))

    # A twin costs what its feed does in all steps, and what it adds to that in its own.
    twins, feed_state = np.array([each.twins for each in by_step]), model.feeds["state"]
    of_feed = own_cost[:, feed_state]
    twins["cost"] -= np.where(np.isfinite(of_feed), of_feed, 0)[:, :, None]
    twins["cost"] += (reduced_cost[feed_state] / share[:, None])[:, :, None]
    return Certificate(float(bound), reduced_cost, twins)
