"""Which format a file is in. One that has no reader is named, with the way in."""

import json
import re
import shlex
from contextlib import suppress
from pathlib import Path

from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_bytes, read_text
from openpoint.model.errors import Fault, InputError, listing

BY_SUFFIX = dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), "text")
BY_SUFFIX |= {".xlsx": "workbook", ".xlsm": "workbook", ".m": "script", ".mat": "mat"}
BY_SUFFIX |= {".dss": "opendss", ".json": "pandapower"}
RECIPE = 'See "From any pandas tables" on the page Importing of the manual.'
STEPS_RECIPE = 'For loads that change in time, see "Loads for several steps" on the page Importing.'
_PYPSA_UNREAD = ("transformers", "links", "shunt_impedances", "storage_units", "stores")
_NOT_TEXT = (b"\xd0\xcf", b"PK", b"<")  # how workbooks and web pages begin
_WITHOUT_A_READER = {
    ".xls": "a workbook of the old kind. Save it as .xlsx",
    ".ods": "an OpenDocument workbook. Save it as .xlsx",
    ".p": "a pickle, which could run code. If it is pandapower's, write it with to_json",
    ".nc": "a netCDF file. If it is PyPSA's, write it with export_to_csv_folder",
    ".zip": "an archive. Unpack it",
    ".raw": "a PSS/E case. Convert it with MATPOWER's psse2mpc",
    ".xml": "an XML file. Save its tables as CSV",
    ".epw": "an EnergyPlus weather file. Save its series as CSV",
}


def _is_matpower(text: str) -> bool:
    """Whether a script sets the fields of a case, with the 13 columns of its buses."""
    code = re.sub(r"%.*", "", text)
    if re.match(r"\s*function\s*\[\s*baseMVA\W+bus\W+gen\b", code):
        return True
    if not all(re.search(rf"\.{field}\s*=", code) for field in ("baseMVA", "bus", "branch", "gen")):
        return False
    row = re.search(r"\.bus\s*=\s*\[\s*([-+\d.eE, \t]+)[;\n]", code)
    return not row or len(row[1].replace(",", " ").split()) > 8


def format_of(path: Path) -> str:
    """One of "folder", "matpower" and the values of `BY_SUFFIX`. Empty for an unknown suffix."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return "folder"
    if suffix == ".xls" and not read_bytes(path).lstrip().startswith(_NOT_TEXT):
        return "text"  # as some sites name their downloads
    if suffix in _WITHOUT_A_READER:
        raise InputError(f"this is {_WITHOUT_A_READER[suffix]}", "", str(path))
    if suffix == ".m" and _is_matpower(read_text(path, lenient=True)):
        return "matpower"
    return BY_SUFFIX.get(suffix, "")


def way_in(*paths: Path, options: str = "") -> str:
    command = f"openpoint import {shlex.join(map(str, paths))} --out feeder{options}"
    return f"Convert it once, and give the new folder: {command}"


def _pypsa(folder: Path) -> Fault | None:
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    headers = {
        name: read_text(files[name], lenient=True).partition("\n")[0]
        for name in files.keys() & {"lines", "buses", "generators"}
    }
    if "bus0" not in headers.get("lines", "") or "buses" not in headers:
        return None
    wanted = [files[name] for name in ("buses", "lines", "loads") if name in files]
    wanted += [files["generators"]] if "p_set" in headers.get("generators", "") else []
    cure = way_in(*wanted, options=" --power-unit MW")
    cure += "\nThat takes r, x and the static set-points, but no line types or time series."
    if unread := [name for name in _PYPSA_UNREAD if name in files]:
        cure = f"Its {listing(unread)} have no reader. {RECIPE}"
    return Fault(f"this is a PyPSA folder, with {listing(files)}", cure, str(folder))


def _power_grid_model(path: Path) -> Fault | None:
    text = read_text(path)
    top = {} if "pandapowerNet" in text[:1000] else json.loads(text)
    data = top.get("data", top)
    if "node" not in data or not {"line", "source", "sym_load"} & {*data}:
        return None
    found = listing(f"{len(rows):,} {kind}" for kind, rows in data.items())
    return Fault(f"this is a power-grid-model dataset, with {found}", RECIPE, str(path))


def _pandapower_workbook(path: Path) -> Fault | None:
    sheets = Workbook(path).names
    if not ({"bus", "ext_grid"} <= {*sheets} and {"dtypes", "parameters"} & {*sheets}):
        return None
    command = f"pandapower.to_json(pandapower.from_excel({str(path)!r}), 'net.json')"
    cure = f"Write it as JSON, and give that: {command}"
    return Fault(f"this is a pandapower workbook, with {listing(sheets, 6)}", cure, str(path))


def foreign(path: Path) -> Fault | None:
    """Another program's data, which only looks like a format that we take."""
    lookalikes = {
        "folder": _pypsa,
        "pandapower": _power_grid_model,
        "workbook": _pandapower_workbook,
    }
    with suppress(KeyError, ValueError, TypeError, AttributeError, RecursionError):
        return lookalikes[format_of(path)](path)
    return None
