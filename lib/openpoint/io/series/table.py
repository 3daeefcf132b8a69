"""Profiles from one table, whoever wrote it."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from openpoint.io.series.axis import gather_time, settle_time
from openpoint.io.series.exports import as_one_year, recognise
from openpoint.io.series.layout import OURS, is_data
from openpoint.io.series.names import POWER_IN_KW, kind_of, power_unit, price_factor
from openpoint.io.series.options import Options
from openpoint.io.series.prices import per_mwh, price_column, without_currency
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
    """Drop the columns that are no series: remarks, row numbers and a download's empty ones."""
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
        table.drop(columns=unused, inplace=True)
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
        report.table(f"the columns {list(names)} would share a name", cure)
    return names


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce")


def to_profiles(raw: pd.DataFrame, name: str, faults: list[Fault], options: Options) -> Profiles:
    """Tidy the headers, times and numbers of a table. Raises with `faults` and any new ones."""
    raw = with_time_column(raw)
    table, units = _headed(raw, Report(name, raw, faults))
    if not len(table) or table.columns.duplicated().any():
        return _finished(table, name, faults)  # the model reports it
    file, export = table.attrs["file"], recognise(table, name)
    is_download = export.time_in_utc or not {"time", "hour", "date"} & {*table.columns}

    def report() -> Report:
        return Report(name, table, faults)

    table = wanted_rows(table, options, file)
    day_first = export.day_first if options.day_first is None else options.day_first
    zone = "UTC" if export.time_in_utc else units.get("time", "")
    axis = gather_time(table, report(), day_first, zone)
    check_one_row_a_step(table, file)
    if export.time_in_utc:
        as_one_year(table, file)
    names = _names(_value_columns(table, is_download, report()), name, options, report())
    if len(set(names.values())) < len(names):
        raise InputError(faults)
    # All that is known about each column, by its new name.
    units = export.units | units
    described = {new: f"{old} {units.get(old, '')} {new}" for old, new in names.items()}
    kinds = {new: export.kinds.get(old) or kind_of(old) for old, new in names.items()}
    stated = {
        new: export.units.get(old) or power_unit(f"{old} {units.get(old, '')}")
        for old, new in names.items()
    }
    table = table[[h for h in table if h in TIME_COLUMNS or h in names]].rename(columns=names)
    given = options.by_column(options.units, list(described))
    price = price_column(described, given, file)
    values = list(described)
    table = without_blanks(oldest_first(table), values, file, trim=is_download)
    settle_time(table, axis, options.zone, report())
    if price:
        table[price] = without_currency(table[price], report())
    normalise_numbers(table, [h for h in table if h != "time"], report(), options.decimal)
    fill_gaps(table, values, options.fill_gaps, report())
    factor = price and per_mwh(
        price, given.get(price, described[price]), _numbers(table[price]), file
    )
    if factor:
        table = table.drop(columns=[PRICE] if PRICE in table and price != PRICE else [])
        table = table.rename(columns={price: PRICE})
    profiles = _finished(table, name, faults, kinds=kinds, units=stated)
    converted = {
        header: profiles.table[header].to_numpy() / profiles.duration_h
        for header, unit in given.items()
        if unit.casefold() in POWER_IN_KW and unit.casefold().endswith("h")
    }
    if factor and profiles.price_per_mwh is not None:
        converted[PRICE] = profiles.price_per_mwh * factor
    return profiles.assign(converted)


def _finished(table: pd.DataFrame, name: str, faults: list[Fault], **known: Any) -> Profiles:
    with collecting(faults):
        profiles = Profiles(table, name=name, **known)
    if faults:
        raise InputError(faults)
    return profiles
