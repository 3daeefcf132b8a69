"""A network from a compiled OpenDSS circuit."""

from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from openpoint.io.importer.imported import Imported, Reference
from openpoint.io.importer.opendss import switching
from openpoint.io.importer.opendss.approximations import approximated, impossible, nominal_kva
from openpoint.io.importer.opendss.branches import DEFAULT_AMPS, Branch, Row, branches_of
from openpoint.io.importer.opendss.compile import compiled, copy_of
from openpoint.io.importer.opendss.elements import (
    Element,
    admittances,
    base_kv,
    buses_of,
    in_use,
    is_open,
    is_series,
    kind_of,
    positive_sequence_volts,
)
from openpoint.io.importer.opendss.properties import GENERATORS
from openpoint.io.importer.opendss.shapes import with_shapes
from openpoint.io.importer.request import Request
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.network import Network

_STIFF_PU = 1e-5  # a source whose voltage the whole load moves by less is held at its terminals


def _check(circuit: dict[str, Any], file: str, request: Request) -> bool:
    """Refuse what cannot be modelled. Returns whether anything is approximated."""
    if reasons := impossible(circuit):
        raise InputError([Fault(f"not modelled: {reason}", "", file) for reason in reasons])
    reasons = approximated(circuit)
    if reasons and not request.get("balanced"):
        request.options["balanced"] = True
        problem = "\n- ".join(["the model is balanced, with constant power. It lacks:", *reasons])
        cure = f"For an approximation, whose error is then printed, run:\n\n  {request.command()}"
        raise InputError(problem, cure, file)
    if reasons:
        rule = "Phases are pooled, loads draw their nominal power, and controls stay as solved"
        request.say("\n  ".join([f"A balanced approximation. {rule}. It passes over:", *reasons]))
    return bool(reasons)


def _bus(kv: float, x: float | None = None, y: float | None = None) -> Row:
    no_power = dict.fromkeys(("p_kw", "q_kvar", "shunt_kw", "shunt_kvar"), 0.0)
    return {"base_kv": kv, "x": x, "y": y, "source_v_pu": np.nan} | no_power


def _add_shunt(bus: Row, siemens: complex) -> None:
    kva = siemens.conjugate() * bus["base_kv"] ** 2 * 1000
    bus["shunt_kw"] += round(kva.real, 6)
    bus["shunt_kvar"] += round(kva.imag, 6)


def _buses(circuit: dict[str, Any], request: Request) -> dict[str, Row]:
    kv = base_kv(circuit)
    buses = {bus: _bus(kv[bus], x, y) for bus, (_, x, y) in circuit["buses"].items() if bus in kv}
    if lost := circuit["buses"].keys() - kv.keys():
        request.say(
            f"No line leads to bus {listing(sorted(lost))}, so it is left out with its loads."
        )
    for element in in_use(circuit):
        is_shunt = kind_of(element) in ("capacitor", "reactor") and not is_series(element)
        if is_shunt and buses_of(element)[0] in buses:
            _add_shunt(buses[buses_of(element)[0]], admittances(element)[0])
    return buses


def idle_buses(circuit: dict[str, Any], branches: list[Branch]) -> set[str]:
    """The de-energised buses behind open switches, unless they lead to a load or a generator."""
    elements = in_use(circuit)
    closed = nx.Graph([branch.ends for branch in branches if branch.row["closed"]])
    closed.add_node("")
    closed.add_edges_from(("", buses_of(e)[0]) for e in elements if kind_of(e) == "vsource")
    dead = nx.Graph([branch.ends for branch in branches])
    dead.remove_nodes_from(nx.node_connected_component(closed, ""))
    loaded = {buses_of(e)[0] for e in elements if kind_of(e) in ("load", *GENERATORS)}
    return {bus for area in nx.connected_components(dead) if not area & loaded for bus in area}


