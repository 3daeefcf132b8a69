"""The units and bases that the files leave open.

An implausible voltage drop is a reason to ask. It is never evidence for an answer.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from openpoint.io.importer.request import POWER_UNITS, Request

# Shares of the voltage, along the worst path.
_SMALL_DROP, _MOST_DROP = 0.01, 0.25
_SMALL_KW, _SMALL_OHM = 5.0, 0.1


def worst_drop(
    ends: np.ndarray, z: np.ndarray, load: np.ndarray, is_source: np.ndarray, kv: np.ndarray
) -> float:
    """The largest voltage drop in per unit, to first order, with ohms and kVA. Loops are cut."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_edges_from((a, b, {"branch": i}) for i, (a, b) in enumerate(ends.T.tolist()))
    graph.add_edges_from(("grid", source) for source in np.flatnonzero(is_source).tolist())
    steps = [(bus, child) for bus, child in nx.bfs_edges(graph, "grid") if bus != "grid"]
    below, drop, per_kva = load.copy(), np.zeros(len(load)), z / kv[ends[1]] ** 2 / 1000
    for bus, child in reversed(steps):
        below[bus] += below[child]
    for bus, child in steps:
        branch = graph[bus][child]["branch"]
        drop[child] = drop[bus] + (per_kva[branch] * below[child].conjugate()).real
    return max(map(abs, drop))


@dataclass(frozen=True)
class Evidence:
    """The feeder with its numbers taken as kW and ohms."""

    drop_at_1_kv: float
    typical_load: float
    typical_impedance: float
    stated: Mapping[str, str]

    def drop(self, kv: float, base_mva: float) -> float:
        power = 1000 * base_mva if self.stated["power"] == "pu" else 1
        return self.drop_at_1_kv * power / (base_mva if self.stated["impedance"] == "pu" else kv**2)

    def is_plausible(self, drop: float) -> bool:
        """A small drop may be right, on a short feeder; not where the numbers are small too."""
        small_loads = not self.stated["power"] and self.typical_load < _SMALL_KW
        small_lines = not self.stated["impedance"] and self.typical_impedance < _SMALL_OHM
        too_small = (small_loads and drop < _SMALL_DROP / 10) or (
            small_lines and drop < _SMALL_DROP
        )
        return drop == 0 or not (too_small or drop > _MOST_DROP)


def _ask_for(option: str, blank: str, problem: str, request: Request) -> None:
    if mentioned := request.hints.get(option):
        request.ask(f"{problem}. The file mentions {mentioned:g}", **{option: mentioned})
    else:
        request.leave_blank(f"{problem}. Find it", option, blank)


def settle(evidence: Evidence, kv: float | None, request: Request) -> None:
    """Leave in the request a base voltage, and whatever else makes the units certain."""
    stated = evidence.stated
    if kv is None:
        _ask_for("base_kv", "KV", "No column gives the base voltage in kV", request)
    if "pu" in stated.values() and not request.get("base_mva"):
        _ask_for("base_mva", "MVA", "Values are in per unit, and no base in MVA is given", request)
    usual = " and ".join(u for f, u in (("power", "kW"), ("impedance", "ohms")) if not stated[f])
    if not usual or {"base_kv", "base_mva"} & {*request.blanks}:
        return  # the units can only be judged at known bases
    drop = evidence.drop(kv or request.get("base_kv"), request.get("base_mva"))
    is_plausible = evidence.is_plausible(drop)
    if is_plausible or request.get("power_unit"):
        request.say(f"No unit is stated for some columns, so they are taken in {usual}.")
        names_a_base = "base_mva" in request.hints and "base_ohm" not in request.hints
        if not stated["impedance"] and (names_a_base or not is_plausible):
            request.say("The impedances may well be in per unit instead. If so, give --base-mva.")
        return
    doubt = f"Taken in {usual}, the voltage would drop by {drop:,.3%}, which is unusual"
    units = ", ".join(POWER_UNITS)
    if not stated["power"]:
        request.leave_blank(f"{doubt}. Choose the loads' unit from {units}", "power_unit", "UNIT")
    if not stated["impedance"]:
        question = f"{doubt}. For ohms, give --power-unit and delete --base-mva. For per unit, "
        request.leave_blank(f"{question}find the base", "base_mva", "MVA")
