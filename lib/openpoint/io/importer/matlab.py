"""The matrices in a MATLAB script, which is read and never run, or in a .mat file."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.apart import run_apart
from openpoint.io.importer.found import Table, header_in_line, is_header, roles_of
from openpoint.io.importer.request import Request
from openpoint.io.matpower.matlab import MAX_CELLS, TooLarge, Unsupported, Workspace
from openpoint.io.matpower.statements import CLOSING, OPENING, Statement, statements_of
from openpoint.io.tables.workbook import MAX_UNPACKED_BYTES
from openpoint.io.text import read_bytes
from openpoint.model.errors import InputError
from openpoint.model.validation import MAX_ROWS

_LITERAL = re.compile(r"[\w.]+\s*=\s*(?:[\d.e-]+\s*\*\s*)?\[\s*[-+.\d]")
_BASE = r"\w*base\w*|[zsvu]_?[bn]\w?|\w*(?:mva|kv)\w*"
_TO_PER_UNIT = re.compile(
    rf"(?:/[\s(]*(?:{_BASE}|1e\+?0?[3-9]|10{{3,}}|10\^[3-9])|\*\s*1e-0?[36])\b", re.I
)
_TO_OHMS = re.compile(rf"\*[\s(]*(?:{_BASE})\b", re.IGNORECASE)
_VOLTAGE = re.compile(r"(base_?)?kv_?(b|base|n|ll)?|[vu]_?(b|base|n|nom)(_?kv)?|base_?(v|voltage)")
_POWER = re.compile(r"(base_?)?mva_?(b|base)?|s_?(b|base)(_?mva)?")


def _note_bases(values: Mapping[str, Any], request: Request) -> None:
    for name, value in values.items():
        if isinstance(value, np.ndarray) and value.size == 1 and 0 < value.item() < np.inf:
            key, size = name.rpartition(".")[2].casefold(), float(value.item())
            if _VOLTAGE.fullmatch(key) and size != 1:
                request.hints.setdefault("base_kv", size / 1000 if size >= 200 else size)
            elif re.fullmatch(r"z_?b(ase)?|base_?z", key):
                request.hints.setdefault("base_ohm", size)
            elif _POWER.fullmatch(key):
                request.hints.setdefault(
                    "base_mva", size / (1e6 if size >= 1e5 else 1e3 if size >= 1e3 else 1)
                )


def _joined(vectors: list[Table], file: str) -> list[Table]:
    """Vectors of one length with names such as R and X are the columns of a table."""
    groups = defaultdict(list)
    for vector in vectors:
        if role := roles_of([vector.name.rpartition(".")[2]])[0]:
            groups[vector.cells.size, role in ("bus", "p_kw", "q_kvar")].append(vector)
    tables = []
    for group in groups.values():
        headers = [vector.name.rpartition(".")[2] for vector in group]
        if is_header(headers):
            cells = pd.DataFrame(np.column_stack([v.cells.to_numpy().ravel() for v in group]))
            cells.index += 1
            table = Table("+".join(headers), f"{file}, {', '.join(headers)}", headers, cells)
            table.remarks = [remark for vector in group for remark in vector.remarks]
            table.divisors = {i: v.divisors[0] for i, v in enumerate(group) if v.divisors}
            tables.append(table)
    return tables


def _matrices_and_vectors(tables: list[Table], file: str) -> list[Table]:
    vectors = [table for table in tables if 1 in table.cells.shape]
    return [table for table in tables if min(table.cells.shape) > 1] + _joined(vectors, file)


class _Script:
    """Takes each matrix that is typed out, and follows the edits to it that can be followed.

    A conversion to per unit is noted and not applied, since the comments describe what is typed.
    """

    def __init__(self, file: str) -> None:
        self.tables: list[Table] = []
        self.space = Workspace(file, {})
        self._file, self._current = file, dict[str, Table]()
        self._lost: set[str] = set()  # since an edit that could not be followed

    def read(self, statement: Statement, is_nested: bool) -> None:
        name = statement.word
        if _LITERAL.match(statement.code):
            self._take(statement)
        elif name in self._current and statement.targets:
            self._edit(statement, self._current[name], is_nested)
        elif is_nested or not self._ran(statement):
            self.space.values |= dict.fromkeys(set(statement.targets) - self._current.keys())

    def _ran(self, statement: Statement) -> bool:
        try:
            self.space.execute(statement)
        except TooLarge:
            raise
        except InputError:
            return False
        return True

    def _take(self, statement: Statement) -> None:
        name, text = statement.word, statement.text
        typed, bracket, rest = text.rpartition("]")
        converts = bool(_TO_PER_UNIT.search(rest))
        try:
            self.space.execute(Statement(typed + bracket if converts else text, statement.line, ""))
        except InputError as error:
            is_data = len(re.findall(r"\d[\s;]*\n", text[:10_000])) > 3
            if isinstance(error, TooLarge) or (is_data and not isinstance(error, Unsupported)):
                raise
            self.space.values[name] = None
            return
        matrix = self.space.values[name]
        if not isinstance(matrix, np.ndarray):
            return
        remarks = re.findall(r"%[^\n]*", statement.comment[-1000:])[::-1]
        remarks += re.findall(r"%[^\n]*", re.split(r"\n\s*[-\d]", text[:1000])[0])
        headers = next(filter(None, (header_in_line(r, matrix.shape[1]) for r in remarks)), None)
        lines = self.space.row_lines[name]
        rows = lines if len(lines) == len(matrix) else [statement.line] * len(matrix)
        table = Table(
            name, self._file, headers or [""] * matrix.shape[1], pd.DataFrame(matrix, rows)
        )
        self.tables.append(table)
        self._current[name] = table
        self._lost.discard(name)
        if converts:
            self._edit(Statement(f"{name} = {name}{rest}", statement.line, ""), table, False)
        elif _TO_OHMS.search(rest) or re.search(r"[*/]", text.partition("[")[0] + rest):
            self._forget_units(table)

    def _edit(self, statement: Statement, table: Table, is_nested: bool) -> None:
        name, before = statement.word, table.cells.to_numpy()
        ran = not is_nested and name not in self._lost and self._ran(statement)
        after = self.space.values[name]
        if _TO_PER_UNIT.search(statement.code):
            if ran and np.shape(after) == before.shape:
                for i in np.flatnonzero((after != before).any(axis=0)):
                    with np.errstate(all="ignore"):
                        table.divisors[int(i)] = abs(before[:, i]).sum() / abs(after[:, i]).sum()
            remark = "converts its units; the numbers are taken as typed"
        elif ran and isinstance(after, np.ndarray) and after.shape[1] == before.shape[1]:
            rows = table.cells.index if len(after) == len(before) else [statement.line] * len(after)
            table.cells, remark = pd.DataFrame(after, rows), "changes it, and is applied"
            if re.search(r"[*/]", statement.code):
                self._forget_units(table)
        else:
            remark = "changes it, and is NOT applied"
            self._lost.add(name)
        self.space.values[name] = table.cells.to_numpy()
        table.remarks.append(f"Line {statement.line}, `{statement}`, {remark}.")

    @staticmethod
    def _forget_units(table: Table) -> None:
        """What a comment says of units need not hold once the numbers are scaled."""
        roles = table.roles
        table.headers = [
            role[0] if role in ("p_kw", "q_kvar", "r_ohm", "x_ohm") else header
            for header, role in zip(table.headers, roles, strict=True)
        ]


def tables_in_script(text: str, file: str, request: Request) -> list[Table]:
    script, blocks = _Script(file), list[str]()
    for statement in statements_of(text, file):
        if statement.word in CLOSING:
            blocks = blocks[:-1]
        elif statement.word in OPENING:
            blocks.append(statement.word)
        script.read(statement, is_nested=any(block != "function" for block in blocks))
    _note_bases(script.space.values, request)
    return _matrices_and_vectors(script.tables, file)


def variables_in_mat(path: Path, request: Request) -> dict[str, np.ndarray]:
    """By name, such as "mpc.bus"."""
    read_bytes(path)  # for its checks
    worker, limits = (
        Path(__file__).with_name("mat_worker.py"),
        [MAX_UNPACKED_BYTES, MAX_ROWS, MAX_CELLS],
    )
    cure = "In MATLAB, save the feeder's matrices again with save(..., '-v7')."
    result = run_apart(worker, path, limits, request.time_limit, cure)
    return {name[1:]: value for name, value in np.load(io.BytesIO(result)).items()}


def tables_in_mat(variables: Mapping[str, np.ndarray], file: str, request: Request) -> list[Table]:
    numeric = {
        name: value for name, value in variables.items() if value.dtype == float and value.ndim == 2
    }
    _note_bases(numeric, request)
    tables = [
        Table(
            name,
            f"{file}, {name}",
            [""] * value.shape[1],
            pd.DataFrame(value, range(1, len(value) + 1)),
        )
        for name, value in numeric.items()
    ]
    return _matrices_and_vectors(tables, file)
