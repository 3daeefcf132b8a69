"""The tables that stand in a grid of cells: under a header, side by side, stacked, or bare."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

import pandas as pd

from openpoint.io.importer.vocabulary import kind_by_name, meaning_of, quantity_of
from openpoint.io.tables.sheets import names_a_total
from openpoint.io.tables.units import is_unit, unit_key
from openpoint.model.errors import Fault, InputError

MAX_TABLES = 1000
BRANCH_ROLES = {"from_bus", "to_bus", "branch", "r_ohm", "x_ohm", "b_us", "length_km", "max_a"}
BRANCH_ROLES |= {"closed", "to_closed", "open", "in_service", "switchable", "switch"}
_OF_EITHER = {"", "label", "type", "closed", "in_service"}
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \u00a0\u202f]*(?:[eE][-+]?\d+)?")

Grid = dict[int, list[Any]]  # the filled rows, by number


@dataclass(eq=False)
class Table:
    """`cells` is indexed by row in `file`. `headers` are empty where there are none."""

    name: str
    file: str
    headers: list[str]
    cells: pd.DataFrame
    delimiter: str = ","
    left_out: list[int] = field(default_factory=list)  # rows of totals and remarks
    remarks: list[str] = field(default_factory=list)
    divisors: dict[int, float] = field(default_factory=dict)  # of a script's conversion, by column

    @property
    def roles(self) -> list[str]:
        return roles_of(self.headers)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def roles_of(headers: list[str]) -> list[str]:
    """Our name for each header, or "". Some are settled by the others."""
    roles = [found.role if (found := meaning_of(header)) else "" for header in headers]
    keys = [re.sub(r"[\W_]", "", header).casefold() for header in headers]
    for i, key in enumerate(keys):
        if key == "x" and "y" in roles[i + 1 : i + 2]:
            roles[i] = "x"
        elif key == "bus1" and "bus0" in keys:
            roles[i] = "to_bus"
        elif key == "active" and "reactive" not in keys:
            roles[i] = "closed"
        elif (key == "nr" and "nl" not in keys) or (key == "load" and roles.count("p_kw") > 1):
            roles[i] = "label"
        elif key in ("busi", "i") and "to_bus" in roles[i + 1 : i + 2]:
            roles[i] = "from_bus"
        elif key in ("i", "source") and "to_bus" not in roles:
            roles[i] = "label" if key == "i" else "is_source"
    return roles


def is_header(headers: list[str]) -> bool:
    roles = set(roles_of(headers))
    if {"from_bus", "to_bus"} <= roles and roles & {"r_ohm", "x_ohm", "length_km"}:
        return True
    labelled = roles & {"bus", "label"} and roles & {
        "p_kw",
        "s_kva",
        "base_kv",
        "y",
        "generation_kw",
    }
    return bool(labelled) or {"p_kw", "q_kvar"} <= roles or {"r_ohm", "x_ohm"} <= roles


def header_in_line(line: str, width: int) -> list[str] | None:
    """A header of `width` names in a line of text or a comment, however it is spaced."""
    line = re.sub(r"^[\s%#/!]*(?:[\w ]*[=:](?=\s*\[)|col\w*\s*:)?[\s\[|]*|[\s\];|]*$", "", line)
    line = re.sub(r"\(\d+\)|[\s%]+$", "", line)  # the columns' numbers
    joined = re.sub(r"\s+(?=[(\[]|no\b)", "_", line, flags=re.IGNORECASE)
    for text, separator in ((line, "[,;|，]"), (line, r"\s*\t\s*|\s{2,}"), (joined, r"\s+")):
        names = [name.strip() for name in re.split(separator, text)]
        if len(names) == width and is_header(names):
            return names
    return None


def _cell(grid: Grid, row: int, column: int) -> Any:
    cells = grid.get(row, ())
    return cells[column] if column < len(cells) else ""


def _header_runs(cells: list[Any]) -> Iterator[range]:
    """The stretches of a row that are a header. Another table's numbers may stand beside one."""
    start = 0
    for numeric, group in groupby(cells, lambda c: not isinstance(c, str) or is_number(c)):
        texts = list(group)
        if not numeric and len(texts) > 1 and is_header(texts):
            first = next(i for i, text in enumerate(texts) if text)
            last = max(i for i, text in enumerate(texts) if text)
            yield range(start + first, start + last + 1)
        start += len(texts)


def _is_units(grid: Grid, row: int, columns: range) -> bool:
    """Whether a row gives the units of the one above. A merged header stands in both."""
    own = [cell for i in columns if (cell := _cell(grid, row, i)) != _cell(grid, row - 1, i)]
    named = [cell for cell in own if meaning_of(str(cell)) and not is_unit(cell)]
    return any(map(is_unit, own)) and not any(map(is_number, own)) and not named


def _with_units(grid: Grid, row: int, columns: range) -> tuple[list[str], bool]:
    """The headers, completed from the rows above and below, and whether the one below is theirs."""
    headers, above, below = (
        [str(_cell(grid, row + step, i)) for i in columns] for step in (0, -1, 1)
    )
    has_units = _is_units(grid, row + 1, columns)
    for i, header in enumerate(headers):
        meaning = meaning_of(header)
        unit = re.search(r"[(\[](.*)[)\]]$", above[i])
        if has_units and unit_key(below[i]) and below[i] != header:
            headers[i] = f"{header} ({below[i].strip('()[]')})"
        elif not header and meaning_of(above[i]):
            headers[i] = above[i]
        elif unit and is_unit(unit[1]) and meaning and quantity_of(meaning.role):
            headers[i] = header if meaning.unit else f"{header} ({unit[1]})"
    return headers, has_units


