"""What OpenDSS and pandapower really do with a command, a shape, a file or an option."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from circuits import FEEDERS, loss_kw, script, solved
from support import pandapower_grid

import openpoint as op
from openpoint.io.importer.opendss import shapes

pytestmark = pytest.mark.usefixtures("opendss_here")

CASES = Path(__file__).parent / "cases" / "opendss"
CAPACITY = ["New EnergyMeter.m element=line.l1", "Edit Line.l1 normamps=50 emergamps=60"]
CAPACITY += ["Set VoltageBases=[11]", "CalcVoltageBases", "Solve", "Capacity start=0.1"]


def with_profiles(path, out):
    op.import_network(path, out)
    return op.read_network(out), op.read_profiles(out / "profiles.csv")


def test_estimate_changes_the_loads():
    net = op.import_network(CASES / "estimate.dss")
    assert op.load_flow(net).loss_kw == pytest.approx(92.978, abs=2e-3)


@pytest.mark.parametrize("commands", [CAPACITY, ["? Load.a.kw", "~ kw=900"]])
def test_other_commands_that_seem_only_to_report(tmp_path, commands):
    path = script(tmp_path, *FEEDERS, *commands)
    ours = op.load_flow(op.import_network(path)).loss_kw
    assert ours == pytest.approx(loss_kw(solved(path, "buildy")), rel=1e-4)
    assert ours != pytest.approx(loss_kw(solved(script(tmp_path, *FEEDERS))), rel=0.01)


def test_a_dispatched_generator_runs_only_when_it_is_called(tmp_path):
    made = op.load_flow(*with_profiles(CASES / "dispatched.dss", tmp_path / "out")).generation_kw
    assert made.to_numpy().sum() == pytest.approx(4799, abs=2)
    assert (made.to_numpy() > 1).sum() == 6


def test_a_shape_that_is_mapped_to_memory(tmp_path):
    _, day = with_profiles(CASES / "mapped_shape/circuit.dss", tmp_path / "out")
    assert day.values[0] == pytest.approx(np.loadtxt(CASES / "mapped_shape/day.csv"), rel=1e-5)


def test_profiles_that_disagree_with_opendss_are_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(shapes, "_multipliers", lambda row, powers: [np.ones(24)] * 2)
    with pytest.raises(op.InputError, match="kW of generation, but the profiles would give"):
        op.import_network(CASES / "dispatched.dss", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_files_are_found_in_any_folder_and_spelling(tmp_path):
    spellings = ["mult=(file=day.csv)", 'mult="file=day(1).csv"', "csv=day.csv", "c=@name"]
    folder = tmp_path / "feeder (1)"
    folder.mkdir()
    for name in ("day.csv", "day(1).csv"):
        (folder / name).write_text("0.25\n0.75\n", "utf-8")
    commands = ["var @name=day.csv", *FEEDERS]
    for load, spelling in zip("abcd", spellings, strict=True):
        commands += [f"New Loadshape.{load} npts=2 {spelling}", f"Load.{load}.daily={load}"]
    commands.append("Loadshape.c.csvfile=DAY.csv")
    _, day = with_profiles(script(folder, *commands), tmp_path / "out")
    assert day.values.tolist() == [[0.25, 0.75]] * 4
    assert op.verify(tmp_path / "out/original/circuit.dss", []).holds.all()


def test_the_rating_of_a_coupler_without_impedance_is_checked():
    grid = pandapower_grid("case33bw")
    bus = pp.create_bus(grid, 12.66)
    pp.create_load(grid, bus, 3.4)
    pp.create_switch(grid, 0, bus, "b", in_ka=0.05)
    (row,) = op.verify(grid, [32, 33, 34, 35, 36]).itertuples()
    assert row.violations == [f"branch switch 0: {3400 / 12.66 / 3**0.5:.1f} A is above max_a 50"]


def test_a_limit_that_cannot_be_checked_is_not_reported_as_kept(tmp_path):
    path = script(tmp_path, *FEEDERS, "Edit Vsource.source x1=1")
    net = op.import_network(path)
    renamed = net.replace(
        buses=net.buses.rename(index={"d": "Farm"}).assign(v_min_pu=0.5),
        branches=net.branches.replace({"to_bus": {"d": "Farm"}}).assign(max_a=900),
        loads=net.loads.replace({"bus": {"d": "Farm"}}),
    )
    (row,) = op.verify(path, op.load_flow(renamed)).itertuples()
    assert (row.holds, row.unchecked) == (False, ["branch vsource.source", "bus Farm"])


def test_an_option_that_skips_results_still_gives_the_loss():
    grid = pandapower_grid("case33bw")
    pp.set_user_pf_options(grid, only_v_results=True)
    assert op.verify(grid, [6, 8, 13, 31, 36]).loss_kw[0] == pytest.approx(139.55, abs=0.01)


def test_a_bus_with_no_load_and_no_supply_is_left_out():
    grid = pandapower_grid("case33bw")
    _, spare = pp.create_buses(grid, 2, 12.66)
    pp.create_load(grid, spare, 0)
    pp.create_line(grid, 5, spare, 1, "NAYY 4x50 SE", in_service=False)
    with pytest.warns(UserWarning, match="bus 33, 34 has no load and no supply"):
        net = op.read_network(grid)
    assert op.verify(grid, op.reconfigure(net)).loss_kw[0] == pytest.approx(139.55, abs=0.01)
    pp.create_line(grid, 9, spare, 1, "NAYY 4x50 SE", in_service=False)
    with pytest.warns(UserWarning, match="bus 33 has"):
        assert spare in op.read_network(grid).buses.index  # it may be a route


def test_a_spare_transformer_keeps_its_iron_loss():
    grid = pandapower_grid("case33bw")
    spare = pp.create_bus(grid, 0.4)
    pp.create_transformer_from_parameters(grid, 5, spare, 0.4, 12.66, 0.4, 1, 4, 5, 2)
    pp.create_switch(grid, spare, 0, "t", closed=False)
    with pytest.warns(UserWarning, match="bus 33 has no load and no supply"):
        flow = op.load_flow(op.read_network(grid))
    assert flow.loss_kw == pytest.approx(op.verify(grid, flow).loss_kw[0], rel=1e-6)
    assert flow.loss_kw > 207
