import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import pandapower_grid as grid
from support import runpp_loss_kw

import openpoint as op

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.parametrize(
    ("name", "loss_kw"),
    [
        ("load", 1017.697),
        ("generation", 151.849),
        ("cigre", 303.582),
        ("case33bw", 202.677),
        ("1-MV-rural--0-sw", 220.481),
        ("1-MV-urban--0-sw", 294.141),
    ],
)
def test_losses_agree_with_runpp_before_and_after(name, loss_kw):
    original = grid(name)
    original.pop("profiles", None)
    net = op.read_network(original, every_line_switchable=name == "cigre")
    assert op.load_flow(net).loss_kw == pytest.approx(loss_kw, abs=1e-3)

    best = op.reconfigure(net, effort=0.1)
    answer = op.to_pandapower(net, best.open_branches)
    assert runpp_loss_kw(answer) == pytest.approx(best.loss_kw, rel=1e-6)
    assert best.loss_kw < 0.95 * loss_kw
    np.testing.assert_allclose(best.flow.voltage_pu, answer.res_bus.vm_pu, atol=1e-7)
    amps = best.flow.current_a[list(answer.line.index)]
    np.testing.assert_allclose(amps, 1000 * answer.res_line.i_ka.fillna(0), atol=1e-3)
    assert original.switch.equals(grid(name).switch)
    assert original.line.equals(grid(name).line)


@pytest.mark.parametrize("name", ["load", "1-MV-rural--0-sw"])
def test_a_file_reads_as_the_net_that_it_holds(tmp_path, name):
    original = grid(name)
    original.pop("profiles", None)
    pp.to_json(original, str(tmp_path / "net.json"))
    net, from_file = op.read_network(original), op.read_network(tmp_path / "net.json")
    for table in ("buses", "branches", "loads", "generators"):
        pd.testing.assert_frame_equal(getattr(from_file, table), getattr(net, table), rtol=1e-9)
    assert runpp_loss_kw(op.to_pandapower(from_file)) == pytest.approx(runpp_loss_kw(original))


def put(table, row, **values):
    def edit(net):
        for column, value in values.items():
            net[table].loc[row, column] = value

    return edit


def tap(kind, side, **more):
    def edit(net):
        net.trafo = net.trafo.assign(
            tap_changer_type=kind,
            tap_side=side,
            tap_pos=2.0,
            tap_neutral=-1.0,
            tap_step_percent=1.25,
            pfe_kw=30.0,
            i0_percent=0.4,
            **more,
        )

    return edit


def parallel_transformer(net):
    pp.create_transformer(net, 0, bus := pp.create_bus(net, 20), "25 MVA 110/20 kV", tap_pos=1)
    net.trafo.loc[2, "shift_degree"] = 30
    pp.create_switch(net, bus, 1, "b")


def stored(**options):
    return lambda net: pp.set_user_pf_options(net, **options)


def clipped_generator(net):
    pp.create_sgen(net, 5, 2.0, -1.0, max_p_mw=0.5, min_q_mvar=-0.2, scaling=0.8)
    pp.create_sgen(net, 9, 0.3, 0.1)
    stored(enforce_p_lims=True, enforce_q_lims=True)(net)


