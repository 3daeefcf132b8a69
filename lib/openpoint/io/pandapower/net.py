"""Networks from pandapower, modelled as `runpp` does by default, and answers handed back."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.pandapower.branches import column, couplers, lines, set_state, transformers
from openpoint.model.errors import Fault, InputError, collecting, listing
from openpoint.model.labels import Label
from openpoint.model.network import Network

_MODELLED = {"bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "storage", "shunt"}
# Options under which runpp computes something else than it does by default.
_DEFAULTS = {
    "trafo_model": "t",
    "consider_line_temperature": False,
    "tdpf": False,
    "distributed_slack": False,
    "switch_rx_ratio": 2,
}


# An empty cell here would otherwise become a default of ours, where runpp has none.
_NEEDED = {
    "line": ["c_nf_per_km"],
    "load": ["q_mvar", "scaling"],
    "sgen": ["q_mvar", "scaling"],
    "storage": ["q_mvar", "scaling"],
    "shunt": ["p_mw", "q_mvar", "step"],
    "ext_grid": ["vm_pu", "va_degree"],
}


def _live(pp: Any, kind: str) -> pd.DataFrame:
    """The elements in service, unless their bus is not."""
    table, dead = pp[kind], pp.bus.index[~pp.bus.in_service.astype(bool)]
    live = table.in_service.astype(bool)
    return table[live & ~table.bus.isin(dead) if "bus" in table else live]


def _unmodelled(pp: Any) -> Iterable[tuple[str, pd.Index, str]]:
    """Each kind of element that would be misread: its table, its indices and what it is."""
    for kind, table in pp.items():
        is_element = isinstance(table, pd.DataFrame) and "in_service" in table
        if is_element and kind not in _MODELLED and not kind.startswith(("res_", "_")):
            what = "a voltage-controlled generator" if kind == "gen" else "this kind of element"
            yield kind, _live(pp, kind).index, what
    load, trafo, shunt = (_live(pp, kind) for kind in ("load", "trafo", "shunt"))
    shares = load.filter(regex="^const_[zi]").astype(float).fillna(0)
    yield "load", load.index[shares.any(axis=1)], "a voltage-dependent load"
    yield "trafo", trafo.index[column(trafo, "tap_dependency_table", 0) != 0], "a tap table"
    yield "shunt", shunt.index[column(shunt, "step_dependency_table", 0) != 0], "a step table"
    for part in ("resistance", "reactance"):
        uneven = column(trafo, f"leakage_{part}_ratio_hv", 0.5) != 0.5
        yield "trafo", trafo.index[uneven], f"an uneven split of the leakage {part}"
    for kind, headers in _NEEDED.items():
        for header, cells in _live(pp, kind)[headers].items():
            yield kind, cells.index[cells.isna()], f"an empty {header}"
    for kind, ends in (("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"])):
        switch = pp.switch[pp.switch.et == kind[0]]
        at_an_end = pp[kind][ends].reindex(switch.element).to_numpy() == switch[["bus"]].to_numpy()
        yield (
            "switch",
            switch.index[~at_an_end.any(axis=1)],
            f"a switch at neither end of its {kind}",
        )
    grids = _live(pp, "ext_grid")
    clash = grids.drop_duplicates(["bus", "vm_pu", "va_degree"]).bus.duplicated(keep=False)
    yield "ext_grid", clash.index[clash], "more than one set-point at a bus"


def _refusals(pp: Any, file: str) -> list[Fault]:
    faults = []
    for kind, indices, what in _unmodelled(pp):
        if len(indices):
            names = pp[kind].get("name", {})
            named = [f"{i} ({names[i]})" if isinstance(names.get(i), str) else i for i in indices]
            problem = f"{kind} {listing(named)}: {what} is not modelled"
            faults.append(Fault(problem, "Replace it, or take it out of service.", file))
    if not isinstance(pp.f_hz, Real) or not 0 <= float(pp.f_hz) < np.inf:
        faults.append(Fault(f"f_hz is {pp.f_hz!r}", "Give the frequency as a number.", file))
        raise InputError(faults)
    for option, value in (pp.get("user_pf_options") or {}).items():
        if value != _DEFAULTS.get(option, value):
            faults.append(
                Fault(f"the option {option}={value!r} is not modelled", "Unset it.", file)
            )
    return faults


def _coordinates(geo: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError, KeyError):
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    return np.nan, np.nan


def _buses(pp: Any) -> pd.DataFrame:
    bus, shunt = _live(pp, "bus"), _live(pp, "shunt")
    grids = _live(pp, "ext_grid").drop_duplicates("bus").set_index("bus")
    bus_kv = shunt.bus.map(pp.bus.vn_kv)
    size = 1000 * shunt.step * (bus_kv / shunt.vn_kv.astype(float).fillna(bus_kv)) ** 2
    place = np.array([_coordinates(geo) for geo in bus.get("geo", [None] * len(bus))]).reshape(
        -1, 2
    )
    columns = {
        "base_kv": bus.vn_kv,
        "p_kw": 0.0,
        "q_kvar": 0.0,
        "source_v_pu": grids.vm_pu,
        "source_angle_deg": grids.va_degree,
        "shunt_kw": (shunt.p_mw * size).groupby(shunt.bus).sum(),
        "shunt_kvar": (shunt.q_mvar * size).groupby(shunt.bus).sum(),
        "v_min_pu": column(bus, "min_vm_pu", np.nan),
        "v_max_pu": column(bus, "max_vm_pu", np.nan),
        "x": place[:, 0],
        "y": place[:, 1],
    }
    return pd.DataFrame(columns, bus.index).assign(bus=bus.index.astype(object))


def _injections(pp: Any, kind: str, key: str, sign: int = 1) -> pd.DataFrame:
    table = _live(pp, kind)
    scale = 1000 * sign * column(table, "scaling", 1)
    labels = (
        [f"storage {i}" for i in table.index] if kind == "storage" else table.index.astype(object)
    )
    power = {"p_kw": table.p_mw * scale, "q_kvar": table.q_mvar * scale}
    return pd.DataFrame({key: labels, "bus": table.bus, **power}, table.index)


def _stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame([row for table in tables for row in table.to_dict("records")])


def _without_dead_buses(
    pp: Any, buses: pd.DataFrame, branches: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A branch to a bus out of service is gone, but a line stays charged from its other end."""
    dead = pp.bus.index[~pp.bus.in_service.astype(bool)]
    at_dead = branches[["from_bus", "to_bus"]].isin(dead)
    branches, stubs = branches.astype({"from_bus": object, "to_bus": object}), []
    keep = ~at_dead.any(axis=1)
    for row in branches[at_dead.sum(axis=1) == 1].itertuples():
        end = "from" if at_dead.from_bus[row.Index] else "to"
        if not isinstance(row.branch, str) and (row.closed or row.open_end == end):
            stub, kv = f"end of line {row.branch}", pp.bus.vn_kv[getattr(row, f"{end}_bus")]
            stubs.append({"bus": stub, "base_kv": kv, "p_kw": 0, "q_kvar": 0})
            branches.loc[row.Index, [f"{end}_bus", "closed", "switchable"]] = stub, True, False
            keep[row.Index] = True
    return _stacked([buses, pd.DataFrame(stubs)]), branches[keep]


