import io
import itertools

import numpy as np
import pytest
from support import random_network

import openpoint as op
from openpoint import plot
from openpoint.plot.layout import layout_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("source", ["civanlar16", "zhang118", 0, 1, 2])
def test_no_two_buses_meet_and_no_closed_branch_crosses_a_bus(source):
    net = (
        op.read_network(source)
        if isinstance(source, str)
        else random_network(source, 40, 5, 1 + source)
    )
    layout = layout_of(net)
    occupied = set(map(tuple, layout.places))
    assert len(occupied) == len(net.bus_labels)
    for path, ends in zip(
        itertools.compress(layout.paths, net.closed), net.ends.T[net.closed], strict=True
    ):
        np.testing.assert_array_equal(path[[0, -1]], layout.places[ends])
        for a, b in itertools.pairwise(path):
            passed = set(map(tuple, np.linspace(a, b, int(abs(b - a).sum()) + 1).round()))
            assert passed & occupied <= set(map(tuple, layout.places[ends]))


def names_in(figure):
    return {text.get_text() for text in figure.axes[0].texts if text.get_fontstyle() == "italic"}


def test_ties_open_points_and_chosen_branches_are_named(feeder):
    names = names_in(plot.draw_feeder(feeder, [7, 9, 14, 32, 37], named=[20]))
    assert names == set(map(str, [7, 9, 14, 32, 20, *feeder.open_branches]))


def test_flows_are_drawn_with_their_values_and_a_scale(feeder):
    figure = plot.draw_feeder(feeder, p_kw=op.load_flow(feeder).p_kw)
    assert "3,918" in names_in(figure)  # the load of 3,715 kW, and the loss of 203
    assert "4,000 kW" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_far_tie_is_a_named_stub_at_each_end():
    net = op.read_network("kraftringen533_hi")
    layout, figure = layout_of(net), plot.draw_feeder(net)
    assert max(np.ptp(layout.paths[tie], axis=0).max() for tie in np.flatnonzero(~net.closed)) < 4
    written = [
        t.get_text().split("→")[0] for t in figure.axes[0].texts if t.get_style() == "italic"
    ]
    assert len(layout.far_ends) > 30
    for tie in np.flatnonzero(~net.closed):
        assert written.count(str(net.branch_labels[tie])) == (2 if tie in layout.far_ends else 1)


def test_a_figure_takes_cases_of_any_name_and_shows_itself(reference):
    figure = plot.daily_losses({"mine": op.load_flow(*reference)})
    assert figure.axes[0].patches[0].get_height() == op.load_flow(*reference).loss_kwh
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_wrong_kind_of_result_is_refused(feeder):
    with pytest.raises(op.InputError, match="with profiles"):
        plot.daily_losses({"mine": op.load_flow(feeder)})
    with pytest.raises(op.InputError, match="keeps no trace"):
        plot.algorithm_moves(op.reconfigure(feeder, effort=0.01))


def test_coordinates_are_used_when_given():
    net = random_network(0)
    x, y = np.random.default_rng(0).uniform(0, 5000, (2, 9))
    places = layout_of(net.replace(buses=net.buses.assign(x=x, y=y))).places
    np.testing.assert_allclose(places * max(np.ptp(x), np.ptp(y)), np.c_[x - x.min(), y - y.min()])


@pytest.mark.parametrize("buses", [2, 3, 22])
def test_a_feeder_of_one_line_can_be_drawn(buses):
    net = op.Network(
        {
            "bus": [r"$\bad$", *range(1, buses)],
            "base_kv": 10,
            "p_kw": 5,
            "q_kvar": 0,
            "source_v_pu": [1] + [None] * (buses - 1),
        },
        {
            "branch": range(1, buses),
            "from_bus": [r"$\bad$", *range(1, buses - 1)],
            "to_bus": range(1, buses),
            "r_ohm": 1,
            "x_ohm": 1,
            "closed": 1,
        },
    )
    plot.draw_feeder(net).savefig(io.BytesIO())
    figure = plot.draw_feeder(net, p_kw=op.load_flow(net).p_kw)
    figure.savefig(io.BytesIO())  # mathtext would raise here
    assert r"$\bad$" in [text.get_text() for text in figure.axes[0].texts]


@pytest.mark.parametrize(
    ("value", "decimals", "written"),
    [
        (1298.0916, 2, "1,298.09"),
        (644.99, 0, "645"),
        (5.24, 0, "5.2"),
        (0.0412, 1, "0.041"),
        (-0.2, 0, "-0.20"),
        (-3e-11, 1, "0"),
        (float("nan"), 1, "nan"),
    ],
)
def test_a_small_amount_keeps_two_digits(value, decimals, written):
    assert plot.amount(value, decimals) == written
