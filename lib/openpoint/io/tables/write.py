"""Tables written so that they read back the same, and so that text stays text in a spreadsheet."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.io.bundled import bundled_networks, bundled_profiles
from openpoint.io.tables.network import read_tables
from openpoint.io.tables.sheets import FORMULA
from openpoint.model.columns import TABLES
from openpoint.model.errors import InputError
from openpoint.model.network import Network


def as_plain_text(cell: Any) -> Any:
    """A cell that a spreadsheet will not take for a formula. Reading a CSV file undoes it."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def csv_bytes(table: pd.DataFrame, **options: Any) -> bytes:
    """The columns of `table`, with no cell that a spreadsheet would run as a formula."""
    cells = {
        i: column if column.dtype.kind in "biufM" else column.astype(object).map(as_plain_text)
        for i, (_, column) in enumerate(table.items())
    }
    safe = pd.DataFrame(cells).set_axis([as_plain_text(name) for name in table.columns], axis=1)
    text = safe.to_csv(index=False, lineterminator="\n", **options)
    # Excel needs the byte-order mark to see UTF-8; plain ASCII is better off without.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _stated(net: Network, name: str) -> pd.DataFrame:
    """A table without the optional columns that hold nothing but their default."""
    table = getattr(net, name).reset_index()
    for header, column in TABLES[name].items():
        cells = table[header]
        optional = column.default is not None and not column.required
        if optional and (cells.isna() | (cells == column.default)).all():
            del table[header]
        elif column.kind == "state":
            table[header] = cells.astype(int)
    return table


def _write_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    rows = {
        name: [list(t.columns), *t.astype(object).to_numpy().tolist()] for name, t in tables.items()
    }
    for value in (value for sheet in rows.values() for row in sheet for value in row):
        if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
            raise InputError(f"a workbook cannot hold the text {value!r}. Write a folder of CSV")
    workbook = openpyxl.Workbook(write_only=True)
    for name, values in rows.items():
        sheet = workbook.create_sheet(name)
        for row in values:
            # Everything is passed as text, so that a number keeps all its digits.
            cells = [WriteOnlyCell(sheet, None if pd.isna(v) or v == "" else str(v)) for v in row]
            for cell, value in zip(cells, row, strict=True):
                long_label = isinstance(value, int) and abs(value) >= 10**15
                cell.data_type = (
                    "s" if cell.value and (isinstance(value, str) or long_label) else "n"
                )
            sheet.append(cells)
    workbook.save(path)


def _write(tables: dict[str, pd.DataFrame], path: Path) -> None:
    if path.suffix.lower() in (".csv", ".m", ".json", ".xls", ".xlsm"):
        raise InputError("cannot write this format", "Give a folder or .xlsx.", str(path))
    file = path
    try:
        if path.suffix.lower() == ".xlsx":
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_workbook(tables, path)
            return
        path.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            file = path / f"{name}.csv"
            if len(table) or name == "branches" or file.exists():  # an old table must not linger
                file.write_bytes(csv_bytes(table))
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(file)) from error


def write_network(net: Network, path: str | os.PathLike[str]) -> None:
    """Write a network as tables that `read_network` reads back the same.

    Args:
        net: The network.
        path: A folder for CSV files, or a workbook if it ends in .xlsx. Tables of the same names
            are replaced.

    Raises:
        InputError: If the path cannot be written.

    >>> op.write_network(op.read_network("baranwu33"), "feeder.xlsx")
    >>> op.read_network("feeder.xlsx").buses.equals(op.read_network("baranwu33").buses)
    True
    """
    _write({name: _stated(net, name) for name in TABLES}, Path(path))


def write_template(path: str | os.PathLike[str]) -> None:
    """Write a small network to start from, with a day in the table or sheet `profiles`.

    Args:
        path: A folder for CSV files, or a workbook if it ends in .xlsx.

    Raises:
        InputError: If a file exists already, since none is replaced.

    >>> op.write_template("my_feeder")
    >>> net, day = op.read_network("my_feeder"), op.read_profiles("my_feeder/profiles.csv")
    >>> op.load_flow(net, day).feasible
    True
    """
    path = Path(path)
    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise InputError("this exists already", "Give a new name.", str(path))
    net = read_tables(bundled_networks()["example"])
    tables = {name: _stated(net, name) for name in TABLES}
    _write(tables | {"profiles": pd.read_csv(bundled_profiles()["example"])}, path)
