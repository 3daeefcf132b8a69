"""A large grid as its feeders: what each takes, and which buses a reconfiguration hands over."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from openpoint.model.graph import components

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.model.network import Network

_LARGEST_FEEDER = 0.25  # of the buses. A bus with more behind it is part of the trunk.
_WAYS_OF_A_BUSBAR = 5  # A bus next to a source with so many branches is part of it too.


def _trunk(net: Network) -> np.ndarray:
    """By bus, whether it lies ahead of the feeders in the base case, as a busbar does."""
    import networkx as nx

    trunk, grid = net.buses.source_v_pu.notna().to_numpy(), -1
    graph = nx.Graph(net.ends[:, net.closed].T.tolist())
    graph.add_edges_from((grid, source) for source in np.flatnonzero(trunk).tolist())
    behind = np.ones(len(trunk) + 1)
    for above, bus in reversed(list(nx.bfs_edges(graph, grid))):
        behind[above] += behind[bus]
    near = nx.single_source_shortest_path_length(graph, grid, cutoff=2)
    busbars = [bus for bus in near if graph.degree[bus] >= _WAYS_OF_A_BUSBAR]
    is_busbar = np.isin(np.arange(len(trunk)), busbars)
    return trunk | is_busbar | (behind[:-1] > _LARGEST_FEEDER * len(trunk))


def _feeders(flow: LoadFlow, step: int, trunk: np.ndarray) -> tuple[pd.Series, pd.Series]:
    """Each bus's feeder, named by its first branch, and the kW that each feeder takes."""
    net, opened = flow.network, flow.open_branches
    is_plan = bool(opened) and isinstance(opened[0], list)
    closed, in_trunk = net.closed_mask(opened[step] if is_plan else opened), trunk[net.ends]
    area = components(len(trunk), *net.ends[:, closed & ~in_trunk.any(axis=0)])
    heads = np.flatnonzero(closed & (in_trunk[0] != in_trunk[1]))
    outward = in_trunk[0, heads]
    table = pd.DataFrame(
        {
            "area": area[np.where(outward, net.ends[1, heads], net.ends[0, heads])],
            "feeder": net.branch_labels[heads].astype(str),
            "kw": flow.p_kw.iloc[step].to_numpy()[heads] * np.where(outward, 1, -1),
        }
    )
    by_area = table.groupby("area").agg({"feeder": "first", "kw": "sum"})
    of_bus = pd.Series(area, net.bus_labels).map(by_area.feeder)
    # An area with no customer, as between a transformer and its busbar, is no feeder.
    customers = [*flow.load_kw.columns[flow.load_kw.any()], *net.generators.bus]
    feeders = by_area[by_area.feeder.isin(of_bus.loc[customers])]
    return of_bus, feeders.set_index("feeder").kw


def feeder_changes(
    before: LoadFlow, after: LoadFlow, step: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What each feeder takes in one step, and the buses and load that move between feeders."""
    trunk = _trunk(before.network)
    old, old_kw = _feeders(before, step, trunk)
    new, new_kw = _feeders(after, step, trunk)
    taken = pd.DataFrame({"before_kw": old_kw, "after_kw": new_kw}).fillna(0.0)
    load_kw = after.load_kw.iloc[step].reindex(old.index, fill_value=0.0)
    buses = pd.DataFrame({"from_feeder": old, "to_feeder": new, "load_kw": load_kw, "buses": 1})
    moved = buses[old != new].groupby(["from_feeder", "to_feeder"]).sum()
    return taken.rename_axis("feeder"), moved.sort_values("load_kw", ascending=False)
