"""Run as a program, in a scratch folder: solve an OpenDSS script, and describe its circuit.

Its arguments are the script and the limits on bytes and on buses. It writes JSON. It
imports nothing of openpoint, so as to start quickly.
"""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

# What builds or solves a circuit. Any other command only reports, or writes a file, or runs one.
_RUN = """new edit more m ~ select solve enable disable reset set open close clear clearall init
    calcvoltagebases setkvbase buildy allocateloads buscoords latlongcoords setbusxy makebuslist
    makeposseq reduce interpolate rotate reconductor setloadandgenkv rephase batchedit var remove
    reprocessbuses sample next connect disconnect"""
_VALUE = r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}"']+)"""
_FILE = re.compile(rf"(\b(?:csv|sng|dbl|pqcsv)?file\s*=\s*){_VALUE}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bdat\w*\s*=\s*{_VALUE}", re.IGNORECASE)
_LIBRARY = re.compile(r"\b(userm\w*|shaftm\w*|dynadl\w*)\s*=", re.IGNORECASE)
_MOST_NESTING = 30
_WINDING = {"kv": "kV", "kva": "kVA", "tap": "Tap", "r": "R", "delta": "IsDelta"}
_PROPERTIES = {"basekv", "pu", "model", "kw", "kvar", "vminpu", "vmaxpu", "status", "switch"}
_PROPERTIES |= {"switchedobj", "xhl", "xlt", "%noloadloss", "%imag", "leadlag", "normhkva"}
_PROPERTIES |= {"yearly", "daily", "duty"}


class Refusal(Exception):
    """Its arguments are the problem, the file and the line."""


def _found(folder: Path, written: str) -> Path:
    """As Windows would find it: with either slash, and in any letter case."""
    path = folder
    for part in Path(written.strip("\"'()[]").replace("\\", "/")).parts:
        exact = path / part
        alike = [] if exact.exists() or not path.is_dir() else sorted(path.iterdir())
        path = next((each for each in alike if each.name.lower() == part.lower()), exact)
    return path


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    data, in_comment = path.read_bytes(), False
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    for number, line in enumerate(re.split("\r\n?|\n", text), start=1):
        line = line.strip(" \t\x1a\u00a0")
        in_comment = in_comment or line.startswith("/*")
        if not in_comment and line and not line.startswith(("!", "//")):
            yield number, line
        in_comment = in_comment and "*/" not in line


class Session:
    """Hands OpenDSS one line at a time, so that every path it writes to is the scratch folder."""

    def __init__(self, dss: Any, most_bytes: int) -> None:
        self.dss, self.skipped, self._room = dss, list[str](), most_bytes
        count = dss.Executive.NumCommands()
        self._commands = [dss.Executive.Command(i).lower() for i in range(1, count + 1)]

    def _file(self, folder: Path, written: str) -> Path:
        path = _found(folder, written)
        if not path.is_file():
            raise ValueError(f"there is no file {written}")
        self._room -= path.stat().st_size
        if self._room < 0:
            raise ValueError("the circuit's files exceed the limit of size")
        return path

    def run(self, folder: Path, written: str, depth: int = 0) -> None:
        if depth > _MOST_NESTING:
            raise ValueError(f"files redirect to each other beyond the limit of {depth - 1} levels")
        has_suffix = (
            _found(folder, written).is_file() or not _found(folder, f"{written}.dss").exists()
        )
        path = self._file(folder, written if has_suffix else f"{written}.dss")
        folder = path.parent
        for number, line in _lines(path):
            try:
                folder = self._command(line, folder, depth)
            except (ValueError, OSError, self.dss.DSSException) as error:
                raise Refusal(" ".join(str(error).split())[:400], str(path), number) from error

    def _command(self, line: str, folder: Path, depth: int) -> Path:
        """Returns the folder in which later lines look for files."""
        word, rest = re.match(r"(~|[^\s,=]*)[\s,]*(.*)", line).groups()  # type: ignore[union-attr]
        code = re.split(r"!|\s//", rest)[0]
        word = word.lower().partition("!")[0]
        fitting = [name for name in self._commands if word and name.startswith(word)]
        command = "edit" if rest.startswith("=") else word if word in fitting else [*fitting, ""][0]
        argument = re.match(rf"(?:\w+\s*=\s*)?{_VALUE}|", code)[1] or ""  # type: ignore[index]
        if not command:
            raise ValueError(f"'{word[:40]}' is not a command of OpenDSS")
        if _LIBRARY.search(f"{word} {code}"):
            raise ValueError("a model in a library of its own is never loaded")
        if command in ("redirect", "compile"):
            self.run(folder, argument, depth + 1)
            return _found(folder, argument).parent if command == "compile" else folder
        if command == "cd":
            return _found(folder, argument)
        if command in ("set", "solve") and (moved := _DATA_PATH.search(code)):
            line = f"{command} {_DATA_PATH.sub('', code)}"
            folder = _found(folder, moved[1]) if _found(folder, moved[1]).is_dir() else folder
        if command in ("buscoords", "latlongcoords"):
            if not _found(folder, argument).is_file():
                self.skipped.append(f"{command} of the missing file {argument}")
                return folder
            line = f'{command} "{self._file(folder, argument)}"'
        elif _FILE.search(code):
            line = _FILE.sub(lambda m: f'{m[1]}"{self._file(folder, m[2])}"', f"{word} {code}")
        if command in _RUN.split():
            self.dss.Text.Command(line)
        else:
            self.skipped.append(command)
        return folder


