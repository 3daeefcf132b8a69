"""Turn raw tables into clean ones, collecting every fault on the way.

A reader says where a table came from by setting `table.attrs["file"]` and indexing the rows by
their number in that file. Faults then name both.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from openpoint.model.columns import OPEN_ENDS, TABLES, Column
from openpoint.model.errors import Fault, InputError, condensed, listing, suggestion, warn
from openpoint.model.graph import components
from openpoint.model.labels import as_label, in_other_case

MAX_BUSES = 200_000
MAX_ROWS = 2 * MAX_BUSES
_SOURCE_RANGE_PU = (0.5, 1.5)


class Report:
    """The faults of one table."""

    def __init__(self, name: str, raw: pd.DataFrame, faults: list[Fault]) -> None:
        self.file = raw.attrs.get("file", name)
        self.rows = raw.index if "file" in raw.attrs else pd.RangeIndex(1, len(raw) + 1)
        self.faults = faults

    def table(self, problem: str, cure: str, column: str = "") -> None:
        self.faults.append(Fault(problem, cure, self.file, None, column))

    def cells(self, bad: Any, column: str, problem: Callable[[int], str], cure: str) -> None:
        alike = [
            Fault(problem(i), cure, self.file, int(self.rows[i]), column)
            for i in np.flatnonzero(bad).tolist()
        ]
        self.faults += condensed(alike, everywhere=len(alike) == len(self.rows))


def clean_numbers(report: Report, name: str, cells: pd.Series, column: Column) -> np.ndarray:
    """Read one column of numbers, reporting the cells that do not fit `column`."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        empty = np.isnan(values)
    else:
        empty = (cells.isna() | (cells.astype(str).str.strip() == "")).to_numpy()
        values = np.array([_number(cell) for cell in cells], dtype=float)
    wrong = ~empty & ~np.isfinite(values)
    report.cells(
        wrong, name, lambda i: f"'{cells.iloc[i]}' is not a finite number", "Write a plain number."
    )
    if column.default is None:
        report.cells(empty, name, lambda i: "the cell is empty", "Give a number (0 for none).")
    if column.sign != "any":
        low = values <= 0 if column.sign == "positive" else values < 0
        report.cells(
            low & ~wrong,
            name,
            lambda i: f"{values[i]:g} is {'negative' if values[i] else 'zero'}",
            f"Give a {column.sign} number.",
        )
    if column.default is not None:
        values[empty] = column.default
    return values


def _number(cell: Any) -> float:
    try:
        return math.nan if "_" in str(cell) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def clean_column(report: Report, name: str, cells: pd.Series, column: Column) -> np.ndarray:
    if column.kind == "number":
        return clean_numbers(report, name, cells, column)
    labels = [as_label(cell) for cell in cells.tolist()]
    if column.kind == "text":
        texts = [column.default if label is None else str(label) for label in labels]
        return np.array(texts, dtype=object)
    if column.kind == "label":
        empty = [label is None for label in labels]
        report.cells(empty, name, lambda i: "the cell is empty", "Give a label.")
        return np.array(labels, dtype=object)
    states = {1: True, 0: False, "True": True, "False": False, None: column.default}
    values = [states.get(label) for label in labels]
    report.cells(
        [value is None for value in values],
        name,
        lambda i: "the cell is empty" if labels[i] is None else f"'{labels[i]}' is not a state",
        "Write 1 or 0.",
    )
    return np.array(values, dtype=bool)


def _clean_table(name: str, raw: pd.DataFrame, report: Report) -> dict[str, np.ndarray]:
    """The columns that could be read. One that is missing is reported and left out."""
    columns = TABLES[name]
    given: dict[Any, pd.Series] = {}
    for header, cells in raw.items():
        if given.setdefault(header, cells) is not cells:
            report.table("the column appears twice", "Remove one.", str(header))
        elif header not in columns:
            report.table("unknown column", suggestion(header, columns), str(header))
    clean = {}
    for header, column in columns.items():
        if header in given and len(raw):
            clean[header] = clean_column(report, header, given[header], column)
        elif len(raw) and (column.default is None or column.required):
            report.table("the column is missing", "Add it.", header)
        else:
            kind = {"number": float, "state": bool}.get(column.kind, object)
            clean[header] = np.full(len(raw), column.default, dtype=kind)
    if (key := next(iter(columns))) in clean:
        labels = pd.Index(clean[key], dtype=object)
        report.cells(
            labels.duplicated() & labels.notna(),
            key,
            lambda i: f"{key} '{labels[i]}' is repeated",
            "Give each row a label of its own.",
        )
    return clean


