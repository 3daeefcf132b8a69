"""Run a job through papermill, in a scratch folder, on a kernel of this very environment."""

from __future__ import annotations

import json
import logging
import os
import re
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
from openpoint.publish.results import STRAYS, record_of
from openpoint.study.carried import carrying_cell
from openpoint.study.kernel import NOTEBOOK_VARIABLE
from openpoint.study.project import Files, engine_digest, files_under, versions, write_files

_WORK = "work"  # the kernel's folder, within the scratch folder
_LONGEST_SOCKET_PATH = 100  # bytes: macOS allows 103, and the kernel adds a number to the name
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
    notebook = Path()

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        quiet = ["--HistoryManager.enabled=False", "--log-level=ERROR"]
        # This runs after the user's IPython startup files, which may have changed the directory.
        folder = ascii(str(self.folder))
        settle = f"__import__('os').chdir({folder}); __import__('sys').path.append({folder})"
        launch.append(f"--IPKernelApp.code_to_run={settle}")
        return KernelSpec(argv=launch + quiet, language="python", display_name="openpoint")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # One BLAS thread: the matrices are small, and sums then come out the same everywhere.
        settings = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
        settings |= {QUIET_VARIABLE: "1", DATA_VARIABLE: str(self.folder / "data")}
        environment = os.environ | settings | {NOTEBOOK_VARIABLE: str(self.notebook)}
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


def _failure(job: Job, error: Exception, executed: Path) -> str:
    from papermill import PapermillExecutionError

    if isinstance(error, OSError) and error.errno and not error.filename:  # as on a full disk
        error.filename = str(executed)
    if not isinstance(error, PapermillExecutionError):
        return f"notebook {job.name} stopped: {type(error).__name__}: {error}"
    cell = "\n".join(f"    {line}" for line in error.source.splitlines())
    cause = f"{error.ename}: {error.evalue}"
    return f"notebook {job.name} failed in cell [{error.exec_count}]:\n{cell}\n{cause}"


def _run_papermill(job: Job, folder: Path, private: Path) -> str:
    """Run the notebook in `folder`, and write it to `private`. Returns any failure."""
    import papermill  # slow to import, and a build with nothing to run needs none

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # Sockets in a private folder, where the system has them: no port to race for or to expose.
    socket = private / "s"
    local = os.name == "posix" and len(os.fsencode(socket)) <= _LONGEST_SOCKET_PATH
    kernel = _Kernel(
        connection_file=str(private / "kernel.json"),
        **({"transport": "ipc", "ip": str(socket)} if local else {}),
    )
    kernel.folder, kernel.notebook = folder, private / "source" / f"{job.name}.ipynb"
    kernel.log = logging.getLogger("papermill")
    write_files({kernel.notebook.name: job.notebook}, kernel.notebook.parent)
    _running.add(kernel)
    try:
        papermill.execute_notebook(
            # papermill would read braces in a path as the place of a parameter.
            *(
                re.sub(r"([{}])", r"\1\1", str(p))
                for p in (kernel.notebook, private / "notebook.ipynb")
            ),
            job.parameters,
            km=kernel,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
        )
    except Exception as error:  # a cell's error, or a kernel that died or never started
        return _failure(job, error, private / "notebook.ipynb")
    finally:
        kernel.stop()
        _running.discard(kernel)
    return ""


def _rerunnable(job: Job, executed: bytes) -> bytes:
    """The executed notebook with its inputs in a first cell, and no word of the scratch folder."""
    notebook = json.loads(executed)
    for key in ("input_path", "output_path"):
        notebook["metadata"].get("papermill", {}).pop(key, None)
    notebook["metadata"].setdefault("kernelspec", {"display_name": "Python", "language": "python"})
    notebook["metadata"]["kernelspec"]["name"] = "python3"
    if cell := carrying_cell(job.inputs, job.modules, job.data):
        notebook["cells"].insert(0, cell)
    return json.dumps(notebook, indent=1).encode()


def _written(job: Job, scratch: Path, given: Files) -> Files:
    """What the notebook wrote. A file outside `results` is kept in the notebook's own folder."""
    written, files = {}, files_under(scratch)
    for hidden in Path(scratch, _WORK).glob(".*"):  # it gets a name under which it can be seen
        if hidden.is_file():
            files[f"{_WORK}/_{hidden.name}"] = hidden.read_bytes()
    for path, content in files.items():
        name = path.removeprefix(f"{_WORK}/")
        if path.startswith(f"{_WORK}/results/"):
            written[name] = content
        elif given.get(name) != content:
            written[f"results/{job.name}/{STRAYS}/{name}"] = content
    return written


def execute(job: Job) -> Outcome:
    """Run one job. A notebook's failure is returned, not raised."""
    if job.engine != engine_digest():
        return Outcome({}, "the openpoint installed here differs from the one that made the job")
    started, given = time.monotonic(), job.modules | job.inputs | job.data
    with tempfile.TemporaryDirectory(prefix="openpoint-") as scratch:
        folder, private = Path(scratch, _WORK), Path(scratch, ".run")
        write_files(given, folder)
        failure = _run_papermill(job, folder, private)
        files = _written(job, Path(scratch), given)
        with suppress(FileNotFoundError, json.JSONDecodeError):  # a failure may leave none
            files["notebook.ipynb"] = _rerunnable(job, (private / "notebook.ipynb").read_bytes())
    if not failure and job.is_chapter and not record_of(files):
        failure = (
            f"notebook {job.name} ran, but its Chapter left no record in results/chapters. "
            "A cell may have removed or moved that folder."
        )
    facts = {
        "seconds": time.monotonic() - started,
        "versions": versions(),
        "engine": job.engine,
        "inputs": {name: sha256(content).hexdigest() for name, content in given.items()},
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
