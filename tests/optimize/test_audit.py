"""The public calls against a brute force with its own enumeration and its own load flow.

PROOF_NETWORKS=3000 pytest tests/optimize/test_audit.py audits that many random networks.
"""

import os

import brute_force
import numpy as np
import pytest
from hard_networks import BEYOND_THE_PROOF, HAZARDS, hard_network
from support import pandapower_grid, search_briefly

import openpoint as op
from openpoint.optimize import exact
from openpoint.optimize.proof import tree

QUICK_SHARE = 60
NETWORKS = int(os.environ.get("PROOF_NETWORKS", QUICK_SHARE))

# In these the branch and bound meets a closed loop that seems to beat every radial configuration.
# That is too rare to leave to the quick share. After a change to the generator, find them anew by
# letting the engine give a closed loop a finite score.
TEMPTING_LOOPS = {201, 1410, 9209, 11567, 14008}
SEEDS = sorted(TEMPTING_LOOPS.union(range(NETWORKS)))

PROOF_TOLERANCE = 1e-6  # what "proven" promises
ROUNDING = 1e-8  # between two load flows that have both converged
ROUNDING_KW = 1e-9  # the same, where next to nothing is lost

pytestmark = pytest.mark.filterwarnings("ignore:no configuration was found that keeps the limits")


def same_loss(loss_kw):
    return pytest.approx(loss_kw, rel=ROUNDING, abs=ROUNDING_KW)


def at_most(loss_kw, tolerance):
    return loss_kw * (1 + tolerance) + ROUNDING_KW


def clear_of_collapse(case):
    """The configurations whose operating point the engine has no excuse to miss.

    A sweep converges ever more slowly toward the nose of the P-V curve, and may give up just short
    of it. The brute force traces that curve, and marks a nose within 2 % of the load.
    """
    solved = [each for each in case.configurations if each.has_operating_point]
    return [each for each in solved if not each.near_collapse]


def reconfigure(case, **options):
    """The engine's answer, or None where it rightly finds that nothing has an operating point."""
    try:
        return op.reconfigure(case.net, threads=1, **options)
    except op.ConvergenceError:
        if clear_of_collapse(case):
            raise
        return None


def assert_radial_and_rightly_scored(answer, case):
    radial = {each.open_branches: each for each in case.configurations}
    reference = radial.get(frozenset(answer.open_branches))
    assert reference is not None, f"not radial, with {answer.open_branches} open"
    assert answer.loss_kw == same_loss(reference.loss_kw)
    assert answer.feasible == reference.feasible


def assert_proven_optimal(answer, case):
    if not answer.feasible:
        assert not answer.proven_optimal
    feasible = [each for each in clear_of_collapse(case) if each.feasible]
    if not feasible:
        return

    optimum_kw = feasible[0].loss_kw
    assert answer.feasible, "a feasible configuration was missed"
    assert answer.proven_optimal, "no proof"
    assert answer.loss_kw <= at_most(optimum_kw, PROOF_TOLERANCE), "a false proof"
    assert answer.lower_bound_kw <= at_most(optimum_kw, ROUNDING)
    if answer.bound_history is not None:
        assert not (answer.bound_history.lower_bound_kw > at_most(optimum_kw, ROUNDING)).any()


