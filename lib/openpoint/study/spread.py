"""Every prediction of the stand-in, repeated on each day that could have stood in."""

from __future__ import annotations

import pandas as pd

from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.schedule.each_step import held_losses, reconfigure_each_step
from openpoint.shift.demand_shift import shift_demand
from openpoint.study.claims import read_data
from openpoint.study.standin import StandIn
from openpoint.study.summary import largest_errors
from openpoint.uncertainty.loss import loss_uncertainty


def _predictions(networks: dict[str, Network], day: Profiles) -> dict[str, float]:
    """What the chapters find on `day` with the paper's settings, by the names of the claims."""
    settings = read_data("paper")["settings"]
    plans = {case: reconfigure_each_step(net, day) for case, net in networks.items()}
    found: dict[str, float] = {}
    for case, plan in plans.items():
        found |= {f"loss_{case}": plan.loss_kwh, f"switchings_{case}": plan.switchings}
    for case, plan in plans.items():
        held = held_losses(networks[case], day, plan).min()
        found |= {f"constant_{case}": held, f"constant_extra_{case}": held - plan.loss_kwh}

    flexible = {name: settings[name] for name in ("buses", "reduction", "hours")}
    fixed, switched = (
        shift_demand(networks["both"], day, plan=plan, **flexible) for plan in (None, plans["both"])
    )
    replanned = reconfigure_each_step(switched.network, switched.profiles)
    found["flexible_energy"] = fixed.initial_load_kw.sum(axis=1) @ day.duration_h
    found["loss_shifted"] = replanned.loss_kwh
    found["shift_saving"] = plans["both"].loss_kwh - replanned.loss_kwh
    for claim, flow in (
        ("peak_renewables", fixed.initial_flow),
        ("peak_renewables_shifted", fixed.flow),
        ("peak_both", plans["both"].flow),
        ("peak_both_shifted", replanned.flow),
    ):
        found[claim] = flow.current_a.max(axis=None)

    return found | largest_errors(
        loss_uncertainty(net, day, plans[case], settings["error"], states=False, second_order=False)
        for case, net in networks.items()
    )


def eligible_days() -> pd.DataFrame:
    """A row for each eligible day: its two fitted factors, and a column for each prediction."""
    stand_in, rows = StandIn(), {}
    networks = {"reconfigured": stand_in.net.scaled(generation=0), "both": stand_in.net}
    for fit in stand_in.eligible():
        factors = {"load_factor": fit.load_factor, "generation_factor": fit.generation_factor}
        rows[fit.date] = factors | _predictions(networks, fit.day)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("date")
