"""Configurations put into an OpenDSS circuit, and solved there."""

import re
from collections.abc import Iterator
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.opendss.approximations import nominal_kva
from openpoint.io.importer.opendss.branches import Branch, branches_of
from openpoint.io.importer.opendss.circuit import idle_buses
from openpoint.io.importer.opendss.compile import compiled, solved_after
from openpoint.io.importer.opendss.elements import (
    Element,
    as_complex,
    base_kv,
    buses_of,
    in_use,
    is_open,
    is_yes,
    kind_of,
    node_volts,
)
from openpoint.io.importer.opendss.phases import Phases, Route
from openpoint.io.importer.opendss.properties import PROTECTION
from openpoint.io.importer.opendss.switching import switched_by
from openpoint.io.simulated import Powers, Simulated, States
from openpoint.model.labels import as_label

# A load between two phases keeps half its voltage when it loses one, by way of its neighbours.
_DEAD_PU = 0.55
_AS_GIVEN = ["Set LoadMult=1", "New XYCurve._flat npts=2 xarray=[0 1] yarray=[1 1]"]
_SETS_KW = {  # whatever its inverter or its dispatch would make of that power
    "pvsystem": "%cutin=0 %cutout=0 %pmpp=100 effcurve=_flat p-tcurve=_flat irradiance=1 pmpp",
    "storage": "%stored=50 dispmode=external kw",
    "generator": "forceon=yes kw",
}


def _leg_voltages_pu(load: Element, solved: Element, bus_kv: float) -> np.ndarray:
    """Across each phase of a load, in its rated voltage, or in its bus's if that is lower."""
    volts, phases = as_complex(solved["volts"]), load["phases"]
    rated_kv = float(load["properties"]["kv"])
    if load["properties"]["conn"].lower() == "delta":
        legs = abs(volts - np.roll(volts, -1))[:phases]
    else:
        legs = abs(volts[:phases] - volts[-1])
        rated_kv /= 1 if phases == 1 else np.sqrt(3)
    is_between_phases = all(1 <= node <= 3 for node in solved["nodes"])
    return legs / 1000 / min(rated_kv, bus_kv / (1 if is_between_phases else np.sqrt(3)))


def _loading(element: Element, solved: Element) -> float:
    """The largest current in a phase, as a share of the element's rating, or of 1 A."""
    if "currents" not in solved:
        return 0.0
    by_terminal = abs(as_complex(solved["currents"])).reshape(len(element["buses"]), -1)
    # A transformer's rating in amperes is that of its first winding.
    terminals = 1 if kind_of(element) == "transformer" else 2
    return by_terminal[:terminals, : element["phases"]].max() / (element["amps"] or 1)


def _quoted(element: Element) -> str:
    name = element["name"]
    return f'"{name}"' if re.search(r"[\s,=!]", name) else name


def _with_power(unit: tuple[str, Any], kva: complex) -> str:
    name = f"load.{unit[1]}" if unit[0] == "load" else str(unit[1])
    active = _SETS_KW.get(name.partition(".")[0], "kw")
    return f'Edit "{name}" {active}={kva.real or 1e-9} kvar={kva.imag}'


