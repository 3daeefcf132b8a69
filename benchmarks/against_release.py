"""This engine beside the last release, on a real grid. git unpacks both, so commit first.

Each is unpacked afresh, and so starts with nothing compiled. Times are the processor's, of the
process and all that it starts.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from cases import Row, with_day

import openpoint as op
from openpoint.study.assumed import borrowed_year
from openpoint.study.summary import seasons

RELEASE = "77f9c69"
CHECKOUT = Path(__file__).resolve().parents[1]
REAL_GRID = "kraftringen533_hi_day"
README_EXAMPLE = (
    "import openpoint as op; "
    "print(op.reconfigure(op.read_network('zhang118'), method='exact').loss_kw)"
)

RURAL_GRID = "1-MV-rural--1-sw"
SEARCH_THE_YEAR = """import sys, time, openpoint as op
from openpoint.study.own import own_profiles
net, year = own_profiles("", op.read_network(sys.argv[1]))
op.reconfigure(net, year)  # which compiles
began = time.perf_counter()
op.reconfigure(net, year)
print(time.perf_counter() - began)"""

Measured = dict[str, tuple[float, float]]  # by task, the answer and the seconds


def _unpacked(commit: str, folder: Path) -> Path:
    archive = folder.with_suffix(".tar")
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=CHECKOUT, check=True)
    shutil.unpack_archive(archive, folder)
    return folder


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _python(root: Path, *arguments: str) -> tuple[str, float]:
    """What Python prints with the engine in `root`, and the seconds that it takes."""
    environment = os.environ | {"PYTHONPATH": str(root / "lib")}
    environment.pop("NUMBA_CACHE_DIR", None)
    began = _children_s()
    printed = subprocess.check_output(
        [sys.executable, *arguments], cwd=root, env=environment, encoding="utf-8"
    )
    return printed, _children_s() - began


def _real_grid(folder: Path | None, scratch: Path) -> Path:
    """The real grid with a day: the copy in `folder`, or else one made from the bundled data."""
    if folder and (folder / REAL_GRID).is_dir():
        return (folder / REAL_GRID).resolve()
    net, day = with_day(op.read_network("kraftringen533_hi"), 20)
    op.write_network(net, scratch / REAL_GRID)
    day.table.to_csv(scratch / REAL_GRID / "profiles.csv")
    return scratch / REAL_GRID


def _calls(grid: Path) -> Measured:
    """The calls that the chapters spend most on, with whichever engine was imported."""
    net, day = op.read_network(grid), op.read_profiles(grid / "profiles.csv")
    year = borrowed_year(net, day)[0]

    def plan_the_year() -> float:
        """As the chapter on the year does."""
        planner = op.Planner(net, year)
        plans = [planner.plan(periods=each) for each in (None, year.day, seasons(year))]
        plans.append(planner.plan(max_switchings=0))
        return sum(plan.loss_kwh for plan in plans) / len(plans)

    calls: dict[str, Callable[[], float]] = {
        "the paper's method in each step (kWh)": lambda: (
            op.reconfigure_each_step(net, day).loss_kwh
        ),
        "Planner over a year (mean kWh of four plans)": plan_the_year,
    }
    measured = {}
    for task, call in calls.items():
        began = time.process_time()
        measured[task] = call(), time.process_time() - began
    return measured


def _tasks(commit: str, grid: Path, scratch: Path) -> Measured:
    scratch.mkdir()
    printed, seconds = _python(_unpacked(commit, scratch / "example"), "-c", README_EXAMPLE)
    measured = {"the README's example in a new install (kW)": (float(printed), seconds)}

    root = _unpacked(commit, scratch / "book")
    measured["the first build of the book"] = (
        float("nan"),
        _python(root, "-m", "openpoint", "build")[1],
    )

    options = ["-p", "network", str(grid), "-p", "profiles", str(grid / "profiles.csv")]
    chapter_s = _python(root, "-m", "openpoint", "run", "switching", *options)[1]
    curve = pd.read_csv(root / "_build/results/tables/switching_curve_repeating.csv", index_col=0)
    mean_kwh = curve.loss_kwh.reindex(range(0, 401, 2)).ffill().mean()
    measured["the switching chapter (mean kWh up to 400 switchings)"] = mean_kwh, chapter_s
    others_s = _python(root, "-m", "openpoint", "build", *options)[1]  # it skips that chapter
    measured["the whole book"] = float("nan"), chapter_s + others_s
    return measured | json.loads(_python(root, __file__, str(grid))[0])


def decision(folder: Path | None) -> Iterator[Row]:
    """The chapter on a SimBench grid, beside one search of the release over that grid's year."""
    import pandapower
    import simbench

    with tempfile.TemporaryDirectory() as scratch:
        grid = str(Path(scratch, "rural.json"))
        pandapower.to_json(simbench.get_simbench_net(RURAL_GRID), grid)
        release = _unpacked(RELEASE, Path(scratch, "release"))
        search_s = float(_python(release, "-c", SEARCH_THE_YEAR, grid)[0])
        for run in ("compiles", "is timed"):
            out, began = Path(scratch, run), time.perf_counter()
            _python(
                CHECKOUT,
                "-m",
                "openpoint",
                "run",
                "decision",
                "-p",
                "network",
                grid,
                "--out",
                str(out),
            )
        chapter_s = time.perf_counter() - began
    yield {"release_search_s": search_s, "chapter_s": chapter_s, "times": chapter_s / search_s}


def against_release(folder: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        grid = _real_grid(folder, Path(scratch))
        before, now = (_tasks(commit, grid, Path(scratch, commit)) for commit in (RELEASE, "HEAD"))
    for task, (answer, seconds) in now.items():
        yield {
            "task": task,
            "release_answer": before[task][0],
            "answer": answer,
            "release_cpu_s": before[task][1],
            "cpu_s": seconds,
            "times_release": before[task][1] / seconds,
        }


if __name__ == "__main__":
    print(json.dumps(_calls(Path(sys.argv[1]))))