def _state(dss: Any, name: str) -> dict[str, Any]:
    """An element as it stands after the solution."""
    dss.Circuit.SetActiveElement(name)
    element, kind = dss.CktElement, name.partition(".")[0].lower()
    phases, terminals = element.NumPhases(), range(1, element.NumTerminals() + 1)
    state = {
        "name": name.lower(),
        "enabled": element.Enabled(),
        "buses": [bus.lower() for bus in element.BusNames()],
        "phases": phases,
        "amps": element.NormalAmps(),
        "open": [sum(element.IsOpen(t, p + 1) for p in range(phases)) for t in terminals],
    }
    state |= {
        key.lower(): dss.Properties.Value(key)
        for key in element.AllPropertyNames()
        if key.lower() in _PROPERTIES
    }
    if element.Enabled() and kind in ("vsource", "load", "generator", "pvsystem", "storage"):
        conductors = element.NumConductors()
        state["kva"] = np.reshape(element.Powers(), (-1, 2))[:conductors].sum(axis=0).tolist()
        state["volts"] = element.Voltages()[: 2 * phases]
    if kind == "transformer":
        dss.Transformers.Name(name.partition(".")[2])
        state["windings"] = []
        for winding in terminals:
            dss.Transformers.Wdg(winding)
            read = {key: getattr(dss.Transformers, call)() for key, call in _WINDING.items()}
            state["windings"].append(read)
    return state


def circuit(dss: Any, most_buses: int) -> dict[str, Any]:
    if (count := dss.Circuit.NumBuses()) > most_buses:
        raise Refusal(f"{count:,} buses exceed the limit of {most_buses:,}", "", None)
    dss.Text.Command("set mode=snapshot tolerance=1e-9 maxiterations=200 maxcontroliter=200")
    dss.Text.Command("solve")
    found = {
        "converged": dss.Solution.Converged(),
        "loss_kw": dss.Circuit.Losses()[0] / 1000,
        "load_factor": dss.Solution.LoadMult(),
        "elements": [_state(dss, name) for name in dss.Circuit.AllElementNames()],
    }
    # OpenDSS gives admittances only for what is connected, so the ties are closed to read theirs.
    for element in found["elements"]:
        if element["name"].startswith("line.") and (not element["enabled"] or any(element["open"])):
            dss.Circuit.SetActiveElement(element["name"])
            dss.CktElement.Enabled(True)
            for terminal in (1, 2):
                dss.CktElement.Close(terminal, 0)
    dss.Solution.BuildYMatrix(2, True)
    for element in found["elements"]:
        dss.Circuit.SetActiveElement(element["name"])
        if (
            element["name"].startswith(("line.", "reactor.", "capacitor."))
            and dss.CktElement.Enabled()
        ):
            element["y"], element["nodes"] = dss.CktElement.YPrim(), dss.CktElement.NodeOrder()
    found["buses"] = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        place = [dss.Bus.X(), dss.Bus.Y()] if dss.Bus.Coorddefined() else [None, None]
        found["buses"][name] = [dss.Bus.kVBase() * 3**0.5, *place]
    return found


def main(script: str, most_bytes: str, most_buses: str) -> None:
    import opendssdirect as dss

    for allow in ("AllowDOScmd", "AllowEditor", "AllowForms", "AllowChangeDir"):
        getattr(dss.Basic, allow)(False)
    session = Session(dss, int(most_bytes))
    try:
        session.run(Path(script).parent, Path(script).name)
        found = circuit(dss, int(most_buses)) | {"skipped": sorted(set(session.skipped))}
    except Refusal as refusal:
        found = {"refusal": refusal.args}
    except (ValueError, dss.DSSException) as error:
        found = {"refusal": [" ".join(str(error).split())[:400], "", None]}
    Path("result").write_text(json.dumps(found, default=lambda array: array.tolist()), "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
