"""Work that may hang or crash is done in another process and a scratch folder."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from openpoint.model.errors import Fault, InputError


def run_apart(worker: Path, source: Path, limits: list[int], seconds: float, cure: str) -> bytes:
    """What the program `worker`, given `source` and `limits`, writes to the file `result`."""
    command = [sys.executable, "-P", *map(str, (worker, source.resolve(), *limits))]
    with tempfile.TemporaryDirectory() as scratch:
        try:
            done = subprocess.run(
                command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds
            )
        except subprocess.TimeoutExpired:
            problem = f"reading this did not finish within the time limit of {seconds:g} s"
            longer = "If it is only large, give a longer --time-limit."
            raise InputError(Fault(problem, longer, str(source))) from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
            problem = f"this cannot be read ({said or 'its reader crashed'})"
            raise InputError(Fault(problem, cure, str(source)))
        return Path(scratch, "result").read_bytes()
