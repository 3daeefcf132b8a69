"""What another simulator finds for one configuration of its own model."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

States = dict[Any, bool]  # for some branches, by label, whether each is closed
# What to set in place of the model's own: kW + j kvar, by ("load" or "generator", label).
Powers = dict[tuple[str, Any], complex]
_nothing = partial(pd.Series, dtype=float)


@dataclass(frozen=True)
class Simulated:
    """Buses and branches have our labels."""

    converged: bool
    loss_kw: float = np.nan
    voltage_pu: pd.Series = field(default_factory=_nothing)  # by bus, once for each live phase
    current_a: pd.Series = field(default_factory=_nothing)  # by branch, as `max_a` limits it
    unserved_kw: pd.Series = field(default_factory=_nothing)  # by load
    breaches: list[str] = field(default_factory=list)  # what else is wrong with it, in words
