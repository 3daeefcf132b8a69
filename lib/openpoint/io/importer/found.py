"""The tables that stand in a grid of cells: under a header, side by side, stacked, or bare."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice, pairwise
from typing import Any

import pandas as pd

from openpoint.io.importer.vocabulary import kind_by_name, meaning_of, quantity_of
from openpoint.io.tables.cells import is_number, is_unit, names_a_total, unit_key
from openpoint.io.tables.finder import Table, are_units, table_of
from openpoint.io.tables.sheets import Grid, Sheet
from openpoint.model.errors import InputError

MAX_TABLES = 1000
BRANCH_ROLES = {"from_bus", "to_bus", "branch", "r_ohm", "x_ohm", "b_us", "length_km", "max_a"}
BRANCH_ROLES |= {"closed", "to_closed", "open", "in_service", "switchable", "switch"}
BRANCH_ROLES |= {"c_nf", "parallel", "max_kva"}
_OF_EITHER = {"", "label", "type", "closed", "in_service"}
_RUN_TOGETHER = re.compile(r"^[^a-zA-Z]*\d([;\t|]+| +(?!\d{3}\b)|,[\d.]+,)[-\d]")


def numbers_in(top: Grid) -> int:
    """In the rows that are cut cleanly: a wrong delimiter leaves numbers run together."""
    clean = (cells for cells in top.values() if not any(map(_RUN_TOGETHER.search, cells)))
    return sum(is_number(cell) for cells in clean for cell in cells)


def roles_of(headers: list[str]) -> list[str]:
    """Our name for each header, or "". Some are settled by the others."""
    roles = [found.role if (found := meaning_of(header)) else "" for header in headers]
    keys = [re.sub(r"[\W_]", "", header).casefold() for header in headers]
    for i, key in enumerate(keys):
        if key == "x" and "y" in roles[i + 1 : i + 2]:
            roles[i] = "x"
        elif key == "c" or (roles[i] == "scaling" and "%" in headers[i]):  # c may be a cost
            roles[i] = ""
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
    of_buses = {"p_kw", "s_kva", "base_kv", "y", "generation_kw", "is_source"}
    labelled = roles & {"bus", "label"} and roles & of_buses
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


def _is_units(sheet: Sheet, row: int, columns: range) -> bool:
    above, cells = sheet.cells(row - 1, columns), sheet.cells(row, columns)
    own = [str(cell) for cell in cells if cell not in above and not is_unit(cell)]
    return are_units(above, cells) and not any(map(meaning_of, own))


def _with_units(sheet: Sheet, row: int, columns: range) -> tuple[list[str], bool]:
    """The headers, completed from the rows above and below, and whether the one below is theirs."""
    above, headers, below = ([*map(str, sheet.cells(row + step, columns))] for step in (-1, 0, 1))
    has_units = _is_units(sheet, row + 1, columns)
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


def _is_aside(cells: list[Any]) -> bool:
    """Whether a row is a remark or a total."""
    texts = {cell for cell in cells if cell != ""}
    is_remark = len(texts) == 1 and not any(map(is_number, texts)) and len(cells) > 2
    return is_remark or ("" in cells[:3] and any(map(names_a_total, cells[:3])))


def _table(sheet: Sheet, rows: list[int], columns: list[int], headers: list[str]) -> Table:
    width = _period(headers) if any(headers) else len(headers)
    folds, aside = [], Grid()
    for start in range(0, len(columns), width):
        fold = columns[start : start + width]
        cells = {row: sheet.cells(row, fold) for row in rows}
        kept = [row for row in rows if cells[row].count("") < width and not _is_aside(cells[row])]
        aside |= {row: cells[row] for row in rows if _is_aside(cells[row])}
        folds.append(table_of(sheet, headers[:width], kept, fold))
    return replace(folds[0], cells=pd.concat([fold.cells for fold in folds]), aside=aside)


def _headed(sheet: Sheet) -> Iterator[Table]:
    grid = sheet.grid
    runs = [(row, run) for row, cells in grid.items() for run in _header_runs(cells)]
    header_rows = {row for row, _ in runs}
    runs = [(r, run) for r, run in runs if r - 1 not in header_rows or not _is_units(sheet, r, run)]
    for k, (row, run) in enumerate(runs):
        later = (r for r, other in islice(runs, k + 1, None) if r > row and set(run) & set(other))
        end = next(later, next(reversed(grid)) + 1)
        if end == row + 1:  # the upper row of a header of two
            continue
        if not any(map(is_number, grid[row])):  # the row is all its own, with any unnamed columns
            run = range(max(len(grid.get(row + 1, ())), run.stop))
        headers, has_units = _with_units(sheet, row, run)
        rows = [r for r in range(row + 1 + has_units, end) if r in grid]
        titles = {cell for cell in sheet.cells(row - 1, run) if cell != ""}
        title = titles.pop() if len(titles) == 1 else ""
        for part in _parts(headers):
            part = [i for i in part if headers[i] or _is_filled(sheet, rows[:3], run[i])]
            table = _table(sheet, rows, [run[i] for i in part], [headers[i] for i in part])
            yield replace(table, name="" if is_number(title) else title)


def _is_filled(sheet: Sheet, rows: list[int], column: int) -> bool:
    return any(sheet.cells(row, [column]) != [""] for row in rows)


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


def _bare(sheet: Sheet) -> Iterator[Table]:
    """Blocks of numbers, cut at empty columns."""
    for rows in _blocks(sheet.grid):
        width, above = max(len(sheet.grid[row]) for row in rows), sheet.grid.get(rows[0] - 1, [])
        filled = [_is_filled(sheet, rows, column) for column in range(width)]
        line = " ".join(map(str, above)).strip()
        for in_use, members in groupby(range(width), filled.__getitem__):
            if not in_use:
                continue
            columns = list(members)
            headers = [str(cell) for cell in sheet.cells(rows[0] - 1, columns)]
            if len(above) != width or any(map(is_number, above)) or not all(headers[1:]):
                headers = [""] * len(columns)
            table = _table(sheet, rows, columns, header_in_line(line, len(columns)) or headers)
            table.name = "" if any(table.headers) or not kind_by_name(line) else line[:40]
            yield table


def tables_in(sheet: Sheet, name: str) -> list[Table]:
    """The tables under headers that are understood or, if there are none, the blocks of numbers."""
    found = list(islice(_headed(sheet), MAX_TABLES + 1)) or list(
        islice(_bare(sheet), MAX_TABLES + 1)
    )
    if len(found) > MAX_TABLES:
        problem = f"the file exceeds the limit of {MAX_TABLES:,} tables"
        raise InputError(problem, "", sheet.file)
    return [replace(each, name=f"{name} {each.name}".strip()) for each in found if len(each.cells)]
