"""What in a circuit our model lacks: some of it can be approximated, and the rest cannot."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from openpoint.io.importer.opendss.elements import (
    Element,
    admittances,
    buses_of,
    in_use,
    is_open,
    kind_of,
    phases_at,
)
from openpoint.io.importer.opendss.properties import CONTROLS, GENERATORS, HARMLESS, unknown
from openpoint.model.errors import listing


def _by_reason(found: Iterator[tuple[str, str]]) -> list[str]:
    names = defaultdict(list)
    for reason, name in found:
        names[reason].append(name)
    return [f"{reason}: {listing(group, most=5)}" for reason, group in names.items()]


def impossible(circuit: dict[str, Any]) -> list[str]:
    """What not even an approximation can stand for, in words."""

    def found() -> Iterator[tuple[str, str]]:
        base_hz = float(circuit["options"]["basefrequency"])
        if float(circuit["options"]["frequency"]) != base_hz:
            yield "a solution at another frequency than the base", "Set Frequency"
        for element in in_use(circuit):
            kind, name, buses = kind_of(element), element["name"], set(buses_of(element))
            yield from ((reason, name) for reason in unknown(element))
            if kind == "transformer" and (len(buses) != 2 or len(element["buses"]) > 3):
                yield "a transformer that does not join two buses", name
            elif kind == "vsource" and len(buses) > 1:
                yield "a source between two buses", name
            elif kind == "vsource" and float(element["properties"]["frequency"]) != base_hz:
                yield "a source at another frequency than the circuit's", name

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
            power = nominal_kva(element, 1) if is_load else complex(*element["kva"])
            parts[frozenset(phases_at(element))] += power
        powers = list(parts.values())
        if len(parts) != 3 or len({*map(len, parts)}) > 1 or not np.allclose(powers, powers[0]):
            yield from (element["name"] for element in group)


def _options(options: dict[str, str]) -> Iterator[tuple[str, str]]:
    if options["cktmodel"] != "multiphase":
        yield "a circuit that is reduced to one phase", "Set CktModel"
    if options["loadmodel"] != "powerflow":
        yield "loads that are solved as admittances", "Set LoadModel"
    if options["year"] != "0":
        yield "the growth of load", "Set Year"
    if options["seasonrating"] != "no":
        yield "seasonal ratings, in place of which NormAmps holds", "Set SeasonRating"


def _lacking(element: Element, load_factor: float) -> str | None:
    kind = kind_of(element)
    if kind in CONTROLS:
        return "a regulator or other control"
    if kind in HARMLESS and np.any(element["open"]) and not is_open(element):
        return "unbalance, from a phase that is open"
    if kind in ("vsource", "transformer") and element["phases"] != 3:
        return "unbalance, from fewer than three phases"
    if "y" in element and kind != "vsource" and not admittances(element)[2]:
        return "unbalance, from phases that are missing or unlike"
    if kind in ("load", *GENERATORS) and element["properties"]["model"] != "1":
        return f"a {kind} model other than constant power (model=1)"
    if kind == "load" and any(element["kva"]):
        stated = nominal_kva(element, load_factor)
        if abs(complex(*element["kva"]) - stated) > 1e-5 * abs(stated):
            return "a load model that leaves constant power outside vminpu and vmaxpu"
    return None


def approximated(circuit: dict[str, Any]) -> list[str]:
    """What the balanced model passes over, in words."""

    def found() -> Iterator[tuple[str, str]]:
        elements = in_use(circuit)
        yield from _options(circuit["options"])
        yield from (("unbalanced loads", name) for name in _uneven_loads(elements))
        for element in elements:
            if reason := _lacking(element, circuit["load_factor"]):
                yield reason, element["name"]

    return _by_reason(found())


def nominal_kva(load: Element, load_factor: float) -> complex:
    values = load["properties"]
    factor = load_factor if values["status"].lower() == "variable" else 1.0
    return complex(float(values["kw"]), float(values["kvar"])) * factor
