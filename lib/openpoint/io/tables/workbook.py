"""The sheets of an xlsx workbook, as their author sees them."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openpoint.io.tables.sheets import HEADER_WITHIN, Grid, Rows, Sheet, grid_of, too_large, top_of
from openpoint.io.text import read_bytes
from openpoint.model.errors import Fault, InputError, warn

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
        raise InputError(problem, "Save the tables as CSV.", file)
    for member in archive.infolist():
        with archive.open(member) as part:
            if b"<!DOCTYPE" in part.read(4096).replace(b"\0", b""):
                problem = "the workbook declares XML entities, which no spreadsheet program writes"
                raise InputError(problem, "Save it again.", file)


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
            raise InputError(problem, "Save it again as .xlsx.", self._file) from error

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
                raise InputError("the sheet exceeds a workbook's limit of rows", "", self._file)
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
            warn(
                f"{file}: {len(zeros):,} of the formulas, from {zeros[0].coordinate} on, are saved "
                "as 0. If that is not their value, recalculate the workbook and save it"
            )

    def top(self, name: str) -> Grid:
        with self._reading():
            return top_of(_unmerged(self._rows(name, []), self._xml(name)))

    def sheet(self, name: str, most_rows: int) -> Sheet:
        file, formulas = f"{self._file}, sheet {name}", list[tuple[Any, Any]]()
        with self._reading():
            # Parsing a sheet takes a hundred times as long as counting its filled rows.
            xml = self._xml(name)
            if len(_FILLED_ROW.findall(xml)) > most_rows + HEADER_WITHIN:
                raise too_large(file, most_rows)
            grid = grid_of(_unmerged(self._rows(name, formulas), xml), file, most_rows)

        width = max(map(len, grid.values()), default=0)
        grid = {row: cells + [""] * (width - len(cells)) for row, cells in grid.items()}

        def check_formulas(is_read: Callable[[int, int], bool]) -> None:
            read = [(cell, value) for cell, value in formulas if is_read(cell.row, cell.column - 1)]
            self._check_formulas(read, file)

        return Sheet(grid, file, check_formulas=check_formulas)
