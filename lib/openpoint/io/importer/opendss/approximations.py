"""What in a circuit our model lacks: some of it can be approximated, and the rest cannot."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from openpoint.io.importer.opendss.elements import (
    Element,
    admittances,
    buses_of,
    kind_of,
    phases_at,
)
from openpoint.model.errors import listing

GENERATORS = ("generator", "pvsystem", "storage")
_MODELLED = {"vsource", "line", "reactor", "capacitor", "transformer", "load", *GENERATORS}
# These measure, or open lines, whose states are read.
_PASSIVE = {"energymeter", "monitor", "sensor", "swtcontrol", "fuse", "relay", "recloser"}
_CONTROLS = {"regcontrol", "capcontrol", "invcontrol", "expcontrol", "storagecontroller"}
_CONTROLS |= {"gendispatcher"}


def _by_reason(found: Iterator[tuple[str, str]]) -> list[str]:
    names = defaultdict(list)
    for reason, name in found:
        names[reason].append(name)
    return [f"{reason}: {listing(group, most=5)}" for reason, group in names.items()]


def impossible(elements: list[Element]) -> list[str]:
    def found() -> Iterator[tuple[str, str]]:
        for element in elements:
            kind, buses = kind_of(element), set(buses_of(element))
            if kind not in _MODELLED | _PASSIVE | _CONTROLS:
                yield "this kind of element", element["name"]
            elif kind == "transformer" and (len(buses) != 2 or len(element["buses"]) > 3):
                yield "a transformer that does not join two buses", element["name"]
            elif kind == "vsource" and len(buses) > 1:
                yield "a source between two buses", element["name"]

    return _by_reason(found())


def _uneven_loads(elements: list[Element]) -> Iterator[str]:
    """Loads of fewer than three phases, unless those at a bus make up three equal parts."""
    by_bus = defaultdict(list)
    for element in elements:
        if kind_of(element) in ("load", *GENERATORS) and element["phases"] != 3:
            by_bus[buses_of(element)[0]].append(element)
    for group in by_bus.values():
        parts: dict[frozenset[int], complex] = defaultdict(complex)
        for element in group:
            is_load = kind_of(element) == "load"
            power = (element["kw"], element["kvar"]) if is_load else element["kva"]
            parts[frozenset(phases_at(element))] += complex(*map(float, power))
        powers = list(parts.values())
        if len(parts) != 3 or len({*map(len, parts)}) > 1 or not np.allclose(powers, powers[0]):
            yield from (element["name"] for element in group)


def approximated(elements: list[Element], load_factor: float) -> list[str]:
    def found() -> Iterator[tuple[str, str]]:
        yield from (("unbalanced loads", name) for name in _uneven_loads(elements))
        for element in elements:
            kind, name, phases = kind_of(element), element["name"], element["phases"]
            is_partly_open = any(0 < count < phases for count in element["open"])
            if kind in _CONTROLS:
                yield "a regulator or other control", name
            elif is_partly_open and kind in _MODELLED:
                yield "unbalance, from a phase that is open", name
            elif kind in ("vsource", "transformer") and phases != 3:
                yield "unbalance, from fewer than three phases", name
            elif "y" in element and not admittances(element)[2]:
                yield "unbalance, from phases that are missing or unlike", name
            elif kind in ("load", *GENERATORS) and element["model"] != "1":
                yield f"a {kind} model other than constant power (model=1)", name
            elif kind == "load" and any(element["kva"]):
                stated = nominal_kva(element, load_factor)
                if abs(complex(*element["kva"]) - stated) > 1e-5 * abs(stated):
                    yield "a load model that leaves constant power outside vminpu and vmaxpu", name

    return _by_reason(found())


def nominal_kva(load: Element, load_factor: float) -> complex:
    factor = load_factor if load["status"].lower() == "variable" else 1.0
    return complex(float(load["kw"]), float(load["kvar"])) * factor
