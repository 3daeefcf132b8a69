"""pandapower's lines, transformers and bus couplers as branches.

A line is labelled by its index, a transformer "trafo 3", and a coupler "switch 7".
"""

from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.pandapower.elements import column, names_of, option
from openpoint.io.pandapower.switches import at_ends, coupler_columns, device_columns

_BY_RATIO = ["Ratio", "Symmetrical"]


def _state(pp: Any, table: pd.DataFrame, switches: pd.DataFrame) -> dict[str, Any]:
    """Whether each element is closed, where it is cut when it is open, and its devices."""
    live, at_from, at_to = table.in_service.astype(bool), switches.open_from, switches.open_to
    cases = [~live | (at_from & at_to), at_from, at_to, switches.has_from, switches.has_to]
    cut = np.select(cases, ["both", "from", "to", "from", "to"], "both")
    return {
        "closed": live & ~at_from & ~at_to,
        "open_end": "both" if option(pp, "neglect_open_switch_branches") else cut,
        "name": names_of(table),
        **device_columns(switches),
    }


def _rating(table: pd.DataFrame, amps: pd.Series) -> pd.Series:
    share = column(table, "max_loading_percent", 100) / 100
    rating = amps * column(table, "df", 1) * table.parallel * share.where(share > 0, 1)
    return rating.where((rating > 0) & np.isfinite(rating))


def lines(pp: Any, every_line_switchable: bool) -> pd.DataFrame:
    line = pp.line
    switches = at_ends(pp, "l", line, ("from_bus", "to_bus"))
    fitted = switches.has_from | switches.has_to
    # pandapower takes a line's ohms at its from bus's voltage, and openpoint at its to bus's.
    refer = (line.to_bus.map(pp.bus.vn_kv) / line.from_bus.map(pp.bus.vn_kv)).fillna(1) ** 2
    series, shunt = line.length_km / line.parallel * refer, line.length_km * line.parallel / refer
    return pd.DataFrame(
        {
            "branch": line.index.astype(object),
            "from_bus": line.from_bus,
            "to_bus": line.to_bus,
            "r_ohm": line.r_ohm_per_km * series,
            "x_ohm": line.x_ohm_per_km * series,
            "g_us": column(line, "g_us_per_km", 0) * shunt,
            "b_us": 2 * np.pi * pp.f_hz * line.c_nf_per_km * 1e-3 * shunt,
            "max_a": _rating(line, column(line, "max_i_ka", np.nan) * 1000),
            "length_km": line.length_km,
            "switchable": fitted
            | ~line.in_service.astype(bool)
            | every_line_switchable
            | (not fitted.any()),
            **_state(pp, line, switches),
        }
    )


def ignored_taps(pp: Any) -> pd.Index:
    """The transformers in service whose tap is off neutral, and which runpp leaves at neutral."""
    trafo = pp.trafo[pp.trafo.in_service.astype(bool)]
    ignored = pd.Series(False, trafo.index)
    for tap in ("tap", "tap2"):
        words = trafo.reindex(columns=[f"{tap}_changer_type", f"{tap}_side"])
        kind, side = (cells for _, cells in words.items())
        position, neutral = (column(trafo, f"{tap}_{part}", np.nan) for part in ("pos", "neutral"))
        applied = kind.isin([*_BY_RATIO, "Ideal"]) & side.isin(["hv", "lv"]) & neutral.notna()
        ignored |= position.notna() & (position != neutral.fillna(0)) & ~applied
    return trafo.index[ignored]


