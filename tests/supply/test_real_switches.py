"""Plans on pandapower nets, carried out on the nets' own switches and judged by runpp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from support import pandapower_grid

import openpoint as op

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
RURAL = "1-MV-rural--0-sw"


def carry_out(source, back):
    """The net after a plan. Its faulted branch must be dead, and the rest as the plan says."""
    after = op.to_pandapower(back)
    pp.runpp(after, numba=False)
    kind, _, index = f"line {back.fault}".rpartition(" ")
    kind = kind.split()[-1]
    current = {"line": "i_ka", "trafo": "i_hv_ka", "switch": "i_ka"}[kind]
    assert not after[f"res_{kind}"].at[int(index), current] > 0
    volts = after.res_bus.vm_pu.fillna(0)
    assert volts.tolist() == pytest.approx(back.voltage_pu[volts.index].tolist(), abs=1e-7)

    moved = after.switch.closed != source.switch.closed
    real = [
        {switch for switch in switches if isinstance(switch, int)}
        for switches in (back.switches_to_open, back.switches_to_close)
    ]
    closed = after.switch.closed[moved]
    assert [set(closed.index[~closed]), set(closed.index[closed])] == real

    # The sheet, followed row by row, ends in the same state.
    state = source.switch.closed.to_dict()
    for row in back.switching_sheet().itertuples():
        if row.switch in state:
            state[row.switch] = row.action in ("close", "reclose")
    assert state == after.switch.closed.to_dict()
    return after


@pytest.mark.parametrize("name", ["load", RURAL])
def test_a_fault_is_left_dead_by_the_real_switches(name):
    source = pandapower_grid(name)
    source.pop("profiles", None)
    net = op.read_network(source)
    table = op.n_minus_1(net, effort=0.1)
    assert table.index.equals(net.branch_labels)  # each tie is live from one end
    # Each tie and each transformer is a case of its own, and the other lines are much alike.
    is_special = ~net.closed | ~net.switchable
    for fault, row in table[is_special | (np.arange(len(table)) % 12 == 0)].iterrows():
        back = op.restore(net, fault, effort=0.1)
        assert row.switches_to_open == back.switches_to_open
        after = carry_out(source, back)
        assert after.line.in_service.all()


def test_a_fault_on_one_of_two_parallel_transformers_trips_that_one():
    back = op.restore(op.read_network(pandapower_grid(RURAL)), "trafo 0")
    assert (back.interrupted_kw, back.unserved_kw, back.tripped) == (0, 0, ["trafo 0"])
    assert back.switches_to_open == [1, 2] and "assumed" not in " ".join(back.notes)


def test_a_live_tie_trips_the_feeder_that_it_hangs_from():
    source = pandapower_grid("load")
    net = op.read_network(source)
    back, live_end = op.restore(net, 8), source.line.from_bus[8]
    assert live_end != source.switch.bus[14] and live_end in back.interrupted_buses
    graph = pp.topology.create_nxgraph(source, nogobuses=source.trafo.lv_bus)
    assert set(back.interrupted_buses) == set(pp.topology.connected_component(graph, live_end))
    assert back.interrupted_kw > 5000 and back.unserved_kw == 0


def substation(transformers, switches):
    """Two feeders of one line each, behind some transformers. No switch has a type."""
    net = pandapower_grid("empty")
    high, busbar, left, right = pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, high)
    for _ in range(transformers):
        pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV")
    for bus, mw in ((left, 1), (right, 2)):
        line = pp.create_line(net, busbar, bus, 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
        pp.create_load(net, bus, mw)
        if switches:
            pp.create_switch(net, busbar, line, "l")
    return net


@pytest.mark.parametrize("switches", [False, True])
@pytest.mark.parametrize("transformers", [1, 2])
def test_where_no_breaker_is_named_one_heads_each_feeder(transformers, switches):
    source = substation(transformers, switches)
    net = op.read_network(source)
    table = op.n_minus_1(net)
    lost_kw = [1000, 2000, *([3000] if transformers == 1 else [0, 0])]
    assert table.interrupted_kw.tolist() == table.unserved_kw.tolist() == lost_kw
    assert "A breaker is assumed" in table.attrs["notes"][0]
    for fault in table.index:
        carry_out(source, op.restore(net, fault))


def test_circuits_that_are_one_element_are_said_to_fail_together():
    source = substation(1, switches=True)
    source.trafo.parallel = 2
    back = op.restore(op.read_network(source), "trafo 0")
    assert back.unserved_kw == 3000 and "circuits of trafo 0 are one element" in back.notes[-1]


def test_parallel_transformers_in_tables_that_name_no_protection():
    net = op.read_network(substation(2, switches=False))
    devices = ["protection", "disconnector", "from_switch", "to_switch"]
    back = op.restore(net.replace(branches=net.branches.drop(columns=devices)), "trafo 1")
    assert (back.interrupted_kw, back.unserved_kw) == (0, 0)
    assert "parallel transformer" in " ".join(back.notes)


@pytest.mark.parametrize("seed", range(2))
def test_switches_scattered_at_random_and_another_state_before_the_fault(seed):
    random, source = np.random.default_rng(seed), pandapower_grid("cigre")
    for line, row in source.line.iloc[:12].iterrows():
        for bus in (row.from_bus, row.to_bus):
            if random.random() < 0.6:
                pp.create_switch(source, bus, line, "l", type=random.choice(["CB", "LBS", "DS"]))
    source.load.scaling = 0.7
    net = op.read_network(source)
    before = op.reconfigure(net).open_branches if seed else None
    start = op.to_pandapower(net, before) if seed else copy.deepcopy(source)
    for fault in net.branch_labels:
        carry_out(start, op.restore(net, fault, open_branches=before))


def test_the_switches_survive_a_write_and_a_read(tmp_path):
    net = op.read_network(pandapower_grid("load"))
    op.write_network(net, tmp_path / "grid")
    again, back = op.restore(op.read_network(tmp_path / "grid"), 0), op.restore(net, 0)
    assert again.switching_sheet().equals(back.switching_sheet()) and back.switches_to_open


def small_grid(buses, *lines):
    """Each line is its two buses, the switches at each, and its own data. "!" marks an open one."""
    source = pandapower_grid("empty")
    pp.create_buses(source, buses, 20)
    pp.create_ext_grid(source, 0)
    for start, end, at_start, at_end, data in lines:
        data = {"length_km": 1, "c_nf_per_km": 0, "max_i_ka": 1} | data
        line = pp.create_line_from_parameters(
            source, start, end, r_ohm_per_km=0.2, x_ohm_per_km=0.3, **data
        )
        for bus, kinds in ((start, at_start), (end, at_end)):
            for kind in kinds.split():
                pp.create_switch(source, bus, line, "l", kind[0] != "!", kind.lstrip("!"))
    source.line["max_loading_percent"] = 100.0
    return source


TWO_FEEDERS = (0, 1, "CB", "LBS", {}), (0, 2, "CB", "", {})


def test_a_plan_names_every_open_switch_of_a_bay():
    source = small_grid(3, *TWO_FEEDERS, (2, 1, "!CB !DS", "", {}))
    pp.create_load(source, 1, 1)
    back = op.restore(op.read_network(source), 0)
    assert (back.switches_to_close, back.unserved_kw) == ([3, 4], 0)
    carry_out(source, back)


@pytest.mark.parametrize("ends", [(1, 3), (3, 1)])
def test_no_proof_rests_on_the_end_at_which_a_cable_is_opened(ends):
    cable = (*ends, "LBS", "LBS", {"length_km": 10, "c_nf_per_km": 300})
    source = small_grid(4, *TWO_FEEDERS, (2, 1, "!LBS", "", {"max_i_ka": 0.06}), cable)
    pp.create_loads(source, [1, 3], [1.9, 2], [0.95, 0.5])
    back = op.restore(op.read_network(source), 0)
    assert back.unserved_kw == 2000 or back.status == "best found"  # its charging relieves the tie
    carry_out(source, back)


def test_a_tie_that_was_closed_for_the_study_stays_charged_from_its_other_end():
    cable = (1, 2, "!LBS", "!LBS", {"length_km": 15, "c_nf_per_km": 300})
    feeders = (0, 1, "CB", "", {"length_km": 20}), (0, 2, "CB", "LBS", {})
    source = small_grid(4, *feeders, cable, (2, 3, "", "", {}))
    pp.create_loads(source, [1, 3], 0.1)
    back = op.restore(op.read_network(source), 3, open_branches=[1])
    after = op.to_pandapower(back)
    pp.runpp(after, numba=False)
    assert back.voltage_pu[1] == pytest.approx(after.res_bus.vm_pu[1], abs=1e-7)


def test_a_standby_transformer_forbids_a_proof_until_it_may_be_switched():
    source = small_grid(3, (1, 2, "CB", "", {}))
    source.bus.loc[0, "vn_kv"] = 110
    for is_on in (True, False):
        transformer = pp.create_transformer(source, 0, 1, "25 MVA 110/20 kV")
        pp.create_switches(source, [0, 1], [transformer] * 2, "t", [True, is_on], "CB")
    pp.create_load(source, 2, 4)
    net = op.read_network(source)
    held = op.restore(net, "trafo 0")
    assert (held.unserved_kw, held.status) == (4000, "best found")
    assert "Make such a branch switchable" in " ".join(held.notes)
    back = op.restore(net.replace(branches=net.branches.assign(switchable=True)), "trafo 0")
    assert (back.unserved_kw, back.status) == (0, "optimal")
    carry_out(source, back)
