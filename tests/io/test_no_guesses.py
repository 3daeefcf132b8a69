"""A reader relies on what a file says and on what its structure proves. Otherwise it asks."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import openpoint as op
from openpoint.io.bundled import ROOT
from openpoint.publish.cli import main

CASES = Path(__file__).parent / "cases" / "tables"
LINES = (CASES / "hours_summed/lines.csv").read_text("utf-8")
LOADS = (CASES / "rating_dropped/bus.csv").read_text("utf-8")


def imported(files, **options):
    return op.import_network(files, base_kv=11, source=1, **options)


def refusal(files):
    with pytest.raises(op.InputError) as raised:
        imported(files)
    return str(raised.value)


def saved(folder, lines=LINES, loads=LOADS):
    (folder / "lines.csv").write_text(lines, "utf-8")
    (folder / "loads.csv").write_text(loads, "utf-8")
    return folder


def with_column(table, header, cell):
    first, *rows = table.splitlines()
    return "\n".join([f"{first},{header}", *(f"{row},{cell}" for row in rows)])


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("hours_summed", "steps in time.*Loads for several steps"),
        ("hour_columns_as_pq", "Loads for several steps.*--bus-table NAME$"),
        ("limits_as_load", "hold no loads"),
        ("pu_base_guessed", "--base-mva MVA$"),
        ("rating_dropped", r"rating in 'rate_A'.*\(5\) rate_A.*--branch-columns LIST$"),
        ("aligned_text", "aligned text.*divide both by commas"),
        ("line_codes", "conductor codes.*From any pandas tables"),
        ("study_code_below_case", "code of a study.*delete that code"),
    ],
)
def test_a_doubt_is_named_with_the_way_on(case, words):
    assert re.search(words, refusal(CASES / case), re.DOTALL)


def test_matpowers_layout_is_proposed(tmp_path):
    command = shlex.split(refusal(CASES / "constant_columns_as_load").splitlines()[-1])
    command[command.index("--out") + 1] = str(tmp_path / "out")
    assert main(command[1:]) == 0
    loss_kw = op.load_flow(op.read_network(tmp_path / "out")).loss_kw
    assert loss_kw == pytest.approx(43.056, abs=1e-3)


@pytest.mark.parametrize("header", ["rate_A", "I_bar", "Smax", "MVA", "Nennstrom", "thermal_lim"])
def test_a_column_that_may_be_a_rating_is_asked_about(tmp_path, header):
    assert "may have a rating" in refusal(saved(tmp_path, with_column(LINES, header, 1.2)))
    net = imported(tmp_path, branch_columns="from_bus,to_bus,r_ohm,x_ohm,closed,max_mva")
    assert net.branches.max_a.tolist() == pytest.approx([62.984] * 7, abs=1e-3)


@pytest.mark.parametrize(
    ("header", "cell"), [("Imax (Amper)", 62.984), ("Smax (kVA)", 1200), ("rating_mva", 1.2)]
)
def test_a_rating_with_its_unit_is_used(tmp_path, header, cell):
    net = imported(saved(tmp_path, with_column(LINES, header, cell)))
    assert net.branches.max_a.tolist() == pytest.approx([62.984] * 7, abs=1e-3)


def test_of_two_ratings_the_tighter_holds(tmp_path):
    lines = with_column(with_column(LINES, "max_a", 400), "Smax (MVA)", 1.2)
    assert imported(saved(tmp_path, lines)).branches.max_a.max() == pytest.approx(62.984, abs=1e-3)


@pytest.mark.parametrize("header", ["failure rate", "angmax", "year"])
def test_other_columns_raise_no_question(tmp_path, header):
    net = imported(saved(tmp_path, with_column(LINES, header, 1.2)))
    assert op.load_flow(net).loss_kw == pytest.approx(49.998, abs=1e-3)


@pytest.mark.parametrize(
    ("header", "is_summed"), [("phase", True), ("scenario", False), ("load name", False)]
)
def test_the_rows_of_a_bus_are_summed_only_if_they_are_no_steps(tmp_path, header, is_summed):
    second = with_column(LOADS, header, 2).partition("\n")[2]
    saved(tmp_path, loads=f"{with_column(LOADS, header, 1)}\n{second}")
    if not is_summed:
        assert "steps in time" in refusal(tmp_path)
    told = {} if is_summed else {"bus_columns": "bus,p_kw,q_kvar,label"}
    assert imported(tmp_path, **told).buses.p_kw.sum() == 2 * 2880


def test_the_recipes_for_codes_and_for_steps_work(tmp_path, monkeypatch):
    shutil.copytree(CASES / "line_codes", tmp_path, dirs_exist_ok=True)
    shutil.copy(CASES / "hours_summed/loads.csv", tmp_path / "steps.csv")
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "book/reference/import.md").read_text("utf-8")
    section = manual.partition("## From any pandas tables")[2].partition("\n## ")[0]
    exec("".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL)), {})

    assert imported(["branches.csv", "loads.csv"]).branches.r_ohm[2] == pytest.approx(0.64 * 0.82)
    net = imported([CASES / "hours_summed/lines.csv", "peaks.csv"])
    flow = op.load_flow(net, op.read_profiles("profiles.csv"))
    assert flow.load_kw.sum(axis=1).tolist() == pytest.approx([1728, 2304, 2880, 2592])
    assert flow.loss_kw.max() == pytest.approx(49.998, abs=1e-3)
