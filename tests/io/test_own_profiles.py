"""A grid's own time series, against the simulator that it came from."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from circuits import FEEDERS, load, loss_kw, script, solved
from support import pandapower_grid

import openpoint as op
from openpoint.study.case import Case

pytestmark = pytest.mark.usefixtures("opendss_here")

SHAPES = [
    "New Loadshape.date npts=4 interval=6 mult=[0.4 0.7 1 0.6] qmult=[0.9 0.2 0.5 -0.3]",
    "New Loadshape.price npts=8 interval=3 mult=[0.1 0.2 0.9 1 1 0.8 0.3 0.2]",
    "New Loadshape.meter npts=2 interval=12 mult=[120 310] useactual=yes",
    "New Loadshape.hour npts=3 hour=[3 12 24] mult=[0.2 1 0.5] interval=0",
    "New Loadshape.sun npts=4 interval=6 mult=[0 0.5 1 0.1]",
    *FEEDERS,
    *("Load.a.daily=date", "Load.b.daily=price", "Load.c.daily=hour"),
    *("Edit Load.d daily=date status=fixed", load("s", 50), "Edit Load.s bus1=c daily=meter"),
    "New PVSystem.roof bus1=b kv=11 pmpp=500 kva=420 daily=sun",
    "New Generator.chp bus1=d kv=11 kw=150 pf=0.9 daily=price",
    "New Storage.cell bus1=a kv=11 kwrated=90 kwhrated=9000 %idlingkw=0 dispmode=follow daily=sun",
    "Set LoadMult=1.1",
]


@pytest.mark.filterwarnings("error::UserWarning")  # no name may be misread
def test_load_shapes_give_the_loss_of_opendss_in_each_step(tmp_path):
    path = script(tmp_path, *SHAPES)
    op.import_network(path, tmp_path / "out")
    net, day = op.read_network(tmp_path / "out"), op.read_profiles(tmp_path / "out/profiles.csv")
    engine, expected = solved(path, "set mode=daily number=1 stepsize=3h"), []
    for _ in range(8):
        expected.append(loss_kw(engine))
        engine.Text.Command("solve")
    assert day.duration_h.tolist() == [3] * 8
    assert op.load_flow(net, day).loss_kw.tolist() == pytest.approx(expected, rel=1e-4)


@pytest.fixture(scope="module")
def grid():
    """With profiles as SimBench stores them, over a day of 25 hours."""
    net, random = pandapower_grid("case33bw"), np.random.default_rng(0)
    time = pd.date_range("2016-10-30", periods=25, freq="h", tz="Europe/Berlin")

    def table(*names):
        columns = {name: random.uniform(0.1, 1, 25).round(3) for name in names}
        return pd.DataFrame({"time": time.strftime("%d.%m.%Y %H:%M")} | columns)

    net.load["profile"] = np.resize(["H0", "G1"], len(net.load))
    pp.create_sgen(net, 17, 0.5, 0.1, profile="PV1")
    pp.create_storage(net, 30, 0.2, 1, profile="PV1")
    loads = table("H0_pload", "H0_qload", "G1_pload", "G1_qload")
    net["profiles"] = {"load": loads, "renewables": table("PV1"), "storage": table("PV1")}
    return net


@pytest.fixture(scope="module")
def folder(grid, tmp_path_factory):
    path = tmp_path_factory.mktemp("grid")
    pp.to_json(grid, str(path / "grid.json"))
    op.import_network(path / "grid.json", path / "out")
    return path / "out"


def runpp_loss_kw(grid, step):
    net = copy.deepcopy(grid)
    now = {kind: table.iloc[step] for kind, table in grid.profiles.items()}
    net.load.p_mw *= now["load"][net.load.profile + "_pload"].to_numpy(dtype=float)
    net.load.q_mvar *= now["load"][net.load.profile + "_qload"].to_numpy(dtype=float)
    net.sgen.p_mw *= now["renewables"].PV1
    net.storage.p_mw *= now["storage"].PV1
    pp.runpp(net, numba=False)
    return 1000 * net.res_line.pl_mw.sum()


def test_simbench_profiles_give_the_loss_of_runpp_in_each_step(grid, folder):
    net, day = op.read_network(folder), op.read_profiles(folder / "profiles.csv")
    assert day.duration_h.sum() == 25
    expected = [runpp_loss_kw(grid, step) for step in range(0, 25, 3)]
    assert op.load_flow(net, day).loss_kw.tolist()[::3] == pytest.approx(expected, rel=1e-5)


def test_the_p_and_q_of_a_load_share_one_forecast_error():
    buses = {"bus": [0, 1], "base_kv": 11, "p_kw": 0, "q_kvar": 0, "source_v_pu": [1, None]}
    branch = {"branch": [0], "from_bus": 0, "to_bus": 1, "r_ohm": 2, "x_ohm": 1, "closed": 1}
    row = {"load": ["x"], "bus": 1, "p_kw": 500, "profile": "p"}
    split = op.Network(buses, branch, loads=row | {"q_kvar": 1000, "q_profile": "q"})
    whole = op.Network(buses, branch, loads=row | {"q_kvar": 500})
    day = op.Profiles({"hour": [1], "p": [1], "q": [0.5]})
    for method in ("moments", "monte_carlo"):
        ours, expected = (op.loss_uncertainty(n, day, method=method) for n in (split, whole))
        assert ours.std_kwh == pytest.approx(expected.std_kwh)


@pytest.mark.parametrize("source", ["out", "grid.json"])
def test_the_book_takes_them_unless_told_otherwise(folder, source):
    given = {"network": str(folder.parent / source), "profiles": None}
    case = Case(given)
    assert "H0_qload" in case.day.names
    assert case.verified(op.reconfigure(case.net).open_branches).holds.all()
    for other in ({"profiles": "example"}, {"load_profiles": "residential"}):
        case = Case(given | other)
        assert "H0_qload" not in case.day.names
        assert not case.net.loads.q_profile.any()
