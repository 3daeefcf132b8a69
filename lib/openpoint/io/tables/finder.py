"""Where a table stands in a sheet: under its header, and without its titles, units and totals."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pandas as pd

from openpoint.io.tables.cells import header_key, is_unit, names_a_total
from openpoint.io.tables.sheets import HEADER_WITHIN, Grid, Sheet, too_large
from openpoint.model.errors import Fault, InputError, condensed, listing, warn


@dataclass(eq=False)
class Table:
    """`cells` is indexed by row in `file`, and its columns count from 0, as `headers` do.

    `second_header` is a row of units or further names, if there is one. `aside` has the rows that
    were passed over, such as titles and totals. The last three fields come from a MATLAB script:
    what became of its edits and, by column, what it divides by and any edit that was not followed.
    """

    name: str
    file: str
    headers: list[str]
    cells: pd.DataFrame
    delimiter: str = ""
    second_header: list[str] = field(default_factory=list)
    aside: Grid = field(default_factory=dict)
    positions: Sequence[int] = ()  # of the columns in the file
    decimal_marks: str = ""  # of any columns that are numbers already
    remarks: list[str] = field(default_factory=list)
    divisors: dict[int, float] = field(default_factory=dict)
    doubts: dict[int, Fault | None] = field(default_factory=dict)

    def frame(self) -> pd.DataFrame:
        """The cells under their headers, for a `Report` that names the file's rows."""
        frame = self.cells.set_axis(self.headers, axis=1)
        frame.attrs = {"file": self.file, "delimiter": self.delimiter, "marks": self.decimal_marks}
        return frame


@dataclass(frozen=True)
class Layout:
    """How a reader knows its one table in a sheet. Each test takes the header, and a row."""

    header_row: Callable[[Grid], int | None]
    is_second_header: Callable[[list[Any], list[Any]], bool]
    is_footer: Callable[[list[Any], list[Any]], bool]
    cure: str  # if no header is found
    most_rows: int
    reads: Callable[[str], bool] = lambda key: True

    def fit(self, top: Grid) -> int:
        """The width of the header, or 0."""
        row = self.header_row(top)
        return 0 if row is None else len(top[row])


def warn_unused(file: str, headers: list[str]) -> None:
    warn(f"{file}: the columns {listing(map(repr, headers))} are not used")


def warn_total(file: str, rows: list[int]) -> None:
    warn(f"{file}: the total in row {listing(rows)} is left out")


def contradiction(file: str, column: str, unit: Any) -> Fault:
    problem = f"the unit '{unit}' under the header contradicts the column's name"
    cure = "Convert the values to the unit in the name, and state that."
    return Fault(problem, cure, file, None, column)


def are_units(headers: Sequence[Any], cells: Sequence[Any]) -> bool:
    """Whether a row gives the units of the one above. A merged header stands in both."""
    own = [cell for header, cell in zip(headers, cells, strict=False) if cell != header]
    has_number = any(re.match(r"[-+−.,]*\d(?!/)", str(cell)) for cell in own)
    return any(map(is_unit, own)) and not has_number


def table_of(sheet: Sheet, headers: list[str], rows: list[int], columns: Sequence[int]) -> Table:
    body = [sheet.cells(row, columns) for row in rows]
    cells = pd.DataFrame(body, rows, range(len(columns)), dtype=object)
    return Table("", sheet.file, headers, cells, sheet.delimiter, positions=columns)


def _overlong(sheet: Sheet, rows: list[int], width: int) -> list[Fault]:
    lengths = {row: len(sheet.grid[row]) for row in rows}
    # In a text file, even an empty extra cell may mean that a stray delimiter shifted the row.
    uneven = sheet.delimiter and len({*lengths.values()}) > 1
    in_text = "Put quotes round a cell that holds the delimiter, such as a decimal comma."
    cure = in_text if sheet.delimiter else "Name the column."
    return condensed(
        [
            Fault(f"the row has {length} cells, but the header has {width}", cure, sheet.file, row)
            for row, length in lengths.items()
            if length > width and (uneven or any(cell != "" for cell in sheet.grid[row][width:]))
        ]
    )


def _used_columns(sheet: Sheet, headers: list[str], rows: list[int]) -> list[int]:
    """All but the empty ones, and those that only widen the one before under a merged header."""

    def adds_nothing(column: int) -> bool:
        if not headers[column]:
            return all(sheet.cells(row, [column]) == [""] for row in rows)
        if sheet.delimiter or not column or headers[column] != headers[column - 1]:
            return False
        pairs = (sheet.cells(row, [column - 1, column]) for row in rows)
        return all(cell in (before, "") for before, cell in pairs)

    return [column for column in range(len(headers)) if not adds_nothing(column)]


def only_table(sheet: Sheet, layout: Layout, faults: list[Fault]) -> Table:
    """The table under the first header. Rows that do not fit it are added to `faults`."""
    grid = sheet.grid
    top = layout.header_row(dict(islice(grid.items(), HEADER_WITHIN)))
    if top is None:
        raise InputError("found no header row", layout.cure, sheet.file)
    headers = [str(cell) for cell in grid[top]]
    rows = [row for row in grid if row > top]
    footer: list[int] = []
    while len(rows) > 1 and layout.is_footer(headers, grid[rows[-1]]):
        footer.insert(0, rows.pop())
    if len(rows) > layout.most_rows:
        raise too_large(sheet.file, layout.most_rows)
    if totals := [row for row in footer if any(map(names_a_total, grid[row]))]:
        warn_total(sheet.file, totals)
    faults += _overlong(sheet, rows, len(headers))

    columns = _used_columns(sheet, headers, rows)
    read = {column for column in columns if layout.reads(header_key(headers[column]))}
    sheet.check_formulas(lambda row, column: column in read and top <= row <= max(rows[-1:] or [0]))
    has_second = bool(rows) and layout.is_second_header(headers, grid[rows[0]])
    table = table_of(sheet, [headers[column] for column in columns], rows[has_second:], columns)
    table.second_header = (
        [str(cell) for cell in sheet.cells(rows[0], columns)] if has_second else []
    )
    table.aside = {row: cells for row, cells in grid.items() if row < top or row in footer}
    return table
