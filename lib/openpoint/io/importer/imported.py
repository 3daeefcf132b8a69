"""What an import yields."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from openpoint.model.labels import Label
from openpoint.model.network import Network


def source_impedances(net: Network) -> list[Label]:
    """The branches that are the inside of an OpenDSS source. OpenDSS leaves their loss out."""
    named = [bus for bus in net.sources if str(bus).startswith("vsource.")]
    return [label for label in named if label in net.branch_labels]


class Reference(NamedTuple):
    """What OpenDSS loses in the base case: in all, and in each of our branches.

    `totals` has a row for a few steps of the load shapes: the step, its load and its generation.
    """

    loss_kw: float
    branch_loss_kw: dict[str, float]
    totals: list[list[float]]


@dataclass(frozen=True)
class Imported:
    """`profiles` is the table of the grid's own time series. `original` holds the files of a copy
    of its owner's model, by name, in which answers can be verified."""

    net: Network
    profiles: pd.DataFrame | None = None
    reference: Reference | None = None
    original: dict[str, bytes] = field(default_factory=dict)
