"""What the chapter on the decision says and shows of it."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from openpoint.flow.loadflow import LoadFlow
from openpoint.model.devices import ASSUMED, SIDES
from openpoint.model.errors import listing
from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.plot.style import amount
from openpoint.schedule.sheet import switching_sheet
from openpoint.study import limits, wording
from openpoint.study.decision import Decision
from openpoint.supply.inputs import Exposure
from openpoint.supply.reliability import SupplyReliability

_MOST_GROWTH = 1000  # per cent of today's generation
_NOISE = 1e-6


def _named(net: Network, branch: Label) -> str:
    """A label in a list, in quotes if it could be taken for two, and with the owner's name."""
    label = f"“{branch}”" if re.search(r"[,\s]", str(branch)) else str(branch)
    name = net.branches.name[branch]
    return label if name in ("", str(branch)) else f"{label} ({name})"


def moves(after: LoadFlow) -> str:
    """What to switch, from the base case."""
    net, sentences = after.network, []
    closed = net.closed_mask(after)
    for verb, mask in {"Close": closed & ~net.closed, "Open": net.closed & ~closed}.items():
        if branches := net.labels_of(mask):
            noun = "branch" if len(branches) == 1 else "branches"
            sentences.append(f"{verb} {noun} {', '.join(_named(net, b) for b in branches)}.")
    return " ".join(sentences) or "Leave the switches as they are."


def _on_the_limits(decision: Decision) -> str:
    before, after = (limits.hours_outside(flow) for flow in (decision.before, decision.after))
    if not limits.are_stated(decision.after.network):
        return "The network states no limits, so none was checked."
    if decision.feasible:
        today = f", where the base case breaks one for {before:,g} h" if before else ""
        is_free = decision.after.network.buses[["v_min_pu", "v_max_pu"]].isna().all(axis=None)
        unlimited = " No voltage limit is set." if is_free else ""
        return f"It keeps every limit in every step{today}.{unlimited}"
    text = f"A limit is broken for {after:,g} h, against {before:,g} h in the base case."
    old, new = (limits.loading(flow).max() > 1 for flow in (decision.before, decision.after))
    if overloaded := list(new.index[new & ~old]):
        text += f" Warning: it moves an overload onto branch {listing(overloaded)}."
    enough = decision.options.switchings[decision.options.feasible].min()
    if decision.max_switchings is not None and enough > decision.max_switchings:
        return f"{text} In our model, {enough} switchings would keep the limits."
    return f"{text} The worst breach of each kind is no larger than in the base case."


def _standing(decision: Decision) -> str:
    budget = decision.max_switchings
    among = "" if budget is None else f" with at most {budget} switchings"
    if decision.proven_optimal:
        return f"It is proven optimal{among}: no feasible radial configuration loses less."
    text = f"It is the best found{among}, and is not proven."
    if decision.gap >= 0 and not decision.is_overruled:
        text += f" The least possible loss is at most {100 * decision.gap:.2g}% lower."
    return text


def _verified_row(decision: Decision) -> pd.Series:
    table = decision.verified
    assert table is not None
    return table[table.open_branches.isin([decision.open_branches])].iloc[0]


def _in_the_original(decision: Decision, row: pd.Series) -> str:
    if (table := decision.verified) is None:
        return ""
    simulator, text = table.attrs["simulator"], "confirms the choice"
    ours, chosen = table.iloc[:2].iloc[-1], _verified_row(decision)
    if decision.is_overruled:
        is_sound = ours.does_no_harm and ours.qualifies >= chosen.qualifies
        flaw = "loses more" if is_sound else "breaks a limit or leaves load off"
        text = f"overruled our model, whose first choice {flaw} there"
    if abs(row.simulator_saved_mwh - row.saved_mwh) > 0.01 * abs(row.saved_mwh) + _NOISE:
        text += f". The saving is {simulator}'s, where ours is {amount(row.saved_mwh, 1)} MWh"
    if not chosen.holds:
        text += ". A limit is broken there, and in the base case too"
    return f" {simulator} {text}."