class OpenDssOriginal:
    """A circuit, with its branches and buses under the labels that the importer gives them."""

    simulator = "OpenDSS"

    def __init__(self, script: Path, encoding: str | None, seconds: float) -> None:
        self._script, self._encoding, self._seconds = script, encoding, seconds
        self._circuit = compiled(script, seconds, encoding, time_series=False)
        self._kv = base_kv(self._circuit)
        branches = branches_of(in_use(self._circuit), self._kv)
        idle = idle_buses(self._circuit, branches)
        self._branches = {as_label(branch.row["branch"]): branch for branch in branches}
        rows = {
            label: {
                "closed": branch.row["closed"],
                "is_tie": branch.row["switchable"] and idle.isdisjoint(branch.ends),
                "max_a": branch.row["max_a"],
            }
            for label, branch in self._branches.items()
        }
        self.branches = pd.DataFrame.from_dict(rows, "index", columns=["closed", "is_tie", "max_a"])
        self.buses = pd.DataFrame(np.nan, [*map(as_label, self._kv)], ["v_min_pu", "v_max_pu"])

    def _devices(self, element: Element) -> list[Element]:
        """The switches and the protection that act on an element."""
        kinds = ("swtcontrol", *PROTECTION)
        devices = [device for device in in_use(self._circuit) if kind_of(device) in kinds]
        return [device for device in devices if switched_by(device) == element["name"]]

    def _commands(self, element: Element, closed: bool) -> Iterator[str]:
        name, state = _quoted(element), "closed" if closed else "open"
        for device in self._devices(element):  # or the next change of mode would undo it
            poles = f"[{' '.join([state] * element['phases'])}]"
            yield f"Edit {_quoted(device)} Normal={poles if kind_of(device) == 'fuse' else state}"
        if closed and not element["enabled"]:
            yield f"Enable {name}"
        for terminal in (1, 2):
            yield f"{'Close' if closed else 'Open'} {name} {terminal}"

    def commands(self, changes: States) -> list[str]:
        """The switching, to be run after the script. Ties are closed first."""
        return [
            command
            for label, closed in sorted(changes.items(), key=lambda change: not change[1])
            for element in self._branches[label].elements
            for command in self._commands(element, closed)
        ]

    def script(self, changes: States) -> bytes:
        """`commands` as a file, with names in the bytes that the circuit's own files have."""
        text = "".join(f"{line}\n" for line in ["Solve", *self.commands(changes), "Solve"])
        data = text.encode(self._encoding or "utf-8")
        if not self._circuit["has_escapes"]:
            return data
        return re.sub(rb"%([89a-f][0-9a-f])", lambda byte: bytes([int(byte[1], 16)]), data)

    def solve(self, switchings: list[States], powers: Powers | None = None) -> list[Simulated]:
        loading = [*_AS_GIVEN, *starmap(_with_power, powers.items())] if powers else []
        commands = [loading + self.commands(changes) for changes in switchings]
        seconds = self._seconds * len(commands)
        solutions = solved_after(self._script, commands, seconds, self._encoding)
        return [self._read(*pair) for pair in zip(solutions, switchings, strict=True)]

    def _unserved_kw(self, solved: dict[str, Element], load_factor: float) -> pd.Series:
        unserved = {}
        for load in (e for e in in_use(self._circuit) if kind_of(e) == "load"):
            bus_kv = self._kv.get(buses_of(load)[0], np.inf)
            is_dead = _leg_voltages_pu(load, solved[load["name"]], bus_kv) < _DEAD_PU
            unserved[load["name"]] = max(nominal_kva(load, load_factor).real, 0) * is_dead.mean()
        return pd.Series(unserved, dtype=float)

    def _voltages_pu(self, solution: dict[str, Any]) -> pd.Series:
        """Of each phase that is energised, by its bus."""
        pu = [
            (as_label(bus), abs(volts) * np.sqrt(3) / 1000 / self._kv[bus])
            for (bus, node), volts in node_volts(solution).items()
            if node <= 3 and bus in self._kv
        ]
        voltages = pd.DataFrame(pu, columns=["bus", "pu"]).set_index("bus").pu
        return voltages[voltages >= _DEAD_PU]

    def _current_a(self, branch: Branch, solved: dict[str, Element]) -> float:
        """As in the balanced model, where a branch of one phase has a third of its current."""
        first = branch.elements[0]
        alike = [element for element in branch.elements if kind_of(element) == kind_of(first)]
        loading = max(_loading(element, solved[element["name"]]) for element in alike)
        if kind_of(first) == "transformer":
            return loading * branch.row["max_a"]
        return loading * (first["amps"] or 1) * first["phases"] / 3

    def _read(self, solution: dict[str, Any], changes: States) -> Simulated:
        if not solution["converged"]:
            return Simulated(converged=False)
        solved = {element["name"]: element for element in solution["elements"]}
        return Simulated(
            converged=True,
            loss_kw=solution["loss_kw"],
            voltage_pu=self._voltages_pu(solution),
            current_a=pd.Series(
                {label: self._current_a(branch, solved) for label, branch in self._branches.items()}
            ),
            unserved_kw=self._unserved_kw(solved, solution["load_factor"]),
            breaches=list(self._breaches(solved, changes)),
        )

    def _breaches(self, solved: dict[str, Element], changes: States) -> Iterator[str]:
        elements = in_use(self._circuit)
        closed = [Route(b.elements, False) for b in self._branches.values() if b.row["closed"]]
        sources = [element for element in elements if kind_of(element) == "vsource"]
        phases = Phases(closed, sources, node_volts(self._circuit))
        for label, is_closed in changes.items():
            element = self._branches[label].elements[0]
            if is_closed and phases.joins_unlike(Route([element], True)):
                yield f"branch {label}: closing it joins unlike phases"
            if any(is_yes(d["properties"].get("lock", "")) for d in self._devices(element)):
                yield f"branch {label}: its switch is locked"
        for label, is_closed in (self.branches.closed.to_dict() | changes).items():
            if all(is_open(solved[e["name"]]) for e in self._branches[label].elements) == is_closed:
                yield f"branch {label}: a device then changed its state"
