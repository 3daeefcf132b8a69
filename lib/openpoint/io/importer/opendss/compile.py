"""OpenDSS runs a script, so it does so in another process and folder, for a limited time."""

import json
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from openpoint.io.importer.apart import run_apart
from openpoint.io.importer.opendss.properties import HARMLESS
from openpoint.io.text import MAX_FILE_BYTES, read_bytes, read_text
from openpoint.model.errors import InputError, listing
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


def _run(script: Path, seconds: float, encoding: str | None, **task: Any) -> dict[str, Any]:
    file = str(script)
    if find_spec("opendssdirect") is None:
        cure = "It comes with the extra: pip install '.[opendss]'"
        raise InputError("OpenDSS needs OpenDSSDirect.py, which is not installed", cure, file)
    try:
        b"a".decode(encoding or "utf-8", "ignore")
    except LookupError:
        cure = "Give one such as cp1252, cp1251 or gbk."
        raise InputError(f"there is no encoding '{encoding}'", cure, file) from None
    task |= {"most_bytes": MAX_FILE_BYTES, "most_buses": MAX_BUSES, "encoding": encoding}
    worker, doubt = Path(__file__).with_name("worker"), "Does it solve in OpenDSS?"
    found = json.loads(run_apart(worker, script, [], seconds, doubt, json.dumps(task).encode()))
    if "refusal" in found:
        problem, where, line = found["refusal"]
        place = f"{where}, line {line}" if line else file
        raise InputError(f"the circuit cannot be compiled: {problem.rstrip('.')}", "", place)
    return found


def compiled(
    script: Path, seconds: float, encoding: str | None, time_series: bool
) -> dict[str, Any]:
    """The solved circuit, as `worker` describes it."""
    circuit = _run(script, seconds, encoding, harmless=HARMLESS, time_series=time_series)
    if not circuit["converged"]:
        raise InputError("OpenDSS finds no solution for this circuit", "", str(script))
    return circuit


def solved_after(
    script: Path, switchings: list[list[str]], seconds: float, encoding: str | None
) -> list[dict[str, Any]]:
    """The solution after each list of commands, every time from the base case."""
    return _run(script, seconds, encoding, switchings=switchings)["solutions"]


def copy_of(circuit: dict[str, Any]) -> dict[str, bytes]:
    """The commands that built a circuit as one script, and the files of data that they name."""
    files = {name: read_bytes(Path(path)) for path, name in circuit["data_files"].items()}
    return files | {"circuit.dss": "\n".join([*circuit["commands"], ""]).encode("utf-8")}
