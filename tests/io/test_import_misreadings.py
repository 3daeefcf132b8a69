"""Feeders that invite a wrong reading. Each is read rightly, or refused with a way on."""

import re
import shlex
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from support import pandapower_grid

import openpoint as op
from openpoint.io.bundled import ROOT

CASES = Path(__file__).parent / "cases" / "tables"
LINES = "% from to r x\nline = [1 2 0.9 0.5; 2 3 1.1 0.6; 3 4 0.8 0.4; 2 5 1.2 0.7];\n"
BUSES = "% bus P(kW) Q(kvar)\nbus = [1 0 0; 2 400 200; 3 500 200; 4 600 300; 5 300 100];\n"
BASES = "MVAb = 10; kVb = 11; Zbase = kVb^2 / MVAb; Sbase = 1000 * MVAb;\n"
P_KW, R_OHM = [0, 400, 500, 600, 300], [0.9, 1.1, 0.8, 1.2]


def imported(*files, **options):
    return op.import_network(files, **{"base_kv": 11, "source": 1} | options)


def saved(folder, **texts):
    for name, text in texts.items():
        (folder / name.replace("_", ".")).write_text(text, "utf-8")
    return folder


@pytest.mark.parametrize(
    ("files", "loss_kw"),
    [
        ("edit_length.m", 16.0),
        ("edit_generation.m", 25.5),
        ("edit_growth.m", 113.7),
        ("headers/lines.csv headers/loads.csv", 2.480),
        ("headers/rated.csv headers/plain.csv", 2.480),
        ("complex.m", 2.480),
        ("case_in_function.m", 1.546),
        ("case_with_own_field.m", 1.546),
    ],
)
def test_the_loss_is_that_of_a_separate_load_flow(files, loss_kw):
    net = imported(*(CASES / name for name in files.split()))
    assert op.load_flow(net).loss_kw == pytest.approx(loss_kw, rel=3e-3)


@pytest.mark.parametrize(
    ("edit", "p_kw", "r_ohm"),
    [
        ("line(:,3:4) = line(:,3:4) * MVAb / kVb^2; bus(:,2:3) = bus(:,2:3) / Sbase;", P_KW, R_OHM),
        ("bus(:,2:3) = bus(:,2:3) * 1e-3; bus(:,2:3) = bus(:,2:3) / MVAb;", P_KW, R_OHM),
        ("for k = 1:4, line(k,3) = line(k,3) / Zbase; end", P_KW, R_OHM),
        (
            "bus(:,2) = bus(:,2) / Sbase; bus(4,2) = bus(4,2) - 0.05;",
            [0, 400, 500, 100, 300],
            R_OHM,
        ),
        ("bus(:,2) = bus(:,2) / Sbase; bus(2,2) = 700 / Sbase;", [0, 700, 500, 600, 300], R_OHM),
        ("bus(:,2) = 2 * bus(:,2) / Sbase;", [0, 800, 1000, 1200, 600], R_OHM),
        ("baseload = 2; bus(:,2) = bus(:,2) / baseload;", [0, 200, 250, 300, 150], R_OHM),
        ("n = [1; 2; 1; 2]; line(:,3) = line(:,3) ./ n / Zbase;", P_KW, [0.9, 0.55, 0.8, 0.6]),
        ("bus(:,2) = 2 * bus(:,2) / (1000 * MVAb);", [0, 800, 1000, 1200, 600], R_OHM),
        ("kva = 800; bus(:,2) = bus(:,2) * kva / 400;", [0, 800, 1000, 1200, 600], R_OHM),
        ("Vb = 11000; line(:,3) = line(:,3) * Sbase * 1000 / Vb^2;", P_KW, R_OHM),
        ("Zo = kVb^2 / MVAb; line(:,3) = line(:,3) / Zo;", P_KW, R_OHM),
        ("line(:,3) = line(:,3) / Zbase; line(:,3) = line(:,3) * Zbase;", P_KW, R_OHM),
        ("bus(:,3) = bus(:,3) / 1000; bus(:,2) = 2 * bus(:,3);", [0, 400, 400, 600, 200], R_OHM),
        ("return\nbus(:,2) = 2 * bus(:,2);", P_KW, R_OHM),
        ("function bus = doubled(bus)\nbus(:,2) = 2 * bus(:,2);", P_KW, R_OHM),
        ("for k = 1:5, bus(k,4) = solved(k); end", P_KW, R_OHM),
    ],
)
def test_only_a_change_of_units_is_left_unapplied(tmp_path, edit, p_kw, r_ohm):
    net = imported(saved(tmp_path, feeder_m=BASES + LINES + BUSES + edit))
    assert net.buses.p_kw.tolist() == pytest.approx(p_kw)
    assert net.branches.r_ohm.tolist() == pytest.approx(r_ohm)


