"""Rows of cells, the table that stands in them, and CSV files."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.text import read_text
from openpoint.model.errors import Fault, InputError, condensed, listing

MAX_CELLS = 50_000_000
HEADER_WITHIN = 50
_DELIMITERS = ",;\t|"
# A spreadsheet would run text that starts like this, so it is written behind an apostrophe.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SUMMARY = re.compile(
    r"(grand_|sub_?)?(totals?|totale|totaal|totalt|sum|summe|summa|suma|somme|gesamt|razem|celkem"
    r"|итого|всего|合计|总计|合計|σ|min|max|minimum|maximum|mean|average|avg|(off_)?peak)(_.*)?"
)

Rows = Iterable[tuple[int, list[Any]]]


def as_plain_text(cell: Any) -> Any:
    """A cell that a spreadsheet will not take for a formula. Reading a CSV file undoes it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def header_key(cell: Any) -> str:
    """A header without its case, spaces and punctuation: " P (kW)" is p_kw."""
    return re.sub(r"[\W_]+", "_", str(cell).casefold()).strip("_")


def warn_unused(file: str, headers: list[str]) -> None:
    names = listing(map(repr, headers))
    warnings.warn(f"{file}: the columns {names} are not used", stacklevel=2)


def warn_total(file: str, rows: list[int]) -> None:
    warnings.warn(f"{file}: the total in row {listing(rows)} is left out", stacklevel=2)


def names_a_total(cell: Any) -> bool:
    """Whether a cell heads a row that sums up the others."""
    return bool(_SUMMARY.fullmatch(header_key(cell)))


@dataclass(frozen=True)
class Layout:
    """How to recognise a table among the rows of a file, and the most rows that it may have."""

    is_header: Callable[[set[str]], bool]
    expected: str
    most_rows: int
    # Where the keys alone do not tell: the header's position among the first filled rows.
    find_header: Callable[[list[list[Any]]], int | None] | None = None
    # Whether a last row, given under its header, is a total or a legend.
    is_footer: Callable[[list[str], list[Any]], bool] = lambda header, cells: False
    reads: Callable[[str], bool] = lambda key: True

    def too_large(self, file: str) -> InputError:
        problem = f"the table exceeds the limit of {self.most_rows:,} rows or {MAX_CELLS:,} cells"
        return InputError(Fault(problem, "Split it.", file))


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    return "" if cell is None else cell


def filled_rows(rows: Rows) -> Iterator[tuple[int, list[Any]]]:
    tidied = ((number, [_tidy(cell) for cell in cells]) for number, cells in rows)
    return ((number, cells) for number, cells in tidied if cells.count("") < len(cells))


def _header_position(top: list[list[Any]], layout: Layout) -> int | None:
    if layout.find_header:
        return layout.find_header(top)
    keys = ({header_key(cell) for cell in cells} for cells in top)
    return next((i for i, row in enumerate(keys) if layout.is_header(row)), None)


def header_in(rows: Rows, layout: Layout) -> list[Any]:
    """The header, below any titles and notes. Empty if there is none."""
    top = [cells for _, cells in islice(filled_rows(rows), HEADER_WITHIN)]
    position = _header_position(top, layout)
    return [] if position is None else top[position]


def _overlong(body: dict[int, list[Any]], width: int, file: str, text: bool) -> list[Fault]:
    # In a text file, even an empty extra cell may mean that a stray delimiter shifted the row.
    uneven = text and len({len(cells) for cells in body.values()}) > 1
    cure = "Put quotes round a cell that holds the delimiter, such as a decimal comma."
    return condensed(
        [
            Fault(
                f"the row has {len(cells)} cells, but the header has {width}",
                cure if text else "Name the column.",
                file,
                number,
            )
            for number, cells in body.items()
            if len(cells) > width and (uneven or any(cell != "" for cell in cells[width:]))
        ]
    )


def table_in(
    rows: Rows, layout: Layout, file: str, faults: list[Fault], text: bool
) -> pd.DataFrame:
    """The cells under the header, indexed by their row in the file.

    `attrs["aside"]` has the text above and below the table, by row, and `attrs["positions"]` the
    place of each column in the file.
    """
    filled = filled_rows(rows)
    top = list(islice(filled, HEADER_WITHIN))
    position = _header_position([cells for _, cells in top], layout)
    if position is None:
        raise InputError(Fault("found no header row", f"It needs {layout.expected}.", file))
    header, body, cells_seen = [str(cell) for cell in top[position][1]], {}, 0
    for number, cells in chain(top[position + 1 :], filled):
        body[number] = cells
        cells_seen += max(len(cells), len(header))
        if len(body) > layout.most_rows + HEADER_WITHIN or cells_seen > MAX_CELLS:
            raise layout.too_large(file)
    footer = []
    while len(body) > 1 and layout.is_footer(header, body[next(reversed(body))]):
        footer.append(body.popitem())
    if len(body) > layout.most_rows:
        raise layout.too_large(file)
    if totals := [number for number, cells in footer if any(map(names_a_total, cells))]:
        warn_total(file, totals[::-1])
    faults += _overlong(body, len(header), file, text)
    even = [(cells + [""] * len(header))[: len(header)] for cells in body.values()]
    table = pd.DataFrame(even, index=list(body), columns=header, dtype=object)
    table.attrs["positions"] = [
        i for i, name in enumerate(header) if name or (table.iloc[:, i] != "").any()
    ]
    table = table.iloc[:, table.attrs["positions"]]
    aside = top[:position] + footer[::-1]
    table.attrs["aside"] = {number: " ".join(map(str, cells)) for number, cells in aside}
    table.attrs["file"] = file
    return table


def csv_rows(text: str, delimiter: str, file: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    guarded, line = "'" in text, 1
    try:
        for cells in reader:
            if (
                strict
                and reader.line_num > line
                and any(delimiter in c and "\n" in c for c in cells)
            ):
                raise csv.Error("a quote that opens here runs on over other rows")
            if guarded:
                cells = [c[1:] if c[:1] == "'" and _FORMULA.match(c) else c for c in cells]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(Fault(str(error), "Check the quotes.", file, line)) from error


def read_csv(path: Path, layout: Layout, faults: list[Fault], encoding: str | None) -> pd.DataFrame:
    """The table in a text file, split by whichever delimiter gives its header."""
    text, file = read_text(path, encoding), str(path)
    top = text[:2_000_000]
    delimiter = max(
        _DELIMITERS, key=lambda d: len(header_in(csv_rows(top, d, file, False), layout))
    )
    table = table_in(csv_rows(text, delimiter, file, True), layout, file, faults, text=True)
    table.attrs["delimiter"] = delimiter
    return table
