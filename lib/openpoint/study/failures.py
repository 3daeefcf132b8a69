"""The failure data that the book assumes where a network has none. It is in data/failures.yml."""

import numpy as np

from openpoint.model.devices import device_ends, joined_when_open
from openpoint.model.errors import InputError
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.study.claims import read_data
from openpoint.supply.inputs import Exposure


def _with_rates(net: Network, notes: list[str]) -> Network:
    rule, branches = read_data("failures"), net.branches
    line, transformer = rule["line"], rule["transformer"]
    kv = net.buses.base_kv.to_numpy()[net.ends]
    is_line = (kv[0] == kv[1]) & (branches.tap_ratio == 1) & (branches.shift_deg == 0)
    km = branches.length_km.fillna(np.hypot(branches.r_ohm, branches.x_ohm) / rule["ohm_per_km"])
    rates = f"{line['failures_per_km_year']:g} faults a year for each km of line"
    if (is_line & branches.length_km.isna() & (km > 0)).any():
        rates += f", with missing lengths guessed at {rule['ohm_per_km']:g} ohm to the km"
    repairs = f"{line['repair_h']:g} h to repair a line"
    if not is_line.all():
        rates += f", and {transformer['failures_per_year']:g} for a transformer"
        repairs += f" and {transformer['repair_h']:g} h to replace a transformer"
    assumed = {
        "failures_per_year": (km * line["failures_per_km_year"], rates),
        "repair_h": (line["repair_h"], repairs),
        "switching_h": (rule["switching_h"], f"{rule['switching_h']:g} h to switch"),
    }
    parts, lacking = [], np.zeros(len(branches), dtype=bool)
    for column, (of_line, words) in assumed.items():
        empty = branches[column].isna() & (branches.failures_per_year != 0)
        empty &= net.closed | net.switchable | joined_when_open(net).any(axis=0)
        values = np.where(is_line, of_line, transformer.get(column, of_line))
        if empty.any():
            parts.append(words)
            lacking |= empty.to_numpy()
        branches[column] = branches[column].mask(empty, values)
    if parts:
        notes.append(
            f"Failure data is missing for {lacking.sum():,} of {len(lacking):,} branches. The "
            f"rates of the RBTS (Allan et al., 1991) stand in: {'; '.join(parts)}."
        )
    return net.replace(branches=branches)


def with_assumed_failures(net: Network, day: Profiles | None = None) -> tuple[Network, list[str]]:
    """`net` with all that a study of faults needs, and what was assumed for that, in words.

    Whatever the network does state is kept.
    """
    notes: list[str] = []
    for column in ("protection", "disconnector"):
        try:
            device_ends(net, column)
        except InputError as error:
            notes.append(f"The column {column} is not used, since {error.faults[0].problem}.")
            net = net.replace(branches=net.branches.drop(columns=column))
    net = _with_rates(net, notes)
    exposure = Exposure.of(net, day)
    if (uncounted := np.isnan(exposure.customers)).any():
        counted, their_kw = exposure.customers[~uncounted].sum(), exposure.mean_kw[~uncounted].sum()
        per_kw = counted / their_kw if counted and their_kw else 1.0
        customers = np.where(uncounted, per_kw * exposure.mean_kw, exposure.customers)
        net = net.replace(buses=net.buses.assign(customers=customers))
        notes.append(
            f"{uncounted.sum():,} of the loads have no count of customers, so these are taken to "
            "be in proportion to the load."
        )
    if not exposure.problem.has_limits:
        floor = read_data("failures")["v_min_pu"]
        net = net.constrained(v_min_pu=floor)
        notes.append(f"No limit is stated, so the voltage is kept above {floor:g} pu.")
    return net, notes + exposure.notes
