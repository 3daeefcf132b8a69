"""Seeded days on which a limit binds, and their least cost by SLSQP on the brute force's circuit.

Loads are in MW, [step, consumer].
"""

import brute_force
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from support import random_network

import openpoint as op

# Each kind of limit: the quantity that it bounds, and 1 for an upper limit or -1 for a lower one.
KINDS = {
    "v_min_pu": ("voltage_pu", -1),
    "v_max_pu": ("voltage_pu", 1),
    "max_a": ("current_a", 1),
    "source_max_kw": ("source_kw", 1),
    "source_min_kw": ("source_kw", -1),
    "source_max_kvar": ("source_kvar", 1),
    "source_min_kvar": ("source_kvar", -1),
}


class Day:
    """A small feeder with several flexible consumers, over steps of unequal length."""

    def __init__(self, seed, kinds):
        random = np.random.default_rng(seed)
        generation = "v_max_pu" in kinds or random.random() < 0.5
        size, steps = random.integers(6, 11), random.integers(3, 7)
        self.net = random_network(seed, size, 0, generation=generation, rich=random.random() < 0.3)
        self.net = self.net.scaled(load=2, generation=5 if "v_max_pu" in kinds else 2)
        self.hours = random.choice([0.5, 1.0, 2.0], steps)
        self.price = random.uniform(40, 200, steps)
        self.shapes = {name: random.uniform(0.2, 1.2, steps) for name in ("a", "b", "sun")}
        self.buses = sorted(random.choice(range(1, size), random.integers(2, 6), False).tolist())
        self.reduction, self.increase = random.uniform(0.3, 0.9), random.uniform(0.5, 2)

        self._build_circuit()
        self.low, self.high = self.start * (1 - self.reduction), self.start * (1 + self.increase)
        self.limits = {}
        cheapest = self.least_cost(self.start)[1]
        # Each limit is one that these loads just keep, so that the day is feasible.
        self.witness = self._cheapest_at(random.uniform(40, 200, self.start.shape))
        self.witness += random.uniform(0.3, 1) * (self.start - self.witness)
        self.limits = {kind: self._limit(kind, cheapest, random) for kind in kinds}

    def _build_circuit(self):
        self.circuit = circuit = brute_force.PerUnitNetwork(self.net)
        buses, self.closed = self.net.buses, self.net.branches.closed.to_numpy()[None]
        at_no_load, per_current = circuit.linear_response(self.closed, self.closed)
        self.at_no_load, self.per_current = at_no_load[0], per_current[0]
        self.nominal = (buses.p_kw + 1j * buses.q_kvar).to_numpy() / 1000
        self.fixed = np.array([self.shapes[name] for name in buses.profile]).T * self.nominal
        self.start = self.fixed[:, self.buses].real
        self.fixed[:, self.buses] = 0
        for unit in self.net.generators.itertuples():
            self.fixed[:, unit.bus] -= unit.p_kw / 1000 * self.shapes["sun"]

    def flow(self, load):
        """By step: voltages, currents, what the source gives, and the loss."""
        circuit, size, flexible = self.circuit, len(self.nominal), self.nominal[self.buses]
        demand = self.fixed.copy()
        demand[:, self.buses] += load * flexible / flexible.real
        voltage = np.ones_like(demand)
        for _ in range(200):
            state = self.at_no_load + np.conj(demand / voltage) @ self.per_current.T
            change, voltage = abs(state[:, :size] - voltage).max(), state[:, :size]
            if change < 1e-14:
                break
        y_from, y_to = circuit.end_admittances(self.closed)
        v_from, v_to = voltage[:, circuit.from_bus], voltage[:, circuit.to_bus]
        i_from = state[:, size:] / np.conj(circuit.ratio) + y_from * v_from
        i_to = y_to * v_to - state[:, size:]
        lost = (v_from * np.conj(i_from) + v_to * np.conj(i_to)).sum(axis=1)
        source = demand.sum(axis=1) + lost + abs(voltage) ** 2 @ np.conj(circuit.bus_shunt)
        return {
            "voltage_pu": abs(voltage),
            "current_a": np.maximum(abs(i_from), abs(i_to)) * circuit.base_a,
            "source_kw": 1000 * source.real[:, None],
            "source_kvar": 1000 * source.imag[:, None],
            "loss_mw": lost.real,
        }

    def _limit(self, kind, cheapest, random):
        """For each bus or branch: at what the witness needs, or part way to the cheapest loads."""
        quantity, sign = KINDS[kind]
        needed, wanted = (
            (sign * self.flow(load)[quantity]).max(axis=0) for load in (self.witness, cheapest)
        )
        share = random.choice([0, 0.2, 0.6])
        return sign * (needed + share * (wanted - needed).clip(min=0) + 1e-12 * abs(needed))

    def room(self, load):
        """How far within each limit the loads are. Negative is beyond it."""
        flow, scale = self.flow(load), {"voltage_pu": 0.01, "current_a": 100}
        rooms = [np.ones(1)]
        for kind, limit in self.limits.items():
            quantity, sign = KINDS[kind]
            rooms.append((sign * (limit - flow[quantity]) / scale.get(quantity, 1000)).ravel())
        return np.concatenate(rooms)

    def cost(self, load, with_losses=False):
        lost = self.flow(load)["loss_mw"] if with_losses else 0
        return (load.sum(axis=1) + lost) @ (self.price * self.hours)

    def _minimise(self, objective, guess):
        shape = self.start.shape
        energy = {"type": "eq", "fun": lambda x: self.hours @ (x.reshape(shape) - self.start)}
        limits = {"type": "ineq", "fun": lambda x: self.room(x.reshape(shape)) + 1e-9}
        return minimize(
            lambda x: objective(x.reshape(shape)) / 100,
            guess.ravel(),
            method="SLSQP",
            bounds=np.c_[self.low.ravel(), self.high.ravel()],
            constraints=[energy, limits] if self.limits else [energy],
            options={"ftol": 1e-10, "eps": 1e-7, "maxiter": 100},
        ).x.reshape(shape)

    def _cheapest_at(self, prices):
        return self._minimise(lambda load: self.hours @ (load * prices).sum(axis=1), self.start)

    def least_cost(self, guess, with_losses=False):
        """The cost and the loads. The cost is infinite if SLSQP ended beyond a limit."""
        load = self._minimise(lambda load: self.cost(load, with_losses), guess)
        keeps_energy = abs(self.hours @ (load - self.start)).max() < 1e-8
        feasible = keeps_energy and self.room(load).min() > -1e-7
        return self.cost(load, with_losses) if feasible else np.inf, load

    def shift(self, **options):
        """The engine's answer, through the public call."""
        buses, branches = self.net.buses, self.net.branches
        for kind, limit in self.limits.items():
            if kind.startswith("source"):
                options[kind] = float(limit[0])
            elif kind == "max_a":
                branches[kind] = limit
            else:
                buses[kind] = limit
        time = pd.Timestamp("2024-03-05") + pd.to_timedelta(self.hours.cumsum() - self.hours, "h")
        columns = {"time": time, "duration_h": self.hours, "price_per_mwh": self.price}
        net, day = (
            self.net.replace(buses=buses, branches=branches),
            op.Profiles(columns | self.shapes),
        )
        return op.shift_demand(
            net, day, self.buses, self.reduction, increase=self.increase, **options
        )
