"""Networks from a folder of CSV files, or from a workbook with sheets of the same names."""

from __future__ import annotations

import difflib
import math
import re
import warnings
from collections.abc import Callable, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.tables.numbers import normalise_numbers
from openpoint.io.tables.sheets import (
    Layout,
    header_key,
    names_a_total,
    read_csv,
    warn_total,
    warn_unused,
)
from openpoint.io.tables.units import agrees, is_unit, report_contradiction, unit_key
from openpoint.io.tables.workbook import Workbook
from openpoint.model.columns import TABLES
from openpoint.model.errors import Fault, InputError, collecting, listing
from openpoint.model.network import Network
from openpoint.model.validation import MAX_BUSES, MAX_ROWS, Report, clean_column

_STATES = dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "on", "wahr", "ja"), 1)
_STATES |= dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "off", "falsch", "nein"), 0)
_SWITCH_STATES = _STATES | {"closed": 1, "open": 0}
_NOTHING = {"nan", "na", "n/a", "null", "none", "-"}


def _is_total(header: list[str], cells: list[Any]) -> bool:
    """A total has no voltage and stands at no bus, so a bus that is called Total is not one."""
    row = dict(zip(map(header_key, header), cells, strict=False))
    places = ("base_kv",) if "base_kv" in map(header_key, header) else ("bus", "from_bus", "to_bus")
    placed = [row.get(key, "") for key in places]
    return any(map(names_a_total, cells)) and all(
        cell == "" or str(cell).casefold() in _NOTHING or names_a_total(cell) for cell in placed
    )


def _layout(name: str) -> Layout:
    columns = TABLES[name]
    needed = [header for header, c in columns.items() if c.default is None or c.required]
    return Layout(
        is_header=lambda keys: (
            sum(key in columns and not columns[key].lenient for key in keys) >= 2
        ),
        expected=f"the columns {listing(needed)}",
        most_rows=MAX_BUSES if name == "buses" else MAX_ROWS,
        is_footer=_is_total,
        reads=lambda key: key in columns,
    )