def _find_buses(
    report: Report, table: dict[str, np.ndarray], column: str, known: dict[Any, int]
) -> np.ndarray:
    labels = table.get(column, np.array([]))
    if meant := in_other_case([label for label in labels if label not in known], known):
        labels[:] = [meant.get(label, label) for label in labels]
        pairs = listing((f"'{written}' as '{bus}'" for written, bus in meant.items()), most=3)
        warn(f"{report.file}: column {column} is read with {pairs}")
    found = np.array([known.get(label, -1) for label in labels], dtype=np.int64)
    report.cells(
        (found < 0) & pd.notna(labels),
        column,
        lambda i: f"unknown bus '{labels[i]}'",
        "Add it to the buses, or correct the label.",
    )
    return found


def _check_buses(report: Report, buses: dict[str, np.ndarray]) -> None:
    low, high = buses["v_min_pu"], buses["v_max_pu"]
    report.cells(
        low > high, "v_min_pu", lambda i: f"{low[i]:g} is above v_max_pu", "Swap the limits."
    )
    for name in {"source_v_pu", "v_min_pu"} & buses.keys():
        volts = buses[name]
        floor = _SOURCE_RANGE_PU[0] if name == "source_v_pu" else 0
        report.cells(
            (volts > _SOURCE_RANGE_PU[1]) | ((volts > 0) & (volts < floor)),
            name,
            lambda i, volts=volts: f"{volts[i]:g} is not a voltage in per unit",  # type: ignore[misc]
            "Divide the voltage by base_kv.",
        )
    if "source_v_pu" in buses and np.isnan(buses["source_v_pu"]).all():
        cure = "Give the supply bus its voltage in per unit, such as 1.0."
        report.table("there is no source", cure, "source_v_pu")


def _check_islands(
    report: Report, buses: dict[str, np.ndarray], ends: np.ndarray, usable: np.ndarray
) -> None:
    if (ends < 0).all(axis=0).any():
        return  # a branch with two unknown ends might join anything
    sources = ~np.isnan(buses["source_v_pu"])
    # What hangs on a branch with an unknown end is reported once, as that unknown bus.
    dangling = ends[:, (ends < 0).any(axis=0)].ravel()
    usable = usable & (ends >= 0).all(axis=0)
    area = components(len(sources), ends[0, usable], ends[1, usable])
    labels = pd.Index(buses["bus"], dtype=object)
    cut_off = ~np.isin(area, np.r_[area[sources], area[dangling[dangling >= 0]]]) & sources.any()
    cut_off = cut_off & ~labels.duplicated() & labels.notna()
    islands = labels[cut_off].groupby(area[cut_off])
    report.cells(
        cut_off & ~pd.Index(area).duplicated(),
        "bus",
        lambda i: f"island: no branch can join bus {listing(islands[area[i]])} to a source",
        "Add a branch or a source, or remove these buses.",
    )


def _indexed(table: dict[str, np.ndarray]) -> pd.DataFrame:
    key = next(iter(table))
    labels = pd.Index(table.pop(key), name=key).infer_objects()
    return pd.DataFrame(table, labels).infer_objects()


def clean_tables(raw: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Check a network's four tables together, and return them complete and indexed by label."""
    faults: list[Fault] = []
    reports = {name: Report(name, table, faults) for name, table in raw.items()}
    for name, table in raw.items():
        most = MAX_BUSES if name == "buses" else MAX_ROWS
        if len(table) > most:
            cure = "Study one supply area at a time."
            reports[name].table(f"{len(table):,} {name} exceed the limit of {most:,}", cure)
    if faults:
        raise InputError(faults)

    clean = {name: _clean_table(name, table, reports[name]) for name, table in raw.items()}
    buses, branches = clean["buses"], clean["branches"]
    _check_buses(reports["buses"], buses)
    open_end = branches["open_end"]
    reports["branches"].cells(
        ~np.isin(open_end, OPEN_ENDS),
        "open_end",
        lambda i: f"'{open_end[i]}' is not an end",
        f"Choose from: {listing(OPEN_ENDS)}.",
    )
    if "bus" in buses:
        known = {label: i for i, label in reversed(list(enumerate(buses["bus"])))}
        known.pop(None, None)
        for name in ("loads", "generators"):
            _find_buses(reports[name], clean[name], "bus", known)
        ends = [
            _find_buses(reports["branches"], branches, c, known) for c in ("from_bus", "to_bus")
        ]
        if {"from_bus", "to_bus", "closed"} <= branches.keys() and "source_v_pu" in buses:
            reports["branches"].cells(
                (ends[0] == ends[1]) & (ends[0] >= 0),
                "to_bus",
                lambda i: f"the branch joins bus '{branches['to_bus'][i]}' to itself",
                "Correct one end.",
            )
            usable = branches["in_service"] & (branches["closed"] | branches["switchable"])
            _check_islands(reports["buses"], buses, np.array(ends), usable)
    if faults:
        raise InputError(sorted(faults, key=lambda fault: (fault.file, fault.row or 0)))
    return {name: _indexed(table) for name, table in clean.items()}
