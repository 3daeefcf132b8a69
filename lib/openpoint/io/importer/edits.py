"""The matrices that a MATLAB script types out, after its edits to them. It is read, never run.

Scripts convert their data to per unit, but their comments describe the numbers as typed. So a
change of units is noted as a divisor and not applied, and every other edit is applied. To tell the
two apart, an edit is also worked out with each base set to 1. Whatever it does then is no change
of units, unless it scales whole columns by a power of ten. What stays in doubt stops the import.
"""

import math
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
    first, second = _as_columns(first), _as_columns(second)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(abs(first).sum(axis=0) / abs(second).sum(axis=0), nan=1)
        is_uniform = np.isclose(first, second * ratios, rtol=1e-9, atol=0).all(axis=0)
    return np.where(is_uniform, ratios, np.nan)


def _unit_part(kinds: set[str], by_bases: float, by_numbers: float) -> float:
    """The part of a column's divisor that is provably a change of units; NaN if that is in doubt.

    `kinds` are the kinds of base in the edit. The divisor is `by_bases` times `by_numbers`, and
    either is NaN if it differs from row to row.
    """
    digits = round(math.log10(by_numbers), 9) if 0 < by_numbers < math.inf else math.nan
    if not kinds or math.isnan(by_bases):
        return by_numbers if digits >= 3 and digits % 1 == 0 else 1.0
    if digits % 3 == 0 or (kinds == {"kv"} and digits % 1 == 0):  # as in Z * 100 / kV^2
        return by_bases * by_numbers
    if kinds in ({"kv"}, {"mva"}) and by_bases < 1:  # no base, but a rating to scale by
        return 1.0
    if kinds == {"kv"}:
        return math.nan
    if math.isnan(digits):
        return by_bases
    thousands = max(3 * round(digits / 3), 0)  # what is left must look like growth, as 1.5 does
    return by_bases * 10**thousands if abs(digits - thousands) < 1 else math.nan


def _as_columns(matrix: np.ndarray) -> np.ndarray:
    return matrix.reshape(-1, 1) if 1 in matrix.shape else matrix


