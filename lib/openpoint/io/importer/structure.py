"""What a table's structure shows of its columns. The size of a number shows nothing."""

import numpy as np
import pandas as pd

from openpoint.io.tables.finder import Table
from openpoint.model.graph import components

# MATPOWER's columns. Those with a 0 change the answer, so the layout is proposed only without them.
_MATPOWER = {
    "bus": "bus type p_kw q_kvar 0 0 _ voltage_pu _ base_kv _ v_max_pu v_min_pu",
    "branch": "from_bus to_bus r_ohm x_ohm 0 0 _ _ 0 0 closed _ _",
}


def numbers_of(table: Table) -> np.ndarray:
    """Roughly, to judge a column by. NaN for text."""
    cells = table.cells.iloc[:5000].astype(str).replace(",", ".", regex=True)
    return cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)


def _joins(table: Table, start: int, chosen: np.ndarray | None = None) -> tuple[int, int]:
    """With the ends in two columns: the buses, and the parts into which chosen rows join them."""
    pairs = table.cells.iloc[:, start : start + 2].astype(str).to_numpy()
    codes, buses = pd.factorize(pairs.ravel(), use_na_sentinel=False)
    ends = codes.reshape(-1, 2)[slice(None) if chosen is None else chosen]
    return len(buses), len(set(components(len(buses), ends[:, 0], ends[:, 1]).tolist()))


def first_end(table: Table) -> int | None:
    """The first of two columns that join buses into a feeder."""
    values = numbers_of(table)
    is_label = ((values % 1 == 0) | np.isnan(values)).all(axis=0)
    ranked = []
    for i in range(min(values.shape[1] - 3, 4)):
        if not is_label[i : i + 2].all():
            break
        start, end = table.cells[i], table.cells[i + 1]
        buses, parts = _joins(table, i)
        is_star = len(end) > 8 and min(start.nunique(), end.nunique()) < 4
        is_feeder = parts <= max(1, buses // 5) and 2 * buses > len(end) and not is_star
        if is_feeder and (start != end).all():
            counts_rows = (np.diff(values[:, i]) == 1).all()
            ranked.append((is_label[i + 2], parts, counts_rows, i))
    return min(ranked)[-1] if ranked else None


def _state_role(table: Table, column: int, start: int) -> str:
    """Whether a column of 0 and 1 says closed or open, by which would leave a radial feeder."""
    ones = pd.to_numeric(table.cells[column], errors="coerce").to_numpy()
    for role, closed in (("closed", ones == 1), ("open", ones == 0)):
        if set(ones) == {0, 1} and closed.mean() > 0.5:
            buses, parts = _joins(table, start, closed)
            if closed.sum() == buses - parts and parts <= max(1, buses // 5):
                return role
    return ""


def _as_in_matpower(table: Table, kind: str) -> list[str] | None:
    """Its 13 columns are told by the bus types, or by the states and the limits on the angle."""
    values, layout = numbers_of(table), np.array(_MATPOWER[kind].split())
    if values.shape[1] != len(layout) or values[:, layout == "0"].any():
        return None
    has_types = 3 in values[:, 1] and np.isin(values[:, 1], (1, 2, 3)).all()
    has_states = np.isin(values[:, 10], (0, 1)).all() and (values[:, 11] == -values[:, 12]).all()
    fits = has_types if kind == "bus" else has_states and first_end(table) == 0
    return np.where(layout == "0", "_", layout).tolist() if fits else None


def with_structure(table: Table, kind: str, by_header: list[str]) -> list[str]:
    """The roles that the headers give, and those that the structure adds. The others are "?"."""
    if not any(table.headers) and (layout := _as_in_matpower(table, kind)):
        return layout
    roles = [
        "?" if role in ("_", "switch") or by_header.count(role) > 1 else role for role in by_header
    ]
    start = roles.index("from_bus") if "from_bus" in roles else first_end(table)
    if kind == "bus" or start is None:
        return roles
    if roles[start : start + 2] == ["?", "?"] and "to_bus" not in roles:
        roles[start : start + 2] = ["from_bus", "to_bus"]
    for i in range(start + 2, len(roles)):
        if roles[i] == "?" and not {"closed", "open"} & {*roles}:
            roles[i] = _state_role(table, i, start) or "?"
    return roles
