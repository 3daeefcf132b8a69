"""Each folder of cases/ is a network, with its answer or its error and where that came from."""

from pathlib import Path

import pytest
import yaml

import openpoint as op

CASES = sorted((Path(__file__).parent / "cases").glob("*/case.yml"))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.parent.name)
def test_case(path):
    case = yaml.safe_load(path.read_text("utf-8"))
    assert case["origin"]

    def solve():
        net = op.read_network(case.get("network", path.parent))
        return op.load_flow(net, open_branches=case.get("open_branches"))

    if "error" in case:
        with pytest.raises(getattr(op, case["error"])) as raised:
            solve()
        assert [text for text in case["names"] if text not in str(raised.value)] == []
        return
    if "optimum_kw" in case:
        for method in ("search", "exact"):
            best = op.reconfigure(op.read_network(path.parent), method=method)
            assert best.loss_kw == pytest.approx(case["optimum_kw"], abs=case["tolerance"])
        assert best.proven_optimal
        if "loss_kw" not in case:
            return
    flow = solve()
    assert flow.loss_kw == pytest.approx(case["loss_kw"], abs=case["tolerance"])
    for bus, volts in case.get("voltage_pu", {}).items():
        assert flow.voltage_pu[bus] == pytest.approx(volts, abs=case["tolerance"])
