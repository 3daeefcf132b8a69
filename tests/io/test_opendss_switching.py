"""The importer leaves the engine only what the real circuit can do."""

import re

import numpy as np
import pytest
from circuits import FEEDERS, TIE, line, load, loss_kw, script, served_kw, solved

import openpoint as op
from openpoint.io.importer.opendss import properties

pytestmark = pytest.mark.usefixtures("opendss_here")


def imported(folder, *commands, **options):
    return op.import_network(script(folder, *commands), **options)


def switchable(net):
    return net.labels_of(net.switchable)


def random_circuit(random):
    """Laterals of fewer phases on two trunks, and ties of any phases between any buses."""
    phases, commands = {"s": (1, 2, 3)}, []
    for number in range(9):
        parent = "s" if number < 2 else random.choice(list(phases)[1:])
        count = len(phases[parent]) if number < 4 else random.integers(1, len(phases[parent]) + 1)
        bus = f"b{number}"
        phases[bus] = tuple(sorted(random.choice(phases[parent], count, replace=False)))
        nodes = "".join(f".{phase}" for phase in phases[bus])
        commands.append(line(f"l{number}", parent + nodes, bus + nodes))
        commands += [load(f"{bus}.{p}", 200 if count == 3 else 10) for p in phases[bus]]
    commands.append(line("t0", "b0", "b1", more="enabled=no"))
    for number in range(1, 6):
        ends = random.choice(list(phases)[1:], 2, replace=False)
        count = random.integers(1, min(len(phases[bus]) for bus in ends) + 1)
        picked = [sorted(random.choice(phases[bus], count, replace=False)) for bus in ends]
        wired = [".".join([bus, *map(str, nodes)]) for bus, nodes in zip(ends, picked, strict=True)]
        commands.append(line(f"t{number}", *wired, more="enabled=no"))
    return commands


@pytest.mark.filterwarnings("ignore:the network is a balanced")
@pytest.mark.parametrize("seed", range(4))
def test_every_configuration_on_offer_serves_every_load_in_opendss(tmp_path, seed):
    path = script(tmp_path, *random_circuit(np.random.default_rng(seed)))
    net = op.import_network(path, balanced=True)
    table = op.all_configurations(net).filter(like="open_")
    assert len(table) > 1
    for opened in table.to_numpy():
        is_closed = net.closed_mask([label for label in opened if label is not None])
        states = zip(net.branch_labels, is_closed, strict=True)
        engine = solved(path, *(f"edit line.{name} enabled={state}" for name, state in states))
        assert served_kw(engine) == pytest.approx(net.loads.p_kw.sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([line("t", "c.1", "d.1", more="enabled=no")], "lacks a phase"),
        ([line("t", "c.1.2.3", "d.2.3.1", more="enabled=no")], "unlike phases"),
        ([line("t", "c", "d"), "New SwtControl.k Line.t State=open Lock=yes"], "is locked"),
        (["New Reactor.t bus1=c bus2=d r=0.1 x=1", "Open Reactor.t 1"], "ties  +reactor"),
    ],
)
def test_a_tie_that_cannot_close_stays_open_and_is_named(tmp_path, capsys, more, words):
    net = imported(tmp_path, *FEEDERS, *more, balanced=True, every_line_switchable=True)
    assert len(net.open_branches) == 1
    assert op.reconfigure(net, method="exact").to_close == []
    assert re.search(words, capsys.readouterr().out)


def test_a_tie_between_laterals_of_one_phase_is_kept_where_it_can_feed_no_more(tmp_path):
    laterals = [line("x", "a.2", "x.2"), line("y", "a.2", "y.2"), line("z", "b.2", "z.2")]
    ties = [line(f"x{end}", "x.2", f"{end}.2", more="enabled=no") for end in "yz"]
    net = imported(tmp_path, *FEEDERS, *laterals, *ties, load("x.2", 20), balanced=True)
    assert ("xy" in switchable(net), "xz" in switchable(net)) == (True, False)


def test_routes_for_different_phases_are_no_loop(tmp_path):
    routes = [line("r1", "c.1", "m.1"), line("r2", "m.1", "e.1"), line("b", "c.3", "e.3")]
    net = imported(
        tmp_path, *FEEDERS, TIE, *routes, load("e.1", 30), load("e.3", 20), balanced=True
    )
    assert switchable(net) == ["l1", "l2", "l3", "l4", "t"]
    assert op.reconfigure(net).open_branches == ["l3"]


@pytest.mark.parametrize(
    ("device", "last"),
    [
        ("Recloser.r Line.t phasetrip=800", "Solve"),
        ("Fuse.f Line.t ratedc=500", "Solve mode=daily"),
    ],
)
def test_a_tie_that_was_opened_beside_its_device_is_open(tmp_path, device, last):
    tie = [line("t", "c", "d"), f"New {device}"]
    order = [last, "Open Line.t 1"] if "daily" in last else ["Open Line.t 1", last]
    net = imported(tmp_path, *FEEDERS, *tie, *order)
    assert net.open_branches == ["t"]
    found = op.verify(tmp_path / "circuit.dss", op.reconfigure(net)).iloc[0]
    expected = solved(script(tmp_path, *FEEDERS, TIE), "enable line.t", "open line.l3 1")
    assert (found.loss_kw, found.violations) == (pytest.approx(loss_kw(expected)), [])


@pytest.mark.parametrize(("to_earth", "is_offered"), [("c.1", False), ("c", True)])
def test_a_load_to_earth_is_never_fed_through_a_delta_winding(tmp_path, to_earth, is_offered):
    unit = "conns=[delta wye] kvs=[11 0.4] kvas=[630 630] xhl=4"
    low = [f"New Transformer.{bus} buses=[{bus} {bus}_lv] {unit}" for bus in "cd"]
    tie = line("t", "c_lv", "d_lv", 0.01, "enabled=no")
    net = imported(tmp_path, *FEEDERS[:-2], *low, tie, load(to_earth, 30), balanced=True)
    assert ("t" in switchable(net)) == is_offered