@pytest.mark.parametrize(
    "edit",
    [
        "for k = 2:5, bus(k,2) = 1.5 * bus(k,2) / Sbase; end",
        "if peak, bus(:,2) = 2 * bus(:,2); end",
        "bus(:,2) = growth(bus(:,2)) / Sbase;",
        "line(2,:) = [];",
        "line(:,3) = line(:,3) / (11^2 / 10);",
        "for k = 2:3, bus(k,2) = bus(k,2) / 1000; end",
        "eval('bus(:,2) = 2 * bus(:,2);')",
        "bus(:,2) = bus(:,2) / 1000; P = bus(:,2); bus(:,3) = P / 2;",
        "[bus, line] = extended(bus, line);",
    ],
)
def test_an_edit_that_cannot_be_followed_stops_the_import(tmp_path, edit):
    with pytest.raises(op.InputError, match="line 6: .* cannot be followed.*save"):
        imported(saved(tmp_path, feeder_m=BASES + LINES + BUSES + edit))


@pytest.mark.parametrize(
    "script",
    [
        "% from to Z\nline = [1 2 0.35+0.21i; 2 3 0.52+j*0.3];\n% bus S\nb = [2 210+70j; 3 9+4i];",
        "from = [1 2]; to = [2 3]; Z = [0.35-0.21i 0.52-0.3i]'; bus = [2 3]; S = [210+70i 9+4i];",
    ],
)
def test_complex_numbers_are_two_columns(tmp_path, script):
    net = imported(saved(tmp_path, feeder_m=script))
    assert net.branches.x_ohm.tolist() == [0.21, 0.3]
    assert net.buses.q_kvar.tolist() == [0, 70, 4]


def test_parallel_scaling_and_capacitance_count_as_in_pandapower():
    folder, peer = CASES / "unused_columns", pandapower_grid("empty")
    with pytest.raises(op.InputError, match="--frequency-hz HZ"):
        imported(folder, source=0)
    pp.create_ext_grid(peer, pp.create_buses(peer, 3, 11)[0])
    for line in pd.read_csv(folder / "line.csv").to_dict("records"):
        pp.create_line_from_parameters(peer, **line, max_i_ka=1)
    for load in pd.read_csv(folder / "load.csv").to_dict("records"):
        pp.create_load(peer, **load)
    pp.runpp(peer, numba=False)
    net = imported(folder, source=0, frequency_hz=50)
    assert op.load_flow(net).loss_kw == pytest.approx(1000 * peer.res_line.pl_mw.sum())


@pytest.mark.parametrize(("header", "cell"), [("tap1", "+5%"), ("ratio", 0.9), ("Scaling (%)", 80)])
def test_a_column_that_would_change_the_answer_is_left_out_only_when_told(tmp_path, header, cell):
    lines = f"from,to,r,x,{header}\n1,2,1,1,{cell}\n"
    files = saved(tmp_path, a_csv=lines, b_csv="bus,p,q\n2,90,40\n")
    with pytest.raises(op.InputError, match="changes the answer.*--branch-columns"):
        imported(files)
    assert len(imported(files, branch_columns="from_bus,to_bus,r_ohm,x_ohm,_").buses) == 2


@pytest.mark.parametrize(
    "nodes",
    [
        (CASES / "no_loads/nodes.csv").read_text("utf-8"),
        "node,east,north\n1,10,80\n2,35,20\n3,60,45\n4,85,10\n5,40,60\n",
    ],
)
def test_files_without_loads_get_no_command(tmp_path, nodes):
    with pytest.raises(op.InputError, match="hold no loads") as raised:
        op.import_network([CASES / "no_loads/lines.csv", saved(tmp_path, nodes_csv=nodes)])
    assert "openpoint import" not in str(raised.value)


def test_what_the_files_give_no_evidence_of_is_left_blank(tmp_path):
    lines = "from,to,r,x\n3,1,1,1\n3,2,1,1\n1,2,1,1\n2,4,1,1\n"
    with pytest.raises(op.InputError) as raised:
        op.import_network(saved(tmp_path, a_csv=lines, b_csv="bus,p,q\n2,90,40\n3,9,4\n4,9,4\n"))
    command = shlex.split(str(raised.value).splitlines()[-1])
    assert command[-6:] == ["--source", "BUS", "--ties", "LIST", "--base-kv", "KV"]


def test_a_refusal_that_no_option_settles_points_to_the_recipe_and_that_works(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(saved(tmp_path, a_csv="from,to,r,x\n1,2,1,1\n", b_csv="bus,kVA\n2,90\n"))
    with pytest.raises(op.InputError, match='kVA alone.*See "From any pandas tables"'):
        imported(".")
    manual = (ROOT / "book/reference/import.md").read_text("utf-8")
    exec(re.search(r"## From any pandas tables.*?```python\n(.*?)```", manual, re.DOTALL)[1], {})
    assert op.load_flow(op.read_network("my_feeder")).loss_kw == pytest.approx(2.480, abs=1e-3)
