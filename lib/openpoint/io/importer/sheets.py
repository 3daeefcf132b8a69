"""The tables in text files and workbooks."""

from __future__ import annotations

import re
from pathlib import Path

from openpoint.io.importer.found import Grid, Table, is_number, tables_in
from openpoint.io.importer.request import Request
from openpoint.io.tables.sheets import HEADER_WITHIN, MAX_CELLS, Layout, Rows, csv_rows, filled_rows
from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_text
from openpoint.model.validation import MAX_ROWS

_ANY = Layout(lambda keys: True, "", MAX_ROWS)
_RUN_TOGETHER = re.compile(r"^[^a-zA-Z]*\d([;\t|]+| +(?!\d{3}\b)|,[\d.]+,)[-\d]")
_BASES = {
    "base_kv": re.compile(r"(\d+(?:[.,]\d+)?)[ _]?kv\b", re.IGNORECASE),
    "base_mva": re.compile(r"(\d+(?:[.,]\d+)?)[ _]?mva\b", re.IGNORECASE),
}


def _grid(rows: Rows, file: str, request: Request) -> Grid:
    grid, size = {}, 0
    for number, cells in filled_rows(rows):
        grid[number] = cells
        size += len(cells)
        if len(grid) > MAX_ROWS + HEADER_WITHIN or size > MAX_CELLS:
            raise _ANY.too_large(file)
    top = " ".join(str(cell)[:200] for cells in list(grid.values())[:20] for cell in cells[:50])
    for name, pattern in _BASES.items():
        if (found := pattern.search(top)) and (value := float(found[1].replace(",", "."))):
            request.hints.setdefault(name, value)
    return grid


def _split(text: str, delimiter: str, file: str, strict: bool) -> Rows:
    if delimiter != " ":
        return csv_rows(text, delimiter, file, strict)
    lines = (line.rstrip("; \t") for line in text.split("\n"))
    return enumerate((_split_at_spaces(line) for line in lines), start=1)


def _split_at_spaces(line: str) -> list[str]:
    """A header stays whole, since its names may hold spaces. A remark after numbers is dropped."""
    cells = re.split(r"[%#]", line, maxsplit=1)[0].replace(", ", " ").split()
    return cells if any(map(is_number, cells)) else [line.strip()]


def _numbers_in(rows: Rows) -> int:
    """In the rows that are cut cleanly: a wrong delimiter leaves numbers run together."""
    clean = (cells for _, cells in rows if not any(map(_RUN_TOGETHER.search, cells)))
    return sum(is_number(cell.strip()) for cells in clean for cell in cells)


def tables_in_text(path: Path, request: Request) -> list[Table]:
    """Split by the delimiter that leaves most numbers."""
    text, file = read_text(path, request.get("encoding")), str(path)
    if text.count("\n") > 4 * MAX_ROWS or sum(map(text.count, ",;\t|")) > MAX_CELLS:
        raise _ANY.too_large(file)

    delimiter = max(",;\t| ", key=lambda d: _numbers_in(_split(text[:20_000], d, file, False)))
    grid = _grid(_split(text, delimiter, file, True), file, request)
    return tables_in(grid, path.stem, file, delimiter)


def tables_in_workbook(path: Path, request: Request) -> list[Table]:
    workbook, tables = Workbook(path), []
    for sheet in workbook.names:
        file = f"{path}, sheet {sheet}"
        grid = _grid(workbook.rows(sheet, _ANY), file, request)
        width = max(map(len, grid.values()), default=0)
        if width * len(grid) > MAX_CELLS:
            raise _ANY.too_large(file)
        even = {row: cells + [""] * (width - len(cells)) for row, cells in grid.items()}
        tables += tables_in(even, sheet if len(workbook.names) > 1 else path.stem, file)
    return tables
