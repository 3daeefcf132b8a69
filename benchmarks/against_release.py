"""This engine beside the first release, which git unpacks. Each runs in a process of its own."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from cases import Row, copies, timed, with_day

import openpoint as op

RELEASE = "c395e0d"
CHECKOUT = Path(__file__).resolve().parents[1]


def _unpacked(commit: str, scratch: str) -> Path:
    archive, folder = Path(scratch, f"{commit}.tar"), Path(scratch, commit)
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=CHECKOUT, check=True)
    shutil.unpack_archive(archive, folder)
    return folder


def _python(root: Path, *arguments: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(root / "lib")}
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=root, env=environment, encoding="utf-8"
    )


def _measure(folder: str) -> dict[str, tuple[float, float]]:
    """For each task, the answer and the CPU seconds of whichever engine was imported."""

    def search(net: op.Network, **limits: float) -> float:
        return op.reconfigure(net, v_min_pu=limits.get("v_min_pu")).loss_kw

    grid, day = with_day(op.read_network("kraftringen533_hi"), 20)
    tasks: dict[str, Callable[[], float]] = {
        f"search, {net.name} (kW)": partial(search, net)
        for name in ("bernal415", "kraftringen533_hi", "reds10560")
        if (path := Path(folder, name)).is_dir() or name.startswith("kraftringen")
        for net in [op.read_network(path if path.is_dir() else name)]
    }
    tasks["search under a limit, mantovani136 (kW)"] = partial(
        search, op.read_network("mantovani136"), v_min_pu=0.9599
    )
    tasks["moments, 1,066 buses (kWh)"] = lambda: (
        op.loss_uncertainty(*with_day(copies(op.read_network("kraftringen533_hi"), 2))).std_kwh
    )
    tasks["curve, a day on kraftringen533_hi (mean kWh up to 400 switchings)"] = lambda: (
        op.Planner(grid, day).curve().loss_kwh.reindex(range(0, 401, 2)).ffill().mean()
    )
    small = op.read_network("baranwu33_day")
    op.Planner(small, day, method="pool", effort=0.01).curve(2), op.loss_uncertainty(small, day)
    found = {}
    for task, call in tasks.items():
        began = time.process_time()
        found[task] = call(), time.process_time() - began
    return found


def against_release(folder: Path | None) -> Iterator[Row]:
    networks = str((folder or CHECKOUT / "data/networks").resolve())
    with tempfile.TemporaryDirectory() as scratch:
        before, now = (
            json.loads(_python(root, __file__, networks))
            for root in (_unpacked(RELEASE, scratch), CHECKOUT)
        )
    for task, (answer, seconds) in now.items():
        yield {
            "task": task,
            "release_answer": before[task][0],
            "answer": answer,
            "release_cpu_s": before[task][1],
            "cpu_s": seconds,
            "times_release": before[task][1] / seconds,
        }


def book_builds(folder: Path | None) -> Iterator[Row]:
    """A fresh copy of the last commit, so with compiling; then again after an edit to Markdown."""
    for commit in (RELEASE, "HEAD"):
        with tempfile.TemporaryDirectory() as scratch:
            root = _unpacked(commit, scratch)
            build = partial(_python, root, "-m", "openpoint", "build")
            first_s = timed(build)[1]
            notebook = json.loads((path := root / "notebooks/hourly.ipynb").read_bytes())
            prose = next(cell for cell in notebook["cells"] if cell["cell_type"] == "markdown")
            prose["source"] = "".join(prose["source"]) + "\n\nOne more sentence."
            path.write_text(json.dumps(notebook), "utf-8")
            log, again_s = timed(build)
        yield {
            "commit": commit,
            "first_s": first_s,
            "edited_s": again_s,
            "rerun": log.count("running"),
        }


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
