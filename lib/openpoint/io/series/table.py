"""Profiles from one table, whoever wrote it."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from openpoint.io.series.axis import gather_time, settle_time
from openpoint.io.series.exports import Export, as_one_year, recognise
from openpoint.io.series.layout import OURS, is_data
from openpoint.io.series.names import kind_of, power_unit, price_factor
from openpoint.io.series.options import Options
from openpoint.io.series.prices import price_column, put_per_mwh, without_currency
from openpoint.io.series.rows import (
    check_one_row_a_step,
    fill_gaps,
    is_missing,
    oldest_first,
    wanted_rows,
    without_blanks,
)
from openpoint.io.tables.numbers import normalise_numbers
from openpoint.io.tables.sheets import header_key, warn_unused
from openpoint.io.tables.units import agrees, is_unit, report_contradiction, unit_key
from openpoint.model.errors import Fault, InputError, collecting
from openpoint.model.profiles import PRICE, Profiles, with_time_column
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


def _headed(raw: pd.DataFrame, report: Report) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table under tidy headers, and the units that a second row of the header gives."""
    written = [
        " ".join(map(str, header)) if isinstance(header, tuple) else str(header)
        for header in raw.columns
    ]
    headers, units = [OURS.get(header_key(header), header.strip()) for header in written], {}
    if "file" in raw.attrs and len(raw) > 1 and not is_data(raw.iloc[0].tolist()):
        second, raw = raw.iloc[0].astype(str), raw.iloc[1:]
        for i, cell in enumerate(second):
            if not unit_key(cell) or cell == written[i]:
                continue
            if not is_unit(cell) and headers[i] not in OURS:
                group = next((name for name in written[i::-1] if name), "")  # it spans to the right
                headers[i] = f"{group} {cell}".strip()
            elif _contradicts(headers[i], cell):
                report_contradiction(headers[i], cell, report)
            else:
                units[headers[i]] = f"({cell})"
    headers = [header or f"Unnamed: {i}" for i, header in enumerate(headers)]
    table = raw.set_axis(headers, axis=1).copy()
    if "file" not in table.attrs:  # so that a fault names its row, even after some are dropped
        table.index, table.attrs["file"] = report.rows, report.file
    return table, units


def _is_remark(cells: pd.Series) -> bool:
    words = cells[~is_missing(cells)].unique()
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
        empty = is_download and is_missing(cells).all()
        if header != PRICE and (counts or empty or _is_remark(cells)):
            unused.append(header)
    if unused:
        warn_unused(report.file, unused)
    if is_download and len(unused) == len(values):
        raise InputError(Fault("no column holds numbers", "Check the download.", report.file))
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
        raise InputError(Fault(f"the columns {list(names)} would share a name", cure, report.file))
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
    energies = [name for name, unit in given.items() if unit.casefold() in ("wh", "kwh", "mwh")]
    return profiles.assign({name: profiles.table[name] / profiles.duration_h for name in energies})


def to_profiles(raw: pd.DataFrame, name: str, faults: list[Fault], options: Options) -> Profiles:
    """Tidy the headers, times and numbers of a table. Raises with `faults` and any new ones."""
    raw = with_time_column(raw)
    table, units = _headed(raw, Report(name, raw, faults))
    if not len(table) or table.columns.duplicated().any():
        return _finished(table, name, faults)  # the model reports it
    file, export = table.attrs["file"], recognise(table, name)
    is_download = bool(export.zone) or not {"time", "hour", "date"} & {*table.columns}

    table = wanted_rows(table, options, file)
    report = Report(name, table, faults)
    day_first = export.day_first if options.day_first is None else options.day_first
    axis = gather_time(table, report, day_first, f"{units.get('time', '')} {export.zone}")
    check_one_row_a_step(table, file)
    if "pv" in export.kinds.values() and "time" in table:
        as_one_year(table, file)

    names = _names(_value_columns(table, is_download, report), name, options, report)
    table = table[[h for h in table if h in TIME_COLUMNS or h in names]].rename(columns=names)
    values, (described, known) = list(names.values()), _meanings(names, units, export)
    given = options.by_column(options.units, values)
    price = price_column(described, given, file)

    table = without_blanks(oldest_first(table), values, file, trim=is_download)
    report = Report(name, table, faults)
    settle_time(table, axis, options.zone, report)
    if price:
        table[price] = without_currency(table[price], report)
    normalise_numbers(table, [h for h in table if h != "time"], report, options.decimal)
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
