"""An untidy time axis: rows out of order, and stamps that are slightly off or extra."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from openpoint.model.errors import InputError, warn

_LEAST_FILLED = 0.9  # of the steps from first to last. With fewer, a stamp may well be mistyped
_MOST_OFF = 0.1  # of a step
_MOST_EXTRA = 0.1  # of the rows


def _seconds(cells: pd.Series) -> np.ndarray:
    """Times as numbers. NaN for a cell that is no time, which is reported later."""
    if isinstance(cells.iloc[0], datetime):
        is_time = cells.map(lambda cell: isinstance(cell, datetime))
        cells = pd.to_datetime(cells.where(is_time), utc=True) - pd.Timestamp(0, tz="UTC")
    if isinstance(cells.iloc[0], timedelta):
        return pd.to_timedelta(cells, errors="coerce").dt.total_seconds().to_numpy()
    return 3600 * pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)


def oldest_first(table: pd.DataFrame, file: str) -> pd.DataFrame:
    cells = table["time" if "time" in table else "hour"]
    seconds = _seconds(cells)
    if (np.diff(seconds) < 0).sum() > 4 * (np.diff(seconds) > 0).sum():
        table, seconds = table.iloc[::-1].copy(), seconds[::-1]
    # Clock times fall at midnight, and have no date to tell that from disorder.
    falls = np.diff(seconds) < 0
    if not falls.any() or isinstance(cells.iloc[0], timedelta):
        return table
    to_midnight = all(" 00:00:00" in str(cell) for cell in table[cells.name].iloc[1:][falls])
    if to_midnight and (abs(np.diff(seconds)[falls] / 3600 + 23.5) <= 0.5).all():
        problem = "00:00 follows the last step of its own date, so it may mean the end of that day"
        raise InputError(problem, "If so, write it as 24:00. If not, sort the rows by time.", file)
    spacing = np.diff(np.sort(seconds))
    if not spacing.min() > 0 or np.median(spacing) < _LEAST_FILLED * spacing.mean():
        return table
    warn(f"{file}: the rows were out of order, and are sorted by time")
    return table.iloc[np.argsort(seconds)].copy()


def on_the_usual_step(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """Move each stamp that is slightly off to its step, and leave out the few between steps."""
    is_dated = "time" in table and isinstance(table["time"].iloc[0], datetime)
    if not is_dated or "duration_h" in table or len(table) < 3:
        return table
    seconds = _seconds(table["time"])
    step = 60 * np.round(np.median(np.diff(seconds)) / 60)
    if not step > 0 or not (np.diff(seconds) % step).any():
        return table
    phase = pd.Series(np.round(seconds / 60) * 60 % step).mode().min()
    late = (seconds - phase + step / 2) % step - step / 2
    # Of two different stamps on one step, the nearer stays. A repeat is for the model to judge.
    shares_step = (abs(np.diff(seconds - late)) < 1) & (np.diff(seconds) != 0)
    is_nearer = np.diff(abs(late)) < 0
    extra = abs(late) > _MOST_OFF * step
    extra |= np.r_[shares_step & is_nearer, False] | np.r_[False, shares_step & ~is_nearer]
    is_finer_step = np.isin(seconds[extra] + step, seconds[extra]).any()
    if extra.mean() > _MOST_EXTRA or is_finer_step:
        return table
    text = f"{file}: the times are brought onto steps of {step / 60:g} minutes. That moves "
    text += f"{np.count_nonzero(late[~extra]):,}, and leaves out {extra.sum():,} between two steps"
    warn(text)
    moved = [time - timedelta(seconds=s) for time, s in zip(table["time"], late, strict=True)]
    return table.assign(time=pd.Series(moved, table.index, table["time"].dtype))[~extra]