def _effect(before: LoadFlow, row: pd.Series, prices: str) -> str:
    """Where the owner's simulator was asked, its saving is the one that counts."""
    horizon, saved = before.profiles, row.get("simulator_saved_mwh", row.saved_mwh)
    assert horizon is not None and horizon.price_per_mwh is not None
    if not row.switchings:
        return f"the loss stays at {amount(row.loss_mwh, 1)} MWh"
    money = row.money_saved + (saved - row.saved_mwh) * horizon.price_per_mwh.clip(min=0).mean()
    subject = "this switching" if row.switchings == 1 else f"these {row.switchings} switchings"
    percent = 100_000 * abs(saved) / (before.loss_kwh or 1)
    return (
        f"{subject} {'save' if saved >= 0 else 'add'}{'s' * int(row.switchings == 1)} "
        f"{amount(abs(saved), 1)} MWh of loss, or {amount(percent, 1)}%. At {prices}, that is a "
        f"{'gain' if money >= 0 else 'cost'} of {amount(abs(money))}"
    )


def finding(decision: Decision, horizon: str, prices: str) -> tuple[str, str]:
    """The moves, and what is known of them. `horizon` and `prices` say in words which those are."""
    before, lead = decision.before, moves(decision.after)
    budget, options = decision.max_switchings, decision.options
    verified = decision.verified
    if not decision.feasible or (verified is not None and not _verified_row(decision).holds):
        fewest, within = options.switchings[options.feasible].min(), ""
        if budget is not None and fewest > budget:
            within = f" with at most {budget} switchings"
        elif verified is not None and options.feasible.any():
            within = f" in {verified.attrs['simulator']}"
        lead = f"No configuration was found that keeps the limits{within}. {lead}"
    row = options[options.recommended].iloc[0]
    effect = _effect(before, row, prices)
    loop = (
        ""
        if before.radial
        else " The base case has a closed loop, and we take it that it must be opened."
    )
    text = f"On {wording.network(before.network)}, over {horizon}, {effect}.{loop}"
    text += f" {_on_the_limits(decision)} {_standing(decision)}"
    return lead, text + _in_the_original(decision, row)


def _room_for_generation(flow: LoadFlow) -> str:
    """By how much all generators can grow together before a limit breaks, by bisection."""
    net = flow.network

    def holds(percent: int) -> bool:
        grown = net.scaled(generation=percent / 100)
        return not limits.hours_held_outside(grown, flow.profiles, flow)

    low, high = (100, _MOST_GROWTH + 1) if flow.feasible else (0, 100)
    if not flow.feasible and not holds(0):
        return "none: a limit is broken with no generation too"
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    if low < 100:
        return f"none: it must shrink by {100 - low}%"
    return f"{'over ' * (low == _MOST_GROWTH)}{low - 100}%"


def _state(flow: LoadFlow) -> dict[str, str]:
    net, lowest, highest = flow.network, flow.voltage_pu.min(), flow.voltage_pu.max()
    outside = f"{limits.hours_outside(flow):,g} h" if limits.are_stated(net) else "none are stated"
    state = {
        "Loss": f"{amount(flow.loss_kwh / 1000, 1)} MWh",
        "Time outside the limits": outside,
        "Lowest voltage": f"{lowest.min():.4f} pu, at bus {lowest.idxmin()}",
        "Highest voltage": f"{highest.max():.4f} pu, at bus {highest.idxmax()}",
    }
    if len(loading := 100 * limits.loading(flow).max()):
        state["Highest loading"] = f"{loading.max():.1f}%, in branch {loading.idxmax()}"
    elif len(amps := flow.current_a.max().dropna()):
        state["Largest current (no ratings)"] = f"{amount(amps.max())} A, in branch {amps.idxmax()}"
    if limits.are_stated(net) and net.generators.p_kw.any():
        state["Room for generation to grow"] = _room_for_generation(flow)
    return state


def before_and_after(decision: Decision) -> pd.DataFrame:
    """The figures of the base case and of the recommendation over the whole horizon, as text."""
    states = {"before": _state(decision.before), "after": _state(decision.after)}
    if (table := decision.verified) is not None:
        rows = {"before": table.iloc[0], "after": _verified_row(decision)}
        for name, row in rows.items():
            theirs = {
                f"Loss in {table.attrs['simulator']}": f"{amount(row.loss_kwh / 1000, 1)} MWh"
            }
            states[name] = theirs | {"Loss in our model": states[name].pop("Loss")} | states[name]
    return pd.DataFrame(states).rename_axis("over_the_horizon")


