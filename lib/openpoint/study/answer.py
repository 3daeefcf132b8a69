"""What the owner of a network came for, to lead the front page of their book."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from openpoint.flow.grid import joined_grid_of
from openpoint.flow.topology import is_radial
from openpoint.plot.style import amount

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.model.labels import Label
    from openpoint.optimize.reconfigure import Reconfiguration


def _named(branch: Label) -> str:
    """A name in a list, in quotes if it could be taken for two."""
    return f"“{branch}”" if re.search(r"[,\s]", str(branch)) else str(branch)


def _moves(best: Reconfiguration) -> str:
    sentences = []
    for verb, branches in {"Close": best.to_close, "Open": best.to_open}.items():
        if branches:
            noun = "branch" if len(branches) == 1 else "branches"
            sentences.append(f"{verb} {noun} {', '.join(map(_named, branches))}.")
    moves = " ".join(sentences) or "Leave the switches as they are."
    if best.feasible:
        return moves
    return f"No configuration was found that keeps the limits. This breaks them least: {moves}"


def _fault_of_base_case(before: LoadFlow) -> str:
    """Why the answer may lose more than the base case does."""
    if not is_radial(joined_grid_of(before.network), before.network.closed):
        return "The base case has a closed loop, and the answer is radial. "
    if not before.feasible:
        return f"The base case breaks a limit: {before.violations[0]}. "
    return ""


def _saving(before: LoadFlow, best: Reconfiguration) -> str:
    saved = before.loss_kw - best.loss_kw
    if not (best.to_close or best.to_open):
        return ""
    verb = "saves" if saved >= 0 else "adds"
    share = f", or {amount(100 * abs(saved) / before.loss_kw, 1)}%" if before.loss_kw else ""
    return f"At nominal power, that {verb} {amount(abs(saved), 1)} kW of loss{share}. "


def _standing(best: Reconfiguration) -> str:
    if not best.feasible:
        return f"A limit stays broken: {best.violations[0]}."
    if best.proven_optimal:
        return "It is proven optimal: no radial configuration within your limits loses less."
    standing = "It is the best found, and is not proven optimal."
    if best.gap >= 0:
        standing += f" The optimum is at most {100 * best.gap:.2g}% lower."
    return standing


def _state(flow: LoadFlow) -> dict[str, str]:
    voltage = flow.voltage_pu
    state = {
        "Loss": f"{amount(flow.loss_kw, 1)} kW",
        "Lowest voltage": f"{voltage.min():.4f} pu, at bus {voltage.idxmin()}",
    }
    if len(loading := (100 * flow.current_a / flow.network.branches.max_a).dropna()):
        state["Highest loading"] = f"{loading.max():.1f}%, in branch {loading.idxmax()}"
    elif len(amps := flow.current_a.dropna()):
        state["Largest current (no ratings)"] = f"{amount(amps.max())} A, in branch {amps.idxmax()}"
    return state


def answer(before: LoadFlow, best: Reconfiguration) -> dict[str, Any]:
    """The `moves`, a `verdict` on them, and `rows` of (quantity, before, after), all as text."""
    old, new = _state(before), _state(best.flow)
    return {
        "moves": _moves(best),
        "verdict": _fault_of_base_case(before) + _saving(before, best) + _standing(best),
        "rows": [[name, old[name], new[name]] for name in old],
    }
