"""Networks from a folder of CSV files, or from a workbook with sheets of the same names."""

import difflib
import math
from collections.abc import Callable, Iterator, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.tables.cells import EMPTY, agrees, are_empty, header_key, names_a_total, unit_key
from openpoint.io.tables.finder import (
    Layout,
    Table,
    are_units,
    contradiction,
    only_table,
    warn_total,
    warn_unused,
)
from openpoint.io.tables.numbers import normalise_numbers
from openpoint.io.tables.sheets import Grid, Sheet, text_sheet
from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_text
from openpoint.model.columns import TABLES
from openpoint.model.errors import Fault, InputError, collecting, listing, warn
from openpoint.model.network import Network
from openpoint.model.validation import MAX_BUSES, MAX_ROWS, Report, clean_column

_STATES = dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "on", "wahr", "ja"), 1)
_STATES |= dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "off", "falsch", "nein"), 0)
_SWITCH_STATES = _STATES | {"closed": 1, "open": 0}


def _is_total(header: list[str], cells: list[Any]) -> bool:
    """A total has no voltage and stands at no bus, so a bus that is called Total is not one."""
    row = dict(zip(map(header_key, header), cells, strict=False))
    places = ("base_kv",) if "base_kv" in map(header_key, header) else ("bus", "from_bus", "to_bus")
    placed = [row.get(key, "") for key in places]
    return any(map(names_a_total, cells)) and all(
        str(cell).casefold() in EMPTY or names_a_total(cell) for cell in placed
    )


def _layout(name: str) -> Layout:
    columns = TABLES[name]
    needed = [header for header, c in columns.items() if c.default is None or c.required]
    strict = {header for header, column in columns.items() if not column.lenient}
    numeric = {header for header, column in columns.items() if column.kind == "number"}

    def header_row(top: Grid) -> int | None:
        counts = {row: sum(header_key(cell) in strict for cell in top[row]) for row in top}
        return next((row for row in top if counts[row] >= 2), None)

    def is_second_header(headers: list[Any], cells: list[Any]) -> bool:
        pairs = zip(headers, cells, strict=False)
        under_numbers = {header: cell for header, cell in pairs if header_key(header) in numeric}
        only_dashes = not any(map(unit_key, cells))
        return only_dashes or are_units([*under_numbers], [*under_numbers.values()])

    return Layout(
        header_row,
        is_second_header,
        is_footer=_is_total,
        cure=f"It needs the columns {listing(needed)}.",
        most_rows=MAX_BUSES if name == "buses" else MAX_ROWS,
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
            warn(text)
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
        warn(
            f"{report.file}: the column '{header}' is not used, since in row {fault.row} "
            f"{fault.problem}"
        )


def _contradicted_units(name: str, table: Table) -> Iterator[Fault]:
    for header, unit in zip(table.headers, table.second_header, strict=False):
        key = header_key(header)
        is_numeric = key in TABLES[name] and TABLES[name][key].kind == "number"
        if is_numeric and unit != header and not agrees(key.rpartition("_")[2], unit):
            yield contradiction(table.file, key, unit)


def _normalised(name: str, sheet: Sheet, faults: list[Fault], decimal: str | None) -> pd.DataFrame:
    found = only_table(sheet, _layout(name), faults)
    faults += _contradicted_units(name, found)
    raw = found.frame()
    table = _known_columns(name, raw, Report(name, raw, faults))
    if table.columns.duplicated().any():
        return table  # the model reports it
    report, numbers = Report(name, table, faults), []
    for header in table.columns:
        column, cells = TABLES[name][header], table[header]
        if column.kind == "number":
            numbers.append(header)
            if isinstance(column.default, float) and math.isnan(column.default):
                table[header] = cells.mask(are_empty(cells), "")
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


def _csv_sheet(path: Path, layout: Layout, encoding: str | None) -> Sheet:
    return text_sheet(read_text(path, encoding), str(path), layout.most_rows, layout.fit)


def _network(
    path: Path,
    parts: Mapping[str, Any],
    sheet_of: Callable[[Any, Layout], Sheet],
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
                sheet = sheet_of(parts[found[0]], _layout(name))
                tables[name] = _normalised(name, sheet, faults, decimal)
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


def read_tables(path: Path, encoding: str | None = None, decimal: str | None = None) -> Network:
    """The network in a folder of CSV files, or in a workbook."""
    if path.is_dir():
        files = {
            file.stem: file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv"
        }
        return _network(
            path, files, lambda file, layout: _csv_sheet(file, layout, encoding), decimal
        )
    book = Workbook(path)
    names = {name: name for name in book.names}
    return _network(path, names, lambda name, layout: book.sheet(name, layout.most_rows), decimal)


def read_generators(path: Path, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    """A CSV table of generators on its own, for `Network.with_generators`."""
    faults: list[Fault] = []
    sheet = _csv_sheet(path, _layout("generators"), encoding)
    table = _normalised("generators", sheet, faults, decimal)
    if faults:
        raise InputError(faults)
    return table