def _parts(headers: list[str]) -> list[list[int]]:
    """The columns of each table under one header row: two, if it has both lines and buses."""
    roles, columns = roles_of(headers), range(len(headers))
    of_branches = [role in BRANCH_ROLES for role in roles]
    starts = [role == "label" or not any(headers[i - 1 : i]) for i, role in enumerate(roles)]
    for i in reversed(columns[:-1]):  # a label, or what follows a gap, goes with the next column
        if roles[i] in _OF_EITHER and starts[i]:
            of_branches[i] = of_branches[i + 1]
    for i in columns[1:]:
        if roles[i] in _OF_EITHER and not starts[i]:
            of_branches[i] = of_branches[i - 1]
    # Loads with no bus of their own belong to the lines' receiving ends.
    has_buses = "bus" in roles or ("label", "p_kw") in pairwise(roles)
    if has_buses and "r_ohm" in roles:
        return [[i for i in columns if of_branches[i] == side] for side in (True, False)]
    return [list(columns)]


def _period(headers: list[str]) -> int:
    """A long table may be folded into several groups of the same columns."""
    sizes = range(2, len(headers) // 2 + 1)
    return next((n for n in sizes if headers == headers[:n] * (len(headers) // n)), len(headers))


def _table(grid: Grid, rows: list[int], columns: list[int], headers: list[str]) -> Table:
    width, numbers, body, left_out = _period(headers) if any(headers) else len(headers), [], [], []
    for start in range(0, len(columns), width):
        for row in rows:
            cells = [_cell(grid, row, i) for i in columns[start : start + width]]
            texts = {cell for cell in cells if cell != ""}
            is_remark = len(texts) == 1 and not any(map(is_number, texts)) and width > 2
            is_total = "" in cells[:3] and any(map(names_a_total, cells[:3]))
            if is_remark or is_total:
                left_out.append(row)
            elif texts:
                numbers.append(row)
                body.append(cells)
    frame = pd.DataFrame(body, numbers, range(width), dtype=object)
    return Table("", "", headers[:width], frame, left_out=left_out)


def _headed(grid: Grid) -> Iterator[Table]:
    runs = [(row, run) for row, cells in grid.items() for run in _header_runs(cells)]
    header_rows = {row for row, _ in runs}
    runs = [(r, run) for r, run in runs if r - 1 not in header_rows or not _is_units(grid, r, run)]
    if len(runs) > MAX_TABLES:
        raise InputError(Fault(f"the file exceeds the limit of {MAX_TABLES:,} tables"))
    for k, (row, run) in enumerate(runs):
        later = (r for r, other in runs[k + 1 :] if r > row and set(run) & set(other))
        end = next(later, max(grid) + 1)
        if end == row + 1:  # the upper row of a header of two
            continue
        if not any(map(is_number, grid[row])):  # the row is all its own, with any unnamed columns
            run = range(max(len(grid.get(row + 1, ())), run.stop))
        headers, has_units = _with_units(grid, row, run)
        rows = [r for r in range(row + 1 + has_units, end) if r in grid]
        for part in _parts(headers):
            part = [
                i for i in part if headers[i] or any(_cell(grid, r, run[i]) != "" for r in rows[:3])
            ]
            table = _table(grid, rows, [run[i] for i in part], [headers[i] for i in part])
            title = [cell for cell in grid.get(row - 1, [])[run.start : run.stop] if cell != ""]
            table.name = title[0] if len(set(title)) == 1 and not is_number(title[0]) else ""
            yield table


def _blocks(grid: Grid) -> Iterator[list[int]]:
    """The rows of each block of numbers. Its last rows may be shorter, as ties with no load are."""
    block: list[int] = []
    width = 0
    for row, cells in grid.items():
        if str(cells[0]).startswith(("%", "#")):
            continue
        size = len(cells) - cells.count("")
        is_data = sum(map(is_number, cells)) >= 2
        goes_on = size == width or (4 <= size < width and row - 1 in block[-1:])
        if block and not (is_data and goes_on):
            yield block
            block = []
        if is_data:
            block.append(row)
            width = size if len(block) == 1 else width
    if block:
        yield block


def _bare(grid: Grid) -> Iterator[Table]:
    """Blocks of numbers, cut at empty columns."""
    for rows in _blocks(grid):
        width, above = max(len(grid[row]) for row in rows), grid.get(rows[0] - 1, [])
        filled = [any(_cell(grid, row, i) != "" for row in rows) for i in range(width)]
        line = " ".join(map(str, above)).strip()
        for in_use, members in groupby(range(width), filled.__getitem__):
            if not in_use:
                continue
            columns = list(members)
            headers = [str(_cell(grid, rows[0] - 1, i)) for i in columns]
            if len(above) != width or any(map(is_number, above)) or not all(headers[1:]):
                headers = [""] * len(columns)
            table = _table(grid, rows, columns, header_in_line(line, len(columns)) or headers)
            table.name = "" if any(table.headers) or not kind_by_name(line) else line[:40]
            yield table


def tables_in(grid: Grid, name: str, file: str, delimiter: str = ",") -> list[Table]:
    tables = []
    for table in list(_headed(grid)) or _bare(grid):
        if len(table.cells):
            table.name, table.file = f"{name} {table.name}".strip(), file
            table.delimiter = delimiter
            tables.append(table)
        if len(tables) > MAX_TABLES:
            raise InputError(
                Fault(f"the file exceeds the limit of {MAX_TABLES:,} tables", "", file)
            )
    return tables
