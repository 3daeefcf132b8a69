"""The hard networks through a few steps of unequal length, with the brute force's answers."""

from dataclasses import dataclass
from functools import cache

import brute_force
import numpy as np
import pandas as pd
from hard_networks import CURRENT_CLEARANCE_A, VOLTAGE_CLEARANCE_PU, clear_of, hard_network

import openpoint as op

STEPS = 5


@dataclass(frozen=True)
class HardDay:
    net: op.Network
    profiles: op.Profiles
    hazards: frozenset  # the network's
    loss_kw: dict  # the mean loss of each feasible configuration, by its open branches, least first
    near_collapse: frozenset  # the configurations that the engine may take to have no load flow
    steps_that_bind: int  # in how many the configuration of least loss breaks a limit


def uneven_day(random, steps=STEPS):
    """Two kinds of load and a sun, one of which is idle in some step."""
    table = pd.DataFrame(random.uniform(0.1, 1, (steps, 3)), columns=["a", "b", "sun"])
    table.iloc[random.integers(steps), random.integers(3)] = 0
    hours = random.choice([0.25, 1, 1, 3, 8], steps)
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours.cumsum() - hours, unit="h")
    return op.Profiles(table.assign(time=time, duration_h=hours))


def _tables(net, random):
    """The network's tables without limits, in which every unit follows a profile."""
    buses = net.buses.assign(v_min_pu=np.nan, v_max_pu=np.nan)
    buses["profile"] = random.choice(["a", "b"], len(buses))
    generators = net.generators.assign(profile="sun")
    if generators.empty and random.random() < 0.5:
        park = {"bus": buses.index[-1], "p_kw": buses.p_kw.sum(), "q_kvar": 0.0, "profile": "sun"}
        generators = pd.DataFrame([park], index=pd.Index([0], name="generator"))
    return buses, net.branches.assign(max_a=np.nan), generators, net.loads.assign(profile="a")


def _network(buses, branches, generators, loads):
    return op.Network(buses, branches, *(t if len(t) else None for t in (generators, loads)))


def _in_step(table, multipliers):
    factor = table.profile.map(multipliers).astype(float)
    return table.assign(p_kw=table.p_kw * factor, q_kvar=table.q_kvar * factor, profile="")


def _add_limits(buses, branches, voltage, current, rival, random):
    """Limits that the `rival` keeps. Arrays are [configuration, step, bus or branch]."""
    kind, in_one_step = random.integers(5), random.random() < 0.6

    def highest(values):
        """The rival's worst; or, if that is looser, the best configuration's second worst."""
        return max(values[rival].max(), np.sort(values[0])[-2] if in_one_step else -np.inf)

    for place, bus in enumerate(buses.index):
        at_bus = voltage[:, :, place]
        if kind in (0, 3):
            lowest = -highest(-at_bus)
            buses.loc[bus, "v_min_pu"] = clear_of(at_bus, lowest, -VOLTAGE_CLEARANCE_PU)
        if kind == 1:
            buses.loc[bus, "v_max_pu"] = clear_of(at_bus, highest(at_bus), VOLTAGE_CLEARANCE_PU)
    for place, branch in enumerate(branches.index):
        in_branch = current[:, :, place]
        if kind in (2, 3) and np.isfinite(in_branch).all() and random.random() < 0.4:
            largest = highest(in_branch)
            branches.loc[branch, "max_a"] = clear_of(in_branch, largest, CURRENT_CLEARANCE_A)


@cache
def hard_day(seed):
    case, random = hard_network(seed), np.random.default_rng([seed, 1])
    profiles = uneven_day(random)
    buses, branches, generators, loads = _tables(case.net, random)

    open_sets, by_step = [each.open_branches for each in case.configurations], []
    for _, multipliers in profiles.table.iterrows():
        units = [_in_step(table, multipliers) for table in (buses, generators, loads)]
        by_step.append(brute_force.solve_each(_network(units[0], branches, *units[1:]), open_sets))
    days = list(zip(*by_step, strict=True))
    near_collapse = {day[0].open_branches for day in days if any(s.near_collapse for s in day)}
    days = [day for day in days if all(step.has_operating_point for step in day)]

    def mean_loss(day):
        return np.average([step.loss_kw for step in day], weights=profiles.duration_h)

    days.sort(key=mean_loss)
    broken = np.zeros((len(days), STEPS), dtype=bool)
    if len(days) > 1:
        voltage = abs(np.array([[step.voltage_pu for step in day] for day in days]))
        current = np.array([[step.current_a for step in day] for day in days])
        rival = random.integers(1, min(len(days), 20))
        _add_limits(buses, branches, voltage, current, rival, random)
        outside = (voltage < buses.v_min_pu.to_numpy()) | (voltage > buses.v_max_pu.to_numpy())
        broken = outside.any(axis=2) | (current > branches.max_a.to_numpy()).any(axis=2)

    feasible = [day for day, steps in zip(days, broken, strict=True) if not steps.any()]
    return HardDay(
        net=_network(buses, branches, generators, loads),
        profiles=profiles,
        hazards=case.hazards,
        loss_kw={day[0].open_branches: mean_loss(day) for day in feasible},
        near_collapse=frozenset(near_collapse),
        steps_that_bind=int(broken[:1].sum()),
    )
