"""The recommendation, against brute force, pandapower and OpenDSS."""

from functools import cache

import brute_force
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from circuits import FALSE_SAVING
from support import pandapower_grid, random_day, random_network

import openpoint as op
from openpoint.study import decision as deciding
from openpoint.study import decision_results as results
from openpoint.study.decision import decide
from openpoint.study.failures import with_assumed_failures
from openpoint.verifying import open_original

pytestmark = pytest.mark.usefixtures("opendss_here")

ONE_HOUR = op.Profiles({"hour": [1], "price_per_mwh": 100})


def by_brute_force(net, day):
    """A row for each radial configuration, with the base case first."""
    base = brute_force.base_case(net)
    sets, by_step = sorted(brute_force.radial_open_sets(net), key=lambda x: x != base), []
    for _, factors in day.table.iterrows():
        buses, units = net.buses, net.generators
        for part in (buses, units):
            part[["p_kw", "q_kvar"]] *= factors[part.profile].to_numpy()[:, None]
        by_step.append(brute_force.solve_each(net.replace(buses=buses, generators=units), sets))
    rows = [
        {
            "switchings": len(steps[0].open_branches ^ base),
            "kwh": sum(step.loss_kw for step in steps),
            "hours": sum(not step.feasible for step in steps),
            "lowest": min(abs(step.voltage_pu).min() for step in steps),
        }
        for steps in zip(*by_step, strict=True)
    ]
    return pd.DataFrame(rows)


@cache
def under_a_limit(seed):
    """One that some configuration just keeps, or for an odd seed, that none does."""
    free, day = random_network(seed, 9, 3), random_day(seed, 5)
    highest = by_brute_force(free, day).lowest.max()
    net = free.constrained(v_min_pu=highest + (1e-3 if seed % 2 else -1e-3))
    return net, day, by_brute_force(net, day)


@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_the_rule_holds_with_and_without_a_feasible_configuration(seed, lists, monkeypatch):
    if not lists:
        monkeypatch.setattr(deciding, "_MOST_LISTED", 0)
    net, day, table = under_a_limit(seed)
    for budget in (2, None):
        within = table[table.switchings <= (budget or 99)]
        allowed = within[within.hours == 0]
        if is_hopeless := allowed.empty:
            allowed = within[(within.hours <= table.hours[0]) & (within.lowest >= table.lowest[0])]
        found = decide(net, day, budget)
        assert found.after.loss_kwh == pytest.approx(allowed.kwh.min(), rel=1e-6)
        assert found.feasible != is_hopeless
        assert found.proven_optimal == found.feasible or (budget and not lists)
        lead, _ = results.finding(found, "a day", "its prices")
        assert lead.startswith("No configuration was found") == is_hopeless
        assert found.options.recommended.sum() == 1 and found.options.switchings[0] == 0
        assert found.options.hours_outside[0] == table.hours[0]


def test_the_published_moves_and_figures(feeder):
    found = decide(feeder, ONE_HOUR)
    lead, text = results.finding(found, "an hour", "its price")
    assert lead == "Close branches 33, 34, 35, 36. Open branches 7, 9, 14, 32."
    assert "save 0.063 MWh" in text and "gain of 6.3" in text and "It is proven optimal" in text
    losses_kw = [202.677, 153.493, 144.537, 142.165, 139.551]
    assert (1000 * found.options.loss_mwh).tolist() == pytest.approx(losses_kw, abs=1e-3)
    lowest = results.before_and_after(found).loc["Lowest voltage"].tolist()
    assert lowest == ["0.9131 pu, at bus 18", "0.9378 pu, at bus 32"]


def test_no_move_is_idle(feeder, monkeypatch):
    """With no load on a stretch, an open point can move along it and change nothing."""
    monkeypatch.setattr(deciding, "_MOST_LISTED", 0)
    buses = feeder.buses
    buses.loc[[16, 17, 18, 31, 32, 33], ["p_kw", "q_kvar"]] = 0.0
    assert 36 in decide(feeder.replace(buses=buses), ONE_HOUR).open_branches


def test_a_base_case_with_a_loop(feeder):
    meshed = feeder.replace(branches=feeder.branches.assign(closed=True))
    lead, text = results.finding(decide(meshed, ONE_HOUR), "an hour", "its price")
    assert lead == "Open branches 7, 9, 14, 32, 37." and " add " in text and "closed loop" in text
    left = decide(meshed, ONE_HOUR, max_switchings=4)
    assert left.open_branches == [] and results.crew_sheet(left).empty


def test_an_overload_that_moves_to_another_branch_is_named():
    """Each of two routes is rated for 20 A, and 1,000 kW at 10 kV is 58 A."""
    buses = {"bus": [*"SA"], "base_kv": 10, "p_kw": [0, 1000], "q_kvar": 0}
    routes = {"branch": ["long", "short"], "from_bus": "S", "to_bus": "A", "r_ohm": [2, 1]}
    routes |= {"x_ohm": 0, "max_a": 20, "closed": [1, 0]}
    found = decide(op.Network(buses | {"source_v_pu": [1, None]}, routes), ONE_HOUR)
    lead, text = results.finding(found, "an hour", "its price")
    assert lead.startswith("No configuration was found that keeps the limits. Close branch short.")
    assert "it moves an overload onto branch short" in text


