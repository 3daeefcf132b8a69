"""Networks from pandapower, modelled as `runpp` does."""

import copy
import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.pandapower.branches import couplers, ignored_taps, lines, transformers
from openpoint.io.pandapower.elements import column, live, named, option
from openpoint.io.pandapower.refusals import refusals
from openpoint.io.pandapower.switches import with_assumed_devices
from openpoint.model.errors import Fault, InputError, collecting, warn
from openpoint.model.network import Network


def _coordinates(geo: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError, KeyError):
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    return np.nan, np.nan


def _buses(pp: Any) -> pd.DataFrame:
    bus, shunt = live(pp, "bus"), live(pp, "shunt")
    grids = live(pp, "ext_grid").drop_duplicates("bus").set_index("bus")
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
        "source_angle_deg": grids.va_degree if option(pp, "calculate_voltage_angles") else 0.0,
        "shunt_kw": (shunt.p_mw * size).groupby(shunt.bus).sum(),
        "shunt_kvar": (shunt.q_mvar * size).groupby(shunt.bus).sum(),
        "v_min_pu": column(bus, "min_vm_pu", np.nan),
        "v_max_pu": column(bus, "max_vm_pu", np.nan),
        "x": place[:, 0],
        "y": place[:, 1],
    }
    return pd.DataFrame(columns, bus.index).assign(bus=bus.index.astype(object))


def _injections(pp: Any, kind: str, key: str, sign: int = 1) -> pd.DataFrame:
    table = live(pp, kind)
    scale = 1000 * sign * column(table, "scaling", 1)
    labels = (
        [f"storage {i}" for i in table.index] if kind == "storage" else table.index.astype(object)
    )
    power = {}
    for ours, theirs in (("p_kw", "p_mw"), ("q_kvar", "q_mvar")):
        value = column(table, theirs, np.nan)
        if kind == "sgen" and option(pp, f"enforce_{theirs[0]}_lims"):
            least = column(table, f"min_{theirs}", -np.inf)
            value = value.clip(least, column(table, f"max_{theirs}", np.inf))
        power[ours] = value * scale
    return pd.DataFrame({key: labels, "bus": table.bus, **power}, table.index)


def _stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame([row for table in tables for row in table.to_dict("records")])


def _idle_buses(pp: Any, branches: pd.DataFrame) -> list[int]:
    """Those with nothing to supply, in an area that at most one dead branch leads to.

    An area with two ways in may be a route, so it stays.
    """
    import networkx as nx

    usable = branches[branches[["from_bus", "to_bus"]].isin(live(pp, "bus").index).all(axis=1)]
    is_cut = usable.open_end.fillna("both").eq("both") | ~usable.switchable.astype(bool)
    is_out = is_cut & ~usable.closed.astype(bool)
    graph = nx.Graph(usable[~is_out][["from_bus", "to_bus"]].to_numpy().tolist())
    graph.add_nodes_from(live(pp, "bus").index)
    units = pd.concat(_injections(pp, kind, "label") for kind in ("load", "sgen", "storage"))
    used = {*live(pp, "ext_grid").bus, *units.bus[units.p_kw.ne(0) | units.q_kvar.ne(0)]}
    ways_in = Counter(usable[is_out][["from_bus", "to_bus"]].to_numpy().ravel())
    areas = [area for area in nx.connected_components(graph) if not area & used]
    return sorted(bus for area in areas if sum(ways_in[b] for b in area) < 2 for bus in area)


def _without_dead_buses(
    pp: Any, buses: pd.DataFrame, branches: pd.DataFrame, file: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A branch to a bus out of service is gone, but a line stays charged from its other end."""
    if idle := _idle_buses(pp, branches):
        warn(f"{file}: {named(pp, 'bus', idle)} has no load and no supply, and is left out")
    dead, buses = [*pp.bus.index[~pp.bus.in_service.astype(bool)], *idle], buses.drop(idle)
    at_dead = branches[["from_bus", "to_bus"]].isin(dead)
    branches, stubs = branches.astype({"from_bus": object, "to_bus": object}), []
    keep = ~at_dead.any(axis=1)
    for row in branches[at_dead.sum(axis=1) == 1].itertuples():
        end = "from" if at_dead.from_bus[row.Index] else "to"
        stays = not isinstance(row.branch, str) or getattr(row, f"{end}_bus") in idle
        if stays and (row.closed or row.open_end == end):
            stub, kv = f"end of line {row.branch}", pp.bus.vn_kv[getattr(row, f"{end}_bus")]
            stubs.append({"bus": stub, "base_kv": kv, "p_kw": 0, "q_kvar": 0})
            branches.loc[row.Index, [f"{end}_bus", "closed", "switchable"]] = stub, True, False
            keep[row.Index] = True
    return _stacked([buses, pd.DataFrame(stubs)]), branches[keep]


def _warn_of_ignored(pp: Any, file: str) -> None:
    if len(taps := ignored_taps(pp)):
        warn(
            f"{file}: {named(pp, 'trafo', taps)}: a tap off neutral is ignored, as runpp ignores "
            'it. To apply it, give tap_changer_type (usually "Ratio"), tap_side and tap_neutral'
        )
    shifted = column(pp.trafo, "shift_degree", 0).any() or pp.ext_grid.va_degree.any()
    if shifted and not option(pp, "calculate_voltage_angles"):
        warn(
            f"{file}: phase shifts and the sources' angles are ignored, as the stored option "
            "calculate_voltage_angles=False asks, so a tie may close across them"
        )


def from_pandapower(pp: Any, file: str, name: str, every_line_switchable: bool) -> Network:
    """Buses, lines, loads and static generators are labelled by their indices."""
    try:
        faults = refusals(pp, file)
        buses, trafos = _buses(pp), transformers(pp)
        sources = buses.bus[buses.source_v_pu.notna()].tolist()
        branches = _stacked(
            [lines(pp, every_line_switchable), trafos, couplers(pp, trafos, sources)]
        )
        if len(branches):
            buses, branches = _without_dead_buses(pp, buses, branches, file)
        generators = [
            _injections(pp, "sgen", "generator"),
            _injections(pp, "storage", "generator", -1),
        ]
        tables = {"buses": buses, "branches": branches, "generators": _stacked(generators)}
        tables["loads"] = _injections(pp, "load", "load").reset_index(drop=True)
        left_out = pp.bus.index.difference(buses.bus.tolist(), sort=False)
        for kind in (kind for kind in ("loads", "generators") if len(tables[kind])):
            tables[kind] = tables[kind][~tables[kind].bus.isin(left_out)]
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        problem = f"a pandapower table is incomplete ({type(error).__name__}: {error})"
        raise InputError(problem, "Check the net with pandapower.runpp.", file) from error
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
    _warn_of_ignored(pp, file)
    return with_assumed_devices(net)
