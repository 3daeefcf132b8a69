"""Run a script, and write what OpenDSS finds to the file `result`, as JSON.

The argument is the script, and the task comes as JSON on the standard input.
"""

import json
import sys
from pathlib import Path
from typing import Any

from .describe import circuit, solution, solve_snapshot
from .script import Refusal, Session
from .series import time_series


def _switched(session: Session, commands: list[str]) -> dict[str, Any]:
    """The solution after some switching, from a fresh circuit, so that no tap is left moved."""
    session.rebuild()
    solve_snapshot(session.dss)  # a switch acts on its last order only then
    for command in commands:
        session.dss.Text.Command(command)
    return solution(session.dss)


def _answer(session: Session, script: Path, task: dict[str, Any]) -> dict[str, Any]:
    session.run(script.parent, script.name)
    session.check_names()
    if (count := session.dss.Circuit.NumBuses()) > task["most_buses"]:
        raise Refusal(f"{count:,} buses exceed the limit of {task['most_buses']:,}", "", None)
    if "switchings" in task:
        return {"solutions": [_switched(session, commands) for commands in task["switchings"]]}
    found = circuit(session.dss, task["harmless"]) | session.record()
    if task["time_series"] and found["converged"]:
        found["time_series"] = time_series(session, found["elements"])
    return found


def main(script: str) -> None:
    sys.modules["pandas"] = None  # type: ignore[assignment]  # optional, and half the start-up
    import opendssdirect as dss

    task = json.loads(sys.stdin.buffer.read())
    for allow in ("AllowDOScmd", "AllowEditor", "AllowForms", "AllowChangeDir"):
        getattr(dss.Basic, allow)(False)
    try:
        found = _answer(Session(dss, task["most_bytes"], task["encoding"]), Path(script), task)
    except Refusal as refusal:
        found = {"refusal": refusal.args}
    except (ValueError, dss.DSSException) as error:
        found = {"refusal": [" ".join(str(error).split())[:400], "", None]}
    Path("result").write_text(json.dumps(found, default=lambda array: array.tolist()), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
