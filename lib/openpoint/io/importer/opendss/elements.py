"""OpenDSS's elements in the positive sequence."""

from collections import defaultdict
from typing import Any

import numpy as np

Element = dict[str, Any]
_TURN = np.exp(-2j * np.pi / 3)  # from one phase to the next


def kind_of(element: Element) -> str:
    return element["name"].partition(".")[0]


def buses_of(element: Element) -> list[str]:
    return [bus.partition(".")[0] for bus in element["buses"]]


def phases_at(element: Element, terminal: int = 0) -> list[int]:
    """The live conductors that a terminal is connected to."""
    written = [int(node) for node in element["buses"][terminal].split(".")[1:]]
    nodes = written + list(range(len(written) + 1, element["phases"] + 1))
    return [node for node in nodes if 1 <= node <= 3]


def nodes_at(element: Element, terminal: int) -> list[int]:
    """The node of each conductor of a terminal. Earth is 0."""
    count = len(element["nodes"]) // len(element["buses"])
    return element["nodes"][terminal * count : (terminal + 1) * count]


def is_yes(value: str) -> bool:
    return value.lower() in ("yes", "true")


def is_open(element: Element) -> bool:
    """Whether none of its phases conducts."""
    return not element["enabled"] or bool(np.any(element["open"], axis=0).all())


def is_series(element: Element) -> bool:
    """Whether it is a line, a reactor or a capacitor between two buses."""
    return "y" in element and len(set(buses_of(element))) == 2


def in_use(circuit: dict[str, Any]) -> list[Element]:
    """The elements that are connected, and the branches that are open."""

    def is_used(element: Element) -> bool:
        if kind_of(element) in ("vsource", "load", "generator", "pvsystem", "storage"):
            return not is_open(element)
        return element["enabled"] or kind_of(element) == "line"

    return list(filter(is_used, circuit["elements"]))


def as_complex(pairs: list[float]) -> np.ndarray:
    return np.array(pairs, dtype=float).view(complex)


def node_volts(solution: dict[str, Any]) -> dict[tuple[str, int], complex]:
    """The voltage to earth of each node, by its bus and its number."""
    places = (name.rpartition(".") for name in solution["node_volts"])
    volts = solution["node_volts"].values()
    return {(bus, int(n)): complex(*v) for (bus, _, n), v in zip(places, volts, strict=True)}


def positive_sequence_volts(element: Element) -> complex:
    """Line to line."""
    volts = as_complex(element["volts"])[: element["phases"]]
    return complex(np.sqrt(3) * (volts / _TURN ** np.arange(len(volts))).mean())


def admittances(element: Element) -> tuple[complex, complex, bool]:
    """At the first terminal and across the element, in siemens; and whether the phases are alike.

    Under balanced voltages, an element of fewer phases draws what this one of three would.
    """
    nodes = np.array(element["nodes"])
    y = as_complex(element["y"]).reshape(len(nodes), -1)
    count = len(nodes) // len(element["buses"])
    volts = np.where(np.isin(nodes[:count], (1, 2, 3)), _TURN ** (nodes[:count] - 1.0), 0)
    drawn = y[:count, :count] @ volts
    own = volts.conj() @ drawn / 3
    across = -volts.conj() @ y[:count, -count:] @ volts / 3
    is_alike = np.count_nonzero(volts) == 3 and abs(drawn - own * volts).max() <= 1e-4 * abs(own)
    return own, across, bool(is_alike)


def rated_kv(transformer: Element, side: int) -> float:
    """Line to line."""
    winding = transformer["windings"][side]
    is_to_earth = transformer["phases"] == 1 and len(phases_at(transformer, side)) == 1
    return winding["kv"] * (np.sqrt(3) if is_to_earth else 1)


def transformer_values(transformer: Element) -> dict[str, Any]:
    """Its ratio, shift and kVA, and its impedance and core admittance on its second side."""
    first, second, *third = transformer["windings"]
    values = transformer["properties"]
    kv = [rated_kv(transformer, side) * transformer["windings"][side]["tap"] for side in (0, 1)]
    percent = first["r"] + second["r"] + 1j * float(values["xhl"])
    if third:  # a centre tap, whose halves share the load
        percent -= second["r"] / 2 + 1j * float(values["xlt"]) / 4
    base_ohm = kv[1] ** 2 * 1000 / first["kva"]
    lags = (values["leadlag"].lower() in ("lag", "ansi")) == (first["kv"] >= second["kv"])
    is_shifted = first["delta"] != second["delta"] and transformer["phases"] == 3
    core = float(values["%noloadloss"]) - 1j * float(values["%imag"])
    return {
        "ratio": kv[0] / kv[1],
        "shift_deg": (30.0 if lags else -30.0) if is_shifted else 0.0,
        "kva": float(values["normhkva"]),
        "z": percent / 100 * base_ohm,
        "core": core / 100 / base_ohm,
    }


def _neighbours(circuit: dict[str, Any]) -> tuple[dict[str, list], dict[str, float]]:
    """By bus, its neighbours with the rated kV of any winding there; and the sources' kV."""
    neighbours, levels = defaultdict(list), {}
    for element in in_use(circuit):
        ends = buses_of(element)
        if kind_of(element) == "vsource":
            kv = float(element["properties"]["basekv"])
            levels[ends[0]] = kv * (1 if element["phases"] > 1 else 3**0.5)
        elif is_series(element) or kind_of(element) == "transformer":
            for side in range(1, len(ends)):
                for start, end in ((0, side), (side, 0)):
                    rated = rated_kv(element, end) if "windings" in element else 0.0
                    neighbours[ends[start]].append((ends[end], rated))
    return neighbours, levels


def base_kv(circuit: dict[str, Any]) -> dict[str, float]:
    """For each bus that a source can reach: its stated base if that fits, or else the rating."""
    neighbours, levels = _neighbours(circuit)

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
