"""The sheets of an xlsx workbook, as their author sees them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.tables.sheets import HEADER_WITHIN, Layout, Rows, header_in, header_key, table_in
from openpoint.io.text import read_bytes
from openpoint.model.errors import Fault, InputError

MAX_UNPACKED_BYTES = 512 * 2**20
_MOST_INFLATION = 100  # honest sheets pack about ten to one
_FILLED_ROW = re.compile(rb"</(?:v|is)></c>(?:<c [^<>]*+(?:></c)?>)*+</row>")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_RECALCULATE = (
    "Open the workbook, recalculate it (Ctrl+Alt+F9; in LibreOffice, Ctrl+Shift+F9) and save it. "
    "If the cell is no formula, format it as text."
)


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


def _unmerged(rows: Rows, xml: bytes) -> Iterator[tuple[int, list[Any]]]:
    """Give every cell of a merged range its value, which the file holds only in the first."""
    from openpyxl.utils import range_boundaries

    starts = defaultdict(list)
    for reference in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(reference.decode())
        starts[top].append((left - 1, right, bottom))
    held: dict[int, tuple[int, Any]] = {}  # by column: the last row, and the value
    width = 0
    for number, cells in rows:
        if any(cell is not None for cell in cells):  # else the row only adds height to another
            width = max(width, len(cells))
            cells = cells + [None] * (width - len(cells))
            for left, right, bottom in starts.get(number, ()):
                held |= dict.fromkeys(range(left, min(right, width)), (bottom, cells[left]))
            held = {i: merge for i, merge in held.items() if merge[0] >= number}
            for i, (_, value) in held.items():
                cells[i] = value
        yield number, cells


def _without_echoes(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that only widen the one before, under a merged header."""
    names, cells = table.columns, table.to_numpy()
    echoes = [
        i > 0
        and names[i] == names[i - 1]
        and ((cells[:, i] == cells[:, i - 1]) | (cells[:, i] == "")).all()
        for i in range(len(names))
    ]
    return table.loc[:, [not echo for echo in echoes]]


class Workbook:
    """An xlsx file's sheets. Formulas are never computed: their saved values are read."""

    def __init__(self, path: Path) -> None:
        import openpyxl

        data, self._file = read_bytes(path), str(path)
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(archive, len(data), self._file)
            # A program that writes formulas without computing them asks the next one to do it.
            self._asks_to_recalculate = any(
                re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read(part))
                for part in archive.namelist()
                if part.endswith("workbook.xml")
            )
            self._values, self._formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved)
                for saved in (True, False)
            )
        self.names: list[str] = [sheet.title for sheet in self._values.worksheets]
        self._uncomputed: Fault | None = None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                # They are about styles and extensions, which are not read.
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged file can fail anywhere in zipfile, XML or openpyxl
            problem = f"this is not a readable xlsx workbook ({error})"
            raise InputError(Fault(problem, "Save it again as .xlsx.", self._file)) from error

    def _xml(self, name: str) -> bytes:
        with self._values[name]._get_source() as source:
            return source.read()

    def _rows(self, name: str, formulas: list[tuple[Any, Any]]) -> Iterator[tuple[int, list[Any]]]:
        """Each formula's cell and saved value are added to `formulas`."""
        sheets = self._values[name], self._formulas[name]
        for sheet in sheets:
            sheet.reset_dimensions()  # the stated size may be wrong
        rows = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
        for number, (row, written) in enumerate(rows, start=1):
            if number > 2**20:
                raise InputError(
                    Fault("the sheet exceeds a workbook's limit of rows", "", self._file)
                )
            formulas += [
                (source, "" if cell.value is None and cell.data_type != "n" else cell.value)
                for cell, source in zip(row, written, strict=True)
                if source.data_type == "f"
            ]
            yield number, [cell.value for cell in row]

    def _check_formulas(self, formulas: list[tuple[Any, Any]], file: str) -> None:
        """Refuse saved values that are missing, or that a 0 or empty text stands in for."""
        missing = [cell for cell, value in formulas if value is None]
        zeros = [cell for cell, value in formulas if value == 0]
        all_blank = bool(formulas) and not any(value for _, value in formulas)
        if missing or (all_blank and self._asks_to_recalculate):
            cell = missing[0] if missing else formulas[0][0]
            what = "no saved value" if missing else "only a placeholder for its value"
            problem = f"the formula {cell.value} has {what}: the workbook was never computed"
            fault = Fault(problem, _RECALCULATE, file, cell.row, cell.column_letter)
            self._uncomputed = self._uncomputed or fault  # one cause, however many sheets show it
            raise InputError(self._uncomputed)
        if zeros and (self._asks_to_recalculate or len(zeros) == len(formulas) > 1):
            warnings.warn(
                f"{file}: {len(zeros):,} of the formulas, from {zeros[0].coordinate} on, are saved "
                "as 0. If that is not their value, recalculate the workbook and save it",
                stacklevel=2,
            )

    def _bounded_rows(
        self, name: str, layout: Layout, file: str, formulas: list[tuple[Any, Any]]
    ) -> tuple[Rows, bytes]:
        # Parsing a sheet takes a hundred times as long as counting its filled rows.
        xml = self._xml(name)
        if len(_FILLED_ROW.findall(xml)) > layout.most_rows + HEADER_WITHIN:
            raise layout.too_large(file)
        return _unmerged(self._rows(name, formulas), xml), xml

    def table(self, name: str, layout: Layout, faults: list[Fault]) -> pd.DataFrame:
        file, formulas = f"{self._file}, sheet {name}", list[tuple[Any, Any]]()
        with self._reading():
            rows, xml = self._bounded_rows(name, layout, file, formulas)
            table = table_in(rows, layout, file, faults, text=False)
        columns = zip(table.attrs["positions"], table.columns, strict=True)
        read = {position + 1 for position, header in columns if layout.reads(header_key(header))}
        aside = table.attrs["aside"]
        self._check_formulas(
            [(c, value) for c, value in formulas if c.column in read and c.row not in aside], file
        )
        return _without_echoes(table) if b"mergeCell" in xml else table

    def rows(self, name: str, layout: Layout) -> Iterator[tuple[int, list[Any]]]:
        """All of a sheet, for a reader that finds the tables itself."""
        file, formulas = f"{self._file}, sheet {name}", list[tuple[Any, Any]]()
        with self._reading():
            yield from self._bounded_rows(name, layout, file, formulas)[0]
        self._check_formulas(formulas, file)

    def has_table(self, name: str, layout: Layout) -> bool:
        with self._reading():
            return bool(header_in(_unmerged(self._rows(name, []), self._xml(name)), layout))
