"""What plans and curves hand to the check at the exit, beyond their load flows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from openpoint.flow.evidence import confirm_scores, rival_loss_kw
from openpoint.flow.grid import BASE_KVA
from openpoint.model.exit_check import confirm_no_worse, require
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.schedule.loss_table import Candidates


class PlanCheck(NamedTuple):
    """The question that was asked. `prices` are what a kWh lost adds to its objective."""

    net: Network
    profiles: Profiles
    start: np.ndarray | None
    prices: np.ndarray

    def confirm_no_worse(
        self,
        loss_kw: np.ndarray,
        feasible: bool | np.ndarray,
        switching_cost: float = 0.0,
        unbudgeted: bool = False,
    ) -> None:
        """Hold plans against one that never switches. `loss_kw` has the step as its last axis."""
        rivals = {}
        if self.start is not None:
            rivals["holding the start"] = self.start[self.net.lead]
        if self.start is None or unbudgeted:  # or else the base case may be out of reach
            rivals["holding the base case"] = self.net.closed
        weight = self.prices * self.profiles.duration_h
        for name, closed in rivals.items():
            rival_kw = rival_loss_kw(self.net, self.profiles, closed)
            if np.isfinite(rival_kw).all():
                cost = loss_kw @ weight + switching_cost
                confirm_no_worse(cost, feasible, rival_kw @ weight, name)

    def confirm_curve(self, table: pd.DataFrame, found: Candidates, paths: np.ndarray) -> None:
        """`paths` has each row's configurations, [row, step]."""
        steps = np.arange(len(self.profiles))
        distinct, places = np.unique(paths, return_inverse=True)
        used = np.zeros((len(distinct), len(steps)), dtype=bool)
        used[places.reshape(paths.shape), steps] = True
        closed = found.masks(distinct)[:, self.net.lead]
        scores = found.loss[distinct], found.violation[distinct]
        confirm_scores(self.net, self.profiles, closed, used, *scores)
        require(table.switchings <= table.index, "it has more switchings than the budget")
        self.confirm_no_worse(found.loss[paths, steps] * BASE_KVA, table.feasible.to_numpy())