def _charged_from_one_end(line: Branch, idle: set[str], buses: dict[str, Row]) -> Row | None:
    """A line that is cut only at its dead end is a closed branch, to a bus that is that end."""
    row = line.row
    dead_end = f"{row.get('open_end')}_bus"
    if row.get(dead_end) not in idle or not row["b_us"]:
        return None
    name = f"{row['branch']} open end"
    buses[name] = _bus(*(buses[row[dead_end]][key] for key in ("base_kv", "x", "y")))
    return row | {"branch": name, dead_end: name, "closed": True, "switchable": False}


def _without_idle_buses(
    idle: set[str], buses: dict[str, Row], branches: list[Branch], request: Request
) -> tuple[list[Branch], list[Row]]:
    """The engine supplies every bus, so it must not be shown one that nobody wants supplied.

    Returns the other branches, and the lines into those buses that are still charged.
    """
    ways_in = [branch for branch in branches if len(idle.intersection(branch.ends)) == 1]
    charged = [row for line in ways_in if (row := _charged_from_one_end(line, idle, buses))]
    for bus in idle:
        del buses[bus]
    if idle:
        request.say(
            f"Left out: bus {listing(sorted(idle))}, with no load and no supply behind the open "
            f"branch {listing(branch.row['branch'] for branch in ways_in)}."
        )
    if len(ways_in) > 1:
        request.say(
            "No route through those buses is considered. If two of those branches make one tie, "
            "close one of them in the script."
        )
    return [branch for branch in branches if idle.isdisjoint(branch.ends)], charged


def _core(branch: Branch, buses: dict[str, Row]) -> Row:
    """OpenDSS has it wholly on the second side, and a branch has half at each end."""
    name, end = f"{branch.row['branch']} core", branch.row["to_bus"]
    buses[name] = _bus(buses[end]["base_kv"], buses[end]["x"], buses[end]["y"])
    stub = {"branch": name, "from_bus": end, "to_bus": name, "r_ohm": 0, "x_ohm": 0}
    shunt = {"g_us": branch.core.real * 1e6, "b_us": branch.core.imag * 1e6}
    return stub | shunt | {"closed": True, "switchable": False}


def _hold(bus: Row, volts: complex) -> None:
    bus["source_v_pu"] = round(abs(volts) / 1000 / bus["base_kv"], 7)
    bus["source_angle_deg"] = round(float(np.angle(volts, deg=True)), 5) + 0.0


def _add_source(source: Element, buses: dict[str, Row], total_kva: float) -> list[Row]:
    """Hold its voltage. Returns the branch that is its impedance, unless that is negligible."""
    name, terminal = source["name"], buses_of(source)[0]
    bus, values = buses[terminal], source["properties"]
    z = 1 / admittances(source)[0]
    if abs(z) * total_kva / 1000 / bus["base_kv"] ** 2 < _STIFF_PU:
        _hold(bus, positive_sequence_volts(source))
        return []
    line_kv = float(values["basekv"]) * (np.sqrt(3) if source["phases"] == 1 else 1)
    angle = np.radians(float(values["angle"]))
    buses[name] = _bus(bus["base_kv"], bus["x"], bus["y"])
    _hold(buses[name], 1000 * line_kv * float(values["pu"]) * np.exp(1j * angle))
    impedance = {"r_ohm": float(f"{max(z.real, 0):.12g}"), "x_ohm": float(f"{z.imag:.12g}")}
    # It stands for the grid upstream, whose faults are not the feeder's.
    state = {"closed": True, "switchable": False, "protection": "from", "failures_per_year": 0}
    return [{"branch": name, "from_bus": name, "to_bus": terminal} | impedance | state]


