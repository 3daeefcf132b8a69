"""Numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import re
from collections.abc import Container
from typing import Any

import pandas as pd

from openpoint.model.validation import Report

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1.234 is near one, or above a thousand
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?:[.,]\d*)?")
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d+[{mark}]\d*|[{mark}]\d+)(?:[eE][+-]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_TYPOGRAPHIC = str.maketrans("\u2212０１２３４５６７８９．－", "-0123456789.-")
_OTHER = {".": ",", ",": "."}


def _tidy(text: str) -> str:
    text = text.translate(_TYPOGRAPHIC)
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED.fullmatch(text) else text


def decimal_marks(texts: set[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in just one way."""
    sure = [text for text in texts if not _EITHER.fullmatch(text)]
    return {mark for mark in ".," if any(map(_PLAIN[mark].fullmatch, sure))}


def _sure_numbers(
    tidied: dict[str, str], unsure: Container[str], possible_marks: str
) -> tuple[dict[str, str], set[str], set[str]]:
    """Each text as Python reads it, and the decimal marks and thousands separators that they
    show."""
    read, marks, grouped = dict(tidied), set(), set()
    for text, tidy in tidied.items():
        for mark in () if text in unsure else possible_marks:
            is_plain = _PLAIN[mark].fullmatch(tidy)
            if is_plain or _GROUPED[mark].fullmatch(tidy):
                marks.add(mark)
                grouped |= set() if is_plain else {_OTHER[mark]}
                read[text] = tidy.replace(_OTHER[mark], "").replace(mark, ".")
    return read, marks, grouped


def normalise_numbers(
    table: pd.DataFrame, columns: list[str], report: Report, decimal: str | None
) -> None:
    """Rewrite the text in `columns` as Python reads numbers. What is no number is left as it is.

    The cells that can be read in just one way show the file's convention. Without that evidence,
    a cell such as 1,234 is reported, never guessed. `attrs["marks"]` has the decimal marks of
    any columns that are numbers already.
    """
    columns = [name for name in columns if table[name].dtype.kind == "O"]
    texts = {cell for name in columns for cell in table[name].tolist() if isinstance(cell, str)}
    usual = table.attrs.get("delimiter", "") in ("", ",")
    if usual and decimal != "," and not re.search(r"[^\w.+-]", "".join(texts)):
        return
    tidied = {text: _tidy(text) for text in texts}
    unsure = {text: either[1] for text in texts if (either := _EITHER.fullmatch(tidied[text]))}
    read, marks, grouped = _sure_numbers(tidied, unsure, decimal or ".,")
    marks |= {*table.attrs.get("marks", "")}
    if decimal:
        marks, grouped = {decimal}, {_OTHER[decimal]}
    elif usual and not marks and "," not in unsure.values():
        marks = {"."}
    ambiguous = set()
    for text, mark in unsure.items():
        is_group = marks == {_OTHER[mark]} and mark in grouped
        read[text] = read[text].replace(mark, "" if is_group else ".")
        if not is_group and marks != {mark}:
            ambiguous.add(text)

    def lookup(cell: Any) -> Any:
        return read[cell] if isinstance(cell, str) else cell

    for name in columns:
        cells = table[name]
        report.cells(
            cells.isin(ambiguous),
            name,
            lambda i, cells=cells: (
                f"'{cells.iloc[i]}' is ambiguous: its mark may be a decimal "  # type: ignore[misc]
                "mark or a thousands separator"
            ),
            'Write it without grouping, or give decimal="," or decimal=".".',
        )
        table[name] = cells.map(lookup)
