"""Units as people write them under or beside a header."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from openpoint.model.validation import Report

# The last word of one of our columns, and the spellings of that unit.
_SPELLINGS = {
    "kw": "kw|kilowatts?",
    "kvar": "kvar|kilovars?",
    "kv": "kv|kilovolts?|kvll",
    "pu": "pu|perunit",
    "ohm": "ohms?|ω",
    "a": "a|amps?|amperes?",
    "us": "[uμ]s|microsiemens",
    "deg": "deg|degrees?|°",
    "h": "h|hrs?|hours?",
    "year": "(1|f|faults?|failures?)?(/|per)(y|yr|year|a)",
}
_ANY_UNIT = re.compile(
    "|".join(
        [
            *_SPELLINGS.values(),
            "[kmg]?(w|wh|va|var|v|a|s|ω|ohms?)|%|rad|min|k?m|.*/([km]?wh|km|m2|s|h|a|y|yr|year)",
        ]
    )
)
_NO_UNIT = {"", "-", "--", "–", "—", "/", "n/a", "na", "none"}


def unit_key(cell: Any) -> str:
    """A unit without its case, brackets and stops: "[p.u.]" is pu. Empty for a dash."""
    text = unicodedata.normalize("NFKC", str(cell)).casefold()
    text = re.sub(r"^in |[\s.()\[\]]", "", text)
    return "" if text in _NO_UNIT else text


def is_unit(cell: Any) -> bool:
    return bool(_ANY_UNIT.fullmatch(unit_key(cell)))


def agrees(ours: str, cell: Any) -> bool:
    """Whether a cell says nothing against the last word of one of our columns."""
    unit = unit_key(cell)
    return ours not in _SPELLINGS or not unit or bool(re.fullmatch(_SPELLINGS[ours], unit))


def report_contradiction(column: str, cell: Any, report: Report) -> None:
    problem = f"the unit '{cell}' under the header contradicts the column's name"
    report.table(problem, "Convert the values to the unit in the name, and state that.", column)
