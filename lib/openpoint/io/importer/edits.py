"""The matrices that a MATLAB script types out, after its edits to them. It is read, never run.

Scripts convert their data to per unit, but their comments describe the numbers as typed. So a
change of units is noted as a divisor and not applied, and every other edit is applied. To tell the
two apart, an edit is also worked out with each base set to 1. Whatever it does then is no change
of units, unless it divides whole columns by 1,000 or a higher power of ten.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from openpoint.io.matpower.matlab import TooLarge, Unsupported, Workspace
from openpoint.io.matpower.statements import CLOSING, OPENING, Statement, statements_of
from openpoint.model.errors import Fault, InputError

# The names of a base voltage, impedance and power.
BASES = {
    "kv": re.compile(r"(base_?)?kv_?(b|base|n|ll)?|[vu]_?(b|base|n|nom)(_?kv)?|base_?(v|voltage)"),
    "ohm": re.compile(r"z_?b(ase)?\d?|base_?(z|ohms?|impedance)"),
    "mva": re.compile(r"(base_?)?[km]va_?(b|base)?|[sp]_?(b|base)(_?[km]va)?|base_?(s|power)"),
}
_LITERAL = re.compile(r"[\w.]+\s*=\s*(?:[\d.e-]+\s*\*\s*)?\[\s*[-+.\d]")
_DIVIDES = re.compile(r"/|\*\s*(?:1e-|10\^\(?-|0\.00)")
_CURE = (
    "Run the script in MATLAB, save its matrices with save(..., '-v7'), and import that file. If "
    "the statement is no part of the feeder's data, delete it from a copy of the script."
)


@dataclass
class Matrix:
    """`values` are in the units as typed. The script's own are smaller by `divisors`, by column.

    `unfollowed` has each edit that could not be worked out, and the columns that it may change.
    """

    name: str
    values: np.ndarray
    lines: Sequence[int] = ()
    comments: list[str] = field(default_factory=list)  # the nearest first
    is_scaled: bool = False
    divisors: dict[int, float] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    unfollowed: list[tuple[Fault, Sequence[int]]] = field(default_factory=list)


def _ratios(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """By column: how many times `second` goes into `first`. NaN unless that is one number."""
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(abs(first).sum(axis=0) / abs(second).sum(axis=0), nan=1)
        is_uniform = np.isclose(first, second * ratios, rtol=1e-9, atol=0).all(axis=0)
    return np.where(is_uniform, ratios, np.nan)


def _divisors(before: np.ndarray, after: np.ndarray, without_bases: np.ndarray) -> np.ndarray:
    """By column: the part of an edit that is provably a change of units, and 1 where none is."""
    if 1 in before.shape:  # a vector is one column
        before, after, without_bases = (m.reshape(-1, 1) for m in (before, after, without_bases))
    by_bases, by_numbers = _ratios(without_bases, after), _ratios(before, without_bases)
    with np.errstate(all="ignore"):
        digits = np.log10(by_numbers).round(9)
    is_prefix = (digits >= 3) & (digits % 1 == 0)
    return np.nan_to_num(by_bases * np.where(is_prefix, by_numbers, 1), nan=1)


class _Script:
    def __init__(self, file: str) -> None:
        self.matrices: list[Matrix] = []
        self.space = Workspace(file, {})
        self._file, self._current = file, dict[str, Matrix]()

    def read(self, statement: Statement, blocks: list[str]) -> None:
        """`blocks` are the loops and conditions that the statement stands in."""
        edited = [self._current[name] for name in statement.targets if name in self._current]
        if _LITERAL.match(statement.code):
            self._take(statement)
        elif edited and statement.word != "function":
            for matrix in edited:
                self._edit(statement, matrix, blocks)
        elif (value := None if blocks else self._tried(statement, {})) is not None:
            self.space.values[statement.word] = value
        else:
            self.space.values |= dict.fromkeys({*statement.targets} - self._current.keys())

    def _tried(self, statement: Statement, instead: dict[str, Any]) -> np.ndarray | None:
        """The matrix that a statement would assign, with some variables replaced. None if that
        cannot be worked out."""
        kept = self.space.values
        self.space.values = kept | instead
        try:
            self.space.execute(statement)
            value = self.space.values.get(statement.word)
        except TooLarge:
            raise
        except InputError:
            value = None
        self.space.values = kept
        return value if isinstance(value, np.ndarray) else None

    def _take(self, statement: Statement) -> None:
        name, (typed, bracket, rest) = statement.word, statement.text.rpartition("]")
        is_divided = bool(_DIVIDES.search(rest))
        try:
            self.space.execute(
                replace(statement, text=typed + bracket) if is_divided else statement
            )
        except InputError as error:
            is_data = len(re.findall(r"\d[\s;]*\n", typed[:10_000])) > 3
            if isinstance(error, TooLarge) or (is_data and not isinstance(error, Unsupported)):
                raise
            self.space.values[name] = None
        if not isinstance(values := self.space.values[name], np.ndarray):
            return
        comments = re.findall(r"%[^\n]*", statement.comment[-1000:])[::-1]
        comments += re.findall(r"%[^\n]*", re.split(r"\n\s*[-\d]", typed[:1000])[0])
        matrix = self._current[name] = Matrix(name, values, self.space.row_lines[name], comments)
        matrix.is_scaled = "*" in typed.partition("[")[0] + ("" if is_divided else rest)
        self.matrices.append(matrix)
        if is_divided:
            self._edit(replace(statement, text=f"{name} = {name}{rest}"), matrix, [])

    def _edit(self, written: Statement, matrix: Matrix, blocks: list[str]) -> None:
        name, before, statement = matrix.name, self.space.values[matrix.name], written
        if blocks and (counter := re.match(r"[\w.]+\(\s*([A-Za-z]\w*)\s*[,)]", written.code)):
            # A loop that converts each row is followed as one conversion of all rows.
            statement = replace(written, text=re.sub(rf"\b{counter[1]}\b", ":", written.text))
        after = self._tried(statement, {}) if statement.word == name else None
        if after is None or (after.shape[1] != before.shape[1] and after.T.shape != before.shape):
            return self._give_up(written, matrix)

        divisors = self._change_of_units(statement, before, after)
        only_units = after.shape == before.shape and np.allclose(after * divisors, before, atol=0)
        if blocks and not (only_units and {*blocks} == {"for"} and (divisors != 1).any()):
            return self._give_up(written, matrix)
        self.space.values[name] = after
        for column in np.flatnonzero(divisors != 1).tolist():
            matrix.divisors[column] = matrix.divisors.get(column, 1) * divisors[column]
        remark = "converts its units; the numbers are taken as typed"
        if not only_units:
            columns = range(1 if 1 in after.shape else after.shape[1])
            matrix.values = after * [matrix.divisors.get(column, 1) for column in columns]
            matrix.is_scaled |= bool(re.search(r"[*/]", statement.code))
            remark = "changes it, and is applied"
        matrix.remarks.append(f"Line {written.line}, `{written}`, {remark}.")

    def _change_of_units(
        self, edit: Statement, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """By column: what an edit divides by only to change the units."""
        keys = {name: name.rpartition(".")[2].casefold() for name in edit.names}
        bases = [name for name in keys if any(b.fullmatch(keys[name]) for b in BASES.values())]
        scalars = [name for name in bases if np.size(self.space.values.get(name)) == 1]
        without_bases = self._tried(edit, dict.fromkeys(scalars, np.ones((1, 1))))
        if without_bases is None or after.shape != before.shape or not _DIVIDES.search(edit.code):
            return np.ones(1)
        return _divisors(before, after, without_bases)

    def _give_up(self, statement: Statement, matrix: Matrix) -> None:
        """Note an edit that cannot be worked out. It stops the import if its columns are used."""
        columns: Sequence[int] = range(max(matrix.values.shape))
        place = re.match(
            r"[\w.]+\([^,]+,([\d\s:,[\]]*\d[\d\s:,[\]]*)\)\s*=(?!\s*\[\s*\])", statement.code
        )
        chosen = (
            self._tried(Statement(f"k = {place[1]}", statement.line, ""), {}) if place else None
        )
        if chosen is not None:
            columns = (chosen.ravel() - 1).tolist()
        problem = f"`{statement}` changes {matrix.name}, and cannot be followed without running it"
        matrix.unfollowed.append((Fault(problem, _CURE, self._file, statement.line), columns))
        matrix.remarks.append(f"Line {statement.line}, `{statement}`, changes no column in use.")


def matrices_in(text: str, file: str) -> tuple[list[Matrix], dict[str, Any]]:
    """Each matrix that is typed out, and the values of all variables that could be worked out."""
    script, blocks = _Script(file), list[str]()
    for statement in statements_of(text, file):
        if statement.word in CLOSING:
            blocks = blocks[:-1]
        elif statement.word in OPENING:
            blocks.append(statement.word)
        script.read(statement, [block for block in blocks if block != "function"])
    return script.matrices, script.space.values
