"""What a file is that `read_network` cannot take, what it holds, and the way in."""

from __future__ import annotations

import json
import re
import shlex
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

from openpoint.io.importer.found import Table
from openpoint.io.importer.matlab import tables_in_mat, tables_in_script, variables_in_mat
from openpoint.io.importer.request import Request
from openpoint.io.importer.sheets import tables_in_text, tables_in_workbook
from openpoint.io.tables.sheets import header_key
from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, listing

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_KINDS = {".m": "a MATLAB script and no MATPOWER case", ".mat": "a MATLAB .mat file"}
_PYPSA_UNREAD = ("transformers", "links", "shunt_impedances", "storage_units", "stores")
_WITHOUT_A_READER = {
    ".xls": "a workbook of the old kind. Save it as .xlsx",
    ".ods": "an OpenDocument workbook. Save it as .xlsx",
    ".p": "a pickle, which could run code. If it is pandapower's, write it with to_json",
    ".nc": "a netCDF file. If it is PyPSA's, write it with export_to_csv_folder",
    ".zip": "an archive. Unpack it",
    ".raw": "a PSS/E case. Convert it with MATPOWER's psse2mpc",
}


def is_matpower(text: str) -> bool:
    """Whether a script sets the fields of a case, with the 13 columns of its buses."""
    code = re.sub(r"%.*", "", text)
    if re.match(r"\s*function\s*\[\s*baseMVA\W+bus\W+gen\b", code):
        return True
    if not all(re.search(rf"\.{field}\s*=", code) for field in ("baseMVA", "bus", "branch", "gen")):
        return False
    row = re.search(r"\.bus\s*=\s*\[\s*([-+\d.eE, \t]+)[;\n]", code)
    return not row or len(row[1].replace(",", " ").split()) > 8


def _way_in(*paths: Path, options: str = "") -> str:
    files = shlex.join(map(str, paths))
    return (
        f"Convert it once, and give the new folder: openpoint import {files} --out feeder{options}"
    )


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
    cure = _way_in(*wanted, options=" --power-unit MW")
    cure += "\nThat takes r, x and the static set-points, but no line types or time series."
    if unread := [name for name in _PYPSA_UNREAD if name in files]:
        cure = f"Its {listing(unread)} have no reader. Fill in `openpoint template`."
    return Fault(f"this is a PyPSA folder, with {listing(files)}", cure, str(folder))


def _other_json(path: Path) -> Fault | None:
    text = read_text(path)
    if "pandapowerNet" in text[:1000]:
        return None
    top = json.loads(text)
    data = top.get("data", top)
    if "node" in data and {"line", "source", "sym_load"} & {*data}:
        found = listing(f"{len(rows):,} {kind}" for kind, rows in data.items())
        cure = (
            "Write these lists as CSV files with pandas, and convert them: openpoint import "
            "node.csv line.csv sym_load.csv --out feeder --power-unit W\nThat takes r1, x1 and "
            "the loads. Add line charging and any other component to the new tables."
        )
        return Fault(f"this is a power-grid-model dataset, with {found}", cure, str(path))
    return None


def foreign(path: Path) -> Fault | None:
    """A format that neither `read_network` nor the importer takes as it is."""
    suffix = path.suffix.lower()
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        if path.is_dir():
            return _pypsa(path)
        if suffix == ".json":
            return _other_json(path)
        if suffix in _WITHOUT_A_READER:
            return Fault(f"this is {_WITHOUT_A_READER[suffix]}", "", str(path))
        sheets = Workbook(path).names if suffix in WORKBOOK_SUFFIXES else []
        if {"bus", "ext_grid"} <= {*sheets} and {"dtypes", "parameters"} & {*sheets}:
            cure = (
                "Write it as JSON, and give that: "
                f"pandapower.to_json(pandapower.from_excel({str(path)!r}), 'net.json')"
            )
            return Fault(
                f"this is a pandapower workbook, with {listing(sheets, 6)}", cure, str(path)
            )
    return None


def _tables(path: Path) -> list[Table]:
    suffix, request = path.suffix.lower(), Request([path], None, {})
    if suffix == ".mat":
        return tables_in_mat(variables_in_mat(path, request), str(path), request)
    if suffix in WORKBOOK_SUFFIXES:
        return tables_in_workbook(path, request)
    if suffix == ".m" and "[" in (text := read_text(path, lenient=True)):
        return tables_in_script(text, str(path), request)
    return tables_in_text(path, request) if suffix in (*TEXT_SUFFIXES, ".m") else []


def _opendss(scripts: list[Path], path: Path) -> Fault:
    text = "\n".join(read_text(script, lenient=True) for script in scripts)
    made = Counter(re.findall(r"(?m)^[ \t]*new\s+(?:object=)?\W?(\w+)\.", text.lower()))
    found = [f"{count:,} {kind}" for kind, count in made.items()]
    found += re.findall(r"(?im)^[ \t]*(?:redirect|compile)\s+\S+", text)
    problem = f"this is an OpenDSS script, with {listing(found) or 'no element'}"
    return Fault(problem, _way_in(path), str(path))


def _is_ours(tables: list[Table]) -> bool:
    """Whether it is meant to be in a format of `read_network`, whose own faults then say more."""
    keys = {header_key(header.partition(" (")[0]) for table in tables for header in table.headers}
    names = {header_key(table.name).partition("_")[0] for table in tables}
    return "source_v_pu" in keys or bool(
        {"base_kv", "r_ohm"} & keys and {"buses", "branches"} <= names
    )


def identified(path: Path) -> Fault | None:
    """None if nothing better can be said than its reader has."""
    if fault := foreign(path):
        return fault
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        files = [f for f in sorted(path.iterdir())[:50] if f.is_file()] if path.is_dir() else [path]
        if scripts := [file for file in files if file.suffix.lower() == ".dss"]:
            return _opendss(scripts, path)
        text = read_text(path, lenient=True) if path.suffix.lower() == ".m" else ""
        if is_matpower(text) or re.search(r"\.version\s*=\s*'2'", text):
            return None
        tables = [table for file in files for table in _tables(file)]
        if (tables or path.suffix.lower() == ".mat") and not _is_ours(tables):
            suffixes = {file.suffix.lower() for file in files}
            kind = next((_KINDS[s] for s in _KINDS if s in suffixes), "tables of your own design")
            found = listing(map(_outline, tables), most=6) or "no matrix"
            return Fault(f"this is {kind}, with {found}", _way_in(path), str(path))
    return None


def _outline(table: Table) -> str:
    columns = listing(filter(None, table.headers)) or f"{len(table.headers)} columns"
    return f"{table.name} ({len(table.cells):,} rows of {columns})"
