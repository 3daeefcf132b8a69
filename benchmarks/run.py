"""Measure speed and quality against peers, print the tables, and save them as CSV.

    python benchmarks/run.py [--networks DIR] [--out DIR] [--only TABLE...]

DIR holds more networks as table folders, and may hold a best_known.csv with the columns `name` and
`best_known_kw`. Every time is that of a warm call, on an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from against_release import against_release, decision
from against_scip import against_scip, days_against_scip
from cases import Row, copies, timed, with_day, with_year
from faults import n_minus_1
from growth import growth
from numba.core.codegen import get_host_cpu_features
from peers import pandapower_runner, power_grid_model_runner
from reading import reading

import openpoint as op
from openpoint.io.bundled import bundled_networks

TOLERANCE_PU = 1e-8
STEPS = 8760
PANDAPOWER_STEPS = 20
TURNS, TURN_S = 5, 0.5


def peak_mb() -> float:
    """The most memory that this process has held so far."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def vector_bits() -> int:
    """The width of the vectors that numba compiles for, on which the load flow's speed hangs."""
    features = (numba.config.CPU_FEATURES or get_host_cpu_features()).split(",")
    return 512 if "+avx512f" in features else 256 if "+avx2" in features else 128


def reconfiguration(folder: Path | None) -> Iterator[Row]:
    known = pd.read_csv(
        Path(__file__).parent / "best_known.csv", index_col="name"
    ).best_known_kw.to_dict()
    paths = {name: path for name, path in bundled_networks().items() if name in known}
    if folder:
        paths |= {table.parent.name: table.parent for table in folder.glob("*/buses.csv")}
        if (folder / "best_known.csv").is_file():
            known |= pd.read_csv(
                folder / "best_known.csv", index_col="name"
            ).best_known_kw.to_dict()
    for method in ("search", "paper", "exact"):
        op.reconfigure(op.read_network("zhang118"), method=method)
    for net in sorted(map(op.read_network, paths.values()), key=lambda net: len(net.bus_labels)):
        row = {
            "network": net.name,
            "buses": len(net.bus_labels),
            "best_known_kw": known.get(net.name),
        }
        for method in ("search", "paper", "exact"):
            best, seconds = timed(
                partial(op.reconfigure, net, method=method), 3 if row["buses"] < 300 else 1
            )
            row |= {f"{method}_kw": best.loss_kw, f"{method}_s": seconds}
        yield row | {"exact_gap_percent": 100 * best.gap, "peak_mb": peak_mb()}


def _mean_seconds(run: Callable[[], Any], at_least_s: float) -> float:
    """The mean time of as many calls as fill `at_least_s`."""
    seconds = [timed(run)[1]]
    while sum(seconds) < at_least_s:
        seconds.append(timed(run)[1])
    return float(np.mean(seconds))


def load_flow(folder: Path | None) -> Iterator[Row]:
    """One thread each. Everyone returns every step's voltages, currents and loss."""
    for name in ("baranwu33", "zhang118", "kraftringen533_hi"):
        net, year = with_year(op.read_network(name), STEPS)

        def ours(net: op.Network = net, year: op.Profiles = year) -> np.ndarray:
            flow = op.load_flow(net, year, tolerance_pu=TOLERANCE_PU)
            return (flow.voltage_pu, flow.current_a, flow.loss_kw)[-1].to_numpy()

        runners = {"openpoint": ours} | {
            f"pgm_{method}": power_grid_model_runner(net, year, method, TOLERANCE_PU)
            for method in ("newton_raphson", "iterative_current")  # its others only approximate
        }
        runners["pandapower"] = pandapower_runner(net, year.select(slice(PANDAPOWER_STEPS)))
        losses = {tool: run() for tool, run in runners.items()}
        difference = max(abs(x / losses["openpoint"][: len(x)] - 1).max() for x in losses.values())
        # In turns, and for as long each, so that a slow spell of the machine falls on every tool.
        turns = [[_mean_seconds(run, TURN_S) for run in runners.values()] for _ in range(TURNS)]
        seconds = dict(zip(runners, np.mean(turns, axis=0), strict=True))
        micros = {tool: 1e6 * seconds[tool] / len(losses[tool]) for tool in runners}
        own = micros.pop("openpoint")
        yield {
            "network": name,
            "openpoint_us": own,
            **{f"{peer}_us": value for peer, value in micros.items()},
            "times_pgm": min(value for peer, value in micros.items() if "pgm" in peer) / own,
            "times_pandapower": micros["pandapower"] / own,
            "loss_difference_ppm": 1e6 * difference,
        }


