import re
from pathlib import Path

import opendssdirect as dss
import pytest

import openpoint as op

MASTER = """Clear
New Circuit.c basekv=33 pu=1.02 bus1=Grid angle=10 MVAsc3=300 MVAsc1=300
/* New Load.old bus1=b kw=1e6
*/
Compile Parts\\CODES.dss
New Transformer.t buses=[grid a] conns=[delta wye] kvs=[33 11] kvas=[5000 5000] xhl=7
~ %rs=[0.4 0.5] %noloadloss=0.2 %imag=1 taps=[0.99 1.025]
New Line.1 bus1=a bus2=b linecode=cable length=1500 units=m
New Line.2 bus1=b bus2=c r1=0.4 x1=0.3 length=2 units=mi  ! the long one
New Line.sw bus1=c bus2=d switch=yes
New Line.off bus1=a bus2=d linecode=cable length=1 units=mi enabled=no
New Line.cut bus1=a bus2=c linecode=cable length=3
New Line.tie bus1=b bus2=d linecode=cable length=2
Open Line.cut 2
New SwtControl.k SwitchedObj=Line.tie action=open
New Transformer.lv buses=[d e] kvs=[11 0.416] kvas=[800 800] xhl=5 %loadloss=1.1
New Load.x bus1=c kv=11 kw=1500 pf=0.9 vminpu=0.8 vmaxpu=1.2 conn=delta
New Load.y bus1=e kv=0.416 kw=400 kvar=100 vminpu=0.8 vmaxpu=1.2 daily=day
New Capacitor.c bus1=c kv=12 kvar=300
New Generator.g bus1=b kv=11 kw=200 pf=0.95
New PVSystem.roof bus1=d kv=11 pmpp=300 kva=350 irradiance=0.8
Set loadmult=1.1 voltagebases=[33 11 0.4]
CalcV
Solve
Buscoords xy.csv
"""
CODES = """New Linecode.cable rmatrix=[0.3|0.1 0.3|0.1 0.1 0.3] xmatrix=[0.5|0.2 0.5|0.2 0.2 0.5]
~ cmatrix=[300|-50 300|-50 -50 300] units=km normamps=250
New Loadshape.day npts=2 mult=(file=day.txt)
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "parts").mkdir()
    files = {"codes.dss": CODES, "day.txt": "1\n0.5\n", "xy.csv": "a,1,2\n"}
    files["loop.dss"] = "redirect loop.dss"
    for name, text in files.items():
        (tmp_path / "parts" / name).write_text(text, "utf-8")

    def written(more=""):
        (tmp_path / "master.dss").write_text(MASTER + more, "utf-8")
        return tmp_path / "master.dss"

    return written


def opendss_loss_kw(master, *commands):
    """Straight from OpenDSS, which needs the path as this system spells it."""
    master.write_text(master.read_text("utf-8").replace("Parts\\CODES", "parts/codes"), "utf-8")
    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    for command in (f'compile "{master}"', *commands, "set tolerance=1e-10", "solve"):
        engine.Text.Command(command)
    return engine.Circuit.Losses()[0] / 1000


def without_the_source(flow):
    return flow.loss_kw - flow.branch_loss_kw["vsource.source"]


def test_a_balanced_circuit_agrees_with_opendss_before_and_after_switching(script, capsys):
    net = op.import_network(script(), every_line_switchable=True)
    loss_kw = opendss_loss_kw(script())
    assert without_the_source(op.load_flow(net)) == pytest.approx(loss_kw, rel=1e-5)
    assert f"OpenDSS's loss is {loss_kw:.3f} kW" in capsys.readouterr().out
    assert net.open_branches == ["off", "cut", "tie"]
    assert net.buses.loc["a", ["base_kv", "x", "y"]].tolist() == [11, 1, 2]
    assert (net.buses.base_kv["e"], net.branches.max_a[1]) == (0.4, 250)
    switched = opendss_loss_kw(script(), "enable line.off", "open line.sw 1")
    flow = op.load_flow(net, open_branches=["sw", "cut", "tie"])
    assert without_the_source(flow) == pytest.approx(switched, rel=1e-5)


def test_the_script_can_neither_write_nor_run_anything(script, tmp_path):
    master = script(
        f'DOScmd touch "{tmp_path}/ran"\nexport voltages "{tmp_path}/v.csv"\nsho voltages\n'
        f'set datapath="{tmp_path}"\nsave circuit dir="{tmp_path}/saved"\n'
        "New EnergyMeter.m Line.1\nset demandinterval=yes mode=daily number=2\nsolve\n"
        "New Loadshape.s npts=1 mult=[1] action=dblsave\n"
    )
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    net = op.import_network(master)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
    assert net.labels_of(net.switchable) == ["sw", "off", "cut", "tie"]


def test_what_the_model_lacks_is_named_or_approximated_on_request(script, capsys):
    master = script(
        "New Line.lateral bus1=b.2 bus2=f.2 phases=1 r1=1 x1=1 r0=1 x0=1\n"
        "New Load.one bus1=f.2 phases=1 kv=6.35 kw=150 vminpu=0.8\n"
        "New Load.z bus1=b kv=11 kw=50 model=2\nNew Load.low bus1=c kv=13 kw=50\n"
        "New RegControl.r transformer=t winding=2 vreg=122 ptratio=52.9\n"
    )
    with pytest.raises(op.InputError) as raised:
        op.import_network(master)
    for words in ("line.lateral", "load.one", "load.z", "load.low", "regcontrol.r", "--balanced"):
        assert words in str(raised.value)
    ours = without_the_source(op.load_flow(op.import_network(master, balanced=True)))
    error = float(re.search(r"error (\S+)%", capsys.readouterr().out)[1]) / 100
    assert error == pytest.approx(ours / opendss_loss_kw(master) - 1, abs=1e-5)
    assert abs(error) < 0.03


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ("New Isource.i bus1=b amps=1", {"balanced": True}, "isource.i"),
        ("New Line.bad bus1=a bus2=b linecode=none_such", {}, "master.dss, line 26"),
        ("redirect loop", {}, "limit of 30 levels"),
        ("New Generator.u bus1=b usermodel=model.so", {}, "never loaded"),
        ("solve mode=yearly number=1000000000", {"time_limit": 1.0}, "time limit of 1 s"),
    ],
)
def test_refusals(script, more, options, words, tmp_path):
    with pytest.raises(op.InputError, match=words):
        op.import_network(script(more), tmp_path / "out", **options)
    assert not Path(tmp_path / "out").exists()