def test_a_weak_source_keeps_its_impedance(tmp_path):
    east = ["New Vsource.east bus1=e basekv=11 r1=2 x1=12 r0=2 x0=12", line("l5", "e", "f", 0.1)]
    path = script(tmp_path, *FEEDERS, *east, line("t", "c", "f", 0.1, "enabled=no"))
    net = op.import_network(path, source=["s", "e"])
    engine = solved(path, "enable line.t", "open line.l3 1")
    flow = op.load_flow(net, open_branches=["l3"])
    assert flow.voltage_pu.min() == pytest.approx(min(engine.Circuit.AllBusMagPu()), abs=1e-6)
    in_the_lines = flow.loss_kw - flow.branch_loss_kw["vsource.east"]
    assert in_the_lines == pytest.approx(loss_kw(engine), rel=1e-5)
    assert op.reconfigure(net, v_min_pu=0.95).open_branches == ["t"]


def test_an_opened_source_a_fuse_and_an_idle_stub(tmp_path, capsys):
    path = script(
        tmp_path,
        *FEEDERS,
        *("New Vsource.g bus1=c basekv=11", "Open Vsource.g 1", "New Fuse.f Line.l3 1 ratedc=500"),
        *(line("border", "d", "far", more="c1=3000"), "Open Line.border 2", line("x", "far", "z")),
    )
    net = op.import_network(path)
    assert "Left out: bus far, z" in capsys.readouterr().out
    assert op.load_flow(net).loss_kw == pytest.approx(loss_kw(solved(path)), rel=1e-6)
    assert op.n_minus_1(net).interrupted_kw.to_dict() == pytest.approx(
        {"l1": 1800, "l2": 1800, "l3": 900, "l4": 200, "border open end": 200}
    )


def test_an_open_delta_regulator_is_one_branch(tmp_path):
    unit = "phases=1 conns=[delta delta] kvs=[11 11] kvas=[2000 2000] xhl=2 taps=[1 1.04]"
    bank = [f"New Transformer.r{p} {unit} buses=[c.{p}.2 e.{p}.2]" for p in (1, 3)]
    path = script(
        tmp_path, *FEEDERS, *bank, line("j", "c.2", "e.2", 1e-3), load("e", 600, "conn=d")
    )
    net = op.import_network(path, balanced=True)
    assert op.load_flow(net).loss_kw == pytest.approx(loss_kw(solved(path)), rel=1e-3)


def test_an_approximation_that_is_far_off_is_not_written(tmp_path):
    path = script(tmp_path, line("l1", "s", "a"), load("a.1", 500))
    with pytest.raises(op.InputError, match=r"limit is 20%.*branch l1.*unbalance"):
        op.import_network(path, tmp_path / "out", balanced=True)
    assert not (tmp_path / "out").exists()


def test_results_on_an_approximation_say_so_also_after_a_write(tmp_path):
    imported(tmp_path, *FEEDERS, TIE, load("c.1", 30), balanced=True, out=tmp_path / "out")
    op.write_network(op.read_network(tmp_path / "out"), tmp_path / "again.xlsx")
    net, day = op.read_network(tmp_path / "again.xlsx"), op.Profiles({"hour": [1, 2]})
    results = op.reconfigure(net), op.plan_switching(net, day, 2), op.restore(net, "l2")
    assert all(r.approximated and "balanced model alone" in repr(r) for r in results)
    with pytest.warns(UserWarning, match="balanced model alone"):
        op.n_minus_1(net)
    assert not op.reconfigure(op.read_network("example")).approximated


def test_what_is_neither_harmless_nor_modelled_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(properties.HARMLESS, "line", properties.HARMLESS["line"][:-1])
    more = ["Edit Vsource.source sequence=neg", "New Storage.b bus1=a kv=11 ControlMode=GFM"]
    with pytest.raises(op.InputError) as raised:
        imported(tmp_path, *FEEDERS, *more, balanced=True)
    for words in ("property linetype", "positive sequence", "forms the grid"):
        assert words in str(raised.value)


@pytest.mark.parametrize(
    ("names", "code_page", "given"),
    [("ТП РП", "cp1251", None), ("ТП РП", "cp1251", "cp1251"), ("东 西", "gbk", "gbk")],
)
def test_names_stay_distinct_in_any_code_page(tmp_path, names, code_page, given):
    near, far = names.split()
    commands = line("l1", "s", near), line("l2", near, far), load(far, 500)
    net = op.import_network(script(tmp_path, *commands, encoding=code_page), encoding=given)
    assert len(net.buses) == 3
    assert (net.loads.bus.iloc[0] == far.lower()) == bool(given)


def test_names_that_only_the_code_page_can_tell_apart_are_asked_about(tmp_path):
    commands = line("l1", "s", "ア"), line("l2", "ア", "チ"), load("チ", 500)  # 83 41 and 83 60
    commands += (line("l3", "チ", "ヂ"),)  # 83 61, which is the first but for a letter's case
    with pytest.raises(op.InputError, match="--encoding"):
        op.import_network(script(tmp_path, *commands, encoding="shift_jis"))


def test_a_quoted_file_without_its_suffix(tmp_path):
    (tmp_path / "the lines!.dss").write_text("\n".join(FEEDERS), "utf-8")
    assert len(imported(tmp_path, 'Redirect "the lines!" ! of both feeders').buses) == 5