def _operations(net: Network, action: str, branch: Label) -> list[dict]:
    """A row for each end at which the branch is cut when it is open."""
    line, rows = net.branches.loc[branch], []
    for side in SIDES if line.open_end == "both" else [line.open_end]:
        switch = line[f"{side}_switch"].replace(ASSUMED, "")
        where = {"switch": switch, "switch_name": line[f"{side}_switch_name"], "end": side}
        rows.append(where | {"at_bus": line[f"{side}_bus"]})
    named = {row["switch"]: row for row in reversed(rows) if row["switch"]}
    if not named and len(rows) > 1:  # the tables do not say where its switch is
        rows = [rows[0] | {"end": "either", "at_bus": f"{line.from_bus} or {line.to_bus}"}]
    what = {"action": action, "branch": branch, "branch_name": line["name"]}
    return [what | row for row in [*reversed(named.values())] or rows]


def crew_sheet(decision: Decision) -> pd.DataFrame:
    """The operations in order. Each closed loop is solved in the step of the highest load; or in
    that of the least loss, if the limits hold only then."""
    before, net, horizon = decision.before, decision.before.network, decision.before.profiles
    assert horizon is not None
    columns = ["action", "branch", "branch_name", "switch", "switch_name", "end", "at_bus"]
    columns += ["time", "loop_a", "within_limits"]
    target, sheets, rows = net.closed_mask(decision)[None], [], []
    if (target == net.closed).all():
        return pd.DataFrame(columns=columns)
    for step in (before.load_kw.sum(axis=1).argmax(), before.loss_kw.argmin()):
        sheets.append(switching_sheet(net, horizon.select(step), net.closed, target, False, True))
    for move in min(sheets, key=lambda sheet: (~sheet.within_limits).sum()).itertuples():
        for action, branch in (("close", move.close), ("open", move.open)):
            loop_a = move.loop_a if action == "close" else np.nan
            check = {"time": move.time, "loop_a": loop_a, "within_limits": move.within_limits}
            rows += [] if branch is None else [r | check for r in _operations(net, action, branch)]
    return pd.DataFrame(rows, columns=columns)


def supply(horizon: Profiles, results: Mapping[str, SupplyReliability]) -> pd.DataFrame:
    """The N-1 check and the energy not supplied, by configuration. The faults were judged in a few
    steps, so the energy is taken anew, with each load's mean over the whole `horizon`."""
    rows = {}
    for name, result in results.items():
        faults, buses = result.by_fault, result.by_bus
        hours = (1000 * buses.ens_mwh / buses.load_kw).fillna(buses.outage_h)
        rows[name] = {
            "faults_that_leave_load_off": (faults.unserved_kw > _NOISE).sum(),
            "of_them_for_a_limit": (faults.binding_limit != "none").sum(),
            "most_unserved_kw": faults.unserved_kw.max(),
            "most_curtailed_kw": faults.curtailed_kw.max(),
            "not_supplied_mwh": hours @ Exposure.of(result.network, horizon).mean_kw / 1000,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("configuration")


def supply_finding(table: pd.DataFrame, horizon: Profiles, steps: list[int]) -> tuple[str, str]:
    """Whether supply gets worse, from the table of `supply` for those steps."""
    before, after = table.iloc[0], table.iloc[-1]
    measures = {
        "not_supplied_mwh": "more energy goes unsupplied",
        "faults_that_leave_load_off": "more faults leave load off",
        "most_unserved_kw": "the worst fault leaves more load off",
    }
    worse = [text for key, text in measures.items() if after[key] > before[key] + _NOISE]
    lead = f"Supply gets worse in that {', and '.join(worse)}" if worse else "Supply gets no worse"
    change = wording.change(before.not_supplied_mwh, after.not_supplied_mwh, 2)
    judged = "; ".join(wording.step(horizon, step) for step in steps)
    return f"{lead}.", (
        f"The energy that faults leave unsupplied {change} MWh a year, by the failure rates that "
        f"the chapter states. Faults were judged at these times: {judged}."
    )
