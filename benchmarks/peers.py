"""The same load flows in other tools. Building their inputs is left out of the time measured."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import openpoint as op

Runner = Callable[[], np.ndarray]  # returns each step's loss in kW


def _loads_kva(net: op.Network, profiles: op.Profiles) -> np.ndarray:
    buses = net.buses
    return profiles.table[buses.profile].to_numpy() * (buses.p_kw + 1j * buses.q_kvar).to_numpy()


def power_grid_model_runner(
    net: op.Network, profiles: op.Profiles, method: str, tolerance: float
) -> Runner:
    from power_grid_model import CalculationMethod, PowerGridModel, initialize_array

    buses, branches = net.buses, net.branches
    sources = np.flatnonzero(buses.source_v_pu.notna())
    used = 0

    def table(kind: str, count: int, **columns: Any) -> np.ndarray:
        nonlocal used
        rows = initialize_array("input", kind, count)
        for name, values in {"id": used + np.arange(count), **columns}.items():
            rows[name] = values
        used += count
        return rows

    data: Any = {
        "node": table("node", len(buses), u_rated=1000 * buses.base_kv),
        "line": table(
            "line",
            len(branches),
            from_node=net.ends[0],
            to_node=net.ends[1],
            from_status=net.closed,
            to_status=net.closed,
            r1=branches.r_ohm,
            x1=branches.x_ohm,
            c1=0,
            tan1=0,
            i_n=1000,
        ),
        "sym_load": table(
            "sym_load",
            len(buses),
            node=range(len(buses)),
            status=1,
            type=0,
            p_specified=0,
            q_specified=0,
        ),
        "source": table(
            "source",
            len(sources),
            node=sources,
            status=1,
            u_ref=buses.source_v_pu.dropna(),
            sk=1e30,
        ),
    }
    model, power = PowerGridModel(data), 1000 * _loads_kva(net, profiles)
    # By column, and with only the outputs needed, which is its quickest way.
    update: Any = {"sym_load": {"p_specified": power.real.copy(), "q_specified": power.imag.copy()}}
    outputs: Any = {"node": ["u_pu"], "line": ["i_from", "p_from", "p_to"]}

    def run() -> np.ndarray:
        result: Any = model.calculate_power_flow(
            update_data=update,
            calculation_method=CalculationMethod[method],
            error_tolerance=tolerance,
            max_iterations=100,
            threading=-1,
            output_component_types=outputs,
        )
        return (result["line"]["p_from"].sum(axis=1) + result["line"]["p_to"].sum(axis=1)) / 1000

    return run


def in_pandapower(net: op.Network) -> Any:
    """A network of plain lines, at nominal power."""
    import pandapower as pp

    buses, branches, peer = net.buses, net.branches, pp.create_empty_network()
    nodes = pp.create_buses(peer, len(buses), buses.base_kv.to_numpy())
    pp.create_loads(peer, nodes, buses.p_kw.to_numpy() / 1000, buses.q_kvar.to_numpy() / 1000)
    for node in np.flatnonzero(buses.source_v_pu.notna()):
        pp.create_ext_grid(peer, int(node), buses.source_v_pu.iloc[node])
    ohms = branches.r_ohm.to_numpy(), branches.x_ohm.to_numpy()
    pp.create_lines_from_parameters(peer, *net.ends, 1.0, *ohms, 0.0, 1.0, in_service=net.closed)
    return peer


def pandapower_runner(net: op.Network, profiles: op.Profiles) -> Runner:
    """A plain loop over `runpp`, with numba."""
    import pandapower as pp

    peer, power = in_pandapower(net), _loads_kva(net, profiles) / 1000

    def run() -> np.ndarray:
        losses = []
        for step in power:
            peer.load["p_mw"], peer.load["q_mvar"] = step.real, step.imag
            pp.runpp(peer)
            losses.append(1000 * peer.res_line.pl_mw.sum())
        return np.array(losses)

    return run
