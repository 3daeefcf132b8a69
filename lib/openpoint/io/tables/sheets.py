"""A sheet is the rows of cells in a text file, or on one page of a workbook."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from openpoint.io.tables.cells import is_number
from openpoint.model.errors import InputError

MAX_CELLS = 50_000_000
HEADER_WITHIN = 50  # filled rows
DELIMITERS = ",;\t|"
# A spreadsheet would run text that starts like this, so it is written behind an apostrophe.
FORMULA = re.compile(r"'*[=+\-@\t\r]")

Rows = Iterable[tuple[int, list[Any]]]
Grid = dict[int, list[Any]]  # the filled rows, by number


@dataclass
class Sheet:
    """`delimiter` is empty for a workbook. `check_formulas` takes a test of a cell's row and
    column, and raises if such a cell is a formula that was never computed."""

    grid: Grid
    file: str
    delimiter: str = ""
    check_formulas: Callable[[Callable[[int, int], bool]], None] = lambda is_read: None

    def cells(self, row: int, columns: Iterable[int]) -> list[Any]:
        cells = self.grid.get(row, [])
        return [cells[column] if column < len(cells) else "" for column in columns]


def too_large(file: str, most_rows: int) -> InputError:
    problem = f"the table exceeds the limit of {most_rows:,} rows or {MAX_CELLS:,} cells"
    return InputError(problem, "Split it.", file)


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    return "" if cell is None else cell


def filled(rows: Rows) -> Iterator[tuple[int, list[Any]]]:
    tidied = ((number, [_tidy(cell) for cell in cells]) for number, cells in rows)
    return ((number, cells) for number, cells in tidied if cells.count("") < len(cells))


def top_of(rows: Rows) -> Grid:
    """The rows among which a header is looked for."""
    return dict(islice(filled(rows), HEADER_WITHIN))


def grid_of(rows: Rows, file: str, most_rows: int) -> Grid:
    grid, widest = {}, 0
    for number, cells in filled(rows):
        grid[number] = cells
        widest = max(widest, len(cells))
        if len(grid) > most_rows + HEADER_WITHIN or len(grid) * widest > MAX_CELLS:
            raise too_large(file, most_rows)
    return grid


def _split_at_spaces(line: str) -> list[str]:
    """A header stays whole, since its names may hold spaces. A remark after numbers is dropped."""
    cells = re.split(r"[%#]", line, maxsplit=1)[0].replace(", ", " ").split()
    return cells if any(map(is_number, cells)) else [line.strip()]


def split(text: str, delimiter: str, file: str = "") -> Iterator[tuple[int, list[str]]]:
    """The rows of a text. With a `file` to name, a stray quote is an error."""
    if delimiter == " ":
        lines = (line.rstrip("; \t") for line in text.split("\n"))
        yield from enumerate(map(_split_at_spaces, lines), start=1)
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    guarded, line = "'" in text, 1
    try:
        for cells in reader:
            spans_lines = reader.line_num > line
            if file and spans_lines and any(delimiter in c and "\n" in c for c in cells):
                raise csv.Error("a quote that opens here runs on over other rows")
            if guarded:
                cells = [c[1:] if c[:1] == "'" and FORMULA.match(c) else c for c in cells]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if file:
            raise InputError(str(error), "Check the quotes.", file, line) from error


def text_sheet(
    text: str, file: str, most_rows: int, fit: Callable[[Grid], int], delimiters: str = DELIMITERS
) -> Sheet:
    """A text, split by the delimiter that gives its top the best `fit`."""
    if text.count("\n") > 4 * (most_rows + HEADER_WITHIN):
        raise too_large(file, most_rows)
    top = text[:2_000_000]
    delimiter = max(delimiters, key=lambda each: fit(top_of(split(top, each))))
    return Sheet(grid_of(split(text, delimiter, file), file, most_rows), file, delimiter)
