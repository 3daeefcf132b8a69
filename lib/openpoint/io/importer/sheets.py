"""The tables in text files and workbooks."""

from __future__ import annotations

import re
from pathlib import Path

from openpoint.io.importer.found import Grid, Table, is_header, is_number, tables_in
from openpoint.io.importer.request import Request
from openpoint.io.tables.sheets import HEADER_WITHIN, MAX_CELLS, Layout, Rows, csv_rows, filled_rows
from openpoint.io.tables.workbook import Workbook
from openpoint.io.text import read_text
from openpoint.model.validation import MAX_ROWS

_ANY = Layout(lambda keys: True, "", MAX_ROWS)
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
    if any(map(is_number, cells)):
        return cells
    return cells if is_header(cells) and not re.search(r"\s[(\[]", line) else [line.strip()]


def tables_in_text(path: Path, request: Request) -> list[Table]:
    """Split by the delimiter that leaves most numbers."""
    text, file = read_text(path, request.get("encoding")), str(path)
    if text.count("\n") > 4 * MAX_ROWS or sum(map(text.count, ",;\t|")) > MAX_CELLS:
        raise _ANY.too_large(file)

    def numbers_left(delimiter: str) -> float:
        rows = [cells for _, cells in _split(text[:20_000], delimiter, file, False)]
        whole = [
            all(is_number(c.strip()) or not re.search(r"\d[;\t| ]+\d", c) for c in r) for r in rows
        ]
        plain = (c for cells, ok in zip(rows, whole, strict=True) if ok for c in cells)
        return sum(is_number(c.strip()) and not re.search(r"\d \d{1,2}\b|,.*,", c) for c in plain)

    delimiter = max(",;\t| ", key=numbers_left)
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