def _units(circuit: dict[str, Any], buses: dict[str, Row]) -> tuple[list[Row], list[Row]]:
    """The loads and the generators."""
    loads, generators = [], []
    for element in in_use(circuit):
        kind = kind_of(element)
        if kind not in ("load", *GENERATORS) or buses_of(element)[0] not in buses:
            continue
        row: Row
        if kind == "load":
            kva = nominal_kva(element, circuit["load_factor"])
            row = {"load": element["name"].removeprefix("load.")}
            loads.append(row)
        else:
            kva = -np.round(complex(*element["kva"]), 5)
            row = {"generator": element["name"]}
            generators.append(row)
        row |= {"bus": buses_of(element)[0], "p_kw": kva.real + 0.0, "q_kvar": kva.imag + 0.0}
    return loads, generators


def _say_what_was_read(script: Path, circuit: dict[str, Any], request: Request) -> None:
    counts = Counter(map(kind_of, in_use(circuit)))
    request.say(
        f"OpenDSS: {script}, with " + ", ".join(f"{n:,} {k}" for k, n in counts.items()) + "."
    )
    if circuit["has_escapes"]:
        request.say(
            "The script is not UTF-8, so a byte such as D2 is written %d2 in a name. To read the "
            "names as they were meant, give --encoding, such as cp1251."
        )
    if circuit["skipped"]:
        request.say(f"Not run, since they change nothing: {listing(circuit['skipped'])}.")
    opened = [
        element["name"]
        for element in circuit["elements"]
        if element["enabled"] and kind_of(element) == "vsource" and is_open(element)
    ]
    if opened:
        request.say(f"Left out, since it is open: {listing(opened)}.")
    if any(kind_of(e) == "line" and e["amps"] == DEFAULT_AMPS for e in circuit["elements"]):
        request.say(
            f"A line rating of {DEFAULT_AMPS:g} A is OpenDSS's default, and is no limit here."
        )


def _limit_switching(circuit: dict[str, Any], branches: list[Branch], request: Request) -> None:
    elements = in_use(circuit)
    sources = [element for element in elements if kind_of(element) == "vsource"]
    switching.limit_to_switches(branches, elements, request)
    switching.place_protection(branches, elements, sources, request)
    switching.limit_to_phases(branches, sources, circuit, request)
    switching.note_transformers_in_loops(branches, sources, request)


def network_of_circuit(script: Path, request: Request, time_series: bool = True) -> Imported:
    """The network, with its own profiles if it has load shapes and `time_series` asks for them."""
    circuit = compiled(script, request.time_limit, request.get("encoding"), time_series)
    is_approximated = _check(circuit, str(script), request)
    _say_what_was_read(script, circuit, request)
    buses = _buses(circuit, request)
    branches = branches_of(in_use(circuit), {bus: row["base_kv"] for bus, row in buses.items()})
    idle = idle_buses(circuit, branches)
    branches, charged = _without_idle_buses(idle, buses, branches, request)
    _limit_switching(circuit, branches, request)
    rows = [branch.row for branch in branches] + charged
    rows += [_core(branch, buses) for branch in branches if branch.core]
    loads, generators = _units(circuit, buses)
    profiles = with_shapes(circuit, loads, generators, request) if time_series else None

    sources = [element for element in in_use(circuit) if kind_of(element) == "vsource"]
    total_kva = sum(np.hypot(row["p_kw"], row["q_kvar"]) for row in loads + generators)
    total_kva += sum(abs(complex(*source["kva"])) for source in sources)  # that has the shunts
    upstream = [row for source in sources for row in _add_source(source, buses, total_kva / 2)]
    if upstream:
        request.say(
            f"The impedance of {listing(row['branch'] for row in upstream)} is a branch of that "
            "name. Our loss includes what is lost in it, and OpenDSS's does not."
        )
    table = [{"bus": bus, "approximated": is_approximated} | row for bus, row in buses.items()]
    net = Network(table, rows + upstream, generators, loads)
    branch_loss_kw = {
        branch.row["branch"]: sum(element.get("loss_kw", 0) for element in branch.elements)
        for branch in branches
    }
    totals = circuit["time_series"]["totals"] if profiles is not None else []
    reference = Reference(circuit["loss_kw"], branch_loss_kw, totals)
    return Imported(net, profiles, reference, copy_of(circuit))
