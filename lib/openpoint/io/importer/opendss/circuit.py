"""A network from a compiled OpenDSS circuit."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.opendss.approximations import (
    GENERATORS,
    approximated,
    impossible,
    nominal_kva,
)
from openpoint.io.importer.opendss.compile import compiled
from openpoint.io.importer.opendss.elements import (
    Element,
    admittances,
    buses_of,
    kind_of,
    positive_sequence_volts,
    rated_kv,
    transformer_values,
)
from openpoint.io.importer.request import Request
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.network import Network

_DEFAULT_AMPS = 400.0  # what OpenDSS gives a line that states no rating
Row = dict[str, Any]


def _is_series(element: Element) -> bool:
    return "y" in element and len(set(buses_of(element))) == 2


def _base_kv(circuit: dict[str, Any], elements: list[Element]) -> dict[str, float]:
    """For each bus that a source can reach: its stated base if that fits, or else the rating."""
    neighbours, levels = defaultdict(list), {}
    for element in elements:
        ends = buses_of(element)
        if kind_of(element) == "vsource":
            levels[ends[0]] = float(element["basekv"]) * (1 if element["phases"] > 1 else 3**0.5)
        elif _is_series(element) or kind_of(element) == "transformer":
            for side in (0, 1):
                rated = rated_kv(element, side) if "windings" in element else 0.0
                neighbours[ends[1 - side]].append((ends[side], rated))

    def base(bus: str, rated: float) -> float:
        stated = circuit["buses"][bus][0]
        return round(stated if abs(stated / rated - 1) < 0.15 else rated, 9)

    levels = {bus: base(bus, kv) for bus, kv in levels.items()}
    waiting = list(levels)
    while waiting:
        bus = waiting.pop()
        for other, rated in neighbours[bus]:
            if other not in levels and not rated:
                levels[other] = levels[bus]
                waiting.append(other)
        for other, rated in neighbours[bus]:
            if other not in levels:
                levels[other] = base(other, rated)
                waiting.insert(0, other)  # after all that lines can reach
    return levels


def _line(element: Element, kv: dict[str, float]) -> Row:
    own, across, _ = admittances(element)
    (start, end), cut = buses_of(element), [n == element["phases"] for n in element["open"]]
    z, is_line = 1 / across, kind_of(element) == "line"
    is_rated = is_line and element["amps"] > 0 and element["amps"] != _DEFAULT_AMPS
    return {
        "branch": element["name"].removeprefix("line."),
        "from_bus": start,
        "to_bus": end,
        "r_ohm": float(f"{max(z.real, 0):.12g}"),
        "x_ohm": float(f"{z.imag:.12g}"),
        "b_us": round(2e6 * (own - across).imag, 3) + 0.0,
        "tap_ratio": kv[end] / kv[start],
        "closed": element["enabled"] and not any(cut),
        "switchable": is_line,
        "open_end": ("from" if cut[0] else "to") if sum(cut) == element["enabled"] == 1 else "both",
        "max_a": element["amps"] * element["phases"] / 3 if is_rated else np.nan,
    }


def _bank(units: list[Element], kv: dict[str, float]) -> tuple[Row, complex]:
    """One transformer, or the single-phase ones between two buses; and the core's admittance."""
    values = pd.DataFrame(map(transformer_values, units))
    (start, end), z = buses_of(units[0])[:2], 1 / (1 / values.z).sum()
    rated = rated_kv(units[0], 0), rated_kv(units[0], 1)
    row = {
        "branch": units[0]["name"],
        "from_bus": start,
        "to_bus": end,
        "r_ohm": z.real,
        "x_ohm": z.imag,
        "tap_ratio": values.ratio.mean() * kv[end] / kv[start],
        "winding_ratio": rated[0] / rated[1] * kv[end] / kv[start],
        "shift_deg": values.shift_deg[0],
        "closed": not all(any(unit["open"]) for unit in units),
        "switchable": False,
        "max_a": values.kva.sum() / (np.sqrt(3) * rated[1]) or np.nan,
    }
    return row, values.core.sum() if row["closed"] else 0


def _add_transformers(elements: list[Element], buses: dict[str, Row], branches: list[Row]) -> None:
    kv, banks = {bus: row["base_kv"] for bus, row in buses.items()}, defaultdict(list)
    for unit in (element for element in elements if kind_of(element) == "transformer"):
        banks[unit["name"] if unit["phases"] == 3 else tuple(buses_of(unit)[:2])].append(unit)
    for units in banks.values():
        row, core = _bank(units, kv)
        branches.append(row)
        if core:  # OpenDSS has it wholly on the second side, and a branch has half at each end
            name, end = f"{row['branch']} core", row["to_bus"]
            buses[name] = buses[end] | {"source_v_pu": np.nan, "shunt_kw": 0.0, "shunt_kvar": 0.0}
            stub = {"branch": name, "from_bus": end, "to_bus": name, "r_ohm": 0, "x_ohm": 0}
            shunt = {"g_us": core.real * 1e6, "b_us": core.imag * 1e6}
            branches.append(stub | shunt | {"closed": True, "switchable": False})


