"""How the time and the memory of each public call grow with ten times the buses, and the steps."""

from __future__ import annotations

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from cases import Row, copies, timed, with_year

import openpoint as op


def _write_and_read(net: op.Network, profiles: op.Profiles) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        op.write_network(net, Path(scratch, "net"))
        op.read_network(Path(scratch, "net"))
    op.read_profiles(profiles.table)


def _faulty(net: op.Network) -> op.Network:
    branches = net.branches.assign(failures_per_year=0.1, repair_h=4, switching_h=1)
    return net.replace(buses=net.buses.assign(customers=10), branches=branches)


CALLS: dict[str, Callable[[op.Network, op.Profiles], Any]] = {
    "write_network, read_network, read_profiles": _write_and_read,
    "load_flow": op.load_flow,
    "count_configurations": lambda net, _: op.count_configurations(net),
    "reconfigure, search": op.reconfigure,
    "reconfigure, paper": partial(op.reconfigure, method="paper"),
    "reconfigure, exact, one step": lambda net, _: op.reconfigure(net, method="exact"),
    "reconfigure_each_step": op.reconfigure_each_step,
    "held_losses": lambda net, profiles: op.held_losses(net, profiles, None),
    "plan_switching": partial(op.plan_switching, max_switchings=4, method="pool", effort=0.1),
    "shift_demand": lambda net, profiles: op.shift_demand(
        net, profiles, [24, 25], 0.2, objective="cost_and_losses"
    ),
    "loss_uncertainty, moments": op.loss_uncertainty,
    "loss_uncertainty, Monte Carlo": partial(
        op.loss_uncertainty, method="monte_carlo", samples=500
    ),
    "saving_uncertainty": partial(op.saving_uncertainty, plan=None, samples=500),
    "supply_reliability": op.supply_reliability,
    "restore": lambda net, profiles: op.restore(net, 6, profiles),
    "n_minus_1": op.n_minus_1,
    "loss_against_supply": partial(op.loss_against_supply, effort=0.1),
}


def _case(count: int, steps: int) -> tuple[op.Network, op.Profiles]:
    net, profiles = with_year(_faulty(copies(op.read_network("baranwu33"), count)), steps)
    return net, profiles.assign({"price_per_mwh": 60 + 3 * profiles.clock_h})


def growth(folder: Path | None) -> Iterator[Row]:
    """Copies of baranwu33 side by side, so that the ties grow with the buses."""
    cases = [_case(2, 24), _case(20, 24), _case(2, 240)]
    for name, call in CALLS.items():
        seconds, peaks = [], []
        with warnings.catch_warnings(action="ignore"):
            call(*cases[0])
            for case in cases:
                seconds.append(timed(partial(call, *case))[1])
                tracemalloc.start()
                call(*case)
                peaks.append(tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()
        yield {
            "call": name,
            "seconds": seconds[0],
            "time_by_buses": seconds[1] / seconds[0],
            "time_by_steps": seconds[2] / seconds[0],
            "memory_by_buses": peaks[1] / peaks[0],
            "memory_by_steps": peaks[2] / peaks[0],
        }
