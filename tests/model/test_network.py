import pickle

import numpy as np
import pytest
from support import random_network

import openpoint as op
from openpoint.model.labels import as_label


@pytest.mark.parametrize(
    ("cell", "label"),
    [
        (7, 7),
        (7.0, 7),
        (" 7 ", 7),
        (np.int32(7), 7),
        ("007", "007"),
        ("1e3", "1e3"),
        ("NA", "NA"),
        ("Su\u0308d 3", "Süd 3"),
        (1.5, "1.5"),
        ("", None),
        (np.nan, None),
    ],
)
def test_a_label_has_one_form(cell, label):
    assert as_label(cell) == label
    assert type(as_label(cell)) is type(label)


def test_networks_and_results_cannot_be_changed(feeder):
    table = feeder.buses
    table.loc[2, "p_kw"] = 0
    assert feeder.buses.p_kw[2] == 100
    best = op.reconfigure(feeder, method="paper")
    for change in (
        lambda: setattr(feeder, "name", "x"),
        lambda: setattr(best, "loss_kw", 0),
        lambda: best.open_branches.append(1),
        lambda: feeder.closed.fill(True),
    ):
        with pytest.raises((AttributeError, TypeError, ValueError)):
            change()


def test_results_survive_pickling(feeder):
    best = pickle.loads(pickle.dumps(op.reconfigure(feeder, method="paper")))
    assert best.open_branches == [7, 9, 14, 32, 37]
    assert op.load_flow(best.flow.network).loss_kw == pytest.approx(202.677, abs=1e-3)


def test_a_summary_keeps_labels_as_text(feeder):
    html = feeder.replace(name="<b>$x$")._repr_html_()
    assert "&lt;b&gt;$x$" in html
    assert "<b>" not in html


def test_the_tighter_limit_stays():
    net = (
        random_network(0).constrained(v_min_pu=0.95, max_a=100).constrained(v_min_pu=0.9, max_a=50)
    )
    assert set(net.buses.v_min_pu) == {0.95}
    assert set(net.branches.max_a) == {50}


def test_profiles_by_bus_reach_every_load_there(feeder):
    net = feeder.replace(
        loads=[{"load": "x", "bus": 5, "p_kw": 1}, {"load": "y", "bus": 5, "p_kw": 1}]
    )
    assert net.with_profiles({5: "a"}, loads={"y": "b"}).loads.profile.to_dict() == {
        "x": "a",
        "y": "b",
    }


def test_a_tie_across_a_phase_shift_is_never_closed(feeder):
    branches = feeder.branches
    branches.loc[18, "shift_deg"] = 150  # the lateral that ties 33 and 35 reach
    with pytest.warns(UserWarning, match="33 .150 degrees., 35 .150 degrees."):
        net = feeder.replace(branches=branches)
    assert op.load_flow(net).loss_kw == pytest.approx(op.load_flow(feeder).loss_kw)
    assert op.load_flow(net, open_branches=[]).open_branches == [33, 35]
    assert {33, 35} <= set(op.reconfigure(net).open_branches)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda net: op.load_flow(net, open_branches=[99]), "unknown branch 99"),
        (lambda net: op.load_flow(net, open_branches=7), "lists of open branches"),
        (lambda net: op.load_flow(net, [7, 9]), "expected Profiles"),
        (lambda net: op.load_flow("baranwu33"), "read_network"),
        (lambda net: op.reconfigure(net, method="serch"), "Did you mean 'search'"),
        (lambda net: op.reconfigure(net, effort=0), "effort"),
        (lambda net: op.reconfigure(net, v_min_pu=95), "v_min_pu"),
        (lambda net: op.reconfigure(net, out_of_service=[1]), "island"),
        (lambda net: op.plan_switching(net, None), "profiles are needed"),
        (lambda net: net.with_generators([{"generator": 1, "bus": 99, "p_kw": 1}]), "unknown bus"),
        (
            lambda net: net.replace(buses=net.buses.assign(source_v_pu=12.66)),
            "not a voltage in per",
        ),
    ],
)
def test_bad_arguments_are_named(feeder, call, words):
    with pytest.raises(op.InputError, match=words):
        call(feeder)


def turned(angles):
    net = op.read_network("civanlar16")
    buses = net.buses
    buses.loc[net.sources, "source_angle_deg"] = angles
    return net.replace(buses=buses)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("angles", [(0, 0.01, 0.02), (0, -7, 7.9), (179, -179, 180)])
def test_sources_a_little_apart_bar_no_tie(angles):
    net = turned(angles)
    best = op.reconfigure(net, method="exact")
    assert op.count_configurations(net) == 190
    assert best.loss_kw == pytest.approx(466.127, abs=5e-4)


def test_a_barred_tie_is_named_once_with_its_angle():
    with pytest.warns(UserWarning, match=r"14 \(15 degrees\), 16 \(15 degrees\)") as caught:
        best = op.reconfigure(turned((15, 0, 0)), v_min_pu=0.5)
    assert len(caught) == 1
    assert {14, 16} <= set(best.open_branches)


@pytest.mark.parametrize("column", ["p_kw", "v_min_pu"])
def test_infinity_is_not_taken_for_an_empty_cell(feeder, column):
    with pytest.raises(op.InputError, match=f"{column}: .*inf.* is not a finite number"):
        feeder.replace(buses=feeder.buses.assign(**{column: np.inf}))


def test_one_label_in_place_of_a_list_is_not_read_letter_by_letter(feeder):
    with pytest.raises(op.InputError, match=r"a list of branch labels, such as \['12'\]"):
        feeder.constrained(locked="12")