class _Script:
    def __init__(self, file: str) -> None:
        self.matrices: list[Matrix] = []
        self.space = Workspace(file, {})
        self._file, self._current = file, dict[str, Matrix]()
        # By scalar: the kinds of base that it rests on, and its value if those were 1.
        self._bases: dict[str, tuple[set[str], np.ndarray]] = {}
        self._converted: set[str] = set()  # the variables that hold converted numbers

    def read(self, statement: Statement, blocks: list[Statement]) -> None:
        """`blocks` open the loops and conditions that the statement stands in."""
        edited = [self._current[name] for name in statement.targets if name in self._current]
        if statement.word == "function" or (statement.word == "return" and not blocks):
            self._current = {}  # what follows has variables of its own, or never runs
        elif {"eval", "evalc", "evalin", "assignin"} & {*statement.names}:
            for name in self._current.keys() & re.findall(r"[\w.]+", statement.text):
                self._give_up(statement, self._current[name])
        elif _LITERAL.match(statement.code):
            self._take(statement)
        elif edited:
            for matrix in edited:
                self._edit(statement, matrix, blocks)
        else:
            self._assign(statement, is_certain=not blocks)

    def _assign(self, statement: Statement, is_certain: bool) -> None:
        name, value = statement.word, self._tried(statement, {}) if is_certain else None
        kinds, without_bases = self._without_bases(statement)
        for target in statement.targets:
            self.space.values[target] = value if target == name else None
            self._bases.pop(target, None)
        if self._converted & {*statement.names}:
            self._converted.update(statement.targets)
        if value is None or value.size != 1:
            return
        key = name.rpartition(".")[2].casefold()
        if named := {kind for kind, pattern in BASES.items() if pattern.fullmatch(key)}:
            self._bases[name] = named, np.ones((1, 1))
        elif kinds and without_bases is not None:
            self._bases[name] = kinds, without_bases

    def _without_bases(self, statement: Statement) -> tuple[set[str], np.ndarray | None]:
        """The kinds of base in a statement, and what it assigns if each of those is 1."""
        used = {name: self._bases[name] for name in statement.names if name in self._bases}
        kinds = {kind for each, _ in used.values() for kind in each}
        return kinds, self._tried(statement, {name: used[name][1] for name in used})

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

    def _for_all_rows(self, statement: Statement, blocks: list[Statement]) -> Statement | None:
        """A statement in one plain loop, with the loop's range in place of its counter."""
        loop = re.fullmatch(r"for\W+(\w+)\s*=\s*(\d+)\s*:([^:]+)", blocks[0].code)
        if not loop or len(blocks) > 1:
            return None
        last = self._tried(Statement(f"k = {loop[3]}", statement.line, ""), {})
        rows = f"{loop[2]}:{'end' if last is None else loop[3]}"
        return replace(statement, text=re.sub(rf"\b{loop[1]}\b", lambda _: rows, statement.text))

    def _edit(self, written: Statement, matrix: Matrix, blocks: list[Statement]) -> None:
        name, before = matrix.name, self.space.values[matrix.name]
        edit = self._for_all_rows(written, blocks) if blocks else written
        after = self._tried(edit, {}) if edit and edit.word == name else None
        if not edit or after is None or len(_as_columns(after).T) != len(_as_columns(before).T):
            return self._give_up(written, matrix)

        divisors = self._change_of_units(edit, matrix, before, after)
        only_units = after.shape == before.shape and np.allclose(after * divisors, before, atol=0)
        if not only_units and after.shape == before.shape:
            divisors = divisors * self._inherited(edit, matrix, before, after)
        if np.isnan(divisors).any() or (blocks and not only_units):
            return self._give_up(written, matrix)
        self.space.values[name] = after
        for column in np.flatnonzero(divisors != 1).tolist():
            matrix.divisors[column] = matrix.divisors.get(column, 1) * divisors[column]
            self._converted.add(name)
        remark = "converts its units; the numbers are taken as typed"
        if not only_units:
            columns = range(len(_as_columns(after).T))
            matrix.values = after * [matrix.divisors.get(column, 1) for column in columns]
            matrix.is_scaled |= bool(re.search(r"[*/]", edit.code))
            remark = "changes it, and is applied"
        matrix.remarks.append(f"Line {written.line}, `{written}`, {remark}.")

    def _change_of_units(
        self, edit: Statement, matrix: Matrix, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """By column: what an edit divides by only to change the units; NaN where in doubt."""
        kinds, without_bases = self._without_bases(edit)
        if not kinds and re.search(r"/[\s(]*[\w.]+\s*\^\s*2", edit.code):
            return np.full(1, np.nan)  # it may well be kV^2, in numbers
        is_to_ohms = "ohm" in kinds and not _DIVIDES.search(edit.code) and not matrix.divisors
        if without_bases is None or after.shape != before.shape or is_to_ohms:
            return np.ones(1)
        ratios = zip(_ratios(without_bases, after), _ratios(before, without_bases), strict=True)
        return np.array([_unit_part(kinds, *pair) for pair in ratios])

    def _inherited(
        self, edit: Statement, matrix: Matrix, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """By column: the divisor that it takes on from converted numbers, as Q does from P."""
        sources = self._converted & {*edit.names}
        is_changed = (_as_columns(after) != _as_columns(before)).any(axis=0)
        is_changed[[*matrix.divisors]] = False
        if not sources or not is_changed.any():
            return np.ones(1)
        typed = {name: self._current[name].values for name in sources & self._current.keys()}
        as_typed = self._tried(edit, typed) if len(typed) == len(sources) else None
        return np.where(is_changed, np.nan if as_typed is None else _ratios(as_typed, after), 1)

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
    script, blocks = _Script(file), list[Statement]()
    for statement in statements_of(text, file):
        if statement.word in CLOSING:
            blocks = blocks[:-1]
        elif statement.word in OPENING:
            blocks.append(statement)
        script.read(statement, [block for block in blocks if block.word != "function"])
    return script.matrices, script.space.values
