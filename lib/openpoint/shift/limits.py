"""Every kind of limit in one form: an excess that must not be positive.

    excess = weight * quantity - bound

The quantities of a step are, in this order: each bus's |V|^2, each branch's |I|^2 at its from end
and then at its to end, and the active and the reactive power of the sources, all in per unit.
Squares are taken because they are what is convex in the loads. The weights make an excess read as
per unit of voltage, a share of the rating, or MW.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from openpoint.flow.branches import end_currents
from openpoint.flow.grid import BASE_KVA, Grid
from openpoint.flow.sensitivity import Linearisation

FORGIVEN = 1e-9  # as by the load flow


@dataclass(frozen=True)
class Limits:
    """Arrays by limit."""

    quantity: np.ndarray  # its place among the quantities
    weight: np.ndarray
    bound: np.ndarray
    on_the_sources: np.ndarray
    # More load works against it, like a lowest voltage. A highest voltage is the other way round.
    opposes_load: np.ndarray

    @classmethod
    def of(cls, grid: Grid, source_limits: np.ndarray) -> Limits:
        """`source_limits` is [(kW, kvar), (least, most)], and infinite where there is none."""
        rating = grid.max_a / grid.base_a
        squared_ratings = np.r_[rating / grid.winding_ratio, rating] ** 2
        least_supply, most_supply = source_limits.T / BASE_KVA
        squared_floor = np.where(grid.v_min > 0, grid.v_min**2, -np.inf)
        least = np.r_[squared_floor, np.full(len(squared_ratings), -np.inf), least_supply]
        most = np.r_[grid.v_max**2, squared_ratings, most_supply]
        unit = np.r_[np.full(len(grid.v_min), 2.0), 2 * squared_ratings, 1, 1]

        floors, caps = np.flatnonzero(np.isfinite(least)), np.flatnonzero(np.isfinite(most))
        quantity = np.r_[floors, caps]
        weight = np.r_[-1 / unit[floors], 1 / unit[caps]]
        is_voltage = quantity < len(grid.v_min)
        return cls(
            quantity=quantity,
            weight=weight,
            bound=weight * np.r_[least[floors], most[caps]],
            on_the_sources=quantity >= len(unit) - 2,
            opposes_load=np.where(is_voltage, weight < 0, weight > 0),
        )

    def excess(self, voltage: np.ndarray, at_ends: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """[limit, step], from voltages, `end_currents` and the sources' complex power."""
        quantities = np.vstack([abs(voltage) ** 2, *abs(at_ends) ** 2, supply.real, supply.imag])
        return self.weight[:, None] * quantities[self.quantity] - self.bound[:, None]

    def slopes(self, grid: Grid, point: Linearisation, change: np.ndarray) -> np.ndarray:
        """How each excess moves with each `change` of demand, [bus, consumer], at one operating
        point. [limit, consumer]."""
        voltage, series = point.voltage[:, None], point.series[:, None]
        d_voltage, d_series = point.response(change)
        current = end_currents(grid, point.closed, voltage, series)
        d_current = end_currents(grid, point.closed, d_voltage, d_series)
        d_quantities = np.vstack(
            [
                2 * (voltage.conj() * d_voltage).real,
                *2 * (current.conj() * d_current).real,
                (point.marginal_source() @ change).real,
            ]
        )
        return self.weight[:, None] * d_quantities[self.quantity]
