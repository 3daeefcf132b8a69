"""Time the reading of a year of quarter hours, beside `pandas.read_csv` on the same file.

    python benchmarks/reading.py

pandas is told the delimiter and the decimal mark, and leaves the times as text. We find the layout,
and read and check the times. Memory is the peak that a call allocates, by `tracemalloc`.
"""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import openpoint as op

GERMAN = {"sep": ";", "decimal": ","}
# The number of loads, their decimals, the format of the times, and the dialect.
FILES: dict[str, tuple[int, int, str, dict[str, Any]]] = {
    "plain": (100, 4, "%Y-%m-%d %H:%M", {}),
    "all digits": (200, 17, "%Y-%m-%d %H:%M:%S", {}),
    "UTC offsets": (100, 4, "%Y-%m-%dT%H:%M:%S+01:00", {}),
    "semicolons, decimal commas": (100, 4, "%d.%m.%Y %H:%M", GERMAN),
    "day first": (200, 3, "%d/%m/%Y %H:%M", GERMAN),
}


def _cost(read: Callable[[], object]) -> tuple[float, float]:
    """The least processor time of three calls, in seconds, and the peak memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


def reading(folder: Path | None = None) -> list[dict[str, Any]]:
    """A row for each kind of file. `folder` is not used."""
    rows, times = [], pd.date_range("2023", periods=35_040, freq="15min", name="time")
    for name, (loads, decimals, form, dialect) in FILES.items():
        values = np.random.default_rng(0).random((len(times), loads)).round(decimals)
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "year.csv")
            table = pd.DataFrame(values, times.strftime(form)).add_prefix("load ")
            table.to_csv(path, **dialect)
            read = op.read_profiles(path)
            assert read.time.equals(times)
            np.testing.assert_allclose(read.values.T, values, rtol=0, atol=1e-15)
            seconds, mb = _cost(partial(op.read_profiles, path))
            their_seconds, their_mb = _cost(partial(pd.read_csv, path, **dialect))
        ratios = {"times_as_long": seconds / their_seconds, "times_the_memory": mb / their_mb}
        rows.append({"file": name, "loads": loads, "seconds": seconds, "mb": mb} | ratios)
    return rows


if __name__ == "__main__":
    print(pd.DataFrame(reading()).to_string(index=False, float_format="{:.2f}".format))
