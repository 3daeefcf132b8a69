"""Baran and Wu's feeder in the shapes that people keep it in. Each must give its published loss."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import openpoint as op
from openpoint.io.bundled import ROOT
from openpoint.publish.cli import main

FEEDER = op.read_network("baranwu33")
LINES = [[b.Index, b.from_bus, b.to_bus, b.r_ohm, b.x_ohm] for b in FEEDER.branches.itertuples()]
LOADS = [[b.Index, b.p_kw, b.q_kvar] for b in FEEDER.buses.itertuples()]
STATES = [[*line, int(line[0] < 33)] for line in LINES]
OHMS = 12.66**2 / 10
PER_UNIT = [[n, a, b, r / OHMS, x / OHMS] for n, a, b, r, x in LINES]
WITH_LOADS = [[*line, *(LOADS[line[2] - 1][1:] if line[0] < 33 else ("", ""))] for line in LINES]
KNOWN = "--base-kv 12.66 --source 1 --ties 33-37"


def scaled(factor):
    return [[n, p * factor, q * factor] for n, p, q in LOADS]


def text(rows, header="", delimiter=","):
    body = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    return f"{header}\n{body}" if header else body


def matrix(name, rows, after=""):
    return f"{name} = [\n{text(rows, delimiter=' ')}]{after};\n"


def beside(left, right, gap=0):
    left = left + [[None] * len(left[0])] * (len(right) - len(left))
    return [[*a, *[None] * gap, *b] for a, b in zip(left, right, strict=True)]


def sheet(headers, rows):
    return [headers.split(","), *rows]


def write(files):
    for name, content in files.items():
        if name.endswith(".mat"):
            savemat(name, content, do_compression=True)
        elif name.endswith(".xlsx"):
            workbook = openpyxl.Workbook(write_only=True)
            for title, rows in content.items():
                page = workbook.create_sheet(title)
                for row in rows:
                    page.append(row)
            workbook.save(name)
        else:
            Path(name).write_text(content, "utf-8")
    return shlex.join(files)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    return main(shlex.split(command.removeprefix("openpoint ")))


def assert_is_the_feeder():
    with warnings.catch_warnings(action="error"):
        net = op.read_network("out")
    assert op.load_flow(net).loss_kw == pytest.approx(202.677, abs=1e-3)
    assert net.closed.tolist() == FEEDER.closed.tolist()
    assert net.switchable.all()


CSV = {"lines.csv": text(STATES, "No,FROM,TO,R,X,STATUS"), "n.csv": text(LOADS, "NODES,PD,QD")}
BUS, BRANCH = "Bus,P (kW),Q (kVAr)", "Br. No,Sending,Receiving,R,X"
CASE = {
    "baseMVA": 10.0,
    "version": "2",
    "bus": [[n, 1 + 2 * (n == 1), p, q, 0, 0, 1, 1, 0, 12.66, 1, 2, 0] for n, p, q in scaled(1e-3)],
    "gen": [[1, 0, 0, 9, -9, 1, 10, 1]],
    "branch": [[*line[1:], 0, 0, 0, 0, 0, 0, line[0] < 33] for line in PER_UNIT],
}
# Their headers, or comments, say what the columns are.
HEADED = {
    "two files": CSV,
    "long names": {
        "a.csv": text(
            LINES, "Line No.,Sending End Bus,Receiving End Bus,Resistance R (Ω),X [ohms]"
        ),
        "b.csv": text(scaled(1e-3), "Bus Number,Real Power Load in MW,Reactive load (MVAr)"),
    },
    "German": {
        "a.csv": text(LINES, "Leitung;Von;Nach;R/Ohm;X/Ohm", ";").replace(".", ","),
        "b.csv": text(LOADS, "Knoten;Wirkleistung;Blindleistung", ";").replace(".", ","),
    },
    "spaces": {
        "a.txt": "Line data\n\n" + text(LINES, "Line no  From  To  R (ohm)  X (ohm)", "   "),
        "b.txt": text(LOADS, "# bus P Q", " "),
    },
    "one table": {"a.csv": text(WITH_LOADS, "k,i,j,r,x,PL,QL")},
    "per kilometre": {
        "a.csv": text(
            [[a, b, 500, 2 * r, 2 * x] for _, a, b, r, x in LINES],
            "from,to,Length (m),R (ohm/km),X",
        ),
        "b.csv": text(LOADS[1:], "node,kW,kvar"),
    },
    "power factors": {
        "a.csv": text(LINES, BRANCH),
        "b.csv": text(
            [[n, np.hypot(p, q), p / np.hypot(p, q)] for n, p, q in LOADS[1:]], "Bus,kVA,pf"
        ),
    },
    "side by side": {"a.xlsx": {"S": [[], *beside(sheet(BUS, LOADS), sheet(BRANCH, LINES))]}},
    "a gap, a row apart": {
        "a.xlsx": {"S": beside([[None] * 3, *sheet("No,P,Q", LOADS)], sheet(BRANCH, LINES), 2)}
    },
    "numbered alike": {
        "a.xlsx": {"S": beside(sheet("No,P,Q", LOADS), sheet("No,From,To,R,X", LINES))}
    },
    "stacked, with units and a total": {
        "a.xlsx": {
            "S": [
                ["Loads"],
                *sheet("Bus,P,Q", [[None, "MW", "Mvar"], *scaled(1e-3), ["Total", 3.715, 2.3]]),
                ["Lines"],
                *sheet(BRANCH, [*LINES[:32], ["Tie lines"], *LINES[32:]]),
            ]
        }
    },
    "folded": {
        "a.xlsx": {
            "Lines": sheet(BRANCH, LINES),
            "Loads": sheet(f"{BUS},{BUS}", beside(LOADS[17:], LOADS[:17])),
        }
    },
    "Chinese": {
        "a.xlsx": {
            "1": sheet("支路,首端,末端,电阻Ω,电抗Ω,状态", STATES),
            "2": sheet("节点,p(MW),q(MVAR)", scaled(1e-3)),
        }
    },
    "ties on a sheet": {
        "a.xlsx": {
            "Lines": sheet(BRANCH, LINES[:32]),
            "Tie lines": sheet(BRANCH, LINES[32:]),
            "Loads": sheet(BUS, LOADS),
        }
    },
    "comments and conversions": {
        "a.m": "clc; KVb = 12.66; MVAb = 100; Zb = KVb^2 / MVAb;\n% no from to R(ohm) X(ohm)\n"
        + matrix("L", LINES)
        + "%  Bus no   P (kW)   Q (kvar)\n"
        + matrix("B", LOADS)
        + "L(:, 4:5) = L(:, 4:5) / Zb;\nfor i = 1:33\n B(i, 2) = B(i, 2) / (1000 * MVAb);\nend\n"
        + "V = sweep(L, B); system('touch marker');"
    },
    "an edit": {
        "a.m": "% no from to r x\n"
        + matrix("data.line", LINES)
        + "% bus p q\n"
        + matrix("data.bus", scaled(0.5))
        + "data.bus(:, 2:3) = 2 * data.bus(:, 2:3);"
    },
    "vectors": {
        "a.m": "".join(
            f"{name} = [{' '.join(map(str, column))}]';\n"
            for name, column in zip(
                ["from", "to", "R", "X", "Pload", "Qload"],
                [*np.transpose(LINES)[1:], *np.transpose(LOADS)[1:]],
                strict=True,
            )
        )
    },
    "a case": {"a.mat": {"mpc": CASE}},
}
UNHEADED = {
    "bare numbers": {
        "linedata.m": text([[*line, 400] for line in STATES], delimiter=" "),
        "loaddata.m": text(LOADS, delimiter="\t"),
    },
    "nameless": {"a.txt": text([line[1:] for line in LINES]), "b.txt": text(scaled(1e-3))},
    "from zero": {
        "a.txt": text([[n, a - 1, b - 1, r, x] for n, a, b, r, x in LINES]),
        "b.txt": text([[n - 1, p, q] for n, p, q in LOADS]),
    },
    "one table": {
        "a.dat": text([[cell or 0 for cell in row] for row in WITH_LOADS], delimiter=" ")
    },
    "saved as ASCII": {
        name: "".join("".join(f"   {cell:.7e}" for cell in row) + "\n" for row in rows)
        for name, rows in (("a.txt", STATES), ("b.txt", LOADS))
    },
    "loads before impedances": {
        "a.txt": text([[*row[:3], row[5] or 0, row[6] or 0, *row[3:5]] for row in WITH_LOADS])
    },
    "AMPL": {
        "a.dat": text(LOADS, "param: N: Pd Qd :=", " ")
        + text([line[1:] for line in LINES], ";\nparam: L: R X :=", " ")
    },
    "short ties": {"a.txt": text(WITH_LOADS, delimiter=" ")},
    "one file, with titles": {
        "a.txt": text(LOADS, "33 buses\nLoads", " ")
        + text(LINES[:32], "Lines", " ")
        + text(LINES[32:], "Tie lines", " ")
    },
    "a bare sheet": {"a.xlsx": {"S": beside(LOADS, LINES, 1)}},
    "unknown headers": {
        "a.csv": text(LINES, "Hat,Baş,Son,Direnç,Tepki"),
        "b.csv": text(scaled(1e-3), "Bara,Etkin (MW),Tepkin (MVAr)"),
    },
    "a script": {"a.m": f"function V = f(k)\n{matrix('busdata', LOADS)}{matrix('ld', STATES)}end"},
    "with types and voltages": {
        "a.m": matrix("b", [[n, 1 + 2 * (n == 1), 1.0, 0, p, q, 0] for n, p, q in LOADS])
        + matrix("lines", LINES[:32])
        + matrix("tie", [line[1:] for line in LINES[32:]])
    },
    "two feeders": {
        "a.m": matrix("bus", LOADS) + matrix("line", LINES) + matrix("line", LINES[:9])
    },
    "per unit": {
        "a.m": "baseMVA = 10; Vbase = 12660;\n% n from to r(pu) x(pu)\n"
        + matrix("line", PER_UNIT)
        + matrix("bus", scaled(1e-3))
    },
    "watts": {"a.mat": {"Line_data": [line[1:] for line in LINES], "Bus_data": scaled(1000)}},
}


@pytest.mark.parametrize("shape", HEADED)
def test_headers_settle_columns_and_units(shape, capsys):
    assert run(f"import {write(HEADED[shape])} --out out {KNOWN}") == 0
    assert_is_the_feeder()
    printed = capsys.readouterr().out
    for words in ("33, at 12.66 kV", "33, 34, 35, 36, 37", "3,715.0 kW", "202.677", "0.9131 pu"):
        assert words in printed
    assert not Path("marker").exists()


ENDS, POWERS = "--branch-columns branch,from_bus,to_bus", "--bus-columns bus,p_kw,q_kvar"
UNNUMBERED = f"--branch-columns from_bus,to_bus,r_ohm,x_ohm {POWERS}"
ANSWERS = {
    **dict.fromkeys(UNHEADED, f"{ENDS},r_ohm,x_ohm {POWERS}"),
    **dict.fromkeys(["one table", "short ties"], f"{ENDS},r_ohm,x_ohm,p_kw,q_kvar"),
    "nameless": f"{UNNUMBERED} --power-unit MW",
    "watts": f"{UNNUMBERED} --power-unit W",
    "AMPL": UNNUMBERED,
    "loads before impedances": f"{ENDS},p_kw,q_kvar,r_ohm,x_ohm",
    "with types and voltages": f"{ENDS},r_ohm,x_ohm --bus-columns bus,_,_,_,p_kw,q_kvar",
    "two feeders": f"--branch-table 'line 1' {ENDS},r_ohm,x_ohm {POWERS}",
    "per unit": f"{POWERS} --power-unit MW",
}


@pytest.mark.parametrize("shape", UNHEADED)
def test_columns_without_headers_are_left_to_their_owner(shape, capsys):
    command = f"import {write(UNHEADED[shape])} --out out --base-kv 12.66"
    assert run(command) == 2
    assert re.search("--\\S+ (LIST|NAME)$", capsys.readouterr().err)
    if run(f"{command} {ANSWERS[shape]}"):  # the source and the ties may still be proposed
        assert run(capsys.readouterr().err.splitlines()[-1].strip()) == 0
    assert_is_the_feeder()


@pytest.mark.parametrize("state", ["STATUS", "Switch"])
def test_it_asks_once_and_the_proposed_command_is_right(state, capsys):
    files = CSV | {"lines.csv": text(STATES, f"No,From,To,R,X,{state}")}
    assert run(f"import {write(files)} --out out --base-kv 12.66") == 2
    assert not Path("out").exists()
    assert run(capsys.readouterr().err.splitlines()[-1].strip()) == 0
    assert_is_the_feeder()


@pytest.mark.parametrize(
    ("files", "given", "proposal"),
    [
        (CSV, "--source 1", "--base-kv KV"),
        (CSV, "--base-kv 12.66", "--source 1"),
        (HEADED["side by side"], "--base-kv 12.66 --source 1", "--ties 33,34,35,36,37"),
        (CSV | {"n.csv": text(scaled(1e-3), "bus,P,Q")}, KNOWN, "--power-unit UNIT"),
        (CSV | {"lines.csv": text(PER_UNIT, "No,From,To,R,X")}, KNOWN, "--base-mva MVA"),
        (CSV | {"n.csv": text(scaled(1e3), "bus,P,Q")}, KNOWN, "--power-unit UNIT"),
        (
            CSV | {"lines.csv": text(STATES, "Length,FROM,TO,R,X,STATUS")},
            KNOWN,
            "--branch-columns LIST",
        ),
    ],
)
def test_nothing_that_changes_the_answer_is_guessed(files, given, proposal, capsys):
    assert run(f"import {write(files)} --out out {given}") == 2
    assert proposal in capsys.readouterr().err.splitlines()[-1]


def test_per_unit_and_skipped_columns_from_python(capsys):
    write({"a.txt": text([[*line, 7] for line in PER_UNIT]), "b.txt": text(scaled(1e-3))})
    op.import_network(
        ["a.txt", "b.txt"],
        "out",
        base_kv=12.66,
        source=1,
        ties=["21-8", 34, "35:37"],
        bus_columns=["bus", "p_kw", "q_kvar"],
        branch_columns="branch,from_bus,to_bus,r_ohm,x_ohm,_",
        power_unit="MW",
        base_mva=10,
    )
    assert_is_the_feeder()
    assert "column 6  not used" in capsys.readouterr().out


def test_lists_of_columns_may_give_any_order():
    files = {"a.txt": text(row[::-1] for row in LINES), "b.txt": text(row[::-1] for row in LOADS)}
    lists = "--branch-columns x_ohm,r_ohm,to_bus,from_bus,branch --bus-columns q_kvar,p_kw,bus"
    assert run(f"import {write(files)} --out out {KNOWN} {lists}") == 0
    assert_is_the_feeder()


def test_a_file_that_says_everything_needs_no_options():
    buses = "Name,Type,Vn (kV),V (pu),P (kW),Q (kvar),Pg,Qc,X,Y\nGrid,slack,11,1.02,,,,,0,0\n"
    buses += "Mill,PQ,11,1,500,200,100,50,1,0\nFarm,PQ,11,1,300,100,,,1,1\n"
    lines = "ID,From,To,R,X,Imax (kA),State\nA,Grid,mill,2,1,0.2,closed\nB,Mill,Farm,1,1,,NC\n"
    lines += "C,Grid,Farm,3,1,,NO\n"
    write({"a.csv": buses, "b.csv": lines})
    net = op.import_network(".")
    assert (net.sources, net.open_branches) == (["Grid"], ["C"])
    assert net.buses.loc["Mill", ["p_kw", "shunt_kvar", "x"]].tolist() == [500, -50, 1]
    assert (net.buses.source_v_pu["Grid"], net.branches.max_a["A"]) == (1.02, 200)
    assert net.generators[["bus", "p_kw"]].to_numpy().tolist() == [["Mill", 100]]


def test_several_sources(capsys):
    net = op.read_network("civanlar16")
    lines = text(net.branches[["from_bus", "to_bus", "r_ohm", "x_ohm"]].to_numpy(), "f,t,r,x")
    loads = text(net.buses.reset_index()[["bus", "p_kw", "q_kvar"]].to_numpy(), "bus,p,q")
    assert run(f"import {write({'a.csv': lines, 'b.csv': loads})} --out out --base-kv 23") == 2
    assert run(capsys.readouterr().err.splitlines()[-1].strip()) == 0
    assert op.load_flow(op.read_network("out")).loss_kw == pytest.approx(511.436, abs=1e-3)


@pytest.mark.parametrize(
    ("files", "given", "words"),
    [
        (CSV, "--base-kv 1 --source 1 --power-unit kW", "Check the units"),
        (CSV, "--base-kv 12.66 --source 1 --ties 1", "Check the sources and ties"),
        (CSV, "--base-kv 12.66 --source 99", "unknown bus 99"),
        (CSV, "--base-kv 12.66 --source 1 --ties 9-15", "may be a range"),
        (CSV, "--base-kv nan", "base_kv"),
        (CSV, f"{KNOWN} --bus-columns bus,pkww,q_kvar", "Did you mean 'p_kw'"),
        (HEADED["Chinese"], f"{KNOWN} --power-unit kW", "header says mw"),
        (HEADED["Chinese"], f"{KNOWN} --base-mva 10", "header says ohms"),
        (CSV | {"n.csv": text([*LOADS, [34, 5, 5]], "bus,p,q")}, KNOWN, "reaches bus 34"),
        (CSV | {"n.csv": text([[2, "1O0", 5], [3, 1, 1]], "bus,p,q")}, KNOWN, "n.csv, row 2"),
        ({"lines.csv": CSV["lines.csv"]}, KNOWN, "hold no loads"),
        ({"n.csv": CSV["n.csv"]}, KNOWN, "found no table of branches"),
        ({"a.txt": "1 2 1 1\n" * 2_000_000}, KNOWN, "exceeds the limit"),
        ({"a.m": "x = [1:1e9];"}, KNOWN, "exceeds the limit"),
        ({"a.mat": {"x": np.zeros((400_001, 2), "u1")}}, KNOWN, "exceeds the limit"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(files, given, words, capsys):
    assert run(f"import {write(files)} --out new/out {given}") == 2
    assert words in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == sorted(files)


def test_nothing_is_overwritten_or_left_half_written(monkeypatch, capsys):
    Path("out").mkdir()
    Path("out/buses.csv").write_text("mine", "utf-8")
    assert run(f"import {write(CSV)} --out out {KNOWN}") == 2
    assert Path("out/buses.csv").read_text("utf-8") == "mine"

    def fill_the_disk(path, content, write_bytes=Path.write_bytes):
        if path.name == "branches.csv":
            raise OSError(28, "No space left on device")
        write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    assert run(f"import {write(CSV)} --out other {KNOWN}") == 2
    assert sorted(path.name for path in Path().iterdir()) == ["lines.csv", "n.csv", "out"]


def test_a_case_in_per_unit_gets_amperes_from_the_base_voltage():
    write({"a.mat": CASE | {"bus": np.where(np.equal(CASE["bus"], 12.66), 0, CASE["bus"])}})
    amps = op.load_flow(op.import_network("a.mat", base_kv=12.66)).current_a
    np.testing.assert_allclose(amps, op.load_flow(FEEDER).current_a)


PGM = '{"type": "input", "data": {"node": [{"id": 1}], "line": [], "source": [{"id": 2}]}}'
PYPSA = {"buses.csv": "name,v_nom\n1,11\n", "lines.csv": "name,bus0,bus1,r,x\n"}


@pytest.mark.parametrize(
    ("files", "source", "words"),
    [
        (CSV, ".", "your own design.*lines .37 rows of No, FROM.*openpoint import"),
        (CSV, "lines.csv", "your own design.*openpoint import lines.csv"),
        (HEADED["side by side"], "a.xlsx", "your own design.*Sending.*openpoint import a.xlsx"),
        (UNHEADED["a script"], "a.m", "MATLAB script.*busdata .33 rows of 3.*openpoint import"),
        (UNHEADED["watts"], "a.mat", "MATLAB .mat.*Line_data.*openpoint import"),
        ({"a.dss": "New Circuit.a\nnew line.b"}, "a.dss", "OpenDSS.*1 line.*openpoint import"),
        ({"a.json": PGM}, "a.json", "power-grid-model.*1 node.*From any pandas tables"),
        (PYPSA, ".", "PyPSA.*buses, lines.*openpoint import"),
        ({"a.xlsx": dict.fromkeys(["bus", "ext_grid", "dtypes"], [])}, "a.xlsx", "from_excel"),
    ],
)
def test_read_network_names_what_it_cannot_take(files, source, words):
    write(files)
    with pytest.raises(op.InputError, match=words) as raised:
        op.read_network(source)
    assert len(raised.value.faults) == 1


@pytest.mark.parametrize("seed", range(40))
def test_damaged_files_give_a_network_or_an_input_error(seed):
    random = np.random.default_rng(seed)
    files = [CSV, HEADED["comments and conversions"], UNHEADED["bare numbers"]][seed % 3]
    damaged = {}
    for name, content in files.items():
        letters = list(content)
        for place in random.integers(len(letters) // random.choice([1, 8]), size=2):
            letters[place] = random.choice([*"[];,'\"=.-%\n 0x", ""])
        damaged[name] = "".join(letters)
    status = run(f"import {write(damaged)} --out out {KNOWN}")
    assert (status, Path("out").exists()) in ((0, True), (2, False))


def test_the_guide_shows_what_its_import_prints(capsys):
    guide = (ROOT / "book/reference/own-feeder.md").read_text("utf-8")
    for command in re.findall(r"^openpoint (?:examples|import|verify) .*", guide, re.MULTILINE):
        assert run(command) == 0
    printed = capsys.readouterr().out
    for shown in re.findall(r"```text\n(.*?)```", guide, re.DOTALL):
        assert shown in printed


def test_a_mat_file_that_crashes_its_reader_is_refused(capsys):
    savemat("a.mat", {"x": np.ones((2, 2))})
    data = bytearray(Path("a.mat").read_bytes())
    data[-40] = 200  # the type of its numbers
    Path("a.mat").write_bytes(data)
    assert run("import a.mat --out out") == 2
    assert "a.mat: this cannot be read" in capsys.readouterr().err