def test_a_name_with_a_comma_is_one_switch(feeder):
    net = feeder.replace(branches=feeder.branches.rename(index={35: "K1, north"}))
    assert results.moves(decide(net, ONE_HOUR, 2).after).startswith("Close branch “K1, north”. O")


@pytest.fixture(scope="module")
def named_grid():
    grid = pandapower_grid("empty")
    source, a, b = pp.create_buses(grid, 3, 10, max_vm_pu=1.03)
    pp.create_ext_grid(grid, source)
    for name, start, end, km in (("North", source, a, 1), ("South", source, b, 9), ("T", a, b, 1)):
        line = pp.create_line_from_parameters(grid, start, end, km, 0.2, 0.1, 0, 1, name=name)
        pp.create_switch(grid, end, line, "l", name != "T", name=f"{name} switch")
    pp.create_loads(grid, [a, b], 0.5)
    pp.create_sgen(grid, b, 1.5)
    return grid


def test_the_sheet_and_the_room_for_generation_hold_in_pandapower(named_grid, tmp_path):
    op.write_network(op.read_network(named_grid), tmp_path / "tables")
    net = op.read_network(tmp_path / "tables")
    assert with_assumed_failures(net)[0].branches.failures_per_year[1] == pytest.approx(9 * 0.065)
    found = decide(net, ONE_HOUR, original=open_original(named_grid, None, None))
    sheet = results.crew_sheet(found)
    said = sheet[["action", "branch_name", "switch_name", "end", "at_bus"]].to_numpy().tolist()
    assert said == [["close", "T", "T switch", "to", 2], ["open", "South", "South switch", "to", 2]]

    grid = op.to_pandapower(op.read_network(named_grid), [])
    pp.runpp(grid, numba=False)
    assert sheet.loop_a[0] == pytest.approx(1000 * grid.res_line.i_ka[2], rel=1e-5)
    grid.switch.loc[int(sheet.switch[1]), "closed"] = False
    room = int(results.before_and_after(found).after["Room for generation to grow"][:-1])
    for percent, holds in ((room, True), (room + 1, False)):
        grid.sgen["scaling"] = 1 + percent / 100
        pp.runpp(grid, numba=False)
        assert (grid.res_bus.vm_pu.max() <= 1.03) == holds


def test_opendss_has_the_last_word_under_the_horizons_own_loads(tmp_path):
    (path := tmp_path / "circuit.dss").write_text(FALSE_SAVING, "utf-8")
    net = op.import_network(path, balanced=True).with_profiles("load")
    day = op.Profiles({"hour": [1, 2], "load": [1, 0.5], "price_per_mwh": 100})
    assert decide(net, day).open_branches != ["tie"]
    found = decide(net, day, original=open_original(path, None, None))
    assert found.open_branches == ["tie"] and not found.proven_optimal
    assert found.verified.loss_kwh[0] == pytest.approx(19.726 * (1 + 0.5**2), rel=0.005)
    lead, text = results.finding(found, "two hours", "their price")
    assert lead == "Leave the switches as they are." and "OpenDSS overruled" in text


def test_a_weak_sun_is_not_cut_off_by_the_inverter_in_opendss(tmp_path):
    """The profile is what the inverter gives out, so its curves must not act a second time."""
    curve = "New XYCurve.half npts=2 xarray=[0 1] yarray=[0.5 0.5]"
    units = {"Generator": "kw=900", "PVSystem": "pmpp=900 kva=900 effcurve=half"}
    day = op.Profiles({"hour": [1], "load": 1.0, "sun": 0.1, "price_per_mwh": 100})
    losses = []
    for kind, size in units.items():
        unit = f"New {kind}.g bus1=b kv=11 pf=1 {size}"
        (path := tmp_path / f"{kind}.dss").write_text(f"{FALSE_SAVING}\n{curve}\n{unit}\n", "utf-8")
        net = op.import_network(path, balanced=True)
        net = net.replace(generators=net.generators.assign(p_kw=900.0)).with_profiles("load", "sun")
        losses.append(decide(net, day, original=open_original(path, None, None)).verified.loss_kwh)
    assert losses[1][0] == pytest.approx(losses[0][0], rel=1e-3)


def test_the_simulator_is_asked_about_the_stated_limits(named_grid):
    net = op.read_network(named_grid).constrained(v_max_pu=1.0001)
    found = decide(net, ONE_HOUR, original=open_original(named_grid, None, None))
    assert not found.verified.holds.any() and found.verified.qualifies.any()
    lead, text = results.finding(found, "an hour", "its price")
    assert lead.startswith("No configuration was found that keeps the limits. Close branch 2 (T)")
    assert "A limit is broken there" in text


def test_the_energy_not_supplied_is_that_of_the_whole_horizon():
    net, day = op.read_network("rbts2").with_profiles("load"), random_day(0, 6)
    day = day.assign({"load": np.linspace(0.2, 1, 6)})
    at_peak = {"base case": op.supply_reliability(net, day.select(5))}
    published_mwh = 37.746 * 0.6
    assert results.supply(day, at_peak).not_supplied_mwh.iloc[0] == pytest.approx(
        published_mwh, 1e-4
    )
