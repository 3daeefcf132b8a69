"""Run a job through papermill, in a scratch folder, on a kernel of this very environment."""

from __future__ import annotations

import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec

from openpoint.io.bundled import DATA_VARIABLE
from openpoint.model.progress import QUIET_VARIABLE
from openpoint.publish.job import Job
from openpoint.study.project import Files, engine_digest, files_under, versions, write_files

_running: set[_Kernel] = set()
_stopping = threading.Event()


@dataclass(frozen=True)
class Outcome:
    """`files` holds notebook.ipynb, run.json and results/. `failure` is empty if all went well."""

    files: Files
    failure: str = ""


class _Kernel(AsyncKernelManager):
    """Ignores the installed kernelspecs, since another "python3" could take over.

    ipykernel watches its parent, so it ends by itself even if this process is killed outright.
    """

    folder = Path()

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        quiet = ["--HistoryManager.enabled=False", "--log-level=ERROR"]
        return KernelSpec(argv=launch + quiet, language="python", display_name="openpoint")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # One BLAS thread: the matrices are small, and sums then come out the same everywhere.
        settings = dict.fromkeys(
            ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"
        )
        environment = (
            os.environ | settings | {QUIET_VARIABLE: "1", DATA_VARIABLE: str(self.folder / "data")}
        )
        if "PYTHONPATH" in environment:
            entries = environment["PYTHONPATH"].split(os.pathsep)
            environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, entries))
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        await super().start_kernel(**options | streams | {"cwd": self.folder, "env": environment})
        if _stopping.is_set():
            self.stop()

    def stop(self) -> None:
        if process := getattr(self.provisioner, "process", None):
            with suppress(OSError):
                process.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
                process.wait()


def _failure(job: Job, error: Exception) -> str:
    from papermill import PapermillExecutionError

    if not isinstance(error, PapermillExecutionError):
        return f"notebook {job.name} stopped: {type(error).__name__}: {error}"
    cell = "\n".join(f"    {line}" for line in error.source.splitlines())
    return (
        f"notebook {job.name} failed in cell [{error.exec_count}]:\n{cell}\n{error.ename}: "
        f"{error.evalue}"
    )


def execute(job: Job) -> Outcome:
    """Run one job. A notebook's failure is returned, not raised."""
    import papermill  # slow to import, and a build with nothing to run needs none

    if job.engine != engine_digest():
        return Outcome({}, "the openpoint installed here differs from the one that made the job")
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    started, failure = time.monotonic(), ""
    with tempfile.TemporaryDirectory(prefix="openpoint-") as scratch:
        folder = Path(scratch)
        write_files({"source.ipynb": job.notebook, **job.inputs, **job.data}, folder)
        # Sockets in a private folder, where the system has them: no port to race for or to expose.
        local = os.name == "posix" and len(scratch) < 90
        kernel = _Kernel(
            connection_file=str(folder / "kernel.json"),
            **({"transport": "ipc", "ip": str(folder / "socket")} if local else {}),
        )
        kernel.folder, kernel.log = folder, logging.getLogger("papermill")
        _running.add(kernel)
        try:
            papermill.execute_notebook(
                folder / "source.ipynb",
                folder / "notebook.ipynb",
                job.parameters,
                km=kernel,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
            )
        except Exception as error:  # a cell's error, or a kernel that died or never started
            failure = _failure(job, error)
        finally:
            kernel.stop()
            _running.discard(kernel)
        files = files_under(folder / "results", "results/")
        if (folder / "notebook.ipynb").is_file():
            notebook = json.loads((folder / "notebook.ipynb").read_bytes())
            for key in ("input_path", "output_path"):  # they name the scratch folder
                notebook["metadata"].get("papermill", {}).pop(key, None)
            files["notebook.ipynb"] = json.dumps(notebook, indent=1).encode()
    facts = {
        "seconds": time.monotonic() - started,
        "versions": versions(),
        "engine": job.engine,
        "inputs": {
            n: sha256(content).hexdigest() for n, content in (job.inputs | job.data).items()
        },
    }
    return Outcome(files | {"run.json": json.dumps(facts, indent=1).encode()}, failure)


def execute_locally(
    jobs: Iterable[Job], workers: int, on_start: Callable[[Job], None] = lambda job: None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Run jobs side by side, each in a kernel process. Closing the iterator stops them all."""

    def run(job: Job) -> Outcome:
        on_start(job)
        return execute(job)

    _stopping.clear()
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(run, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        _stopping.set()
        pool.shutdown(wait=False, cancel_futures=True)
        for kernel in list(_running):
            kernel.stop()
        pool.shutdown()
