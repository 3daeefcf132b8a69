"""Profiles from one table, whoever wrote it."""

import re
from typing import Any

import pandas as pd

from openpoint.io.series.axis import gather_time
from openpoint.io.series.exports import Export, recognise
from openpoint.io.series.names import kind_of, our_name, power_unit, price_factor
from openpoint.io.series.options import Options
from openpoint.io.series.prices import price_column, put_per_mwh, without_currency
from openpoint.io.series.rows import (
    check_one_row_a_step,
    fill_gaps,
    wanted_rows,
    with_absent_rows,
    without_blanks,
)
from openpoint.io.series.starts import settle_time
from openpoint.io.series.tidy import oldest_first, on_the_usual_step
from openpoint.io.tables.cells import UNITS, agrees, are_empty, is_unit, unit_key
from openpoint.io.tables.finder import Table, contradiction, warn_unused
from openpoint.io.tables.numbers import normalise_numbers
from openpoint.model.errors import Fault, InputError, collecting
from openpoint.model.profiles import PRICE, Profiles
from openpoint.model.timeline import TIME_COLUMNS
from openpoint.model.validation import Report

_UNNAMED = re.compile(r"(Unnamed: \d+)?")


def _contradicts(header: str, unit: str) -> bool:
    if header == PRICE:
        return price_factor(unit) not in (None, 1)
    if header in TIME_COLUMNS:
        return header != "time" and is_unit(unit) and not agrees("h", unit)
    named = power_unit(header)
    return named is not None and named.casefold() != unit_key(unit)


def _headed(found: Table, faults: list[Fault]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table under tidy headers, and the units that a second row of the header gives."""
    written, units = found.headers, {}
    headers = [our_name(header) for header in written]
    for i, cell in enumerate(found.second_header):
        if not unit_key(cell) or cell == written[i]:
            continue
        if not is_unit(cell) and headers[i] not in (*TIME_COLUMNS, "date", PRICE):
            group = next((name for name in written[i::-1] if name), "")  # it spans to the right
            headers[i] = f"{group} {cell}".strip()
        elif _contradicts(headers[i], cell):
            faults.append(contradiction(found.file, headers[i], cell))
        else:
            units[headers[i]] = f"({cell})"
    table = found.frame()
    table.columns = [header or f"Unnamed: {i}" for i, header in enumerate(headers)]
    return table, units


def _is_remark(cells: pd.Series) -> bool:
    words = cells[~are_empty(cells)].unique() if cells.dtype.kind == "O" else []
    if not all(isinstance(cell, str) and not cell[:1].isdigit() for cell in words):
        return False
    text = "".join(word for word in words if not re.fullmatch(r"\w{2,3} ?-?\d+[.,]\d+", word))
    return sum(map(str.isalpha, text)) > len(text) / 2


def _value_columns(table: pd.DataFrame, is_download: bool, report: Report) -> list[str]:
    """The columns that are series, and not remarks, row numbers and a download's empty ones."""
    values, unused = [header for header in table.columns if header not in TIME_COLUMNS], []
    for header in values:
        cells = table[header]
        counts = _UNNAMED.fullmatch(header) and len(values) > 1
        counts = counts and (pd.to_numeric(cells, errors="coerce").diff().abs().iloc[1:] == 1).all()
        empty = is_download and are_empty(cells).all()
        if header != PRICE and (counts or empty or _is_remark(cells)):
            unused.append(header)
    if unused:
        warn_unused(report.file, unused)
    if is_download and len(unused) == len(values):
        raise InputError("no column holds numbers", "Check the download.", report.file)
    return [header for header in values if header not in unused]


def _names(values: list[str], name: str, options: Options, report: Report) -> dict[str, str]:
    """The name under which each column is kept."""
    names = options.by_column(options.columns, values) or dict.fromkeys(values, "")
    for header in names:
        if not names[header] and _UNNAMED.fullmatch(header):
            names[header] = name
            if len(values) > 1:
                report.table("a column has values but no name", "Name it or remove it.")
    names = {header: new or header for header, new in names.items()}
    if len(set(names.values())) < len(names):
        cure = "Give more of the name of the one that is meant."
        raise InputError(f"the columns {list(names)} would share a name", cure, report.file)
    return names


def _meanings(
    names: dict[str, str], units: dict[str, str], export: Export
) -> tuple[dict[str, str], dict[str, Any]]:
    """By each column's new name: all that the file says about it, and its kind and unit."""
    described, kinds, stated = {}, {}, {}
    for old, new in names.items():
        written = f"{old} {units.get(old) or export.units.get(old, '')}"
        described[new] = f"{written} {new}"
        kinds[new] = (kind_of(new) if new != old else None) or export.kinds.get(old) or kind_of(old)
        stated[new] = export.units.get(old) or power_unit(written)
    return described, {"kinds": kinds, "units": stated}


def _as_power(profiles: Profiles, given: dict[str, str]) -> Profiles:
    """The energy of a step becomes its mean power, which a join can then average."""
    energies = [name for name, unit in given.items() if unit.casefold() in UNITS["energy"]]
    powers = {name: profiles.table[name] / profiles.duration_h for name in energies}
    return profiles.assign(powers) if powers else profiles


def to_profiles(found: Table, faults: list[Fault], options: Options) -> Profiles:
    """Tidy the headers, times and numbers of a table. Raises with `faults` and any new ones."""
    name, file = found.name, found.file
    table, units = _headed(found, faults)
    if not len(table) or table.columns.duplicated().any():
        return _finished(table, name, faults)  # the model reports it
    export = recognise(table, found)
    is_download = bool(export.zone) or not {"time", "hour"} & {*table.columns}

    table = wanted_rows(table, options, file)
    report = Report(name, table, faults)
    day_first = export.day_first if options.day_first is None else options.day_first
    axis = gather_time(table, report, options, day_first, units.get("time") or export.zone)
    if any(fault.column == "time" for fault in faults):
        raise InputError(faults)  # any other fault of the times might come from misreading them
    check_one_row_a_step(table, file)

    names = _names(_value_columns(table, is_download, report), name, options, report)
    table = table.drop(columns=table.columns.difference([*TIME_COLUMNS, *names]))
    table = table.rename(columns=names)
    values, (described, known) = list(names.values()), _meanings(names, units, export)
    given = options.by_column(options.units, values)
    price = price_column(described, given, file)

    if export.no_value:
        numbers = table[values].apply(pd.to_numeric, errors="coerce")
        table[values] = table[values].mask(numbers == float(export.no_value))
    table = without_blanks(oldest_first(table, file), values, file, trim=is_download)
    table = on_the_usual_step(table, file)
    settle_time(table, axis, options.year, file)
    table = with_absent_rows(table, values, options.fill_gaps)
    report = Report(name, table, faults)
    if price:
        table[price] = without_currency(table[price], report)
    normalise_numbers(table, [h for h in table if h != "time"], report, options.decimal)
    if export.parts_of_sun and {*export.parts_of_sun} <= {*values}:
        table["G(i)"] = table[export.parts_of_sun].apply(pd.to_numeric, errors="coerce").sum(axis=1)
        known["kinds"]["G(i)"], known["units"]["G(i)"] = "pv", "W/m²"
    fill_gaps(table, values, options.fill_gaps, report)
    if price:
        put_per_mwh(table, price, given.get(price, described[price]), report)
    return _as_power(_finished(table, name, faults, **known), given)


def _finished(table: pd.DataFrame, name: str, faults: list[Fault], **known: Any) -> Profiles:
    with collecting(faults):
        profiles = Profiles(table, name=name, **known)
    if faults:
        raise InputError(faults)
    return profiles
