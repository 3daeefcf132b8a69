"""Every prediction of the stand-in, repeated on each day that could have stood in."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from openpoint.model.errors import listing
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.optimize.reconfigure import Reconfiguration, reconfigure
from openpoint.schedule.each_step import held_losses, reconfigure_each_step
from openpoint.shift.demand_shift import shift_demand
from openpoint.study import wording
from openpoint.study.claims import read_data
from openpoint.study.standin import StandIn
from openpoint.study.summary import largest_errors
from openpoint.uncertainty.loss import loss_uncertainty


def falls_after_three(one_hour: Reconfiguration) -> tuple[bool, str]:
    """Whether step 1's third opening lowers the loss, or leaves it under the mesh's; and which
    openings do lower it."""
    assert one_hour.trace is not None
    loss_kw = one_hour.trace.loss_kw[one_hour.trace.step < 2]
    falls = listing(loss_kw.index[loss_kw.diff() < 0]) or "none"
    evidence = f"in the paper's hour, the opening that lowers it: {falls}"
    return bool(loss_kw[3] < max(loss_kw[0], loss_kw[2])), evidence


def best_hours(held_kwh: Mapping[str, pd.Series]) -> tuple[bool, str]:
    """Whether the paper's hours are among those whose configuration is best to hold; and ours."""
    ours = {
        case: (np.flatnonzero(kwh <= kwh.min() * (1 + 1e-9)) + 1).tolist()
        for case, kwh in held_kwh.items()
    }
    papers = read_data("paper")["settings"]["best_hours"]
    words = f"ours are {wording.hours(ours['both'])}; and {wording.hours(ours['reconfigured'])}"
    return all(set(papers[case]) <= set(ours[case]) for case in ours), words


def _predictions(networks: dict[str, Network], day: Profiles) -> dict[str, float]:
    """What the chapters find on `day` with the paper's settings, by the names of the claims."""
    settings = read_data("paper")["settings"]
    plans = {case: reconfigure_each_step(net, day) for case, net in networks.items()}
    found: dict[str, float] = {}
    for case, plan in plans.items():
        found |= {f"loss_{case}": plan.loss_kwh, f"switchings_{case}": plan.switchings}
    held = {case: held_losses(networks[case], day, plan) for case, plan in plans.items()}
    for case, plan in plans.items():
        least = held[case].min()
        found |= {f"constant_{case}": least, f"constant_extra_{case}": least - plan.loss_kwh}
    if "best_hours" in settings:  # which the data of older releases lacks
        one_hour = reconfigure(networks["both"], day.select(settings["hour"] - 1), "paper")
        found |= {"best_hours": best_hours(held)[0], "dip": falls_after_three(one_hour)[0]}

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


def eligible_days(whole_year: bool = False) -> pd.DataFrame:
    """A row for each eligible day: its two fitted factors, and a column for each prediction."""
    stand_in, rows = StandIn(), {}
    networks = {"reconfigured": stand_in.net.scaled(generation=0), "both": stand_in.net}
    for fit in stand_in.eligible(whole_year):
        factors = {"load_factor": fit.load_factor, "generation_factor": fit.generation_factor}
        rows[fit.date] = factors | _predictions(networks, fit.day)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("date")
