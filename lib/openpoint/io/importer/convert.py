"""From files of any kind that the importer takes to a network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from openpoint.io.identify import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, foreign, is_matpower
from openpoint.io.importer.found import Table
from openpoint.io.importer.imported import Imported, source_impedances
from openpoint.io.importer.matlab import tables_in_mat, tables_in_script, variables_in_mat
from openpoint.io.importer.opendss.circuit import network_of_circuit
from openpoint.io.importer.opendss.compile import master_of
from openpoint.io.importer.own_tables import network_of_tables
from openpoint.io.importer.request import Request, Unanswered, items_of
from openpoint.io.importer.sheets import tables_in_text, tables_in_workbook
from openpoint.io.importer.topology import listed_ties
from openpoint.io.matpower.case import network_of_case
from openpoint.io.pandapower.json_file import without_profiles
from openpoint.io.pandapower.profiles import with_own_profiles
from openpoint.io.read import read_network
from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.labels import positions
from openpoint.model.network import Network

_TAKEN = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".m", ".mat", ".dss")
_FOR_TABLES = (
    "bus_columns",
    "branch_columns",
    "bus_table",
    "branch_table",
    "power_unit",
    "base_mva",
)


def _files(request: Request) -> list[Path]:
    """A folder stands for the files in it."""
    files = []
    for path in request.files:
        if not path.exists():
            raise InputError(Fault("there is no such file", "Check the path.", str(path)))
        if fault := foreign(path):
            raise InputError(fault)
        inside = sorted(path.iterdir()) if path.is_dir() else []
        inside = [f for f in inside if f.suffix.lower() in _TAKEN and f.name[0] not in ".~"]
        files += inside if path.is_dir() else [path]
    if not files:
        raise InputError(f"found no file to import. The kinds taken are {listing(_TAKEN, 20)}")
    return list(dict.fromkeys(files))


def _case_in(variables: Mapping[str, np.ndarray], path: Path) -> dict[str, np.ndarray] | None:
    """The fields of a MATPOWER case, in a structure or on their own."""
    prefixes = [name.removesuffix("baseMVA") for name in variables if name.endswith("baseMVA")]
    cases = [
        {name.removeprefix(p): value for name, value in variables.items() if name.startswith(p)}
        for p in prefixes
    ]
    cases = [
        c for c in cases if "gen" in c and "branch" in c and np.shape(c.get("bus", 0))[1:] >= (13,)
    ]
    if len(cases) > 1:
        problem = f"the file holds several cases: {listing(p.rstrip('.') for p in prefixes)}"
        raise InputError(Fault(problem, "Save one alone.", str(path)))
    return cases[0] if cases else None


def _pandapower(path: Path, request: Request) -> Imported:
    net = read_network(path, every_line_switchable=bool(request.get("every_line_switchable")))
    return Imported(*with_own_profiles(net), original={"net.json": without_profiles(path)})


def _content(path: Path, request: Request) -> Imported | list[Table]:
    suffix = path.suffix.lower()
    if suffix in WORKBOOK_SUFFIXES:
        return tables_in_workbook(path, request)
    if suffix == ".mat":
        variables = variables_in_mat(path, request)
        if case := _case_in(variables, path):
            request.say(f"{path} holds a MATPOWER case.")
            return Imported(network_of_case(case, path))
        return tables_in_mat(variables, str(path), request)
    text = read_text(path, lenient=True) if suffix == ".m" else ""
    if suffix == ".json":
        request.say(f"{path} is a pandapower net.")
        return _pandapower(path, request)
    if is_matpower(text):
        request.say(f"{path} is a MATPOWER case.")
        return Imported(read_network(path))
    matrices = tables_in_script(text, str(path), request) if "[" in text else []
    return matrices or tables_in_text(path, request)


def with_options(net: Network, request: Request, from_circuit: bool) -> Network:
    """A file that holds a whole network leaves little to give, and nothing to contradict."""
    if needless := [name for name in _FOR_TABLES if request.get(name) is not None]:
        flags = listing(f"--{name.replace('_', '-')}" for name in needless)
        raise InputError(f"this file states its own columns and units. Leave out {flags}")
    buses, branches, kv = net.buses, net.branches, request.get("base_kv")
    if request.get("source") is not None:
        given = buses.index[positions(buses.index, items_of(request.get("source")), "bus")]
        behind_impedance = branches.to_bus[branches.index.isin(source_impedances(net))]
        terminals = behind_impedance.to_dict()
        if set(given) not in ({*net.sources}, {terminals.get(bus, bus) for bus in net.sources}):
            raise InputError(f"the file's source is bus {listing(net.sources)}. Leave out --source")
    if kv and buses.kv_unknown.any():
        scale = np.where(net.has_amperes, 1, kv / buses.base_kv.to_numpy()[net.ends[1]])
        for column, power in {"r_ohm": 2, "x_ohm": 2, "g_us": -2, "b_us": -2, "max_a": -1}.items():
            branches[column] *= scale**power
        buses = buses.assign(base_kv=buses.base_kv.mask(buses.kv_unknown, kv), kv_unknown=False)
        request.say(f"The buses with no base voltage are put at {kv:g} kV, which gives amperes.")
    elif kv and not np.isclose(buses.base_kv, kv).any():
        raise InputError(f"the file has no bus at {kv:g} kV. Leave out --base-kv")
    if request.get("ties") is not None:
        branches["closed"] = ~listed_ties(request.get("ties"), branches.reset_index())
        if from_circuit and (
            held := net.labels_of(branches.closed & ~net.closed & ~net.switchable)
        ):
            raise InputError(f"branch {listing(held)} must stay open. Add it to --ties")
        request.say("The ties given replace the states in the file.")
    return net.replace(buses=buses, branches=branches)


def convert(request: Request) -> Imported:
    """What the files hold. That of OpenDSS is as its script has it, before `with_options`."""
    files = _files(request)
    if scripts := [path for path in files if path.suffix.lower() == ".dss"]:
        return network_of_circuit(master_of(scripts), request)
    tables = []
    for path in files:
        content = _content(path, request)
        if isinstance(content, Imported) and len(files) > 1:
            raise InputError(Fault("this holds a whole network", "Give it alone.", str(path)))
        if isinstance(content, Imported):
            return replace(content, net=with_options(content.net, request, from_circuit=False))
        if not content:
            request.say(f"Not used: {path}, in which no table was found.")
        tables += content
    try:
        return Imported(network_of_tables(tables, request))
    except InputError as error:
        if request.questions and not isinstance(error, Unanswered):
            raise request.unanswered(error) from None
        raise
