"""OpenDSS's elements in the positive sequence."""

from __future__ import annotations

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


def _complex(pairs: list[float]) -> np.ndarray:
    return np.array(pairs, dtype=float).view(complex)


def positive_sequence_volts(element: Element) -> complex:
    """Line to line."""
    volts = _complex(element["volts"])
    return complex(np.sqrt(3) * (volts / _TURN ** np.arange(len(volts))).mean())


def admittances(element: Element) -> tuple[complex, complex, bool]:
    """At the first terminal and across the element, in siemens; and whether the phases are alike.

    Under balanced voltages, an element of fewer phases draws what this one of three would.
    """
    nodes = np.array(element["nodes"])
    y = _complex(element["y"]).reshape(len(nodes), -1)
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
    kv = [rated_kv(transformer, side) * transformer["windings"][side]["tap"] for side in (0, 1)]
    percent = first["r"] + second["r"] + 1j * float(transformer["xhl"])
    if third:  # a centre tap, whose halves share the load
        percent -= second["r"] / 2 + 1j * float(transformer["xlt"]) / 4
    base_ohm = kv[1] ** 2 * 1000 / first["kva"]
    lags = (transformer["leadlag"].lower() in ("lag", "ansi")) == (first["kv"] >= second["kv"])
    is_shifted = first["delta"] != second["delta"] and transformer["phases"] == 3
    core = float(transformer["%noloadloss"]) - 1j * float(transformer["%imag"])
    return {
        "ratio": kv[0] / kv[1],
        "shift_deg": (30.0 if lags else -30.0) if is_shifted else 0.0,
        "kva": float(transformer["normhkva"]),
        "z": percent / 100 * base_ohm,
        "core": core / 100 / base_ohm,
    }
