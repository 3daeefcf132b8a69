"""What the book shows a grid's owner: its feeders, and its loading."""

import pandas as pd
import pytest
from matplotlib.colors import LogNorm

import openpoint as op
from openpoint import plot
from openpoint.study.feeders import feeder_changes

DAY = op.Profiles({"hour": [1, 2], "load": [0.5, 1.0]})


def four_feeders(max_a=None, r_ohm=1e-6):
    """A transformer, a busbar, and feeders a to d of three buses each. A tie joins a3 and b3."""
    names = [f"{feeder}{place}" for feeder in "abcd" for place in (1, 2, 3)]
    p_kw = [0, 0, 100, 200, 400, *[10] * 9]
    buses = pd.DataFrame({"bus": ["grid", "bar", *names], "p_kw": p_kw})
    buses = buses.assign(base_kv=10, q_kvar=0, source_v_pu=[1, *[None] * 13])
    rows = [("transformer", "bar", "grid"), ("tie", "a3", "b3")]
    for feeder in "abcd":
        chain = ["bar", *(f"{feeder}{place}" for place in (1, 2, 3))]
        rows += [(chain[n].upper(), chain[n - 1], chain[n]) for n in (1, 2, 3)]
    rows[5] = ("B1", "b1", "bar")  # drawn against the flow
    branches = pd.DataFrame(rows, columns=["branch", "from_bus", "to_bus"])
    branches = branches.assign(r_ohm=r_ohm, x_ohm=0, closed=branches.branch != "tie", max_a=max_a)
    return op.Network(buses, branches)


def test_the_load_that_one_feeder_gives_is_what_another_takes():
    net = four_feeders()
    before, after = op.load_flow(net, DAY), op.load_flow(net, DAY, [["tie"], ["A2"]])
    taken, moved = feeder_changes(before, after, step=1)
    assert taken.before_kw.to_dict() == pytest.approx({"A1": 700, "B1": 30, "C1": 30, "D1": 30})
    assert taken.after_kw.to_dict() == pytest.approx({"A1": 100, "B1": 630, "C1": 30, "D1": 30})
    assert moved.to_dict("index") == {("A1", "B1"): {"load_kw": 600, "buses": 2}}
    assert feeder_changes(before, after, step=0)[1].empty


def test_an_area_with_no_customer_is_no_feeder():
    net = four_feeders()
    net = net.replace(buses=net.buses.assign(p_kw=[0, 0, *[10] * 9, 0, 0, 0]))
    flow = op.load_flow(net, DAY)
    assert list(feeder_changes(flow, flow, step=0)[0].index) == ["A1", "B1", "C1"]
    wind = {"generator": ["wind"], "bus": "d3", "p_kw": 50, "q_kvar": 0}
    flow = op.load_flow(net.replace(generators=pd.DataFrame(wind)), DAY)
    assert feeder_changes(flow, flow, step=0)[0].before_kw["D1"] == pytest.approx(-50)


def test_a_real_grids_feeders_fit_on_one_screen():
    net = op.read_network("kraftringen533_hi")
    after = op.load_flow(net, DAY, op.reconfigure(net, effort=0.1).open_branches)
    taken, moved = feeder_changes(op.load_flow(net, DAY), after, step=1)
    assert not {"1", "2"} & set(taken.index)  # these feed the two busbars
    assert {"28", "91"} <= set(taken.index)  # and these leave them
    figure = plot.feeder_changes(taken, moved)
    assert figure.get_figheight() < figure.get_figwidth()


def bottom_scale(net):
    figure = plot.voltages_and_currents({"as shipped": op.load_flow(net, DAY)})
    panel = figure.axes[1]
    return figure.axes[-1].get_ylabel(), [*panel.images, *panel.collections][0].norm


def test_figure_9_shows_loading_where_there_are_ratings():
    unit, scale = bottom_scale(four_feeders(max_a=100))
    assert unit == "Loading (%)"
    assert scale.vmax == pytest.approx(790 / (3**0.5 * 10), rel=1e-6)


def test_figure_9_is_logarithmic_where_a_few_branches_carry_far_more_than_the_rest():
    assert isinstance(bottom_scale(op.read_network("kraftringen533_hi"))[1], LogNorm)
