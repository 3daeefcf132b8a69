"""One notebook over a grid of parameters, gathered into one table and one page."""

import glob
import itertools
import json
import math
import os
from collections.abc import Generator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.flow.compiled import default_threads
from openpoint.io.text import print_anywhere
from openpoint.model.errors import Fault, InputError, collecting
from openpoint.publish.build import report_notes
from openpoint.publish.job import Job, check_case, make_job
from openpoint.publish.output import Output
from openpoint.publish.results import as_csv, record_of
from openpoint.publish.runner import Outcome, execute, execute_locally
from openpoint.publish.sweep_page import comparison_page
from openpoint.study.parameters import (
    CASE_PARAMETERS,
    FILE_PARAMETERS,
    beside,
    checked,
    defaults_of,
)
from openpoint.study.project import Files, Project, read_yaml
from openpoint.study.read_once import reading_once

MAX_RUNS = 10_000


def _choices(name: str, values: Any, folder: Path) -> list[Any]:
    """The values of one axis. A file pattern such as feeders/*.m stands for its matches."""
    found = []
    for value in values if isinstance(values, list) else [values]:
        if name in FILE_PARAMETERS and isinstance(value, str) and {"*", "?"} & set(value):
            matches = glob.glob(os.path.join(glob.escape(str(folder)), value)) or glob.glob(value)
            if not matches:
                raise InputError(f"no file matches {value} for {name}")
            found += sorted(map(os.path.normpath, matches))
        else:
            found.append(beside(folder, name, value))
    return found


def read_grid(path: Path) -> list[dict[str, Any]]:
    """The runs of a grid file: a mapping whose lists are multiplied out, or a list of such."""
    content, runs = read_yaml(path), list[dict[str, Any]]()
    for block in content if isinstance(content, list) and content else [content]:
        if not isinstance(block, Mapping) or not block or [] in block.values():
            cure = "Give each parameter a value or a list of values, as in `error: [0.1, 0.2]`."
            raise InputError("this is not a grid of parameters", cure, str(path))
        axes = {name: _choices(name, values, path.parent) for name, values in block.items()}
        if len(runs) + math.prod(map(len, axes.values())) > MAX_RUNS:
            raise InputError(f"the grid exceeds the limit of {MAX_RUNS:,} runs", file=str(path))
        runs += [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    return runs


def execute_on_cluster(jobs: list[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Run jobs on a Dask cluster. Inputs and results travel with them, so no disk is shared."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError("--scheduler needs the extra: pip install '.[dask]'") from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            print_anywhere("The cluster has no workers yet; waiting for one")
        futures = {client.submit(execute, job, pure=False): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # the scheduler gave up on it, or went away
                outcome = Outcome({}, f"the cluster lost this run: {type(error).__name__}: {error}")
            yield futures.pop(future), outcome


def _notes(notebook: Path, points: list[dict[str, Any]]) -> list[str]:
    """What the runs will assume. Those that study the same case are read once."""
    cases = {repr([point.get(name) for name in CASE_PARAMETERS]): point for point in points}
    notes = []
    for point in cases.values():
        with suppress(Exception):  # that run will fail and say why, and the others go on
            notes += check_case(notebook, point)
    return notes


@reading_once()
def sweep(
    project: Project,
    notebook_name: str,
    grid: Path,
    fixed: Mapping[str, Any],
    folder: Path,
    scheduler: str | None = None,
    workers: int | None = None,
) -> int:
    """Run what is not yet done, write the table and the page, and return how many runs failed."""
    notebook, faults = project.notebook(notebook_name), list[Fault]()
    declared, points = defaults_of(notebook), []
    for point in read_grid(grid):
        with collecting(faults):
            points.append(checked(dict(fixed) | point, declared))
    if faults:
        raise InputError(faults)
    jobs, failures = list[Job | None](), dict[str | int, str]()
    for number, point in enumerate(points):
        try:
            jobs.append(make_job(project, notebook, point))
        except InputError as error:  # one unreadable feeder does not stop the rest
            jobs.append(None)
            failures[number] = str(error)
    report_notes(_notes(notebook, points))
    with Output(folder) as output:
        output.require_free(["sweep.csv", "sweep.html"])
        output.write("sweep", output.read("sweep") | {job.key: job.key for job in jobs if job})
        numbers = {job.key: number for number, job in enumerate(jobs) if job}
        distinct = {job.key: job for job in jobs if job}
        waiting = [job for key, job in distinct.items() if not output.has_run(key)]
        earlier = len(numbers) - len(waiting)
        print_anywhere(f"{len(points)} runs of {notebook.stem}, {earlier} of them done before")
        if scheduler and waiting:
            outcomes = execute_on_cluster(waiting, scheduler)
        else:
            outcomes = execute_locally(waiting, workers or default_threads())
        with closing(outcomes):
            for done, (job, outcome) in enumerate(outcomes, start=1):
                if outcome.failure:
                    failures[job.key] = outcome.failure
                else:
                    output.store_run(job.key, outcome.files)
                state = f"FAILED: {outcome.failure.splitlines()[-1]}" if outcome.failure else "done"
                point = points[numbers[job.key]]
                print_anywhere(f"[{done}/{len(waiting)}] {json.dumps(point)}: {state}")
        table = _publish(output, notebook.stem, points, jobs, failures)
    failed = int((table.status == "failed").sum())
    print_anywhere(
        f"Wrote {folder / 'sweep.csv'} and {folder / 'sweep.html'}; "
        f"{failed} of {len(points)} runs failed"
    )
    return failed


def _publish(
    output: Output,
    name: str,
    points: list[dict[str, Any]],
    jobs: list[Job | None],
    failures: Mapping[str | int, str],
) -> pd.DataFrame:
    files, settings, results = Files(), [], []
    for number, (point, job) in enumerate(zip(points, jobs, strict=True)):
        failure = failures.get(job.key if job else number, "")
        run = job.with_own_prose(output.load_run(job.key)) if job and not failure else {}
        files |= {f"runs/{number + 1:04}/{file}": content for file, content in run.items()}
        cells = {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in point.items()}
        settings.append({"run": number + 1, **cells})
        status = {"status": "failed" if failure else "ok", "failure": failure}
        results.append(status | record_of(run).get("headline", {}))
    given, found = pd.DataFrame(settings, dtype=object), pd.DataFrame(results)
    table = given.join(found, rsuffix="_result")
    files |= {
        "sweep.csv": as_csv(table),
        "sweep.html": comparison_page(name, given, found).encode(),
    }
    output.publish(files, ("runs/",))
    return table
