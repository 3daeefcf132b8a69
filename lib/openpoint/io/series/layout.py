"""Where a time series stands in its file: below a preamble, and above totals or a legend."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.formats import format_of
from openpoint.io.series.bulk import sample_of, with_whole_body
from openpoint.io.series.names import HOUR_KEYS, counter_key, our_name
from openpoint.io.series.options import TIME_ADVICE, Options
from openpoint.io.series.times import is_time
from openpoint.io.tables.cells import header_key, is_number, is_unit, names_a_total, unit_key
from openpoint.io.tables.finder import Layout, Table, only_table
from openpoint.io.tables.sheets import Grid, text_sheet
from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.profiles import MAX_STEPS, with_time_column

_TIME_KEYS = {*HOUR_KEYS, "time", "date", "period"}
_NOTATION = re.compile(r"(?i)^\W*(utc|gmt|[a-z]{2,3}t\b|local|yy|dd|mm|hh)")


def is_data(cells: list[Any]) -> bool:
    return any(is_number(str(cell).strip("€$£¥₹₽% ")) or is_time(cell) for cell in cells)


def _is_second_header(upper: list[Any], lower: list[Any], time: int) -> bool:
    """Under a header may stand units or more names, but no other name for the time."""
    above, below = (row[time] if time < len(row) else "" for row in (upper, lower))
    says_no_more = (
        below == above or is_unit(below) or not unit_key(below) or _NOTATION.search(str(below))
    )
    is_header = len({*upper} - {""}) > 1 and not is_data(upper)
    return bool(says_no_more) and is_header and not is_data(lower)


def _named_header(top: list[list[Any]]) -> int | None:
    for i, cells in enumerate(top):
        keys = [counter_key(our_name(cell)) for cell in cells]
        time = next((i for i, key in enumerate(keys) if key in _TIME_KEYS), None)
        # A row of two cells that starts with "Date" is more likely a note than the header.
        if time is None or len({*keys} - {""}) < 2 or any(map(is_time, cells)):
            continue
        below = top[i + 1 : i + 2]
        if not below or is_data(below[0]) or _is_second_header(cells, below[0], time):
            return i
    return None


def _header_above_times(top: list[list[Any]]) -> int | None:
    timed = [
        {i for i, cell in enumerate(cells) if len(cells) > 1 and is_time(cell, compact=i == 0)}
        for cells in top
    ]
    for i in range(1, len(top)):
        columns = set.intersection(*timed[i : i + 3])
        if columns and not timed[i - 1] and len(top[i - 1]) > max(min(columns), 1):
            upper = top[i - 2] if i > 1 and len(top[i - 2]) == len(top[i - 1]) else []
            return i - 2 if _is_second_header(upper, top[i - 1], min(columns)) else i - 1
    return None


def _is_footer(header: list[str], cells: list[Any]) -> bool:
    """A total, or a line of a legend."""
    first = next(cell for cell in cells if cell != "")
    if is_data([first]) or str(first)[0].isdigit():
        return False
    if any(map(is_time, cells)):
        return len(header) == 2  # words and a time leave no room for a value
    return (
        names_a_total(first) or not is_data(cells) or len(cells) < len(header) or ": " in str(first)
    )


def _layout(options: Options) -> Layout:
    wanted = {header_key(our_name(name)) for name in options.time_columns}

    def told_header(top: list[list[Any]]) -> int | None:
        keys = ({header_key(our_name(cell)) for cell in cells} for cells in top if wanted)
        return next((i for i, row in enumerate(keys) if wanted < row), None)

    def header_row(top: Grid) -> int | None:
        """The row that names the time columns, or else the one above the first run of times."""
        found = (way([*top.values()]) for way in (told_header, _named_header, _header_above_times))
        return next(([*top][i] for i in found if i is not None), None)

    return Layout(
        header_row,
        is_second_header=lambda header, cells: not is_data(cells),
        is_footer=_is_footer,
        cure=f"Each column needs a name. {TIME_ADVICE}",
        most_rows=MAX_STEPS,
    )


def _in_workbook(path: Path, layout: Layout, faults: list[Fault]) -> Table:
    book = Workbook(path)
    names = [name for name in book.names if header_key(name) == "profiles"]
    names = names or [name for name in book.names if layout.fit(book.top(name))]
    if len(names) != 1:
        problem = f"the sheets {listing(names)} all have" if names else "no sheet has"
        cure = "Name the one to read 'profiles'." if names else layout.cure
        raise InputError(f"{problem} a time or hour column", cure, str(path))
    return only_table(book.sheet(names[0], MAX_STEPS), layout, faults)


def _in_text(path: Path, layout: Layout, options: Options, faults: list[Fault]) -> Table:
    def table_in(text: str, faults: list[Fault]) -> Table:
        return only_table(text_sheet(text, str(path), MAX_STEPS, layout.fit), layout, faults)

    def is_label(header: str) -> bool:
        return bool(
            options.by_column(dict.fromkeys(options.time_columns, "") | options.rows, [header])
        )

    text = read_text(path, options.encoding)
    if (sample := sample_of(text)) is None:
        return table_in(text, faults)
    data, doubts = text.encode(), list[Fault]()
    del text  # it is as large as all the numbers in it
    table = table_in(sample, doubts)
    whole = None if doubts else with_whole_body(table, data, options.decimal, is_label)
    return whole or table_in(data.decode(), faults)


def _check_one_table(table: Table) -> None:
    first = next((i for i, header in enumerate(table.headers) if header), 0)
    for row, cells in table.cells[table.cells[first] == table.headers[first]].iloc[:1].iterrows():
        if not is_data(cells.dropna().tolist()):
            problem = "the file holds two tables or more, and the second has its header here"
            raise InputError(problem, "Save each in a file of its own.", table.file, row)


def table_in_file(path: Path, options: Options, faults: list[Fault]) -> Table:
    """The time series of a CSV file or a workbook, as it is written."""
    kind, layout = format_of(path), _layout(options)
    if kind in ("pandapower", "mat"):
        cure = "Download or save it as CSV or .xlsx."
        raise InputError("profiles cannot be read from this kind of file", cure, str(path))
    if kind == "workbook":
        table = _in_workbook(path, layout, faults)
    else:
        table = _in_text(path, layout, options, faults)
    _check_one_table(table)
    return replace(table, name=path.stem)


def table_in_frame(frame: pd.DataFrame, name: str) -> Table:
    """A user's own table, with its rows counted from 1."""
    frame = with_time_column(frame)
    headers = [" ".join(map(str, h)) if isinstance(h, tuple) else str(h) for h in frame.columns]
    return Table(name, name, headers, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))
