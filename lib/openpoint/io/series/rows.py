"""The rows of a time series: one for each step, oldest first, each with its values."""

from datetime import datetime

import numpy as np
import pandas as pd

from openpoint.io.series.names import mentions_load
from openpoint.io.series.options import Options
from openpoint.io.series.zones import is_skipped
from openpoint.io.tables.cells import are_empty, is_number
from openpoint.model.errors import InputError, listing, suggestion, warn
from openpoint.model.profiles import profile_key
from openpoint.model.timeline import instants_of
from openpoint.model.validation import Report


def wanted_rows(table: pd.DataFrame, options: Options, file: str) -> pd.DataFrame:
    for header, value in options.by_column(options.rows, list(table.columns)).items():
        cells = table[header].astype(str)
        wanted = cells.map(profile_key) == profile_key(value)
        if not wanted.any():
            cure = suggestion(value, cells.unique())
            raise InputError(f"no row has '{value}'", cure, file, None, header)
        table = table[wanted].drop(columns=header)
    return table


def check_one_row_a_step(table: pd.DataFrame, file: str) -> None:
    """Refuse a table that holds several series one below the other."""
    time = "time" if "time" in table else "hour"
    repeats = table[time].duplicated().sum()
    if repeats <= len(table) / 10:
        return
    few = [h for h in table.columns.drop(time) if table[h].nunique() <= len(table) / 2]
    for header in sorted(few, key=lambda header: is_number(table[header].iloc[0])):
        kinds = sorted(map(str, table[header].unique()), key=lambda k: (not mentions_load(k), k))
        is_key = not is_number(kinds[0]) or len(kinds) * (len(table) - repeats) == len(table)
        if is_key and table.duplicated([time, header]).sum() < repeats:
            problem = f"each time has several rows, by '{header}': {listing(map(repr, kinds))}"
            cure = (
                f'Choose one, as in rows={{"{header}": "{kinds[0]}"}}, or give each its own column.'
            )
            raise InputError(problem, cure, file)


def without_blanks(table: pd.DataFrame, values: list[str], file: str, trim: bool) -> pd.DataFrame:
    """Drop the hour that the clocks skip, which exports list with no values.

    Drop the empty tail of a timed series too and, with `trim`, the rows at either end that lack
    any one value.
    """
    missing = table[values].apply(are_empty).to_numpy(dtype=bool)
    keep = np.ones(len(table), dtype=bool)
    for i in np.flatnonzero(missing.all(axis=1)) if values and "time" in table else ():
        moment = table["time"].iloc[i]
        keep[i] = not (isinstance(moment, datetime) and not moment.tzinfo and is_skipped(moment))
    is_blank = missing.any(axis=1) if trim else np.r_[False, missing[1:].all(axis=1)]
    whole = np.flatnonzero(~is_blank)
    if len(whole) and is_blank[[0, -1]].any() and values and (trim or "time" in table):
        lacking = whole[0] + len(table) - 1 - whole[-1]
        keep[: whole[0]] = keep[whole[-1] + 1 :] = False
        short = [name for name, ends in zip(values, missing[[0, -1]].T, strict=True) if ends.any()]
        text = f"{file}: {lacking:,} of the rows, at its start or end, are left out, since they "
        text += f"lack a value for {listing(map(repr, short))}"
        if complete := [name for name in values if name not in short]:
            text += f'. To keep them, choose what you use, as in columns=["{complete[0]}"]'
        warn(text)
    return table if keep.all() else table[keep].copy()


def with_absent_rows(table: pd.DataFrame, values: list[str], most: int) -> pd.DataFrame:
    """Add an empty row for each step that is absent, where no more than `most` are in a row."""
    column = "time" if "time" in table else "hour"
    if not most or "duration_h" in table or len(table) < 3:
        return table
    try:
        times = pd.to_numeric(table[column]) if column == "hour" else table[column]
        is_dated = isinstance(times.iloc[0], datetime)
        index = pd.Index(
            pd.to_datetime(times, utc=bool(times.iloc[0].tzinfo)) if is_dated else times
        )
        spacing = pd.Series(instants_of(index) if is_dated else index).diff().shift(-1)
        step = spacing.mode().min()
        steps = (spacing / step).round(6).fillna(1).to_numpy()
    except (TypeError, ValueError):  # a cell that is no time, which is reported later
        return table
    copies = np.where((steps % 1 == 0) & (steps > 1) & (steps <= most + 1), steps, 1).astype(int)
    later = np.concatenate([np.arange(count) for count in copies])
    table = table.iloc[np.repeat(np.arange(len(table)), copies)].copy()
    table[column] = [
        time + n * step for time, n in zip(times.repeat(copies), later.tolist(), strict=True)
    ]
    for name in values:
        table[name] = table[name].mask(later > 0)
    return table


def fill_gaps(table: pd.DataFrame, values: list[str], most: int, report: Report) -> None:
    """Draw a straight line through up to `most` missing values in a row, and report the rest."""
    for header in values:
        cells, missing = table[header], are_empty(table[header])
        if not missing.any():
            continue
        line = pd.to_numeric(cells.mask(missing), errors="coerce").interpolate(limit_area="inside")
        run = missing.groupby((~missing).cumsum()).transform("sum")
        unfilled = missing & (line.isna() | (run > most))
        cure = "Give a number, or delete the row, or name only what you use in columns=[...]."
        if line[missing].notna().all():
            cure = f"Give a number, or fill_gaps={run.max()} to draw a straight line through gaps."
        report.cells(
            unfilled,
            header,
            lambda i, cells=cells: (  # type: ignore[misc]
                f"'{cells.iloc[i]}' is not a finite number"
                if isinstance(cells.iloc[i], str) and cells.iloc[i]
                else "the cell is empty"
            ),
            cure,
        )
        if not unfilled.any():
            warn(f"{report.file}: {missing.sum():,} of the values of '{header}' are interpolated")
        table[header] = cells.astype(object).where(~missing, line.fillna(0))