@pytest.mark.parametrize("start", ["no start", "poor start"])
@pytest.mark.parametrize("path", ["as it is", "branch and bound"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_exact_method_proves_the_optimum(seed, path, start, monkeypatch):
    case = hard_network(seed)
    if path == "branch and bound":
        search_briefly(monkeypatch)
        monkeypatch.setattr(exact, "most_enumerable", lambda problem: 0)
        monkeypatch.setattr(tree, "_LISTED", 50 if seed % 5 == 2 else 0)  # or all would be listed
    start_from = case.poor_start if start == "poor start" else None

    try:
        answer = reconfigure(case, method="exact", start=start_from)
    except op.InputError as refusal:
        may_refuse = path == "branch and bound" and case.hazards & BEYOND_THE_PROOF
        if may_refuse and "nor can the loss be bounded" in str(refusal):
            return
        raise

    if answer is not None:
        assert_radial_and_rightly_scored(answer, case)
        assert_proven_optimal(answer, case)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_is_no_worse_than_the_base_case(seed):
    case = hard_network(seed)
    answer = reconfigure(case, method="search")
    if answer is None:
        return
    assert_radial_and_rightly_scored(answer, case)

    radial = {each.open_branches: each for each in clear_of_collapse(case)}
    base_case = radial.get(brute_force.base_case(case.net))
    if base_case is not None and base_case.feasible:
        assert answer.feasible
        assert answer.loss_kw <= at_most(base_case.loss_kw, ROUNDING)


@pytest.mark.parametrize("seed", SEEDS)
def test_all_configurations_lists_what_the_brute_force_does(seed):
    case = hard_network(seed)
    table = op.all_configurations(case.net)

    # The table names only the switches, and not what is locked open or out of service.
    branches = case.net.branches
    locked_open = ~branches.closed & ~branches.switchable
    always_open = frozenset(branches.index[locked_open | ~branches.in_service])
    open_columns = table.filter(like="open_")
    open_sets = [always_open.union(row.dropna()) for _, row in open_columns.iterrows()]
    listed = dict(zip(open_sets, table.itertuples(), strict=True))

    assert len(table) == len(case.configurations)
    assert set(listed) == {each.open_branches for each in case.configurations}
    for reference in case.configurations:
        row = listed[reference.open_branches]
        if reference.near_collapse and np.isinf([row.loss_kw, reference.loss_kw]).any():
            continue  # see `clear_of_collapse`
        assert row.loss_kw == same_loss(reference.loss_kw), sorted(reference.open_branches)
        assert row.feasible == reference.feasible, sorted(reference.open_branches)


def test_the_quick_share_has_every_hazard():
    cases = [hard_network(seed) for seed in range(QUICK_SHARE)]
    assert set().union(*(case.hazards for case in cases)) == HAZARDS

    # A hazard tests the branch and bound only in a network that it may not refuse.
    provable = [case for case in cases if not case.hazards & BEYOND_THE_PROOF]
    out_of_reach = BEYOND_THE_PROOF | {"load that needs the ring closed"}
    assert set().union(*(case.hazards for case in provable)) == HAZARDS - out_of_reach


# The reference itself


def test_the_brute_force_agrees_with_pandapower():
    import pandapower as pp

    grid = pandapower_grid("empty")
    pp.create_bus(grid, 110)
    pp.create_buses(grid, 6, 20)
    pp.create_ext_grid(grid, 0, vm_pu=1.02)
    pp.create_ext_grid(grid, 6, vm_pu=1.01, va_degree=-150)
    for tap_position in (-2, -1):
        pp.create_transformer(grid, 0, 1, "25 MVA 110/20 kV", tap_pos=tap_position)
    grid.trafo["tap_changer_type"] = "Ratio"

    cable = {"r_ohm_per_km": 0.16, "x_ohm_per_km": 0.12, "c_nf_per_km": 280, "g_us_per_km": 2}
    for ends in [(1, 2), (2, 1), (2, 3), (4, 5), (5, 1), (5, 6), (6, 3)]:
        pp.create_line_from_parameters(grid, *ends, length_km=6, max_i_ka=1, **cable)
    pp.create_switch(grid, bus=5, element=4, et="l", closed=False)
    pp.create_switch(grid, bus=3, element=6, et="l", closed=False)
    pp.create_switch(grid, bus=5, element=5, et="l", closed=True)
    for _ in range(2):  # a loop of no impedance
        pp.create_switch(grid, bus=3, element=4, et="b")

    pp.create_loads(grid, [2, 3, 4, 5], p_mw=[9, 4, 6, 2], q_mvar=[3, 1, 2, -0.5])
    pp.create_sgen(grid, 5, p_mw=3, q_mvar=0.4)
    pp.create_shunt(grid, 2, q_mvar=-1.5, p_mw=0.02)
    pp.runpp(grid, numba=False, tolerance_mva=1e-10)

    net = op.read_network(grid)
    flow = brute_force.solve(net, brute_force.base_case(net))

    voltage = grid.res_bus.vm_pu * np.exp(1j * np.radians(grid.res_bus.va_degree))
    assert flow.voltage_pu == pytest.approx(voltage.to_numpy(), abs=1e-9)
    lines = net.branches.index.get_indexer(grid.line.index)
    assert flow.current_a[lines] == pytest.approx(1000 * grid.res_line.i_ka.to_numpy(), abs=1e-6)
    loss_mw = grid.res_line.pl_mw.sum() + grid.res_trafo.pl_mw.sum()
    assert flow.loss_kw == same_loss(1000 * loss_mw)


@pytest.mark.parametrize(
    ("share_of_nose", "has_operating_point", "near_collapse"),
    [(0.97, True, False), (0.99, True, True), (1.01, False, True), (1.03, False, False)],
)
def test_the_brute_force_follows_the_upper_side_of_the_nose(
    share_of_nose, has_operating_point, near_collapse
):
    # 10 kV behind 1 ohm delivers at most 25 MW, at half its voltage.
    buses = {"bus": [0, 1], "base_kv": 10, "q_kvar": 0, "source_v_pu": [1, None]}
    line = {"branch": [0], "from_bus": 0, "to_bus": 1, "r_ohm": 1, "x_ohm": 0, "closed": True}
    net = op.Network(buses | {"p_kw": [0, 25_000 * share_of_nose]}, line)

    flow = brute_force.solve(net, [])
    assert flow.has_operating_point == has_operating_point
    assert flow.near_collapse == near_collapse
    if has_operating_point:
        assert flow.voltage_pu[1] == pytest.approx((1 + np.sqrt(1 - share_of_nose)) / 2)
