"""From files of any kind that the importer takes to a network."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from openpoint.io.formats import BY_SUFFIX, RECIPE, foreign, format_of
from openpoint.io.importer.found import numbers_in, tables_in
from openpoint.io.importer.imported import Imported, source_impedances
from openpoint.io.importer.matlab import tables_in_mat, tables_in_script, variables_in_mat
from openpoint.io.importer.opendss.circuit import network_of_circuit
from openpoint.io.importer.opendss.compile import master_of
from openpoint.io.importer.own_tables import network_of_tables
from openpoint.io.importer.request import Request, Unanswered, items_of
from openpoint.io.importer.topology import listed_ties
from openpoint.io.matpower.case import network_of_case, read_matpower
from openpoint.io.pandapower.json_file import read_json, without_profiles
from openpoint.io.pandapower.net import from_pandapower
from openpoint.io.pandapower.profiles import with_own_profiles
from openpoint.io.tables.finder import Table
from openpoint.io.tables.sheets import DELIMITERS, Sheet, text_sheet
from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.labels import positions
from openpoint.model.network import Network
from openpoint.model.validation import MAX_ROWS

_IN_A_FOLDER = [suffix for suffix in BY_SUFFIX if suffix != ".json"]
_RULED = re.compile(r"\|.*\n[-=+| ]{8,}\n[^|\n]+\n")
_FOR_TABLES = ["bus_columns", "branch_columns", "bus_table", "branch_table"]
_FOR_TABLES += ["power_unit", "base_mva", "frequency_hz"]


def _files(request: Request) -> list[Path]:
    """A folder stands for the files in it."""
    files = []
    for path in request.files:
        if not path.exists():
            raise InputError("there is no such file", "Check the path.", str(path))
        if fault := foreign(path):
            raise InputError(fault)
        inside = sorted(path.iterdir()) if path.is_dir() else []
        inside = [f for f in inside if f.suffix.lower() in _IN_A_FOLDER and f.name[0] not in ".~"]
        files += inside if path.is_dir() else [path]
    if not files:
        raise InputError(f"found no file to import. The kinds taken are {listing(BY_SUFFIX)}")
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
        raise InputError(problem, "Save one alone.", str(path))
    return cases[0] if cases else None


def _tables_in_sheet(sheet: Sheet, name: str, request: Request) -> list[Table]:
    sheet.check_formulas(lambda row, column: True)
    top = " ".join(str(cell)[:200] for cells in [*sheet.grid.values()][:20] for cell in cells[:50])
    for unit in ("kv", "mva"):  # a title may mention the bases
        found = re.search(rf"(?i)(\d+(?:[.,]\d+)?)[ _]?{unit}\b", top)
        if found and (value := float(found[1].replace(",", "."))):
            request.hints.setdefault(f"base_{unit}", value)
    return tables_in(sheet, name)


def tables_in_file(path: Path, request: Request) -> list[Table]:
    """The tables of their author's own design, in a workbook, a MATLAB file or any text."""
    kind, file = format_of(path), str(path)
    if kind == "mat":
        return tables_in_mat(variables_in_mat(path, request), file, request)
    if kind == "workbook":
        book = Workbook(path)
        names = {sheet: sheet if len(book.names) > 1 else path.stem for sheet in book.names}
        found = (_tables_in_sheet(book.sheet(s, MAX_ROWS), names[s], request) for s in names)
        return [table for tables in found for table in tables]
    script = read_text(path, lenient=True) if kind == "script" else ""
    if "[" in script and (matrices := tables_in_script(script, file, request)):
        return matrices
    text = read_text(path, request.get("encoding"))
    sheet = text_sheet(text, file, MAX_ROWS, numbers_in, DELIMITERS + " ")
    return _tables_in_sheet(sheet, path.stem, request)


def _whole_network(path: Path, request: Request) -> Imported | None:
    """None for a file that holds only tables."""
    kind = format_of(path)
    if kind == "pandapower":
        request.say(f"{path} is a pandapower net.")
        switchable = bool(request.get("every_line_switchable"))
        net = from_pandapower(read_json(path), str(path), path.stem, switchable)
        return Imported(*with_own_profiles(net), original={"net.json": without_profiles(path)})
    if kind == "matpower":
        request.say(f"{path} is a MATPOWER case.")
        return Imported(read_matpower(path))
    if kind == "mat" and (case := _case_in(variables_in_mat(path, request), path)):
        request.say(f"{path} holds a MATPOWER case.")
        return Imported(network_of_case(case, path))
    return None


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


def _converted(files: list[Path], request: Request) -> Imported:
    tables = []
    for path in files:
        if whole := _whole_network(path, request):
            if len(files) > 1:
                raise InputError("this holds a whole network", "Give it alone.", str(path))
            return replace(whole, net=with_options(whole.net, request, from_circuit=False))
        if not (found := tables_in_file(path, request)):
            request.say(f"Not used: {path}, in which no table was found.")
        tables += found
    return Imported(network_of_tables(tables, request))


def _ruled(files: list[Path]) -> list[Fault]:
    """Tables that are set out for the eye: a header cut by bars, a rule, and rows cut by spaces."""
    problem = "this is aligned text, whose header is divided otherwise than its rows"
    cure = "In a copy, divide both by commas and delete the ruled line."
    texts = {path: read_text(path, lenient=True) for path in files if format_of(path) == "text"}
    return [Fault(problem, cure, str(path)) for path in texts if _RULED.search(texts[path][:9999])]


def convert(request: Request) -> Imported:
    """What the files hold. That of OpenDSS is as its script has it, before `with_options`."""
    files = _files(request)
    if scripts := [path for path in files if format_of(path) == "opendss"]:
        return network_of_circuit(master_of(scripts), request)
    try:
        return _converted(files, request)
    except Unanswered:
        raise
    except InputError as error:
        *others, last = error.faults
        if not re.search(r"--\w|\w=", last.cure or last.problem):  # no option settles it
            last = replace(last, cure=f"{last.cure} {RECIPE}".strip())
        # What rests on a proposal may be that proposal's fault, so it is named but never offered.
        doubts = [Fault(question) for question in request.questions]
        raise InputError([*_ruled(files), *doubts, *others, last]) from None