def _known_columns(name: str, table: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Drop the columns that are not ours; one that looks like a slip for ours is a fault."""
    columns, keys = TABLES[name], [header_key(header) for header in table.columns]
    absent = [header for header in columns if header not in keys]
    twice = {key for key in keys if key in columns and columns[key].lenient and keys.count(key) > 1}
    used, ignored = [key in columns and key not in twice for key in keys], []
    for header, key, is_used in zip(table.columns, keys, used, strict=True):
        if is_used:
            continue
        strict = [name for name in absent if not columns[name].lenient]
        if near := difflib.get_close_matches(key, strict, n=1, cutoff=0.7):
            cure = f"Did you mean '{near[0]}'? Rename it, and mind the unit, or remove it."
            report.table("unknown column", cure, header)
        elif near := difflib.get_close_matches(key, absent, n=1, cutoff=0.7):
            text = (
                f"{report.file}: the column '{header}' is not used, as its name is not '{near[0]}'"
            )
            warnings.warn(text, stacklevel=2)
        else:
            ignored.append(header)
    if ignored:
        warn_unused(report.file, ignored)
    return table.set_axis(keys, axis=1).loc[:, used].copy()


def _read_lenient(
    name: str, table: pd.DataFrame, header: str, others: list[str], decimal: str | None
) -> None:
    """Read a column that may be the user's own, or drop it. `others` show the decimal mark."""
    trial, report = table[[*others, header]].copy(), Report(name, table, [])
    normalise_numbers(trial, [*others, header], report, decimal)
    clean_column(report, header, trial[header], TABLES[name][header])
    table[header] = trial[header]
    if fault := next((fault for fault in report.faults if fault.column == header), None):
        del table[header]
        warnings.warn(
            f"{report.file}: the column '{header}' is not used, since in row {fault.row} "
            f"{fault.problem}",
            stacklevel=2,
        )


def _without_units(name: str, table: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Drop a row of units under the header, once it is seen to agree with it."""
    numeric = [header for header in table.columns if TABLES[name][header].kind == "number"]
    first = {header: cell for header in numeric for cell in table[header].iloc[:1]}
    # A header that is merged over both rows stands in the second too.
    units = {header: cell for header, cell in first.items() if header_key(cell) != header}
    only_dashes = len(table) > 1 and not any(map(unit_key, table.iloc[0]))
    has_number = any(re.match(r"[-+.,]*\d(?!/)", str(cell)) for cell in units.values())
    if has_number or not (only_dashes or any(map(is_unit, units.values()))):
        return table
    for header, cell in units.items():
        if not agrees(header.rpartition("_")[2], cell):
            report_contradiction(header, cell, report)
    return table.iloc[1:].copy()


def _normalised(
    name: str, raw: pd.DataFrame, faults: list[Fault], decimal: str | None
) -> pd.DataFrame:
    report = Report(name, raw, faults)
    table = _known_columns(name, raw, report)
    if table.columns.duplicated().any():
        return table  # the model reports it
    table = _without_units(name, table, report)
    report, numbers = Report(name, table, faults), []
    for header in table.columns:
        column, cells = TABLES[name][header], table[header]
        if column.kind == "number":
            numbers.append(header)
            if isinstance(column.default, float) and math.isnan(column.default):
                table[header] = cells.mask(cells.astype(str).str.casefold().isin(_NOTHING), "")
        elif column.kind == "state":
            words = _SWITCH_STATES if header == "closed" else _STATES
            table[header] = [words.get(str(cell).casefold(), cell) for cell in cells]
        elif header == "open_end":
            table[header] = cells.astype(str).str.casefold()
        elif not column.lenient:
            report.cells(
                [isinstance(cell, date | time) for cell in cells],
                header,
                lambda i, cells=cells: f"the label was turned into the date {cells.iloc[i]}",  # type: ignore[misc]
                "Format the column as text, and type it again.",
            )
    strict = [header for header in numbers if not TABLES[name][header].lenient]
    for header in list(table.columns):
        if TABLES[name][header].lenient and TABLES[name][header].kind != "text":
            _read_lenient(name, table, header, strict, decimal)
    normalise_numbers(table, strict, report, decimal)
    return table


def _without_total(buses: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """A total that sums up even the voltages looks like a bus, but no branch leads to it."""
    last = buses.loc[:, buses.columns == "bus"].to_numpy()[1:][-1:].ravel()
    ends = branches.loc[:, branches.columns.isin(["from_bus", "to_bus"])].to_numpy().ravel()
    if any(map(names_a_total, last)) and header_key(last[0]) not in map(header_key, ends):
        warn_total(buses.attrs["file"], [buses.index[-1]])
        return buses.iloc[:-1]
    return buses


def _network(
    path: Path,
    parts: Mapping[str, Any],
    read: Callable[[Any, Layout, list[Fault]], pd.DataFrame],
    decimal: str | None,
) -> Network:
    """`parts` are the files or sheets, by name."""
    faults: list[Fault] = []
    tables = {}
    others = {header_key(part): part for part in parts if header_key(part) not in TABLES}
    for name in TABLES:
        found = [part for part in parts if header_key(part) == name]
        near = difflib.get_close_matches(name, others, n=1, cutoff=0.75)
        if len(found) == 1:
            with collecting(faults):
                raw = read(parts[found[0]], _layout(name), faults)
                tables[name] = _normalised(name, raw, faults, decimal)
        elif found:
            faults.append(Fault(f"the table {name} is there twice", "Remove one.", str(path)))
        elif near or name in ("buses", "branches"):
            cure = f"Rename '{others[near[0]]}' if that is it." if near else "Add it."
            faults.append(Fault(f"there is no table {name} (.csv or sheet)", cure, str(path)))
    if {"buses", "branches"} <= tables.keys():
        tables["buses"] = _without_total(tables["buses"], tables["branches"])
        with collecting(faults):
            net = Network(**tables, name=path.resolve().name if path.is_dir() else path.stem)
    if faults:
        raise InputError(faults)
    return net


def read_folder(folder: Path, encoding: str | None, decimal: str | None) -> Network:
    files = {path.stem: path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".csv"}
    return _network(folder, files, lambda *args: read_csv(*args, encoding), decimal)  # type: ignore[call-arg]


def read_workbook(path: Path, decimal: str | None) -> Network:
    workbook = Workbook(path)
    return _network(path, {name: name for name in workbook.names}, workbook.table, decimal)


def read_generators(path: Path, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    """A CSV table of generators on its own, for `Network.with_generators`."""
    faults: list[Fault] = []
    raw = read_csv(path, _layout("generators"), faults, encoding)
    table = _normalised("generators", raw, faults, decimal)
    if faults:
        raise InputError(faults)
    return table
