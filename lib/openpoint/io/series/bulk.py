"""Long series at the speed of pandas: a sample shows the layout, and pandas parses the body.

Whatever pandas cannot take as a plain number stays text, and is read cell by cell as in a short
file. So is the whole file, if its rows are not all alike.
"""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from openpoint.io.tables.cells import EMPTY, is_number
from openpoint.io.tables.finder import Table
from openpoint.io.tables.numbers import decimal_marks
from openpoint.io.tables.sheets import HEADER_WITHIN

_SAMPLED_LINES = 2 * HEADER_WITHIN  # at either end
_NO_VALUE = [spelling for word in EMPTY for spelling in (word, word.upper())] + ["NaN"]
# pandas' quick conversion may be off in the 16th digit. Its exact one takes four times as long.
_EXACT_UP_TO_BYTES = 8 * 2**20


def sample_of(text: str) -> str | None:
    """The first and the last lines, with empty ones for those between. None for a short text."""
    if text.count("\n") <= 4 * _SAMPLED_LINES:
        return None
    head_end, tail_start = 0, len(text)
    for _ in range(_SAMPLED_LINES):
        head_end = text.index("\n", head_end) + 1
        tail_start = text.rindex("\n", 0, tail_start)
    between = "\n" * text.count("\n", head_end, tail_start)
    return text[:head_end] + between + text[tail_start:]


def _stays_text(cells: pd.Series) -> bool:
    """A column of times or remarks, or one in which a leading zero may count, as in 0030."""
    written = [cell for cell in cells if cell.casefold() not in EMPTY]
    return any(not is_number(cell) or re.match(r"0\d|.*\..*\.", cell) for cell in written)


def with_whole_body(
    sample: Table, data: bytes, decimal: str | None, is_label: Callable[[str], bool]
) -> Table | None:
    """The table of the whole file, `data` in UTF-8. None if that must be read cell by cell."""
    cells, first, last = sample.cells, sample.cells.index[0], sample.cells.index[-1]
    as_text = [i for i in cells if is_label(sample.headers[i]) or _stays_text(cells[i])]
    numbers = {*cells.drop(columns=as_text).to_numpy().ravel()}
    marks = {decimal} if decimal else decimal_marks(numbers)
    if not marks and sample.delimiter == "," and "," not in "".join(numbers):
        marks = {"."}
    if len(marks) > 1 or cells.empty:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # of a column with both numbers and text
            body = pd.read_csv(
                io.BytesIO(data),
                sep=sample.delimiter,
                decimal=min(marks, default="\x01"),  # with no evidence, only whole numbers
                header=None,
                skiprows=first - 1,
                nrows=last - first + 1,
                dtype={sample.positions[i]: object for i in as_text},
                na_values={sample.positions[i]: _NO_VALUE for i in cells if i not in as_text},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip" if len(data) <= _EXACT_UP_TO_BYTES else "high",
            )
    except ValueError:  # a row that is too long, or a stray quote
        return None
    spare = body.drop(columns=sample.positions, errors="ignore")
    if body.shape != (last - first + 1, len(cells.columns) + len(spare.columns)):
        return None
    if (spare.notna() & (spare != "")).any(axis=None):
        return None
    body = body.drop(columns=spare.columns) if len(spare.columns) else body
    body.index, body.columns = pd.RangeIndex(first, last + 1), cells.columns
    for column in body.columns[body.dtypes.map(lambda dtype: dtype.kind in "Ob")]:
        body[column] = body[column].astype(object).map(_as_written)
    is_blank = (body.isna() | body.eq("")).all(axis=1)
    body = body[~is_blank] if is_blank.any() else body
    return replace(sample, cells=body, decimal_marks="".join(marks))


def _as_written(cell: object) -> object:
    return str(cell).strip() if isinstance(cell, str | bool) else cell
