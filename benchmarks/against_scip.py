"""The proof beside SCIP: the same networks, the same start, one thread each, in one run.

    python benchmarks/against_scip.py [--networks DIR] [--seconds LIMIT] [--days] [NAME ...]

SCIP gets the mixed-integer conic form of the branch-flow equations, with a binary for each way
through each branch. Three things are in its favour: building its model is not timed, while ours
is; it may assume that voltages stay near the start's, while we cover them all; and it stops at a
gap of one in ten thousand, while we go on to one in a million. Times are the processor's.

With --days, one configuration is held through a network's day. SCIP then has those equations for
each step, and one set of binaries for all.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import openpoint as op
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.solve import solve
from openpoint.flow.topology import VIA, loop_branches, tree_of
from openpoint.io.bundled import bundled_networks
from openpoint.optimize.problem import Problem
from openpoint.optimize.proof.conditions import obstacle
from openpoint.optimize.proof.prove import prove
from openpoint.optimize.search.chains import search

SCIP_GAP = 1e-4
ALL_SECONDS = 390  # SCIP's time limits add up to this, unless one is given
DAY_SECONDS = 120  # for each day
MOST_BUSES = 1000
LOSS_ROOM = 2  # over several steps, one of them may lose so many times what it does in the start
VOLTAGE_ROOM_PU = 0.03


Direction = tuple[int, int, int]  # a branch, the bus that feeds it, and the bus that it feeds


def _directions(problem: Problem, start: np.ndarray) -> dict[Direction, float]:
    """Each way in which a branch can carry power, and 1 if it does so in `start`."""
    grid, tree = problem.grid, tree_of(problem.grid, start)
    in_loop = np.zeros(len(start), dtype=bool)
    for tie in np.flatnonzero(grid.switchable & ~start).tolist():
        in_loop[loop_branches(grid, tree, tie)[0]] = True
    found = {}
    for branch in np.flatnonzero(grid.switchable | grid.fixed).tolist():
        for i, j in (grid.ends[:, branch], grid.ends[::-1, branch]):
            used = tree[VIA, j] == branch
            if j not in grid.sources and (used or in_loop[branch]):
                found[branch, i, j] = float(used)
    return found


def _add_step(
    model: Any,
    variable: Callable[..., Any],
    step: Problem,
    start: np.ndarray,
    switches: dict,
    room: float,
) -> Any:
    """Add the branch-flow equations of one step, and return its loss in kW. It may lose `room`
    times what `start` does."""
    from pyscipopt import quicksum

    grid, buses, in_start = step.grid, len(step.grid.shunt), _directions(step, start)
    load, flow = step.demand.by_bus(buses)[:, 0], solve(grid, step.demand, start, phasors=True)
    voltage, series = flow.voltage[:, 0], flow.series[:, 0]
    budget, held = flow.loss[0, 0], dict(zip(grid.sources, abs(grid.source_v) ** 2, strict=True))
    budget *= room
    given = complex(load.real.clip(None, 0).sum(), load.imag.clip(None, 0).sum())
    taken = load.sum() - given + budget * complex(1, (grid.z.imag / grid.z.real).max())
    low = (abs(voltage).min() - VOLTAGE_ROOM_PU) ** 2
    high = (abs(voltage).max() + (VOLTAGE_ROOM_PU if given else 0)) ** 2

    v = [variable(abs(voltage[i]) ** 2, held.get(i, low), held.get(i, high)) for i in range(buses)]
    p_in, q_in = ([quicksum([]) for _ in v] for _ in range(2))
    losses = []
    for (branch, i, j), used in in_start.items():
        r, x, on = grid.z[branch].real, grid.z[branch].imag, switches[branch, i, j]
        current = series[branch] * used * (1 if grid.ends[0, branch] == i else -1)
        sent = voltage[i] * current.conjugate()
        p = variable(sent.real, given.real, taken.real)
        q = variable(sent.imag, given.imag, taken.imag)
        squared = variable(abs(current) ** 2, 0, budget / r)
        for power, least, most in ((p, given.real, taken.real), (q, given.imag, taken.imag)):
            model.addCons(power <= most * on)
            model.addCons(power >= least * on)
        model.addCons(squared <= budget / r * on)
        mismatch = v[i] - v[j] - 2 * (r * p + x * q) + (r * r + x * x) * squared
        model.addCons(mismatch <= (high - low) * (1 - on))
        model.addCons(mismatch >= (low - high) * (1 - on))
        # The cone in perspective: its voltage is v[i] if this direction is on, and 0 if not.
        seen = variable(abs(voltage[i]) ** 2 * used, 0, high)
        model.addCons(seen <= high * on)
        model.addCons(seen <= v[i] - low * (1 - on))
        model.addCons(p * p + q * q <= squared * seen)
        p_in[i], p_in[j] = p_in[i] - p, p_in[j] + p - r * squared
        q_in[i], q_in[j] = q_in[i] - q, q_in[j] + q - x * squared
        losses.append(BASE_KVA * r * squared)
    for i in set(range(buses)) - held.keys():
        model.addCons(p_in[i] == load[i].real)
        model.addCons(q_in[i] == load[i].imag)
    return quicksum(losses)


def conic_model(problem: Problem, start: np.ndarray) -> Any:
    """Least mean loss in kW over the radial configurations, with `start` as a first solution."""
    from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

    model, known = Model(), []

    def variable(value: float, lower: float, upper: float, kind: str = "C") -> Any:
        known.append((model.addVar(lb=lower, ub=upper, vtype=kind), value))
        return known[-1][0]

    switches = {way: variable(on, 0, 1, "B") for way, on in _directions(problem, start).items()}
    for branch in {branch for branch, _, _ in switches}:
        closed = quicksum(on for way, on in switches.items() if way[0] == branch)
        model.addCons(closed <= 1 if problem.grid.switchable[branch] else closed == 1)
    for bus in {bus for _, _, bus in switches}:
        model.addCons(quicksum(on for way, on in switches.items() if way[2] == bus) == 1)
    shares = problem.hours / problem.hours.sum()
    room = LOSS_ROOM if len(shares) > 1 else 1
    steps = [problem.during([step]) for step in range(len(shares))]
    losses = [_add_step(model, variable, step, start, switches, room) for step in steps]
    model.setObjective(quicksum(share * loss for share, loss in zip(shares, losses, strict=True)))
    solution = model.createSol()
    for unknown, value in known:
        model.setSolVal(solution, unknown, value)
    model.hideOutput()
    if not model.checkSol(solution, printreason=False, original=True):
        raise RuntimeError(f"SCIP rejects the start on {problem.net.name}")
    model.addSol(solution)
    # The start is good already. Without these two, SCIP is up to ten times as quick here.
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setParam("propagating/obbt/freq", -1)
    return model


def _is_plain(problem: Problem) -> bool:
    grid = problem.grid
    extras = grid.shunt.any() or grid.half_y.any() or len(grid.chords) or problem.has_limits
    return not (extras or (grid.ratio != 1).any() or (grid.z.real == 0).any() or obstacle(problem))


def _row(problem: Problem, seconds: float) -> dict[str, Any]:
    start = search(problem, 1.0, 0)
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        began = time.process_time()
        proof = prove(problem, start, 1.0)
        times.append(time.process_time() - began)
    nodes, bound, loss = proof.history[-1]

    model = conic_model(problem, start)
    model.setParams({"limits/time": seconds, "limits/gap": SCIP_GAP, "timing/clocktype": 1})
    began = time.process_time()
    model.optimize()
    scip_s, finished = time.process_time() - began, model.getStatus() in ("optimal", "gaplimit")
    return {
        "network": problem.net.name,
        "buses": len(problem.grid.shunt),
        "loss_kw": loss * BASE_KVA,
        "gap_percent": 100 * (1 - bound / loss),
        "nodes": int(nodes),
        "seconds": np.median(times),
        "scip_kw": model.getPrimalbound(),
        "scip_gap_percent": 100 * (1 - max(model.getDualbound(), 0) / model.getPrimalbound()),
        "scip_s": scip_s,
        "times_scip": scip_s / np.median(times) if finished else np.nan,
    }


def against_scip(
    folder: Path | None = None, seconds: float | None = None, names: Iterable[str] = ()
) -> Iterator[dict[str, Any]]:
    """A row for each network of plain lines. `times_scip` is empty where SCIP did not finish."""
    known = pd.read_csv(Path(__file__).parent / "best_known.csv").name.tolist()
    paths = {name: path for name, path in bundled_networks().items() if name in known}
    if folder:
        paths |= {table.parent.name: table.parent for table in folder.glob("*/buses.csv")}
    nets = [op.read_network(paths[name]) for name in names or paths]
    problems = [Problem.of(net, None, threads=1) for net in nets if len(net.buses) <= MOST_BUSES]
    problems = sorted(filter(_is_plain, problems), key=lambda problem: problem.size)
    op.reconfigure(op.read_network("kraftringen533_hi"), method="exact", effort=0.01)  # compiles
    for problem in problems:
        yield _row(problem, seconds or ALL_SECONDS / len(problems))


def days_against_scip(
    folder: Path | None = None, seconds: float | None = None, names: Iterable[str] = ()
) -> Iterator[dict[str, Any]]:
    """As `against_scip`, for the bundled day and each network in `folder` with a profiles.csv."""
    days: dict[str, tuple[Path | str, Path | str]] = {"baranwu33_day": ("baranwu33_day",) * 2}
    if folder:
        days |= {day.parent.name: (day.parent, day) for day in folder.glob("*/profiles.csv")}
    read = [(op.read_network(days[n][0]), op.read_profiles(days[n][1])) for n in names or days]
    problems = [Problem.of(net, day, threads=1) for net, day in read]
    prove(problems[0], search(problems[0], 0.01, 0), 0.01)  # compiles, for several steps
    for problem in sorted(filter(_is_plain, problems), key=lambda problem: problem.size):
        yield _row(problem, seconds or DAY_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--networks", type=Path, metavar="DIR")
    parser.add_argument("--seconds", type=float, metavar="LIMIT")
    parser.add_argument("--days", action="store_true")
    arguments = parser.parse_args()
    rows = days_against_scip if arguments.days else against_scip
    table = pd.DataFrame(rows(arguments.networks, arguments.seconds, arguments.names))
    print(table.to_string(index=False, float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    main()
