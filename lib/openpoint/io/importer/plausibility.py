"""Whether units and a base voltage give a usual voltage drop, and proposals that would."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from openpoint.io.importer.request import POWER_UNITS, Request

# Shares of the voltage, along the worst path.
_SMALL_DROP, _USUAL_DROP, _DESIGN_DROP, _MOST_DROP = 0.01, 0.05, 0.1, 0.25
_SMALL_KW, _SMALL_OHM = 5.0, 0.1
_USUAL_MVA = (100.0, 10.0, 1.0)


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

    def drop(self, kv: float, power_unit: str | None, base_mva: float | None) -> float:
        """`power_unit` and `base_mva` settle what is not stated."""
        is_pu = self.stated["impedance"] == "pu" or (base_mva and not self.stated["impedance"])
        power = POWER_UNITS[power_unit or "kW"] or 1
        if "pu" in (self.stated["power"], power_unit):
            power = 1000 * (base_mva or 1)
        return self.drop_at_1_kv * power / ((base_mva or 1) if is_pu else kv**2)

    def is_plausible(self, drop: float) -> bool:
        """A small drop may be right, on a short feeder; not where the numbers are small too."""
        small_loads = not self.stated["power"] and self.typical_load < _SMALL_KW
        small_lines = not self.stated["impedance"] and self.typical_impedance < _SMALL_OHM
        too_small = (small_loads and drop < _SMALL_DROP / 10) or (
            small_lines and drop < _SMALL_DROP
        )
        return drop == 0 or not (too_small or drop > _MOST_DROP)


def _percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _likeliest(evidence: Evidence, kv: float, request: Request) -> tuple[str | None, float | None]:
    """A power unit and a base power, for whichever of them is open."""
    stated, given, hinted = evidence.stated, request.get("base_mva"), request.hints.get("base_mva")
    usual = [given or hinted] if given or hinted else _USUAL_MVA
    bases: list[float | None] = [*usual] if "pu" in stated.values() else [None]
    if not stated["impedance"] and "pu" not in stated.values():
        # Ohms are the likelier, unless a base power is named and nothing converts to it.
        bases = [*usual, None] if hinted and "base_ohm" not in request.hints else [None, *usual]
    units: list[str | None] = [None] if stated["power"] else ["kW", "MW", "W"]
    choices = [(unit, base) for base in bases for unit in units]
    choices += [("pu", base) for base in bases if base and not stated["power"]]
    drops = {choice: evidence.drop(kv, *choice) for choice in choices}
    fitting = (choice for choice in choices if _SMALL_DROP <= drops[choice] <= 2 * _DESIGN_DROP)
    nearest = min(choices, key=lambda choice: abs(np.log(drops[choice] / _USUAL_DROP + 1e-30)))
    return next(fitting, nearest)


def settle(evidence: Evidence, kv: float | None, request: Request) -> None:
    """Leave in the request a base voltage, and whatever else makes the units certain."""
    stated = evidence.stated
    if kv is None and (kv := request.hints.get("base_kv")):
        request.ask(f"No column gives the base voltage. The file mentions {kv:g} kV", base_kv=kv)
    if kv is None:
        request.leave_blank("The base voltage is not given, and cannot be deduced", "base_kv", "KV")
        if stated["impedance"] != "pu":
            return  # the units can only be judged at a known voltage
        kv = 1.0
    unit, base = _likeliest(evidence, kv, request)
    if "pu" in stated.values() and not request.get("base_mva"):
        request.ask("Values are in per unit, on a base power that is not given", base_mva=base)
    usual = " and ".join(u for f, u in (("power", "kW"), ("impedance", "ohms")) if not stated[f])
    drop = evidence.drop(kv, None, request.get("base_mva"))
    is_plausible = evidence.is_plausible(drop)
    if usual and not is_plausible and not request.get("power_unit"):
        question = (
            f"Taken in {usual}, at {kv:g} kV, the voltage would drop by about {_percent(drop)}, "
            f"which is implausible. The proposal gives {_percent(evidence.drop(kv, unit, base))}. "
            "If the usual units are right after all, give --power-unit"
        )
        request.ask(question, **{k: v for k, v in (("power_unit", unit), ("base_mva", base)) if v})
    elif usual:
        request.say(f"No unit is stated for some columns, so they are taken in {usual}.")
        names_a_base = "base_mva" in request.hints and "base_ohm" not in request.hints
        if not stated["impedance"] and (names_a_base or not is_plausible):
            request.say("The impedances may well be in per unit instead. If so, give --base-mva.")
