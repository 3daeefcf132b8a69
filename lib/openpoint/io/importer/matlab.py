"""The tables among the matrices of a MATLAB script or a .mat file."""

import io
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.importer.apart import run_apart
from openpoint.io.importer.edits import BASES, Matrix, matrices_in
from openpoint.io.importer.found import header_in_line, is_header, roles_of
from openpoint.io.importer.request import Request
from openpoint.io.matpower.matlab import MAX_CELLS
from openpoint.io.tables.finder import Table
from openpoint.io.tables.workbook import MAX_UNPACKED_BYTES
from openpoint.io.text import read_bytes
from openpoint.model.validation import MAX_ROWS

# A complex column in a comment: "R+jX (ohm)", "Z" or "S (kVA)".
_COMPLEX = re.compile(
    r"(?i)\b(?:([rp])\w*\s*\+\s*[ij]\W?[xq]\w*|([zs])(?:load|line|l|d)?\b)\s*(\(.*?\))?"
)
_PARTS = {"r": ("r", "x"), "z": ("r", "x"), "p": ("p", "q"), "s": ("p", "q")}


def _note_bases(values: Mapping[str, Any], request: Request) -> None:
    for name, value in values.items():
        if isinstance(value, np.ndarray) and value.size == 1 and 0 < value.real.item() < np.inf:
            key, size = name.rpartition(".")[2].casefold(), float(value.real.item())
            if BASES["kv"].fullmatch(key) and size != 1:
                request.hints.setdefault("base_kv", size / 1000 if size >= 200 else size)
            elif BASES["ohm"].fullmatch(key):
                request.hints.setdefault("base_ohm", size)
            elif BASES["mva"].fullmatch(key):
                per_mva = 1e6 if size >= 1e5 else 1e3 if size >= 1e3 else 1  # VA, kVA or MVA
                request.hints.setdefault("base_mva", size / per_mva)


def _in_two(header: re.Match[str]) -> str:
    unit = (header[3] or "").casefold()
    real, imaginary = _PARTS[(header[1] or header[2]).casefold()]
    return f"{real}{unit.replace('va', 'w')}  {imaginary}{unit}  "


def _table(matrix: Matrix, file: str) -> Table:
    """A complex column becomes two, as an impedance is R and X. A vector's name is its header."""
    values, comments, is_vector = matrix.values, matrix.comments, 1 in matrix.values.shape
    if is_vector:
        values, comments = values.reshape(-1, 1), [matrix.name.rpartition(".")[2]]
    has_imaginary = values.imag.any(axis=0)
    source = np.repeat(np.arange(values.shape[1]), 1 + has_imaginary)
    is_second = np.r_[False, np.diff(source) == 0]
    cells = np.where(is_second, values.imag[:, source], values.real[:, source])
    if has_imaginary.any():
        comments = [_COMPLEX.sub(_in_two, comment) for comment in comments]

    found = (c.split() if is_vector else header_in_line(c, len(source)) for c in comments)
    headers = next(
        (each for each in found if each and len(each) == len(source)), [""] * len(source)
    )
    if matrix.is_scaled:  # what a comment says of units need not hold any more
        roles = zip(headers, roles_of(headers), strict=True)
        headers = [r[0] if r in ("p_kw", "q_kvar", "r_ohm", "x_ohm") else h for h, r in roles]
    rows = matrix.lines if len(matrix.lines) == len(cells) else range(1, len(cells) + 1)
    table = Table(matrix.name, file, headers, pd.DataFrame(cells, rows), remarks=matrix.remarks)
    for column, original in enumerate(source.tolist()):
        table.divisors[column] = matrix.divisors.get(original, 1.0)
        doubts = matrix.unfollowed
        table.doubts[column] = next((f for f, hit in doubts if is_vector or original in hit), None)
    return table


def _joined(vectors: list[Table], file: str) -> list[Table]:
    """Vectors of one length with names such as R and X are the columns of a table."""
    groups = defaultdict(list)
    for vector in vectors:
        if role := roles_of(vector.headers)[0]:
            groups[len(vector.cells), role in ("bus", "p_kw", "q_kvar")].append(vector)
    tables = []
    for group in groups.values():
        headers = [header for vector in group for header in vector.headers]
        if is_header(headers):
            cells = pd.DataFrame(np.hstack([vector.cells for vector in group]))
            cells.index += 1
            table = Table("+".join(headers), f"{file}, {', '.join(headers)}", headers, cells)
            table.remarks = [remark for vector in group for remark in vector.remarks]
            table.divisors = dict(enumerate(d for each in group for d in each.divisors.values()))
            table.doubts = dict(enumerate(d for each in group for d in each.doubts.values()))
            tables.append(table)
    return tables


def _tables(matrices: list[Matrix], file: str) -> list[Table]:
    vectors = [_table(each, file) for each in matrices if min(each.values.shape) == 1]
    wide = [_table(each, file) for each in matrices if min(each.values.shape) > 1]
    return wide + _joined(vectors, file)


def tables_in_script(text: str, file: str, request: Request) -> list[Table]:
    matrices, variables = matrices_in(text, file)
    _note_bases(variables, request)
    return _tables(matrices, file)


def variables_in_mat(path: Path, request: Request) -> dict[str, np.ndarray]:
    """By name, such as "mpc.bus"."""
    read_bytes(path)  # for its checks
    worker = Path(__file__).with_name("mat_worker.py")
    limits = [MAX_UNPACKED_BYTES, MAX_ROWS, MAX_CELLS]
    cure = "In MATLAB, save the feeder's matrices again with save(..., '-v7')."
    result = run_apart(worker, path, limits, request.time_limit, cure)
    return {name[1:]: value for name, value in np.load(io.BytesIO(result)).items()}


def tables_in_mat(variables: Mapping[str, np.ndarray], file: str, request: Request) -> list[Table]:
    _note_bases({name: value for name, value in variables.items() if value.ndim == 2}, request)
    return _tables([Matrix(n, value) for n, value in variables.items() if value.ndim == 2], file)
