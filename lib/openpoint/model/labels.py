"""Labels are the user's own, numbers or text, in and out."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from openpoint.model.errors import InputError, listing

Label = int | str

# Only text that prints back the same is a number, so "007" stays text.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def as_label(value: Any) -> Label | None:
    """The one form of a label, so that 7, 7.0 and "7" are the same. None for an empty cell."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        value = str(int(value))
    elif value is None or value is pd.NA or value is pd.NaT:
        return None
    elif isinstance(value, Real) and not isinstance(value, bool):
        if math.isnan(value):
            return None
        value = str(int(float(value))) if float(value).is_integer() else str(value)
    text = unicodedata.normalize("NFC", str(value).strip())
    return int(text) if _INTEGER.fullmatch(text) else text or None


def in_other_case(unknown: list[Any], known: Iterable[Any]) -> dict[str, str]:
    """For each of `unknown` that is just one of `known` in another letter case, that one."""
    texts = [label for label in unknown if isinstance(label, str)]
    alike = defaultdict(list)
    for label in known if texts else ():
        alike[str(label).casefold()].append(label)
    return {text: fits[0] for text in texts if len(fits := alike[text.casefold()]) == 1}


def positions(index: pd.Index, labels: Iterable[Any], kind: str) -> np.ndarray:
    """Where each of `labels` stands in `index`; `kind` names them in the error."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"expected a list of {kind} labels, such as [{labels!r}], not {labels!r}")
    wanted = [as_label(label) for label in labels]
    found = index.get_indexer(pd.Index(wanted, dtype=object))
    if meant := in_other_case([wanted[i] for i in np.flatnonzero(found < 0)], index):
        return positions(index, [meant.get(str(label), label) for label in wanted], kind)
    if (found < 0).any():
        unknown = listing(repr(wanted[i]) for i in np.flatnonzero(found < 0))
        cure = f"The {kind} labels are {listing(index) or 'none'}."
        raise InputError(f"unknown {kind} {unknown}", cure)
    return found


class FrozenList(list):
    """A list that cannot be changed. Unlike a tuple, it equals a list and selects pandas rows."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this list belongs to a result and cannot be changed; use list(...)")

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __reduce__(self) -> tuple[type, tuple[list]]:
        return type(self), (list(self),)
