"""Configurations put into a pandapower net, and solved by `runpp`."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.pandapower.answers import set_state, unit_of
from openpoint.io.pandapower.branches import couplers, lines, transformers
from openpoint.io.pandapower.elements import column
from openpoint.io.pandapower.json_file import import_pandapower
from openpoint.io.simulated import Powers, Simulated, States

_BRANCH_RESULTS = ("res_line", "res_trafo", "res_trafo3w", "res_impedance")
_TRIFLE_PU = 1e-6  # on 1 MVA
_SKIP_RESULTS = ("only_v_results", "recycle")  # stored options


def _has_solution(pp: Any) -> bool:
    pandapower = import_pandapower()
    try:
        pandapower.runpp(pp, numba=False)  # compiling would take longer than it saves
    except pandapower.LoadflowNotConverged:
        return False
    return True


def _loss_kw(pp: Any) -> float:
    loss_mw = sum(pp[table].pl_mw.sum() for table in _BRANCH_RESULTS)
    couplers_mw = pp.res_switch.reindex(columns=["p_from_mw", "p_to_mw"]).sum(axis=1)
    return 1000 * float(loss_mw + couplers_mw[pp.switch.et == "b"].sum())


def _coupler_ka(pp: Any) -> pd.Series:
    """`runpp` merges the buses of a coupler that has no impedance, and gives it no current. So a
    rated one gets a trifle of impedance in a second run."""
    switch = pp.switch[pp.switch.et == "b"]
    is_live = switch.closed.astype(bool) & switch.bus.map(pp.res_bus.vm_pu).notna()
    merged = switch.index[is_live & (column(switch, "z_ohm", 0) == 0)]
    if (column(switch, "in_ka", 0)[merged] > 0).any():
        pp = copy.deepcopy(pp)
        pp.switch.loc[merged, "z_ohm"] = _TRIFLE_PU * switch.bus[merged].map(pp.bus.vn_kv) ** 2
        if not _has_solution(pp):
            pp.res_switch["i_ka"] = np.nan
    return pp.res_switch.i_ka[switch.index].where(is_live, 0)


def _currents_a(pp: Any) -> pd.Series:
    """A transformer's is at its low voltage, and is the larger of those of its two windings."""
    high = pp.res_trafo.i_hv_ka * pp.trafo.vn_hv_kv / pp.trafo.vn_lv_kv
    by_kind = (
        pp.res_line.i_ka.fillna(0),  # where it is de-energised
        np.fmax(high, pp.res_trafo.i_lv_ka).fillna(0).rename(lambda index: f"trafo {index}"),
        _coupler_ka(pp).rename(lambda index: f"switch {index}"),
    )
    return 1000 * pd.Series({label: ka for part in by_kind for label, ka in part.items()})


def _unserved_kw(pp: Any) -> pd.Series:
    load = pp.load[pp.load.in_service.astype(bool) & pp.load.bus.map(pp.bus.in_service)]
    is_dead = load.bus.map(pp.res_bus.vm_pu).isna()
    return 1000 * (load.p_mw * column(load, "scaling", 1)).clip(lower=0) * is_dead


class PandapowerOriginal:
    """A net, with its branches and buses under the labels that the reader gives them."""

    simulator = "pandapower"

    def __init__(self, pp: Any) -> None:
        self._pp = copy.copy(pp)
        self._pp.pop("profiles", None)  # they would be copied for every configuration
        options = (pp.get("user_pf_options") or {}).items()
        self._pp["user_pf_options"] = {key: v for key, v in options if key not in _SKIP_RESULTS}
        trafos = transformers(pp)
        parts = [lines(pp, every_line_switchable=True), trafos, couplers(pp, trafos, [])]
        rows = [row for part in parts for row in part.to_dict("records")]
        table = pd.DataFrame(rows).set_index("branch").rename(columns={"switchable": "is_tie"})
        live = pp.bus.index[pp.bus.in_service.astype(bool)]
        table["is_tie"] &= table.from_bus.isin(live) & table.to_bus.isin(live)
        self.branches = table[["closed", "is_tie", "max_a"]]
        limits = {"v_min_pu": "min_vm_pu", "v_max_pu": "max_vm_pu"}
        self.buses = pd.DataFrame({new: column(pp.bus, old, np.nan) for new, old in limits.items()})

    def solve(self, switchings: list[States], powers: Powers | None = None) -> list[Simulated]:
        pp = copy.deepcopy(self._pp)
        for (kind, label), kva in (powers or {}).items():
            table, index = ("load", label) if kind == "load" else unit_of(label)
            mva = kva / (-1000 if table == "storage" else 1000)
            pp[table].loc[index, ["p_mw", "q_mvar", "scaling"]] = mva.real, mva.imag, 1.0
        return [self._solved(copy.deepcopy(pp), changes) for changes in switchings]

    def _solved(self, pp: Any, changes: States) -> Simulated:
        for label, closed in changes.items():
            set_state(pp, label, closed, in_service=True)
        if not _has_solution(pp):
            return Simulated(converged=False)
        return Simulated(
            converged=True,
            loss_kw=_loss_kw(pp),
            voltage_pu=pp.res_bus.vm_pu.dropna(),
            current_a=_currents_a(pp),
            unserved_kw=_unserved_kw(pp),
        )
