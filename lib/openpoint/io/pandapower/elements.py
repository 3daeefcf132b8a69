"""Looking things up in a pandapower net: its tables, and the stored options that `runpp` obeys."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import pandas as pd

from openpoint.model.errors import Fault, listing


def column(table: pd.DataFrame, name: str, default: float) -> pd.Series:
    """An optional column of numbers, with `default` where it or a cell is missing."""
    if name not in table:
        return pd.Series(default, table.index, dtype=float)
    return pd.to_numeric(table[name], errors="coerce").astype(float).fillna(default)


def names_of(table: pd.DataFrame) -> pd.Series:
    return table.reindex(columns=["name"])["name"].astype(object).fillna("").astype(str)


def live(pp: Any, kind: str) -> pd.DataFrame:
    """The elements in service, unless their bus is not."""
    table, dead = pp[kind], pp.bus.index[~pp.bus.in_service.astype(bool)]
    serving = table.in_service.astype(bool)
    return table[serving & ~table.bus.isin(dead) if "bus" in table else serving]


def named(pp: Any, kind: str, indices: Iterable[int]) -> str:
    """Such as "gen 0 (Diesel), 3". A controller goes by its class."""
    names = pp[kind].get("name", {})
    if kind == "controller":
        names = {
            i: held.get("_class") if isinstance(held, dict) else type(held).__name__
            for i, held in pp.controller.object.items()
        }
    return f"{kind} " + listing(
        f"{i} ({names[i]})" if isinstance(names.get(i), str) else i for i in indices
    )


# With runpp's defaults.
_APPLIED = {
    "calculate_voltage_angles": True,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
_ONLY_AS_DEFAULT = {
    "ac": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "mode": "pf",
    "tdpf": False,
    "trafo_loading": "current",
}
# These steer the solver, or act only on what is refused anyway.
_HARMLESS = {
    *("algorithm", "check_connectivity", "init", "init_results", "init_va_degree", "init_vm_pu"),
    *("lightsim2grid", "max_iteration", "numba", "only_v_results", "permc_spec", "recycle"),
    *("tolerance_kva", "tolerance_mva", "use_umfpack", "v_debug"),
    *("copy_constraints_to_ppc", "delta", "delta_q", "run_control", "trafo3w_losses"),
    *("tdpf_delay_s", "tdpf_update_r_theta"),
}


def option(pp: Any, name: str) -> Any:
    return (pp.get("user_pf_options") or {}).get(name, _APPLIED[name])


def _is_followed(name: str, value: Any) -> bool:
    if name == "trafo_model":
        return value in ("t", "pi")
    if name == "switch_rx_ratio":
        return isinstance(value, Real) and 0 <= float(value) < math.inf
    if name in _ONLY_AS_DEFAULT:
        return value == _ONLY_AS_DEFAULT[name]
    return name in _APPLIED or name in _HARMLESS


def refused_options(pp: Any, file: str) -> list[Fault]:
    cure = "Take it out of net.user_pf_options only if you want what runpp gives without it."
    return [
        Fault(f"the stored option {name}={value!r} is not modelled", cure, file)
        for name, value in (pp.get("user_pf_options") or {}).items()
        if not _is_followed(name, value)
    ]
