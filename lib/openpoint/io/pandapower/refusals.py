"""What a pandapower net may hold that would be misread, each with a cure that keeps the answer."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.pandapower.elements import column, live, named, option, refused_options
from openpoint.model.errors import Fault, InputError

_MODELLED = {"bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "storage", "shunt"}
_IGNORED_BY_RUNPP = {"protection", "output_writer"}
_KINDS = {
    "gen": (
        "a voltage-controlled generator",
        "If it is a source, use pandapower.toolbox.replace_gen_by_ext_grid. Otherwise call runpp, "
        "then replace_gen_by_sgen, which fixes its output: exact only as the switches stand now.",
    ),
    "controller": (
        "a controller",
        "Call runpp(net, run_control=True), then set it out of service, which fixes its "
        "settings: exact only for the present loads and switches.",
    ),
    "ward": ("a ward", "Use pandapower.toolbox.replace_ward_by_internal_elements."),
}
_OTHER_KIND = (
    "this kind of element",
    "Replace it by lines, two-winding transformers, loads, static generators or shunts that do "
    "the same. Leaving it out changes the answer.",
)
# An empty cell here would otherwise become a default of ours, where runpp has none.
_NEEDED = {
    "line": ["c_nf_per_km"],
    "load": ["q_mvar", "scaling"],
    "sgen": ["q_mvar", "scaling"],
    "storage": ["q_mvar", "scaling"],
    "shunt": ["p_mw", "q_mvar", "step"],
    "ext_grid": ["vm_pu", "va_degree"],
}

Found = Iterator[tuple[str, pd.Index, str, str]]  # table, indices, what they are, cure


def _unmodelled(pp: Any) -> Found:
    for kind, table in pp.items():
        is_element = isinstance(table, pd.DataFrame) and "in_service" in table
        known = kind in _MODELLED | _IGNORED_BY_RUNPP or kind.startswith(("res_", "_"))
        if is_element and not known:
            yield kind, live(pp, kind).index, *_KINDS.get(kind, _OTHER_KIND)
    if option(pp, "voltage_depend_loads"):
        shares = live(pp, "load").filter(regex="^const_[zi]").astype(float).fillna(0)
        cure = "If constant power is near enough, set its const_z and const_i shares to 0."
        yield "load", shares.index[shares.any(axis=1)], "a voltage-dependent load", cure
    tabulated = [
        ("trafo", "tap_dependency_table", "a tap table", "ratio, angle and impedance"),
        ("trafo", "tap_dependent_impedance", "a tap-dependent impedance", "vk and vkr"),
        ("shunt", "step_dependency_table", "a step table", "power"),
    ]
    if option(pp, "enforce_q_lims"):
        tabulated.append(("sgen", "reactive_capability_curve", "a capability curve", "q limits"))
    for kind, flag, what, values in tabulated:
        table = live(pp, kind)
        cure = f"Write the {values} of its present setting into net.{kind}, then clear {flag}."
        yield kind, table.index[column(table, flag, 0) != 0], f"{what} ({flag})", cure
    if option(pp, "trafo_model") == "t":
        trafo = live(pp, "trafo")
        for part in ("resistance", "reactance"):
            uneven = column(trafo, f"leakage_{part}_ratio_hv", 0.5) != 0.5
            cure = "If an even split is near enough, set it to 0.5."
            yield "trafo", trafo.index[uneven], f"an uneven split of the leakage {part}", cure


def _faulty(pp: Any) -> Found:
    for kind, headers in _NEEDED.items():
        for header, cells in live(pp, kind)[headers].items():
            yield kind, cells.index[cells.isna()], f"an empty {header}", "Give the value."
    for kind, ends in (("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"])):
        switch = pp.switch[pp.switch.et == kind[0]]
        at_an_end = pp[kind][ends].reindex(switch.element).to_numpy() == switch[["bus"]].to_numpy()
        what, cure = f"a switch at neither end of its {kind}", "Correct its bus or its element."
        yield "switch", switch.index[~at_an_end.any(axis=1)], what, cure
    grids = live(pp, "ext_grid")
    clash = grids.drop_duplicates(["bus", "vm_pu", "va_degree"]).bus.duplicated(keep=False)
    yield "ext_grid", clash.index[clash], "more than one set-point at a bus", "Make them agree."


def refusals(pp: Any, file: str) -> list[Fault]:
    """The faults of `pp`. They are raised if reading cannot go on to look for more."""
    faults = [
        Fault(f"{named(pp, kind, indices)}: {what} is not modelled", cure, file)
        for kind, indices, what, cure in (*_unmodelled(pp), *_faulty(pp))
        if len(indices)
    ]
    settings = refused_options(pp, file)
    if not isinstance(pp.f_hz, Real) or not 0 <= float(pp.f_hz) < np.inf:
        settings.append(Fault(f"f_hz is {pp.f_hz!r}", "Give the frequency as a number.", file))
    if settings:
        raise InputError(faults + settings)
    return faults