EDITS = {
    "scaling": put("load", 3, scaling=0.4),
    "parallel": lambda net: (put("line", 1, parallel=2)(net), put("trafo", 0, parallel=3)(net)),
    "leakage": put("line", 2, g_us_per_km=40.0),
    "tap hv": tap("Ratio", "hv"),
    "tap lv": tap("Ratio", "lv"),
    "tap at an angle": tap("Symmetrical", "hv", tap_step_degree=30.0),
    "ideal shifter": tap("Ideal", "hv"),
    "off-nominal": put("trafo", 1, vn_lv_kv=20.5),
    "storage": lambda net: pp.create_storage(net, 5, 0.6, 1.0, q_mvar=0.1, scaling=0.5),
    "shunt": lambda net: pp.create_shunt(net, 5, -0.4, 0.01, vn_kv=21, step=2, max_step=2),
    "load out": put("load", 5, in_service=False),
    "generator out": lambda net: pp.create_gen(net, 5, 1.0, in_service=False),
    "tie out of service": put("line", 14, in_service=False),
    "tie open at both ends": lambda net: net.switch.__setitem__("closed", net.switch.et == "t"),
    "bus out": put("bus", 6, in_service=False),
    "transformer open at one end": lambda net: (
        parallel_transformer(net),
        pp.create_switch(net, net.bus.index[-1], 2, "t", closed=False),
    ),
    "fixed loop": parallel_transformer,
    "open coupler": lambda net: pp.create_switch(net, 10, 14, "b", closed=False),
    "limits of p and q": clipped_generator,
    "open switches neglected": stored(neglect_open_switch_branches=True),
    "pi model": lambda net: (tap("Ratio", "hv")(net), stored(trafo_model="pi")(net)),
    "constant power": lambda net: (
        put("load", 2, const_z_p_percent=50.0)(net),
        stored(voltage_depend_loads=False, algorithm="nr", max_iteration=30)(net),
    ),
    "60 Hz": lambda net: net.update(f_hz=60),
}


@pytest.mark.parametrize("edit", EDITS)
def test_each_feature_agrees_with_runpp(edit):
    original = grid("cigre")
    EDITS[edit](original)
    net = op.read_network(original, every_line_switchable=True)
    assert op.load_flow(net).loss_kw == pytest.approx(runpp_loss_kw(original), rel=1e-6)
    best = op.reconfigure(net, method="exact")
    assert runpp_loss_kw(op.to_pandapower(net, best)) == pytest.approx(best.loss_kw, rel=1e-6)


def test_lines_without_switches_stay_closed_unless_asked():
    assert op.reconfigure(op.read_network(grid("cigre"))).to_open == []


def test_areas_of_different_phase_shift_are_never_joined():
    original = grid("cigre")
    original.trafo.loc[1, "shift_degree"] = 150
    assert 14 in op.reconfigure(op.read_network(original, every_line_switchable=True)).open_branches


def test_what_is_not_modelled_is_refused_by_name():
    original = grid("cigre")
    pp.create_gen(original, 5, 1.0, name="Diesel")
    pp.create_ward(original, 4, 0.1, 0, 0, 0)
    pp.create_impedance(original, 4, 9, 0.1, 0.1, 1)
    original.load.loc[2, "const_z_p_percent"] = 50
    original.line.loc[3, "r_ohm_per_km"] = -1
    with pytest.raises(op.InputError) as raised:
        op.read_network(original)
    for words in ("gen 0 (Diesel)", "ward 0", "impedance 0", "load 2", "branch 3, column r_ohm"):
        assert words in str(raised.value)


def test_json_is_read_as_data(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open('marker', 'w').close()", "utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(grid("case33bw")))
    content["_object"]["note"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(content), "utf-8")
    assert len(op.to_pandapower(op.read_network("net.json")).bus) == 33
    assert not (tmp_path / "marker").exists()


@pytest.mark.parametrize(
    "text", ["", "[]", '{"_class": "pandapowerNet", "_object": {"bus": 1}}', "[" * 100_000], ids=len
)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text, "utf-8")
    with pytest.raises(op.InputError, match="net.json"):
        op.read_network(tmp_path / "net.json")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (put("line", 3, c_nf_per_km=np.nan), "line 3 .*empty c_nf_per_km"),
        (put("load", 2, q_mvar=np.nan), "load 2 .*empty q_mvar"),
        (put("switch", 1, bus=1), "switch 1.*neither end"),
        (lambda net: net.update(f_hz=np.nan), "f_hz is nan"),
    ],
)
def test_a_missing_value_does_not_become_a_default(edit, words):
    original = grid("cigre")
    edit(original)
    with pytest.raises(op.InputError, match=words):
        op.read_network(original)


