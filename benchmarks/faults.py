"""Time the N-1 check, beside a plain pandapower loop over the states that it ends in.

    python benchmarks/faults.py

Ours finds each restoration, which takes many load flows. pandapower only solves the answers, one
load flow each, and so checks them too. Building its net is left out of the time.
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import openpoint as op

V_MIN_PU = {"zhang118": 0.85, "mantovani136": 0.92, "kraftringen533_hi": 0.95}


def _pandapower_loop(net: op.Network, table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The load left unserved and the lowest voltage of each restored state, and the seconds
    taken."""
    import pandapower as pp

    buses, branches, peer = net.buses, net.branches, pp.create_empty_network()
    pp.create_buses(peer, len(buses), buses.base_kv.to_numpy(), index=buses.index)
    pp.create_loads(peer, buses.index, buses.p_kw / 1000, buses.q_kvar / 1000)
    for bus, volts in buses.source_v_pu.dropna().items():
        pp.create_ext_grid(peer, bus, volts)
    ends, ohms = (branches.from_bus, branches.to_bus), (branches.r_ohm, branches.x_ohm)
    pp.create_lines_from_parameters(peer, *ends, 1.0, *ohms, 0.0, 10.0, index=branches.index)
    pp.runpp(peer)  # compiles
    rows, load_kw, start = [], buses.p_kw.clip(lower=0), time.perf_counter()
    for opened in table.open_branches:
        peer.line["in_service"] = ~branches.index.isin(opened)
        pp.runpp(peer)
        volts = peer.res_bus.vm_pu
        rows.append({"unserved_kw": load_kw[volts.isna()].sum(), "lowest_pu": volts.min()})
    return pd.DataFrame(rows, index=table.index), time.perf_counter() - start


def n_minus_1(folder: Path | None = None) -> list[dict[str, Any]]:
    """A row for each network. `folder` is not used: the bundled networks are enough."""
    op.n_minus_1(op.read_network("civanlar16").constrained(v_min_pu=0.965))  # compiles
    rows = []
    for name, v_min_pu in V_MIN_PU.items():
        net = op.read_network(name).constrained(v_min_pu=v_min_pu)
        start = time.perf_counter()
        table = op.n_minus_1(net)
        seconds = time.perf_counter() - start
        theirs, their_seconds = _pandapower_loop(net, table)
        np.testing.assert_allclose(theirs, table[theirs.columns], atol=1e-6)
        rows.append(
            {
                "network": name,
                "v_min_pu": v_min_pu,
                "faults": len(table),
                "limit_binds": int((table.binding_limit != "none").sum()),
                "proven": int(table.proven_optimal.sum()),
                "seconds": seconds,
                "pandapower_seconds": their_seconds,
                "times_as_fast": their_seconds / seconds,
            }
        )
    return rows


if __name__ == "__main__":
    print(pd.DataFrame(n_minus_1()).to_string(index=False, float_format="{:.2f}".format))
