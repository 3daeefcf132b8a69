"""The clock and the inputs that the benchmarks share. They work on the last release too."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import openpoint as op

Row = dict[str, Any]


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the median of `repeats` times in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def with_year(net: op.Network, steps: int) -> tuple[op.Network, op.Profiles]:
    """The network with its loads on three SimBench shapes, each peaking at the nominal power."""
    shapes = op.read_profiles("simbench2016").table[["commercial", "rural", "suburban"]]
    columns = {name: np.resize(shapes[name] / shapes[name].max(), steps) for name in shapes}
    names = dict(zip(net.bus_labels, np.resize(list(columns), len(net.bus_labels)), strict=True))
    return net.with_profiles(names), op.Profiles({"hour": np.arange(steps), **columns})


def copies(net: op.Network, count: int) -> op.Network:
    """`count` copies of a network with whole-number labels, side by side."""
    buses, branches = net.buses.reset_index(), net.branches.reset_index()
    shifts = [10_000 * copy for copy in range(count)]
    moved = ["branch", "from_bus", "to_bus"]
    return op.Network(
        pd.concat([buses.assign(bus=buses.bus + shift) for shift in shifts]),
        pd.concat([branches.assign(**(branches[moved] + shift)) for shift in shifts]),
    )


def with_day(net: op.Network, generators: int = 0) -> tuple[op.Network, op.Profiles]:
    """The network on the reference day's shapes, with generators of 1 MW spread over it."""
    day, buses = op.read_profiles("baranwu33_day"), net.bus_labels
    net = net.with_profiles(dict(zip(buses, np.resize(day.names[:3], len(buses)), strict=True)))
    units = [
        {"generator": number, "bus": bus, "p_kw": 1000, "profile": ("pv", "wind")[number % 2]}
        for number, bus in enumerate(buses[20::26][:generators])
    ]
    return net.with_generators(units) if units else net, day