def _tapped(trafo: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Both rated voltages after the taps that pandapower applies, and the taps' phase shift."""
    kv = {side: trafo[f"vn_{side}_kv"].astype(float) for side in ("hv", "lv")}
    shift = pd.Series(0.0, trafo.index)
    for tap in ("tap", "tap2"):
        if not {f"{tap}_pos", f"{tap}_side", f"{tap}_changer_type"} <= set(trafo.columns):
            continue
        steps = (
            column(trafo, f"{tap}_pos", np.nan) - column(trafo, f"{tap}_neutral", np.nan)
        ).fillna(0)
        rise = steps * column(trafo, f"{tap}_step_percent", 0) / 100
        degrees, kind = column(trafo, f"{tap}_step_degree", 0), trafo[f"{tap}_changer_type"]
        factor = 1 + rise * np.exp(1j * np.radians(degrees))
        ideal = (steps * degrees).where(degrees != 0, 2 * np.degrees(np.arcsin(rise / 2)))
        for side, direction in (("hv", 1), ("lv", -1)):
            here = trafo[f"{tap}_side"].isin([side])
            by_ratio = here & kind.isin(_BY_RATIO)
            kv[side] = kv[side] * abs(factor).where(by_ratio, 1)
            turn = np.select(
                [by_ratio, here & kind.isin(["Ideal"])], [np.angle(factor, deg=True), ideal]
            )
            shift = shift + direction * turn
    return kv["hv"], kv["lv"], shift


def transformers(pp: Any) -> pd.DataFrame:
    trafo = pp.trafo
    high_kv, low_kv, shift = _tapped(trafo)
    if option(pp, "calculate_voltage_angles"):
        shift = shift + column(trafo, "shift_degree", 0)
    percent_ohm = low_kv**2 / trafo.sn_mva / trafo.parallel / 100
    reactive = np.sign(trafo.vk_percent) * np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2)
    z = ((trafo.vkr_percent + 1j * reactive) * percent_ohm).to_numpy(dtype=complex)
    iron_mw, no_load_mva = trafo.pfe_kw / 1000, trafo.i0_percent / 100 * trafo.sn_mva
    magnetising_mvar = np.sqrt((no_load_mva**2 - iron_mw**2).clip(lower=0))
    y = ((iron_mw - 1j * magnetising_mvar) * trafo.parallel / low_kv**2).to_numpy(dtype=complex)
    if option(pp, "trafo_model") == "t":  # the magnetising branch is in the middle
        t_to_pi = 1 + z * y / 4
        z, y = z * t_to_pi, y / t_to_pi
    nominal = trafo.hv_bus.map(pp.bus.vn_kv) / trafo.lv_bus.map(pp.bus.vn_kv)
    return pd.DataFrame(
        {
            "branch": [f"trafo {index}" for index in trafo.index],
            "from_bus": trafo.hv_bus,
            "to_bus": trafo.lv_bus,
            "r_ohm": z.real,
            "x_ohm": z.imag,
            "g_us": y.real * 1e6,
            "b_us": y.imag * 1e6,
            "max_a": _rating(trafo, trafo.sn_mva * 1000 / (np.sqrt(3) * trafo.vn_lv_kv)),
            "tap_ratio": high_kv / low_kv / nominal,
            "winding_ratio": trafo.vn_hv_kv / trafo.vn_lv_kv / nominal,
            "shift_deg": shift,
            "switchable": False,
            **_state(pp, trafo, at_ends(pp, "t", trafo, ("hv_bus", "lv_bus"))),
        }
    )


def couplers(pp: Any, trafos: pd.DataFrame, sources: list[int]) -> pd.DataFrame:
    """Bus-to-bus switches. Those that hold transformers in parallel are not switchable."""
    import networkx as nx

    switch = pp.switch[pp.switch.et == "b"]
    closed, fixed = switch.closed.astype(bool), trafos[trafos.closed]
    pairs = list(zip(switch.bus, switch.element, strict=True))
    station = nx.MultiGraph([pair for pair, on in zip(pairs, closed, strict=True) if on])
    station.add_edges_from(zip(fixed.from_bus, fixed.to_bus, strict=True))
    station.add_edges_from(("grid", bus) for bus in sources)
    alone = {frozenset(edge) for edge in nx.bridges(station)}
    r_per_x = option(pp, "switch_rx_ratio")
    reactance = column(switch, "z_ohm", 0).clip(lower=0) / np.hypot(1, r_per_x)
    rating = column(switch, "in_ka", np.nan) * 1000
    return pd.DataFrame(
        {
            "branch": [f"switch {index}" for index in switch.index],
            "from_bus": switch.bus,
            "to_bus": switch.element,
            "r_ohm": reactance * r_per_x,
            "x_ohm": reactance,
            "max_a": rating.where(rating > 0),
            "closed": closed,
            "switchable": ~closed
            | np.array([frozenset(pair) in alone for pair in pairs], dtype=bool),
            **coupler_columns(switch),
        }
    )
