"""The ways to give a configuration: as the labels of its open branches, or as a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from openpoint.model.errors import InputError

# A list of labels; or whatever has `open_branches`, such as a result or a row of a table of them.
Configuration = Any


def _is_list(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def _unwrapped(given: Any) -> Any:
    """The open branches that a result holds. Anything else is left as it is."""
    if hasattr(given, "_asdict") and hasattr(given, "open_1"):  # a row from itertuples
        given = pd.Series(given._asdict())
    if isinstance(given, pd.Series | pd.DataFrame) and "open_1" in given:  # all_configurations
        numbered = given.filter(regex=r"^open_\d+$").to_numpy()
        if numbered.ndim == 1:
            return numbered[pd.notna(numbered)]
        return [row[pd.notna(row)] for row in numbered]
    return getattr(given, "open_branches", given)


def several_in(given: Any) -> tuple[list[Any], bool]:
    """The items of `given`, and whether they are configurations and not the labels of one."""
    held = _unwrapped(given)
    if not _is_list(held) or isinstance(held, pd.DataFrame):
        forms = "as results, or as lists of open branches such as [7, 9]"
        raise InputError(f"configurations are given {forms}, and not as {given!r:.60}")
    items = held.tolist() if isinstance(held, np.ndarray) else list(held)
    if isinstance(given, pd.DataFrame):
        return items, True
    return items, bool(items) and (_is_list(items[0]) or hasattr(items[0], "open_branches"))


def open_branches_of(configuration: Configuration) -> list[Any]:
    """The labels of one configuration. A plan or a table will do, if it holds only one."""
    if type(configuration) is list and {int, str}.issuperset(map(type, configuration)):
        return configuration  # the usual case, which may come by the million
    items, are_several = several_in(configuration)
    if not are_several:
        return items
    each = [open_branches_of(item) for item in items]
    if (count := len(set(map(frozenset, each)))) != 1:
        cure = "Give one of them, such as plan.open_branches[0] or table.iloc[0]."
        raise InputError(f"one configuration is needed, and this holds {count:,}", cure)
    return each[0]
