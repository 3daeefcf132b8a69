"""Answers put into the owner's own model."""

import contextlib
import io

import pandapower as pp
import pytest
from circuits import FALSE_SAVING, FEEDERS, TIE, line, load, loss_kw, script, solved
from support import pandapower_grid

import openpoint as op
from openpoint.publish.cli import main

pytestmark = pytest.mark.usefixtures("opendss_here")


def test_results_plans_and_lists_are_solved_by_opendss(tmp_path):
    path = script(tmp_path, *FEEDERS, TIE)
    net = op.import_network(path)
    plan = op.plan_switching(net, op.Profiles({"hour": [1, 2]}), 0)
    table = op.verify(path, [["t"], op.reconfigure(net, v_min_pu=0.999), plan, ["l2", "t"]])
    switched = solved(path, "enable line.t", "open line.l3 1")
    assert table.loss_kw[0] == pytest.approx(loss_kw(solved(path)))
    assert table.loss_kw[2] == pytest.approx(loss_kw(switched))
    assert table.v_min_pu[2] == pytest.approx(min(switched.Circuit.AllBusMagPu()))
    assert table.unserved_kw.tolist() == [0, 0, 0, 1400]
    assert table.violations.map(len).tolist() == [0, 1, 0, 0]
    assert table.converged.all()


def test_the_command_fails_where_a_phase_is_lost(tmp_path, capsys):
    path = script(tmp_path, *FEEDERS, line("t", "c.1", "d.1", more="enabled=no"))
    assert main(["verify", str(path), "--open", "t", "--open", "l3"]) == 1
    report = capsys.readouterr().out
    assert report.index("Base case") < report.index("t open") < report.index("600.0")
    assert "does NOT hold in OpenDSS: With l3 open." in report


def test_a_saving_that_the_simulator_does_not_bear_out(tmp_path, capsys):
    (path := tmp_path / "circuit.dss").write_text(FALSE_SAVING, "utf-8")
    assert main(["verify", str(path)]) == 0
    assert "Least loss found:\n  no change" in (report := capsys.readouterr().out)
    assert "19.726" in report and "22.892" not in report
    assert main(["verify", str(path), "--open", "n2"]) == 0
    assert "NO saving: in OpenDSS, it loses 3.166 kW more" in capsys.readouterr().out


def test_an_old_violation_is_told_from_a_new_one(tmp_path, capsys):
    grid = pandapower_grid("case33bw")
    grid.line.loc[0, "max_i_ka"] = 0.1  # the whole feeder hangs on it
    pp.to_json(grid, str(path := tmp_path / "grid.json"))
    assert main(["verify", str(path), "--open", "6,8,13,31,36"]) == 1
    report = capsys.readouterr().out
    assert "Broken, as in the base case: branch 0" in report and "The saving is real" in report
    assert "was broken before" in report and "NOT hold" not in report
    grid.line.loc[32, "max_i_ka"] = 0.001
    row = op.verify(grid, [6, 8, 13, 31, 36]).iloc[0]
    assert [text[:9] for text in row.new_violations] == ["branch 32"] and not row.does_no_harm


def test_closing_across_unlike_phases_never_passes(tmp_path):
    path = script(tmp_path, *FEEDERS, line("t", "c.1.2.3", "d.2.3.1", more="enabled=no"))
    assert op.verify(path, ["l3"]).violations[0] == ["branch t: closing it joins unlike phases"]


def test_the_commands_make_the_switching_in_the_scripts_own_code_page(tmp_path):
    tie = line("связь", "c", "d", more="enabled=no")
    path = script(tmp_path, *FEEDERS, tie, load("s", 1), encoding="cp1251")
    command = ["verify", path, "--encoding", "cp1251", "--commands", tmp_path / "switch.dss"]
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        assert main(list(map(str, command))) == 0
    both = tmp_path / "both.dss"
    files = (path, tmp_path / "switch.dss")
    both.write_text("".join(file.read_text("cp1251") for file in files), "utf-8")
    expected = solved(script(tmp_path, *FEEDERS, TIE), "enable line.t", "open line.l3 1")
    assert loss_kw(solved(both)) == pytest.approx(loss_kw(expected))


def test_a_pandapower_net_is_solved_by_runpp(tmp_path, capsys):
    grid = pandapower_grid("case33bw")
    pp.to_json(grid, str(path := tmp_path / "grid.json"))
    ties = [32, 33, 34, 35, 36]
    table = op.verify(grid, [ties, [6, 8, 13, 31, 36], [*ties, 16]])
    assert table.loss_kw[:2].tolist() == pytest.approx([202.677, 139.551], abs=1e-3)  # published
    assert table.unserved_kw.tolist() == pytest.approx([0, 0, 90])
    assert grid.line.in_service.sum() == 32

    assert main(["verify", str(path)]) == 0
    assert main(["verify", str(path), "--open", "6,8,13,31,36", "--v-min-pu", "0.94"]) == 1
    assert "0.9378 pu is below v_min_pu 0.94" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("configurations", "words"),
    [([[99]], "unknown branch 99"), ("7", "lists of open branches"), (None, "lists of open")],
)
def test_refusals(configurations, words):
    with pytest.raises(op.InputError, match=words):
        op.verify(pandapower_grid("case33bw"), configurations)


def test_a_result_from_another_network_is_refused():
    with pytest.raises(op.InputError, match="the original has no branch"):
        op.verify(pandapower_grid("case33bw"), op.reconfigure(op.read_network("example")))
