"""Rows of cells from CSV files and workbooks, and the table that stands in them."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.text import read_bytes, read_text
from openpoint.model.errors import Fault, InputError, listing

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 50_000_000
_MOST_INFLATION = 100  # honest sheets pack about ten to one
_HEADER_WITHIN = 50
_DELIMITERS = ",;\t|"
# A spreadsheet would run text that starts like this, so it is written behind an apostrophe.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")

_FILLED_ROW = re.compile(rb"</(?:v|is)></c>(?:<c [^<>]*+(?:></c)?>)*+</row>")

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


@dataclass(frozen=True)
class Layout:
    """How to recognise a table's header, and the most rows that may follow it."""

    is_header: Callable[[set[str]], bool]
    expected: str
    most_rows: int

    def too_large(self, file: str) -> InputError:
        problem = f"the table exceeds the limit of {self.most_rows:,} rows or {MAX_CELLS:,} cells"
        return InputError(Fault(problem, "Split it.", file))


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    return "" if cell is None else cell


def _header_at(rows: Rows, layout: Layout) -> tuple[int, list[Any]] | None:
    """Consume rows up to the header, passing over titles and notes."""
    filled = (row for row in rows if any(_tidy(cell) != "" for cell in row[1]))
    for number, cells in islice(filled, _HEADER_WITHIN):
        if layout.is_header({header_key(cell) for cell in cells}):
            return number, [str(_tidy(cell)) for cell in cells]
    return None


def _table(
    rows: Iterator, layout: Layout, file: str, faults: list[Fault], text: bool
) -> pd.DataFrame:
    """The cells under the header, indexed by their row in the file."""
    found = _header_at(rows, layout)
    if found is None:
        raise InputError(Fault("found no header row", f"It needs {layout.expected}.", file))
    header, body, widths, cells_seen = found[1], {}, {}, 0
    for number, row in rows:
        cells = [_tidy(cell) for cell in row]
        if cells.count("") < len(cells):
            widths[number] = len(cells)
            body[number] = cells + [""] * (len(header) - len(cells))
        cells_seen += max(len(cells), len(header))
        if len(body) > layout.most_rows or cells_seen > MAX_CELLS:
            raise layout.too_large(file)
    # In a text file, even an empty extra cell may mean that a stray delimiter shifted the row.
    uneven = text and len(set(widths.values())) > 1
    for number, cells in body.items():
        extra = cells[len(header) :]
        if extra and (uneven or extra.count("") < len(extra)):
            problem = f"the row has {len(cells)} cells, but the header has {len(header)}"
            cure = "Put quotes round a cell that holds the delimiter, such as a decimal comma."
            faults.append(Fault(problem, cure if text else "Name the column.", file, number))
        del cells[len(header) :]
    table = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    table = table.iloc[:, [i for i, n in enumerate(header) if n or (table.iloc[:, i] != "").any()]]
    table.attrs["file"] = file
    return table


def _csv_rows(
    text: str, delimiter: str, file: str, strict: bool
) -> Iterator[tuple[int, list[str]]]:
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
    headers = {
        d: _header_at(_csv_rows(text[:2_000_000], d, file, False), layout) for d in _DELIMITERS
    }
    widths = {delimiter: len(found[1]) if found else 0 for delimiter, found in headers.items()}
    delimiter = max(widths, key=lambda d: widths[d])
    table = _table(_csv_rows(text, delimiter, file, True), layout, file, faults, text=True)
    table.attrs["delimiter"] = delimiter
    return table


def _check_archive(archive: zipfile.ZipFile, packed: int, file: str) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if size > min(MAX_UNPACKED_BYTES, max(16 * 2**20, packed * _MOST_INFLATION)):
        problem = (
            f"the workbook unpacks to {size >> 20:,} MB, beyond the limit of "
            f"{MAX_UNPACKED_BYTES >> 20} MB or {_MOST_INFLATION} times its size"
        )
        raise InputError(Fault(problem, "Save the tables as CSV.", file))
    for member in archive.infolist():
        with archive.open(member) as part:
            if b"<!DOCTYPE" in part.read(4096).replace(b"\0", b""):
                problem = "the workbook declares XML entities, which no spreadsheet program writes"
                raise InputError(Fault(problem, "Save it again.", file))


class Workbook:
    """An xlsx file's sheets. Formulas are never computed: their saved values are read."""

    def __init__(self, path: Path) -> None:
        import openpyxl

        data, self._file = read_bytes(path), str(path)
        with self._reading():
            _check_archive(zipfile.ZipFile(io.BytesIO(data)), len(data), self._file)
            self._values, self._formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved)
                for saved in (True, False)
            )
        self.names: list[str] = [sheet.title for sheet in self._values.worksheets]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged file can fail anywhere in zipfile, XML or openpyxl
            problem = f"this is not a readable xlsx workbook ({error})"
            raise InputError(Fault(problem, "Save it again as .xlsx.", self._file)) from error

    def _rows(self, name: str, file: str, faults: list[Fault]) -> Iterator[tuple[int, list[Any]]]:
        values, formulas = self._values[name], self._formulas[name]
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # the stated size may be wrong
        rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        for number, (row, written) in enumerate(rows, start=1):
            if number > 2**20:
                raise InputError(Fault("the sheet exceeds a workbook's limit of rows", file=file))
            for cell, source in zip(row, written, strict=True):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    cure = "Open and save the workbook, or format the cell as text."
                    problem = f"the formula {source.value} has no saved value"
                    faults.append(Fault(problem, cure, file, number, source.column_letter))
            yield number, [cell.value for cell in row]

    def table(self, name: str, layout: Layout, faults: list[Fault]) -> pd.DataFrame:
        file = f"{self._file}, sheet {name}"
        with self._reading():
            # Parsing a sheet takes a hundred times as long as counting its filled rows.
            with self._values[name]._get_source() as source:
                filled = len(_FILLED_ROW.findall(source.read()))
            if filled > layout.most_rows + _HEADER_WITHIN:
                raise layout.too_large(file)
            return _table(self._rows(name, file, faults), layout, file, faults, text=False)

    def has_table(self, name: str, layout: Layout) -> bool:
        with self._reading():
            return _header_at(self._rows(name, self._file, []), layout) is not None
