"""The sliver of MATLAB that MATPOWER cases are written in, read without running anything.

A statement assigns arithmetic on numbers and matrices to a variable, a field, or a part of one.
Anything else is refused with its line. Nesting, size and total work are bounded.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from openpoint.io.matpower.statements import TEXT, Statement
from openpoint.model.errors import Fault, InputError
from openpoint.model.validation import MAX_ROWS

MAX_DEPTH = 40
MAX_CELLS = 10_000_000  # in one matrix
MAX_WORK = 200_000_000  # cells computed in all; a token counts as a hundred

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_SPACE = re.compile(r"(?:[ \t\u00a0]+|%[^\n]*|\.\.\.[^\n]*\n?)*+")
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z]\w*|{TEXT}|\.[*/^']|==|.|\n|\Z", re.ASCII)
_PLAIN_ROW = re.compile(
    rf"((?:[+-]?(?>{_NUMBER})(?:[ \t]+|(?=[;\n%])))++);?[ \t]*(?:%[^\n]*)?\n", re.ASCII
)
FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "imag": np.imag,
    "log": np.log,
    "real": np.real,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"i": 1j, "j": 1j}  # type: ignore[dict-item]
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ONE_SUBSCRIPT = re.compile(r"\((?:[^(),[]|\[[^][]*\]|\([^()]*\))*+\)")
_LEVELS = (("+", "-"), ("*", "/", ".*", "./"))
_CURE = (
    "If this is the code of a study, and no part of the case, delete that code in a copy. If it "
    "builds the case, run it in MATLAB and use savecase, which leaves out any table of switches."
)


class Unsupported(InputError):
    """A statement that may be good MATLAB, but is not worked out here."""


class TooLarge(InputError):
    """A statement that exceeds a limit."""


def unsupported(statement: Statement, file: str) -> Unsupported:
    problem = f"this statement is not supported, and no file is ever run: {statement}"
    return Unsupported(problem, _CURE, file, statement.line)


class Workspace:
    """`values` by name, such as "mpc.bus", and in `row_lines` the line of each row of a matrix.

    `tables` gives, for each function such as idx_bus, the (name, value) pairs that it returns.
    """

    def __init__(self, file: str, tables: Mapping[str, Sequence[tuple[str, int]]]) -> None:
        self.values: dict[str, Any] = {name: np.array([[v]]) for name, v in _CONSTANTS.items()}
        self.row_lines: dict[str, list[int]] = {}
        self.distrusted: set[str] = set()  # names whose values must not be used
        self._file, self._tables, self._work = file, tables, 0

    def execute(self, statement: Statement) -> None:
        self._current, self._text, self._line = statement, statement.text, statement.line
        self._token, self._spaced = "", False
        self._start = self._end = self._depth = 0
        self._lasts: list[int] = []  # what `end` means, innermost last
        self._literal_lines: list[int] = []
        self._next()
        with np.errstate(all="ignore"):
            assigned = self._statement()
        if self._token:
            self._unsupported()
        self.values |= assigned

    def _refuse(
        self, problem: str, cure: str = _CURE, kind: type[InputError] = InputError
    ) -> NoReturn:
        raise kind(Fault(problem, cure, self._file, self._line))

    def _too_large(self, limit: str) -> NoReturn:
        self._refuse(f"the size exceeds the limit of {limit}", "", TooLarge)

    def _unsupported(self) -> NoReturn:
        text = self._text.split("\n")[self._line - self._current.line]
        raise unsupported(Statement(text, self._line, ""), self._file)

    def _spend(self, cells: float) -> None:
        self._work += int(min(cells, MAX_WORK))
        if not cells <= MAX_CELLS or self._work > MAX_WORK:
            self._too_large(f"{MAX_CELLS:,} cells, {MAX_WORK:,} in all")

    def _next(self) -> str:
        """Move on a token, and return the one that was current."""
        previous = self._token
        start = _SPACE.match(self._text, self._end).end()  # type: ignore[union-attr]
        self._line += self._text.count("\n", self._start, start)
        self._token = _TOKEN.match(self._text, start)[0]  # type: ignore[index]
        self._spaced, self._start, self._end = start > self._end, start, start + len(self._token)
        self._spend(100)
        return previous

    def _take(self, token: str) -> bool:
        return self._token == token and bool(self._next())

    def _expect(self, token: str) -> None:
        if not self._take(token):
            self._unsupported()

    def _name(self) -> str:
        if not self._token[:1].isalpha():
            self._unsupported()
        return self._next()

    def _statement(self) -> dict[str, Any]:
        if self._take("define_constants"):
            pairs = [pair for table in self._tables.values() for pair in table]
        elif self._take("["):
            names = []
            while not self._take("]"):
                names.append("~" if self._take("~") else self._name())
                self._take(",")
            self._expect("=")
            if len(names) > len(self._tables.get(self._token, ())) or not names:
                self._unsupported()
            returned = self._tables[self._next()]
            pairs = [(name, value) for name, (_, value) in zip(names, returned, strict=False)]
        else:
            name = self._place()
            return {name: self._changed(name) if self._token == "(" else self._whole(name)}
        return {name: np.array([[float(value)]]) for name, value in pairs}

    def _place(self) -> str:
        name = self._name()
        while self._take("."):
            name += f".{self._name()}"
        return name

    def _is_text(self) -> bool:
        return len(self._token) > 1 and self._token[0] in "'\""

    def _whole(self, name: str) -> Any:
        self._expect("=")
        if self._is_text():
            return self._next()[1:-1]
        if self._token == "{" or (self._token == "[" and '""' in self._current.code):
            return self._cells()
        value = self._range(False)
        self.row_lines[name] = self._literal_lines
        return value

    def _changed(self, name: str) -> np.ndarray:
        target = self._matrix(name)
        rows, columns = self._subscripts(target)
        self._expect("=")
        value, shape = self._range(False), (len(rows), len(columns))
        if value.size > 1 and 1 in shape and 1 in value.shape and value.size == max(shape):
            value = value.reshape(shape)
        if value.size != 1 and value.shape != shape:
            self._refuse(f"a value of size {value.shape} does not fit a place of size {shape}")
        self._spend(target.size)
        target = target.astype(np.result_type(target, value))
        target[np.ix_(rows, columns)] = value
        return target

    def _cells(self) -> list[list[Any]]:
        """Rows of equal length that hold texts, and perhaps plain numbers."""
        closing = "}" if self._next() == "{" else "]"
        rows: list[list[Any]] = [[]]
        while not self._take(closing):
            if self._take(";") or self._take("\n"):
                rows.append([])
            elif self._is_text():
                rows[-1].append(self._next()[1:-1])
            elif not self._take(","):
                rows[-1] += self._range(True).ravel().tolist()
        if len({len(row) for row in rows if row}) > 1:
            self._unsupported()
        return [row for row in rows if row]

    def _matrix(self, name: str) -> np.ndarray:
        owner = name.partition(".")[0]
        is_stale = self.values.get(owner, "") is None or not self.distrusted.isdisjoint(
            (name, owner)
        )
        if is_stale or not isinstance(self.values.get(name), np.ndarray):
            problem = f"'{name}' is no known matrix or supported function, and no file is ever run"
            self._refuse(problem, kind=Unsupported)
        return self.values[name]

    def _subscripts(self, matrix: np.ndarray) -> list[np.ndarray]:
        chosen, paired = [], not _ONE_SUBSCRIPT.match(self._text, self._start)
        for size, opening in zip(matrix.shape, "(,", strict=True):
            if size == 1 and not paired and (opening == "," or matrix.size > 1):
                chosen.append(np.zeros(1, dtype=int))  # a vector takes one subscript
                continue
            self._expect(opening if paired or 1 not in matrix.shape else "(")
            self._lasts.append(size)
            wanted = np.arange(1, size + 1) if self._take(":") else self._range(False).ravel("F")
            self._lasts.pop()
            if np.iscomplexobj(wanted):  # a loop's counter, such as i, that was not followed
                self._unsupported()
            if not ((wanted >= 1) & (wanted <= size) & (wanted % 1 == 0)).all():
                self._refuse(f"an index is not a whole number from 1 to {size}", "Correct it.")
            chosen.append(wanted.astype(int) - 1)
        self._expect(")")
        self._spend(len(chosen[0]) * len(chosen[1]))
        return chosen

    def _range(self, in_list: bool) -> np.ndarray:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._too_large(f"{MAX_DEPTH} levels of nesting")
        parts = [self._binary(0, in_list)]
        while len(parts) < 3 and self._take(":"):
            parts.append(self._binary(0, in_list))
        self._depth -= 1
        if len(parts) == 1:
            return parts[0]
        if any(part.size != 1 or np.iscomplexobj(part) for part in parts):
            self._unsupported()
        first, last = parts[0][0, 0], parts[-1][0, 0]
        step = parts[1][0, 0] if len(parts) == 3 else 1.0
        count = np.floor((last - first) / step + 1e-10) + 1
        self._spend(abs(count))
        return first + step * np.arange(count)[None]

    def _binary(self, level: int, in_list: bool) -> np.ndarray:
        if level == len(_LEVELS):
            return self._signed(lambda: self._power(in_list))
        value = self._binary(level + 1, in_list)
        while self._token in _LEVELS[level]:
            # In a list, [1 -2] is two cells, but [1 - 2] and [1-2] are one.
            if (
                in_list
                and not level
                and self._spaced
                and self._text[self._end : self._end + 1] not in " \t"
            ):
                break
            value = self._apply(self._next(), value, self._binary(level + 1, in_list))
        return value

    def _signed(self, operand: Callable[[], np.ndarray]) -> np.ndarray:
        negative = False
        while self._token in ("+", "-"):
            negative ^= self._next() == "-"
        return self._apply(".*", operand(), np.array([[-1.0]])) if negative else operand()

    def _power(self, in_list: bool) -> np.ndarray:
        value = self._operand(in_list)
        while self._token in ("^", ".^", "'", ".'"):
            if (operator := self._next()).endswith("'"):
                value = value.conj() if operator == "'" else value
                value, self._literal_lines = value.T, []
            else:
                value = self._apply(operator, value, self._signed(lambda: self._operand(in_list)))
        return value

    def _apply(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        scalars = left.size == 1, right.size == 1
        by_cell = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True)
        if not by_cell or not (any(scalars) or left.shape == right.shape):
            problem = f"'{operator}' between sizes {left.shape} and {right.shape} is not supported"
            is_wrong = operator == "*" and left.shape[1] != right.shape[0]
            self._refuse(problem, kind=InputError if is_wrong else Unsupported)
        self._spend(max(left.size, right.size))
        return self._real(_OPERATORS[operator[-1]](left, right), left, right)

    def _real(self, result: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
        if np.isnan(result).any() and not any(np.isnan(given).any() for given in inputs):
            self._refuse("the arithmetic has no real result", "Correct it.")
        return result

    def _operand(self, in_list: bool) -> np.ndarray:
        if self._token[:1].isdigit() or self._token[:2].lstrip(".").isdigit():
            with suppress(ValueError):
                number = np.array([[float(self._next())]])
                is_imaginary = not self._spaced and (self._take("i") or self._take("j"))
                return number * 1j if is_imaginary else number
            self._unsupported()
        if self._token == "[":
            return self._list()
        if self._lasts and self._take("end"):
            return np.array([[float(self._lasts[-1])]])
        function = None
        if self._token in FUNCTIONS and self._token not in self.values:
            function = FUNCTIONS[self._next()]
        if function or self._token == "(":
            self._expect("(")
            value = self._range(False)
            self._expect(")")
            self._spend(value.size)
            return self._real(function(value), value) if function else value
        value = self._matrix(self._place())
        if self._token == "(" and not (in_list and self._spaced):
            if re.match(r"\(\s*:\s*\)", self._text[self._start : self._start + 9]):
                for token in "(:)":
                    self._expect(token)
                return value.reshape(-1, 1, order="F")
            return value[np.ix_(*self._subscripts(value))]
        return value

    def _row(self) -> np.ndarray:
        if plain := _PLAIN_ROW.match(self._text, self._start):  # nearly every row, and far quicker
            self._end = plain.end()
            self._next()
            return np.array([plain[1].split()], dtype=float)
        cells, size = [self._range(True)], 0
        while True:
            separated = self._take(",") or self._spaced
            if self._token in (";", "\n", "]"):
                break
            if not separated:
                self._unsupported()
            cells.append(self._range(True))
            self._spend(cells[-1].size)
            if (size := size + cells[-1].size) > MAX_CELLS:
                self._spend(size)
        if len({len(cell) for cell in cells}) > 1:
            self._refuse("the parts of this row differ in height", "Correct it.")
        return np.hstack(cells)

    def _list(self) -> np.ndarray:
        self._expect("[")
        rows: list[np.ndarray] = []
        lines: list[int] = []
        while not self._take("]"):
            if self._take(";") or self._take("\n"):
                continue
            line, row = self._line, self._row()
            if rows and row.shape[1] != rows[0].shape[1]:
                self._line = line
                problem = f"the row has {row.shape[1]} cells, but the first has {rows[0].shape[1]}"
                self._refuse(problem, "Give every row the same columns.")
            rows.append(row)
            lines += [line] * len(row)
            self._spend(row.size)
            if len(lines) > MAX_ROWS or len(lines) * row.shape[1] > MAX_CELLS:
                self._too_large(f"{MAX_ROWS:,} rows, {MAX_CELLS:,} cells")
        self._literal_lines = lines
        return np.vstack(rows) if rows else np.zeros((0, 0))