def scoring(folder: Path | None) -> Iterator[Row]:
    """Radial candidates, one branch from each loop, in one call and in a loop over `load_flow`."""
    random = np.random.default_rng(0)
    for name in ("baranwu33", "baranwu69"):
        net = op.read_network(name)
        drawn = np.column_stack([random.choice(loop, 10_000) for loop in net.loops()])
        candidates = drawn[op.score(net, drawn).feasible][:1000].tolist()

        def one_by_one(net: op.Network = net, candidates: list = candidates) -> list[float]:
            return [op.load_flow(net, open_branches=each).loss_kw for each in candidates]

        scores, together_s = timed(partial(op.score, net, candidates), 9)
        losses, apart_s = timed(one_by_one, 9)
        yield {
            "network": name,
            "score_us": 1e6 * together_s / len(candidates),
            "load_flow_us": 1e6 * apart_s / len(candidates),
            "times_as_fast": apart_s / together_s,
            "loss_difference_ppm": 1e6 * abs(scores.loss_kw / losses - 1).max(),
        }


def tasks(folder: Path | None) -> Iterator[Row]:
    small, day = op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
    grid = op.read_network("kraftringen533_hi")
    script = (
        "import time; start = time.perf_counter(); import openpoint as op; "
        "op.reconfigure(op.read_network('baranwu33')); print(time.perf_counter() - start)"
    )
    runs = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3)]
    yield {"task": "new process, from import to a search on baranwu33", "seconds": np.median(runs)}
    op.Planner(small, day, method="pool").curve(2), op.plan_switching(small, day.select([0, 12]), 2)
    op.loss_uncertainty(small, day)
    calls: dict[str, Callable[[], Any]] = {
        "exact switching curve, baranwu33_day": lambda: op.Planner(small, day).curve(),
        "the same for a day that repeats": lambda: op.Planner(small, day).curve(repeat=True),
        "the open-ended curve over a pool": lambda: op.Planner(small, day, method="pool").curve(),
        "moments, baranwu33_day": partial(op.loss_uncertainty, small, day),
        "Monte Carlo of 20,000 days, the same": partial(
            op.loss_uncertainty, small, day, method="monte_carlo"
        ),
    }
    for net in (with_day(copies(grid, count))[0] for count in (1, 10)):
        ties, task = net.labels_of(~net.closed), f"moments, a day on {len(net.bus_labels):,} buses"
        calls[task] = partial(op.loss_uncertainty, net, day)
        calls[f"{task}, three ties closed"] = partial(op.loss_uncertainty, net, day, ties[3:])
    for task, call in calls.items():
        yield {"task": task, "seconds": timed(call)[1]}


def plans(folder: Path | None) -> Iterator[Row]:
    """Single plans beside the curve, each made from nothing."""
    net, day = with_day(op.read_network("kraftringen533_hi"), 20)
    curve = op.Planner(net, day).curve().loss_kwh
    for budget in (4, 10, 40):
        plan, seconds = timed(partial(op.plan_switching, net, day, budget))
        losses = {"curve_kwh": curve[budget], "plan_kwh": plan.loss_kwh}
        yield {"max_switchings": budget, **losses, "seconds": seconds}


_TABLES: list[Callable[[Path | None], Iterable[Row]]] = [
    reconfiguration,
    against_scip,
    days_against_scip,
    load_flow,
    scoring,
    n_minus_1,
    reading,
    tasks,
    plans,
    growth,
    decision,
    against_release,
]
TABLES = {table.__name__: table for table in _TABLES}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--networks", type=Path, metavar="DIR")
    parser.add_argument("--out", type=Path, default=Path("_build/benchmarks"), metavar="DIR")
    parser.add_argument("--only", choices=TABLES, nargs="+")
    arguments = parser.parse_args()
    if arguments.networks and not any(arguments.networks.glob("*/buses.csv")):
        parser.error(f"{arguments.networks} holds no folder with a buses.csv")
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(f"Vectors of {vector_bits()} bits")
    for name in arguments.only or TABLES:
        print(f"\n{name}", flush=True)
        table = pd.DataFrame(TABLES[name](arguments.networks))
        table.to_csv(arguments.out / f"{name}.csv", index=False)
        print(table.to_string(index=False, float_format="{:.3f}".format, na_rep=""), flush=True)


if __name__ == "__main__":
    main()