def from_pandapower(pp: Any, file: str, name: str, every_line_switchable: bool) -> Network:
    """Buses, lines, loads and static generators are labelled by their indices."""
    try:
        faults = _refusals(pp, file)
        buses, trafos = _buses(pp), transformers(pp)
        sources = buses.bus[buses.source_v_pu.notna()].tolist()
        branches = _stacked(
            [lines(pp, every_line_switchable), trafos, couplers(pp, trafos, sources)]
        )
        if len(branches):
            buses, branches = _without_dead_buses(pp, buses, branches)
        generators = [
            _injections(pp, "sgen", "generator"),
            _injections(pp, "storage", "generator", -1),
        ]
        tables = {"buses": buses, "branches": branches, "generators": _stacked(generators)}
        tables["loads"] = _injections(pp, "load", "load").reset_index(drop=True)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        problem = f"a pandapower table is incomplete ({type(error).__name__}: {error})"
        raise InputError(Fault(problem, "Check the net with pandapower.runpp.", file)) from error
    found: list[Fault] = []
    with collecting(found):
        net = Network(**tables, name=name, origin=copy.deepcopy(pp))
    for fault in found:  # a row of our tables means nothing to the user, so name the element
        table = tables[fault.file]
        key = "bus" if fault.file == "buses" else table.columns[0]
        element = "" if fault.row is None else f", {key} {table[key].iloc[fault.row - 1]}"
        faults.append(replace(fault, file=file + element, row=None))
    if faults:
        raise InputError(faults)
    return net


def to_pandapower(net: Network, open_branches: Iterable[Label] | None = None) -> Any:
    """A copy of the pandapower net that `net` was read from, with its switches set.

    A line is opened at one switch, at its from end if it has one there. One with no switch is
    taken out of service. Nothing else is changed, and results of an earlier `runpp` are cleared.

    >>> import pandapower.networks
    >>> net = op.read_network(pandapower.networks.case33bw())
    >>> answer = op.to_pandapower(net, op.reconfigure(net).open_branches)
    >>> answer.line.index[~answer.line.in_service].tolist()
    [6, 8, 13, 31, 36]
    """
    if getattr(net, "origin", None) is None:
        raise InputError("to_pandapower needs a network that was read from pandapower")
    pp = copy.deepcopy(net.origin)
    closed = net.closed_mask(getattr(open_branches, "open_branches", open_branches))
    branches = net.branches.assign(wanted=closed)
    for row in branches[(branches.wanted != branches.closed) | ~branches.in_service].itertuples():
        set_state(pp, row.Index, row.wanted, row.open_end if row.in_service else "both")
    for key, table in list(pp.items()):
        if key.startswith("res_") and isinstance(table, pd.DataFrame):
            pp[key] = table.iloc[:0]
    pp["converged"] = False
    return pp
