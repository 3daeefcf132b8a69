"""Every class and property of OpenDSS that the importer knows. It refuses any other.

A property is harmless if it has no effect on a balanced steady state, or if its whole effect is in
what is read anyway: an element's admittance matrix, its windings, its state or its solved power.
"""

from __future__ import annotations

from collections.abc import Iterator

from openpoint.io.importer.opendss.elements import Element, kind_of

GENERATORS = ("generator", "pvsystem", "storage")
PROTECTION = ("fuse", "relay", "recloser")
METERS = ("energymeter", "monitor", "sensor")
CONTROLS = (
    "regcontrol",
    "capcontrol",
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
)

_ANY = "enabled like basefreq bus1 bus2 phases"
_BRANCH = f"{_ANY} normamps emergamps faultrate pctperm repair seasons ratings"
_UNIT = f"{_ANY} class spectrum vminpu vmaxpu debugtrace dutystart dynamiceq dynout userdata"
_INVERTER = f"""{_UNIT} kv kva kw kvar pf conn %cutin %cutout effcurve %r %x balanced limitcurrent
    varfollowinverter wattpriority pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs kvdc kp
    pitol safevoltage safemode amplimit amplimitgain usermodel"""
# A device acts through the state of the branch that it switches, whatever made it trip.
_DEVICE = f"{_ANY} monitoredobj monitoredterm delay action normal state reset"
_TRIPPING = f"{_DEVICE} phasetrip groundtrip phaseinst groundinst shots recloseintervals"
_HARMLESS = {
    "line": f"""{_BRANCH} linecode length units r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg
        xg rho geometry spacing wires earthmodel cncables tscables linetype""",
    "reactor": f"""{_BRANCH} kvar kv conn rmatrix xmatrix parallel r x rp z z1 z2 z0 rcurve lcurve
        lmh""",
    "capacitor": f"{_BRANCH} kvar kv conn cmatrix cuf r xl harm numsteps states",
    "transformer": f"""{_BRANCH} windings wdg bus buses conn conns kv kvs kva kvas tap taps %r %rs
        %loadloss xht x12 x13 x23 xscarray rneut xneut thermal n m flrise hsrise emerghkva sub
        subname maxtap mintap numtaps ppm_antifloat bank xfmrcode xrconst wdgcurrents core
        rdcohms""",
    "vsource": f"""{_ANY} mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 z2 puz1 puz0 puz2
        basemva model puzideal scantype spectrum""",
    "load": f"""{_UNIT} pf kva xfkva allocationfactor kwh kwhdays cfactor growth rneut xneut
        vminnorm vminemerg vlowpu %mean %stddev cvrwatts cvrvars cvrcurve zipv numcust relweight
        %seriesrl puxharm xrharm""",
    "generator": f"""{_UNIT} kv kw kvar pf kva mva conn status dispmode forceon vpu
        maxkvar minkvar pvfactor xd xdp xdpp xrdp h d usermodel shaftmodel shaftdata balanced
        usefuel fuelkwh %fuel %reserve refuel""",
    "pvsystem": f"{_INVERTER} irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily tduty",
    "storage": f"""{_INVERTER} kwrated %kwrated kwhrated kwhstored %stored %reserve state
        %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar dispmode
        dischargetrigger chargetrigger timechargetrig dynadll dynadata""",
    "swtcontrol": _DEVICE,
    "fuse": f"{_DEVICE} fusecurve ratedcurrent",
    "recloser": f"""{_TRIPPING} numfast phasefast phasedelayed groundfast grounddelayed tdphfast
        tdgrfast tdphdelayed tdgrdelayed""",
    "relay": f"""{_TRIPPING} type phasecurve groundcurve tdphase tdground overvoltcurve
        undervoltcurve kvbase 47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip
        breakertime z1mag z1ang z0mag z0ang mphase mground eventlog debugtrace distreverse
        doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh
        doc_tripsettingmag doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner
        doc_p1blocking""",
}
HARMLESS = {kind: words.split() for kind, words in _HARMLESS.items()}

_SHAPES = "yearly daily duty"
_MODELLED = {
    "line": "switch",
    "transformer": "xhl xlt %noloadloss %imag leadlag normhkva",
    "vsource": f"basekv pu angle frequency sequence {_SHAPES}",
    "load": f"kw kvar kv conn model status {_SHAPES}",
    **dict.fromkeys(GENERATORS, f"model controlmode dispvalue {_SHAPES}"),
    "swtcontrol": "switchedobj switchedterm lock",
    **dict.fromkeys(PROTECTION, "switchedobj switchedterm"),
}
_NOT_SET = ("", "0", "no", "false", "[]")


def unknown(element: Element) -> Iterator[str]:
    """What an element has that is neither harmless nor modelled, in words."""
    kind, values = kind_of(element), element["properties"]
    if kind not in (*HARMLESS, *METERS, *CONTROLS):
        yield "this kind of element"
    for name, value in values.items():  # such as one that a later OpenDSS has added
        if name not in _MODELLED.get(kind, "").split() and value.strip().lower() not in _NOT_SET:
            yield f"the property {name}"
    if values.get("controlmode", "").lower() == "gfm":
        yield "an inverter that forms the grid"
    if not values.get("sequence", "positive").lower().startswith("pos"):
        yield "a source that is not of the positive sequence"