@pytest.mark.parametrize(
    "option", [{"tdpf": True}, {"trafo_loading": "power"}, {"ac": False}, {"of_tomorrow": 1}]
)
def test_a_stored_option_not_known_to_be_harmless_is_refused(option):
    original = grid("cigre")
    stored(**option)(original)
    with pytest.raises(op.InputError, match=f"option {next(iter(option))}="):
        op.read_network(original)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (tap(None, "hv"), "trafo 0 .*tap off neutral is ignored"),
        (tap("Ratio", None), "trafo 0 .*tap off neutral is ignored"),
        (stored(calculate_voltage_angles=False), "phase shifts .* are ignored"),
    ],
)
def test_what_runpp_ignores_is_ignored_with_a_warning(edit, words):
    original = grid("cigre")
    edit(original)
    with pytest.warns(UserWarning, match=words):
        net = op.read_network(original)
    assert op.load_flow(net).loss_kw == pytest.approx(runpp_loss_kw(original), rel=1e-6)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("scaling", [-0.5, 0.8])
def test_transformer_loading_is_runpps(side, scaling):
    original = grid("cigre")
    tap("Ratio", side)(original)
    original.trafo["vn_hv_kv"] *= [0.96, 1.04]
    original.trafo["vn_lv_kv"] *= [1.07, 0.97]
    original.trafo["tap_pos"] = [3.0, -4.0]  # the more loaded winding differs between the two
    original.load["scaling"] = scaling
    net = op.read_network(original)
    runpp_loss_kw(original)
    loading = (op.load_flow(net).current_a / net.branches.max_a)[["trafo 0", "trafo 1"]]
    np.testing.assert_allclose(100 * loading, original.res_trafo.loading_percent, rtol=1e-6)


def test_an_outage_is_handed_back_with_the_result():
    original = grid("cigre")
    for index, line in original.line.iterrows():
        pp.create_switch(original, line.from_bus, index, "l")
    net = op.read_network(original)
    best = op.reconfigure(net, out_of_service=[3])
    for answer in (op.to_pandapower(best), op.to_pandapower(net, best)):
        assert answer.line.index[~answer.line.in_service].tolist() == [3]
        assert runpp_loss_kw(answer) == pytest.approx(best.loss_kw, rel=1e-6)


def as_version_2(net, path):
    content = json.loads(pp.to_json(net))
    content["_object"] |= {"version": "2.14.10", "format_version": "2.14.0"}
    path.write_text(json.dumps(content), "utf-8")
    return path


def test_a_file_of_version_2_with_a_controller_or_a_characteristic(tmp_path):
    original, path = grid("cigre"), tmp_path / "net.json"
    pp.control.ConstControl(original, "load", "p_mw", [0], in_service=False)
    net = op.read_network(as_version_2(original, path))
    assert op.load_flow(net).loss_kw == pytest.approx(303.582, abs=1e-3)
    assert runpp_loss_kw(op.to_pandapower(net)) == pytest.approx(303.582, abs=1e-3)
    original.controller["in_service"] = True
    original.trafo["tap_dependent_impedance"] = [False, True]
    with pytest.raises(op.InputError, match=r"(?s)0 \(ConstControl\).*trafo 1 .*tap_dependent_imp"):
        op.read_network(as_version_2(original, path))


def test_the_cures_keep_the_answer():
    original = grid("cigre")
    pp.create_gen(original, 5, 1.0, vm_pu=0.96)
    pp.create_ward(original, 4, 0.1, 0.05, 0.2, -0.1)
    loss_kw = runpp_loss_kw(original)
    with pytest.raises(op.InputError, match="(?s)replace_gen_by_sgen.*replace_ward_by_internal"):
        op.read_network(original)
    pp.toolbox.replace_gen_by_sgen(original)
    pp.toolbox.replace_ward_by_internal_elements(original)
    assert op.load_flow(op.read_network(original)).loss_kw == pytest.approx(loss_kw, rel=1e-6)
