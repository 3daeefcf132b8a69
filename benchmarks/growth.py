"""How the time and the memory of each public call grow with ten times the buses, and the steps."""

from __future__ import annotations

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from cases import Row, copies, timed, with_year
from peers import in_pandapower

import openpoint as op


def _write_and_read(net: op.Network, profiles: op.Profiles) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        op.write_network(net, Path(scratch, "net"))
        op.read_network(Path(scratch, "net"))
    op.read_profiles(profiles.table)


def _import(net: op.Network, _: op.Profiles) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        tables = [Path(scratch, "nodes.csv"), Path(scratch, "lines.csv")]
        net.buses[["base_kv", "p_kw", "q_kvar", "source_v_pu"]].to_csv(tables[0])
        net.branches[["from_bus", "to_bus", "r_ohm", "x_ohm", "closed"]].to_csv(tables[1])
        op.import_network(tables)


def _list_one_loop(net: op.Network, profiles: op.Profiles) -> None:
    op.all_configurations(net.constrained(out_of_service=net.labels_of(~net.closed)[1:]), profiles)


def _checked_sheet(net: op.Network, profiles: op.Profiles) -> None:
    plan = op.plan_switching(net, profiles, 0, method="pool", effort=0.1)
    plan.switching_sheet(start=net.labels_of(~net.closed), check=True)


def _faulty(net: op.Network) -> op.Network:
    branches = net.branches.assign(failures_per_year=0.1, repair_h=4, switching_h=1)
    return net.replace(buses=net.buses.assign(customers=10), branches=branches)


CALLS: dict[str, Callable[[op.Network, op.Profiles], Any]] = {
    "write_network, read_network, read_profiles": _write_and_read,
    "import_network": _import,
    "from and to pandapower": lambda net, _: op.to_pandapower(op.read_network(in_pandapower(net))),
    "load_flow": op.load_flow,
    "load_flow, closed mesh": partial(op.load_flow, open_branches=[]),
    "all_configurations, one loop": _list_one_loop,
    "count_configurations": lambda net, _: op.count_configurations(net),
    "reconfigure, search": op.reconfigure,
    "reconfigure, paper": partial(op.reconfigure, method="paper"),
    "reconfigure, exact, one step": lambda net, _: op.reconfigure(net, method="exact"),
    "reconfigure_each_step": op.reconfigure_each_step,
    "generation_sweep": partial(op.generation_sweep, factors=[1]),
    "held_losses": lambda net, profiles: op.held_losses(net, profiles, None),
    "plan_switching": partial(op.plan_switching, max_switchings=4, method="pool", effort=0.1),
    "plan_switching, repeating": partial(
        op.plan_switching, max_switchings=4, repeat=True, method="pool", effort=0.1
    ),
    "a held plan and its checked sheet": _checked_sheet,
    "Planner.curve": lambda net, profiles: op.Planner(
        net, profiles, method="pool", effort=0.1
    ).curve(20),
    "shift_demand": lambda net, profiles: op.shift_demand(
        net, profiles, [24, 25], 0.2, objective="cost_and_losses"
    ),
    "loss_uncertainty, moments": op.loss_uncertainty,
    "loss_uncertainty, moments, one loop": lambda net, profiles: op.loss_uncertainty(
        net, profiles, net.labels_of(~net.closed)[1:]
    ),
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
        with warnings.catch_warnings(action="ignore"), redirect_stdout(None):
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
