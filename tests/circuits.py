"""Small OpenDSS scripts, and OpenDSS's own word on them."""

import numpy as np
import opendssdirect as dss

SOURCE = "New Circuit.c bus1=s basekv=11 r1=0 x1=1e-7 r0=0 x0=1e-7"


def line(name, start, end, ohm=1.0, more=""):
    """An end such as "a.2" makes it a line of those phases."""
    phases = start.count(".") or 3
    z = f"r1={ohm} x1={ohm / 2} r0={ohm} x0={ohm / 2} c1=0 c0=0 length=1"
    return f"New Line.{name} phases={phases} bus1={start} bus2={end} {z} {more}"


def load(bus, kw, more=""):
    wiring = "phases=1 kv=6.351" if "." in bus else "kv=11"
    power = f"kw={kw} kvar={kw / 3} vminpu=0.6 vmaxpu=1.4"
    return f"New Load.{bus.replace('.', '_')} bus1={bus} {wiring} {power} {more}"


# A long feeder and a short one. A tie from c to d pays, with l3 opened.
FEEDERS = [
    *(line("l1", "s", "a"), line("l2", "a", "b"), line("l3", "b", "c"), line("l4", "s", "d")),
    *(load("a", 400), load("b", 500), load("c", 900), load("d", 200)),
]
TIE = line("t", "c", "d", more="enabled=no")


def script(folder, *commands, encoding="utf-8"):
    path = folder / "circuit.dss"
    lines = ["Clear", SOURCE, *commands, "Set VoltageBases=[11]", "CalcVoltageBases", ""]
    path.write_bytes("\n".join(lines).encode(encoding))
    return path


def solved(path, *commands):
    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    for command in (f'redirect "{path}"', "set tolerance=1e-10", *commands, "solve"):
        engine.Text.Command(command)
    return engine


def loss_kw(engine):
    return engine.Circuit.Losses()[0] / 1000


def served_kw(engine):
    total = 0
    for name in engine.Loads.AllNames():
        engine.Circuit.SetActiveElement(f"load.{name}")
        total += np.sum(engine.CktElement.Powers()[::2])
    return total


# Balanced, it pays to feed bus m from b. But the load there is on the phase that b has most of.
FALSE_SAVING = """Clear
New Circuit.c bus1=s basekv=11 r1=0 x1=1e-7 r0=0 x0=1e-7
New Line.n1 bus1=s bus2=a r1=1.0 x1=0.5 r0=1.0 x0=0.5 c1=0 c0=0 length=1
New Line.n2 bus1=a bus2=m r1=0.1 x1=0.05 r0=0.1 x0=0.05 c1=0 c0=0 length=1
New Line.s1 bus1=s bus2=b r1=1.0 x1=0.5 r0=1.0 x0=0.5 c1=0 c0=0 length=1
New Line.tie bus1=b bus2=m r1=0.1 x1=0.05 r0=0.1 x0=0.05 c1=0 c0=0 length=1 enabled=no
New Load.a bus1=a kv=11 kw=450 kvar=0 vminpu=0.6
New Load.b bus1=b kv=11 kw=450 kvar=0 vminpu=0.6
New Load.a2 bus1=a.2 phases=1 kv=6.351 kw=300 kvar=0 vminpu=0.6
New Load.a3 bus1=a.3 phases=1 kv=6.351 kw=300 kvar=0 vminpu=0.6
New Load.m1 bus1=m.1 phases=1 kv=6.351 kw=200 kvar=0 vminpu=0.6
New Load.b1 bus1=b.1 phases=1 kv=6.351 kw=300 kvar=0 vminpu=0.6
Set VoltageBases=[11]
CalcVoltageBases
"""
