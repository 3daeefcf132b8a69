"""The public load flow and its result."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.branches import end_currents, losses, network_power
from openpoint.flow.demand import Demand, check_inputs, demand_of, elements_of
from openpoint.flow.grid import BASE_KVA, Grid, grid_of
from openpoint.flow.radial import TOLERANCE_PU, Solution
from openpoint.flow.solve import require_convergence, solve
from openpoint.flow.topology import closed_loops, require_supply
from openpoint.model.arguments import check_number, limits_from_network
from openpoint.model.configurations import Configuration, open_branches_of, several_in
from openpoint.model.errors import InputError, listing
from openpoint.model.immutable import Immutable, read_only
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles


class LoadFlow(Immutable):
    """A solved load flow. With profiles, every quantity has time as one more axis, the first:
    a float becomes a Series by time, and a Series by label a DataFrame of time by label."""

    network: Network
    profiles: Profiles | None
    _grid: Grid
    _demand: Demand
    _parts: list[tuple[np.ndarray, Any]]  # each configuration, with the steps that it serves
    _tolerance: float
    _solution: Solution

    def __init__(
        self, net: Network, profiles: Profiles | None, closed: np.ndarray, tolerance: float
    ) -> None:
        demand = demand_of(net, profiles)
        parts = [(closed, slice(None))] if closed.ndim == 1 else by_configuration(closed)
        grid = grid_of(net)
        for state, _ in parts:
            require_supply(net, grid, state)
        self._set(network=net, profiles=profiles, _grid=grid, _demand=demand, _parts=parts)
        self._set(_tolerance=tolerance)
        self._set(_solution=self._solve(magnitudes=True))
        require_convergence(net, profiles, self._solution.loss[0])

    def _solve(self, **wanted: bool) -> Solution:
        pieces = [
            solve(
                self._grid, self._demand.select(steps), closed, tolerance=self._tolerance, **wanted
            )
            for closed, steps in self._parts
        ]
        return Solution(*(self._joined(arrays) for arrays in zip(*pieces, strict=True)))

    def _joined(self, pieces: Any) -> np.ndarray:
        if len(pieces) == 1:
            return pieces[0]
        order = np.argsort(np.concatenate([steps for _, steps in self._parts]))
        return np.concatenate(pieces, axis=-1)[..., order]

    @cached_property
    def _phasors(self) -> Solution:
        # Solved again on demand: most callers want magnitudes, and phasors would triple the memory.
        return self._solve(phasors=True)

    def _from_phasors(self, quantity: Any) -> np.ndarray:
        voltage, series = self._phasors.voltage, self._phasors.series
        return self._joined(
            [
                quantity(self._grid, closed, voltage[:, steps], series[:, steps])
                for closed, steps in self._parts
            ]
        )

    @cached_property
    def _entering_kva(self) -> np.ndarray:
        at_start = self._phasors.voltage[self._grid.ends[0]]
        return at_start * self._from_phasors(end_currents)[0].conj() * BASE_KVA

    def _by_step(self, values: np.ndarray, name: str) -> Any:
        if self.profiles is None:
            return float(values[0])
        return pd.Series(values, index=self.profiles.time, name=name)

    def _by_label(self, values: np.ndarray, labels: pd.Index, name: str) -> Any:
        if self.profiles is None:
            return pd.Series(values[:, 0], index=labels, name=name, copy=True)
        # A view, since a year of steps is too much to copy at each access.
        view = read_only(values.T)
        return pd.DataFrame(view, index=self.profiles.time, columns=labels, copy=False)

    @property
    def open_branches(self) -> Any:
        """The open branches; for a plan, a list of them with one entry a step."""
        if isinstance(self._parts[0][1], slice):
            return self.network.labels_of(~self._parts[0][0])
        by_step: list[Any] = [None] * self._demand.steps
        for closed, steps in self._parts:
            labels = self.network.labels_of(~closed)
            for step in steps:
                by_step[step] = labels
        return by_step

    @cached_property
    def _loops(self) -> int:
        return max(closed_loops(self.network, closed) for closed, _ in self._parts)

    @property
    def radial(self) -> bool:
        """Whether no loop is closed that a switch could open; for a plan, in any step.

        A mesh can lose less than any radial configuration, and is no rival to an optimum.
        """
        return not self._loops

    @property
    def loss_kw(self) -> Any:
        """The active loss of all branches, iron losses included."""
        return self._by_step(self._solution.loss[0] * BASE_KVA, "loss_kw")

    @property
    def loss_kwh(self) -> float:
        """The energy lost over all steps; without profiles, in one hour."""
        hours = 1.0 if self.profiles is None else self.profiles.duration_h
        return float((self._solution.loss[0] * hours).sum() * BASE_KVA)

    @property
    def voltage_pu(self) -> Any:
        """The voltage magnitude of each bus."""
        return self._by_label(self._solution.magnitude, self.network.bus_labels, "voltage_pu")

    @property
    def angle_deg(self) -> Any:
        """The voltage angle of each bus."""
        turn = np.exp(1j * np.radians(self.network.no_load_angle_deg))[:, None]
        angle = np.angle(self._phasors.voltage * turn, deg=True)
        return self._by_label(angle, self.network.bus_labels, "angle_deg")

    @property
    def current_a(self) -> Any:
        """The current at the more loaded end of each branch, referred to its to_bus's voltage.

        NaN where the network states no base voltage.
        """
        amps, known = self._solution.current_a, self.network.has_amperes
        amps = amps if known.all() else np.where(known[:, None], amps, np.nan)
        return self._by_label(amps, self.network.branch_labels, "current_a")

    @property
    def p_kw(self) -> Any:
        """The active power that enters each branch at its from_bus."""
        return self._by_label(self._entering_kva.real, self.network.branch_labels, "p_kw")

    @property
    def q_kvar(self) -> Any:
        """The reactive power that enters each branch at its from_bus."""
        return self._by_label(self._entering_kva.imag, self.network.branch_labels, "q_kvar")

    @property
    def branch_loss_kw(self) -> Any:
        """The active loss of each branch."""
        loss = self._from_phasors(losses) * BASE_KVA
        return self._by_label(loss, self.network.branch_labels, "branch_loss_kw")

    @cached_property
    def _source_kva(self) -> np.ndarray:
        drawn = self._demand.by_element().sum(axis=0) + self._from_phasors(network_power)
        return drawn * BASE_KVA

    def _element_kw(self, generators: bool, name: str) -> Any:
        elements, net = elements_of(self.network), self.network
        chosen = ((elements.kind == "generator") == generators).to_numpy()
        labels = net.generators.index if generators else net.bus_labels
        rows = (
            labels.get_indexer(elements.label[chosen]) if generators else self._demand.bus[chosen]
        )
        total = np.zeros((len(labels), self._demand.steps))
        np.add.at(total, rows, self._demand.by_element()[chosen].real * BASE_KVA)
        return self._by_label(0.0 - total if generators else total, labels, name)

    @property
    def load_kw(self) -> Any:
        """The active load at each bus, generators apart."""
        return self._element_kw(False, "load_kw")

    @property
    def generation_kw(self) -> Any:
        """The active output of each generator."""
        return self._element_kw(True, "generation_kw")

    @property
    def source_kw(self) -> Any:
        """The active power drawn from all sources together; negative when exporting."""
        return self._by_step(self._source_kva.real.copy(), "source_kw")

    @property
    def source_kvar(self) -> Any:
        """The reactive power drawn from all sources together."""
        return self._by_step(self._source_kva.imag.copy(), "source_kvar")

    @property
    def feasible(self) -> bool:
        """Whether every stated limit holds in every step."""
        return not self._solution.violation.any()

    @property
    def within_limits(self) -> Any:
        """Whether every stated limit holds; with profiles, for each step."""
        holds = self._solution.violation[0] == 0
        if self.profiles is None:
            return bool(holds[0])
        return pd.Series(holds, index=self.profiles.time, name="within_limits")

    @property
    def violations(self) -> list[str]:
        """Each broken limit in words, at its worst step."""
        grid, net, found = self._grid, self.network, []
        broken = np.flatnonzero(self._solution.violation[0])
        if not len(broken):
            return []
        volts, amps = self._solution.magnitude[:, broken], self._solution.current_a[:, broken]
        for labels, values, limits, sign, words in (
            (net.bus_labels, volts, grid.v_min, -1, "bus {}: {:.4f} pu is below v_min_pu {:g}"),
            (net.bus_labels, volts, grid.v_max, 1, "bus {}: {:.4f} pu is above v_max_pu {:g}"),
            (net.branch_labels, amps, grid.max_a, 1, "branch {}: {:.1f} A is above max_a {:g}"),
        ):
            for i in np.flatnonzero((sign * values).max(axis=1) > sign * limits):
                worst = (sign * values[i]).argmax()
                when = "" if self.profiles is None else f" at {self.profiles.time[broken[worst]]}"
                text = words.format(labels[i], values[i, worst], limits[i])
                if values is amps and not net.has_amperes[i]:
                    text = f"branch {labels[i]}: {values[i, worst] / limits[i]:.1%} of its rating"
                found.append(text + when)
        return found

    def _summary(self) -> dict[str, str]:
        volts, amps = self._solution.magnitude, f"{self._solution.current_a.max(initial=0):,.1f} A"
        steps = "" if self.profiles is None else f"h over {len(self.profiles):,} steps"
        loops = "1 loop is" if self._loops == 1 else f"{self._loops:,} loops are"
        return {
            "network": self.network.name,
            "radial": "yes" if self.radial else f"NO: {loops} closed",
            "loss": f"{self.loss_kwh:,.3f} kW{steps}",
            "voltage": f"{volts.min():.4f} to {volts.max():.4f} pu",
            "largest current": amps if self.network.has_amperes.all() else "unknown",
            "violations": listing(self.violations, most=3) or "none",
        }


def by_configuration(closed: np.ndarray) -> list[tuple[np.ndarray, Any]]:
    """Each distinct row of `closed`, [step, branch], with the steps that have it."""
    steps: dict[bytes, list[int]] = {}
    for step, state in enumerate(closed):
        steps.setdefault(state.tobytes(), []).append(step)
    return [(closed[rows[0]].copy(), np.array(rows)) for rows in steps.values()]


def closed_masks(net: Network, profiles: Profiles | None, plan: Any) -> np.ndarray:
    """Which branches conduct, [branch] or [step, branch], from any way of saying so.

    `plan` is None (in the base case), a list of open branches, one such list a step, or a result
    that has `open_branches`.
    """
    if plan is None:
        return net.closed_mask(None)
    items, are_several = several_in(plan)
    is_ranking = isinstance(plan, pd.DataFrame) and "feasible" in plan  # its rows are no steps
    if is_ranking or not are_several:
        return net.closed_mask(plan if is_ranking else items)
    steps = 1 if profiles is None else len(profiles)
    if len(items) != steps:
        raise InputError(f"the plan has {len(items)} steps, but the profiles have {steps}")
    rows = [tuple(open_branches_of(item)) for item in items]
    masks = {row: net.closed_mask(row) for row in set(rows)}
    return np.array([masks[row] for row in rows])


def masks_by_step(net: Network, profiles: Profiles, plan: Any) -> np.ndarray:
    """As `closed_masks`, but always [step, branch]."""
    return np.broadcast_to(closed_masks(net, profiles, plan), (len(profiles), len(net.closed)))


@limits_from_network
def load_flow(
    net: Network,
    profiles: Profiles | None = None,
    open_branches: Configuration | Iterable[Configuration] | None = None,
    *,
    tolerance_pu: float = TOLERANCE_PU,
) -> LoadFlow:
    """Solve the full AC load flow.

    Args:
        net: The network.
        profiles: The steps to study. Without them, there is one step at nominal power.
        open_branches: The open branches, or one such list for each step, or a result that has them.
            By default, the base case. An empty list is the closed mesh.
        tolerance_pu: The change of voltage, in per unit, below which the iteration stops.

    Returns:
        The voltages, currents, flows and losses.

    Raises:
        UnsuppliedError: If the configuration leaves a bus with no path to a source.
        ConvergenceError: If a step has no solution.
        InputError: If an argument is wrong, or does not fit the network.

    >>> net = op.read_network("baranwu33")
    >>> flow = op.load_flow(net, open_branches=[7, 9, 14, 32, 37])
    >>> round(flow.loss_kw, 3), int(flow.voltage_pu.idxmin())
    (139.551, 32)
    """
    check_number("tolerance_pu", tolerance_pu, 1e-14, 1e-2)
    check_inputs(net, profiles)
    return LoadFlow(net, profiles, closed_masks(net, profiles, open_branches), float(tolerance_pu))
