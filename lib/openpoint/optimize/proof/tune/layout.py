"""Where each multiplier is kept, and which of them each group of columns depends on.

The dual function is a sum, over groups, of the cheapest column in the group. There is a group for
each chain, for each junction, and for each thermal multiplier, which it keeps from going negative.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from openpoint.optimize.proof.certify.model import Model

# A chain's slots: these four for its first end, the same for its last, and then its thermal one.
# A junction's: the first three, and then the consistency multiplier of each of its chains.
P, Q, RADIALITY, CONSISTENCY = range(4)
PER_END, THERMAL, CHAIN_SLOTS = 4, 8, 9


@dataclass(frozen=True)
class Layout:
    """One vector: the multipliers of balance, radiality, consistency and thermal limits, then 0."""

    junctions: int
    chains: int
    slots: np.ndarray  # [group, slot]: a multiplier
    width: np.ndarray  # by group: the slots in use
    free: np.ndarray  # by multiplier: whether it may move
    step_of_group: np.ndarray

    @classmethod
    def of(cls, model: Model, steps: int) -> Layout:
        """`model` has that many steps side by side."""
        junctions, tail = len(model.source), model.feeds["tail"]
        chains = len(tail) // 2
        own = np.arange(junctions)[:, None] * [2, 2, 1] + [0, 1, 2 * junctions]
        consistencies = 3 * junctions + np.arange(2 * chains)
        thermals = 3 * junctions + 2 * chains + np.arange(chains)
        rated = np.add.reduceat(model.sections["per_rating"], model.feeds["start"][::2]) > 0
        free = np.concatenate(
            [~model.source.repeat(2), ~model.source, ~model.source[tail], rated, [False]]
        )
        at_junctions = own.tolist()
        for consistency, junction in zip(
            consistencies[free[consistencies]].tolist(),
            tail[free[consistencies]].tolist(),
            strict=True,
        ):
            at_junctions[junction].append(consistency)
        at_chains = np.column_stack(
            [np.column_stack([own[tail], consistencies]).reshape(chains, -1), thermals]
        )
        groups = [*at_chains.tolist(), *at_junctions, *thermals[:, None].tolist()]
        width = np.array([len(group) for group in groups])
        slots = np.full((len(groups), width.max()), len(free) - 1)
        slots[np.arange(width.max()) < width[:, None]] = [i for group in groups for i in group]
        width[:chains] -= ~rated
        step_of_group = [np.arange(n) // (n // steps) for n in (chains, junctions, chains)]
        return cls(junctions, chains, slots, width, free, np.concatenate(step_of_group))

    def step_of_multiplier(self) -> np.ndarray:
        step = np.zeros(len(self.free), dtype=np.int64)
        step[self.slots] = self.step_of_group[:, None]
        return step

    def start(self) -> np.ndarray:
        """The multipliers of a network with no losses."""
        multipliers = np.zeros(len(self.free))
        self.balance(multipliers)[:] = 1
        return multipliers

    def mean(self, multipliers: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Their mean over the steps, in the layout of one step."""
        kinds = multipliers[: 2 * self.junctions], *self.others(multipliers)
        return np.concatenate([*(share @ kind.reshape(len(share), -1) for kind in kinds), [0.0]])

    def balance(self, multipliers: np.ndarray) -> np.ndarray:
        return multipliers[: 2 * self.junctions].view(complex)

    def others(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The multipliers of radiality, of voltage consistency and of the thermal limits."""
        consistencies = 3 * self.junctions
        thermals = consistencies + 2 * self.chains
        return (
            multipliers[2 * self.junctions : consistencies],
            multipliers[consistencies:thermals],
            multipliers[thermals:-1],
        )
