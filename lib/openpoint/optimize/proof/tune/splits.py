"""Where to split a node: at the chain whose earlier splits raised the bound most (pseudo-costs)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from openpoint.optimize.proof.bounding import Node
    from openpoint.optimize.proof.certify.chains import Chains

_MOST_TRIALS = 16  # splits tried at one node
_TRUSTED = 4  # trials after which a split's record is believed
_EVEN = 0.02  # the least weight that a split should take from each side
_SMALL = 1e-3


def best_in_each_chain(chains: Chains, merit: np.ndarray) -> np.ndarray:
    """By chain, its state of greatest `merit`."""
    return np.lexsort((-merit, chains.chain_of))[chains.first_state[:-1]]


class Splitter:
    """A split is named by a state: one side keeps its chain's states up to it, one the rest."""

    def __init__(self, chains: Chains, trusted: float = _TRUSTED) -> None:
        self.chains, self.trusted = chains, trusted
        self.gains, self.trials = np.zeros((len(chains.opens), 2)), np.zeros(len(chains.opens))

    def _candidates(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """Each undecided chain's most even split, and the weight that each side gives up."""
        first, chain_of = self.chains.first_state, self.chains.chain_of

        def up_to_and_after(values: np.ndarray) -> np.ndarray:
            total = np.r_[0, values.cumsum()]
            return np.array(
                [total[1:] - total[first[chain_of]], total[first[chain_of + 1]] - total[1:]]
            )

        weight = up_to_and_after(
            np.nan_to_num(node.relaxed.weight).clip(1e-9, 1) * node.box.allowed
        )
        divides = node.box.allowed & (up_to_and_after(node.box.allowed)[1] > 0)
        splits = best_in_each_chain(self.chains, np.where(divides, weight.prod(axis=0), -1))
        splits = splits[divides[splits]]
        evenness = weight[:, splits].min(axis=0)
        splits = splits[evenness >= min(_EVEN, evenness.max() / 2)]
        return splits, weight[::-1, splits].T

    def choose(
        self, node: Node, cutoff: float, children_of: Callable[[int], list[Node]]
    ) -> tuple[int, list[Node]]:
        """The best split tried, and its two children. Some chain must be undecided."""
        splits, given_up = self._candidates(node)
        trials = self.trials[splits]
        untried = 1.5 * self.gains.sum() / max(self.trials.sum(), 1) + 1e-12
        rate = np.where(
            trials[:, None], self.gains[splits] / np.maximum(trials, 1)[:, None], untried
        )
        promise = (rate * given_up).clip(_SMALL, 1).prod(axis=1)
        best: tuple[int, list[Node]] = (-1, [])
        best_score = -1.0
        for i in np.argsort(-promise, kind="stable")[:_MOST_TRIALS]:
            if trials[i] >= self.trusted and best_score >= promise[i]:
                break
            children = children_of(splits[i])
            bounds = np.minimum([child.bound for child in children], cutoff)
            gain = (bounds - node.bound) / (cutoff - node.bound)
            self.gains[splits[i]] += gain / np.maximum(given_up[i], _EVEN)
            self.trials[splits[i]] += 1
            if bounds.max() >= cutoff:
                return splits[i], children
            if not best[1] or gain.clip(_SMALL).prod() > best_score:
                best, best_score = (splits[i], children), gain.clip(_SMALL).prod()
            if trials[i] >= self.trusted:
                break
        return best
