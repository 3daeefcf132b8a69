"""Looking things up in pandapower's tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from openpoint.model.errors import listing


def column(table: pd.DataFrame, name: str, default: float) -> pd.Series:
    """An optional column of numbers, with `default` where it or a cell is missing."""
    if name not in table:
        return pd.Series(default, table.index, dtype=float)
    return pd.to_numeric(table[name], errors="coerce").astype(float).fillna(default)


def live(pp: Any, kind: str) -> pd.DataFrame:
    """The elements in service, unless their bus is not."""
    table, dead = pp[kind], pp.bus.index[~pp.bus.in_service.astype(bool)]
    serving = table.in_service.astype(bool)
    return table[serving & ~table.bus.isin(dead) if "bus" in table else serving]


def named(pp: Any, kind: str, indices: Iterable[int]) -> str:
    """Such as "gen 0 (Diesel), 3". A controller goes by its class."""
    names = pp[kind].get("name", {})
    if kind == "controller":
        names = {
            i: held.get("_class") if isinstance(held, dict) else type(held).__name__
            for i, held in pp.controller.object.items()
        }
    return f"{kind} " + listing(
        f"{i} ({names[i]})" if isinstance(names.get(i), str) else i for i in indices
    )