def _buses(circuit: dict[str, Any], elements: list[Element], request: Request) -> dict[str, Row]:
    kv, empty = _base_kv(circuit, elements), dict.fromkeys(("p_kw", "q_kvar"), 0.0)
    buses = {
        bus: {"base_kv": kv[bus], "x": x, "y": y, "shunt_kw": 0.0, "shunt_kvar": 0.0} | empty
        for bus, (_, x, y) in circuit["buses"].items()
        if bus in kv
    }
    if lost := circuit["buses"].keys() - kv.keys():
        request.say(f"No line leads to bus {listing(sorted(lost))}, which is left out.")
    for element in elements:
        bus = buses.get(buses_of(element)[0]) if element["buses"] else None
        if bus and kind_of(element) == "vsource":
            volts = positive_sequence_volts(element)
            bus["source_v_pu"] = round(abs(volts) / 1000 / bus["base_kv"], 7)
            bus["source_angle_deg"] = round(float(np.angle(volts, deg=True)), 5) + 0.0
            if abs(abs(volts) / 1000 / float(element["basekv"]) - float(element["pu"])) > 1e-5:
                request.say(
                    f"{element['name']} is held at {bus['source_v_pu']:.5f} pu, which OpenDSS "
                    "finds at its terminals as shipped. Its impedance is left out."
                )
        elif bus and "y" in element and not _is_series(element) and kind_of(element) != "line":
            kva = admittances(element)[0].conjugate() * bus["base_kv"] ** 2 * 1000
            bus["shunt_kw"] += round(kva.real, 6)
            bus["shunt_kvar"] += round(kva.imag, 6)
    return buses


def _limit_switching(lines: list[Row], elements: list[Element], request: Request) -> None:
    marked = {e["switchedobj"].lower() for e in elements if kind_of(e) == "swtcontrol"}
    marked |= {e["name"] for e in elements if e.get("switch", "").lower() in ("yes", "true")}
    plain = [row for row in lines if row["closed"] and f"line.{row['branch']}" not in marked]
    if len(plain) == sum(row["closed"] for row in lines):
        request.say("No closed line is marked as a switch, so every line may be switched.")
    elif plain and not request.get("every_line_switchable"):
        request.say(
            f"{len(plain):,} lines have no switch, and stay closed without --every-line-switchable."
        )
        for row in plain:
            row["switchable"] = False


def _check(elements: list[Element], load_factor: float, file: str, request: Request) -> None:
    if reasons := impossible(elements):
        raise InputError([Fault(f"not modelled: {reason}", "", file) for reason in reasons])
    reasons = approximated(elements, load_factor)
    if reasons and not request.get("balanced"):
        request.options["balanced"] = True
        problem = "\n- ".join(["the model is balanced, with constant power. It lacks:", *reasons])
        cure = f"For an approximation, whose error is then printed, run:\n\n  {request.command()}"
        raise InputError(Fault(problem, cure, file))
    if reasons:
        rule = "Phases are pooled, loads draw their nominal power, and controls stay as solved"
        request.say("\n  ".join([f"A balanced approximation. {rule}. It passes over:", *reasons]))


def network_of_circuit(script: Path, request: Request) -> tuple[Network, float]:
    """The network, and the loss in kW that OpenDSS finds."""
    circuit = compiled(script, request.time_limit)
    elements = [e for e in circuit["elements"] if e["enabled"] or kind_of(e) == "line"]
    _check(elements, circuit["load_factor"], str(script), request)
    counts = Counter(map(kind_of, elements))
    request.say(
        f"OpenDSS: {script}, with " + ", ".join(f"{n:,} {k}" for k, n in counts.items()) + "."
    )
    buses = _buses(circuit, elements, request)
    kv = {bus: row["base_kv"] for bus, row in buses.items()}
    reached = [e for e in elements if {*buses_of(e)} <= kv.keys() or kind_of(e) == "swtcontrol"]
    branches = [_line(element, kv) for element in reached if _is_series(element)]
    _limit_switching([row for row in branches if row["switchable"]], reached, request)
    _add_transformers(reached, buses, branches)
    loads, generators = list[Row](), list[Row]()
    for element in (e for e in reached if kind_of(e) in ("load", *GENERATORS) and not e["open"][0]):
        if kind_of(element) == "load":
            kva, row = nominal_kva(element, circuit["load_factor"]), {"load": element["name"][5:]}
        else:
            kva, row = -np.round(complex(*element["kva"]), 5), {"generator": element["name"]}
        row |= {"bus": buses_of(element)[0], "p_kw": kva.real + 0.0, "q_kvar": kva.imag + 0.0}
        (loads if "load" in row else generators).append(row)
    if circuit["skipped"]:
        request.say(f"Not run, since they build nothing: {listing(circuit['skipped'])}.")
    if any(element.get(shape) for element in reached for shape in ("yearly", "daily", "duty")):
        request.say("Load shapes are not imported. Give them as profiles.")
    if any(kind_of(e) == "line" and e["amps"] == _DEFAULT_AMPS for e in reached):
        request.say(
            f"A line rating of {_DEFAULT_AMPS:g} A is OpenDSS's default, and is no limit here."
        )
    table = [{"bus": bus, "source_v_pu": np.nan} | row for bus, row in buses.items()]
    return Network(table, branches, generators, loads), circuit["loss_kw"]
