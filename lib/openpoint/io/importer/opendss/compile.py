"""OpenDSS runs a script, so it does so in another process and folder, for a limited time."""

from __future__ import annotations

import json
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from openpoint.io.importer.apart import run_apart
from openpoint.io.text import MAX_FILE_BYTES, read_text
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.validation import MAX_BUSES


def master_of(scripts: list[Path]) -> Path:
    """The script that leads to the others."""
    if len(scripts) == 1:
        return scripts[0]
    texts = {path: read_text(path, lenient=True).lower() for path in scripts}
    leads = r"^\s*(?:redirect|compile)\b[^!\n]*"
    called = " ".join(line for text in texts.values() for line in re.findall(leads, text, re.M))
    starts = re.compile(rf"{leads}|^\s*new\s+(object=)?.?circuit\.", re.MULTILINE)
    masters = [p for p in scripts if p.name.lower() not in called and starts.search(texts[p])]
    if len(masters) != 1:
        names = listing(path.name for path in masters or scripts)
        raise InputError(f"give the one OpenDSS script that builds the circuit, out of {names}")
    return masters[0]


def compiled(script: Path, seconds: float) -> dict[str, Any]:
    """The solved circuit, as `worker` describes it."""
    file = str(script)
    if find_spec("opendssdirect") is None:
        cure = "It comes with the extra: pip install '.[opendss]'"
        raise InputError(
            Fault("OpenDSS needs OpenDSSDirect.py, which is not installed", cure, file)
        )
    worker, limits = Path(__file__).with_name("worker.py"), [MAX_FILE_BYTES, MAX_BUSES]
    circuit = json.loads(run_apart(worker, script, limits, seconds, "Does it solve in OpenDSS?"))
    if "refusal" in circuit:
        problem, where, line = circuit["refusal"]
        place = f"{where}, line {line}" if line else file
        raise InputError(Fault(f"the circuit cannot be compiled: {problem.rstrip('.')}", "", place))
    if not circuit["converged"]:
        raise InputError(Fault("OpenDSS finds no solution for this circuit", "", file))
    return circuit
