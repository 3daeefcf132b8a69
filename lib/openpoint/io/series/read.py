"""One way in for every kind of profile source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.bundled import bundled_profiles, locate
from openpoint.io.series.join import joined
from openpoint.io.series.layout import read_file
from openpoint.io.series.options import Options
from openpoint.io.series.scaling import as_multipliers
from openpoint.io.series.table import to_profiles
from openpoint.model.errors import Fault, InputError, collecting
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles


def _read_one(source: Any, options: Options) -> Profiles:
    if isinstance(source, Profiles):
        return source
    if isinstance(source, pd.Series):
        return to_profiles(source.to_frame(), str(source.name or "profiles"), [], options)
    if isinstance(source, pd.DataFrame):
        return to_profiles(source, "profiles", [], options)
    path, faults = locate(source, bundled_profiles(), "profiles"), list[Fault]()
    return to_profiles(read_file(path, options.encoding, faults), path.stem, faults, options)


def read_series(source: Any, options: Options) -> Profiles:
    """The sources as one table, whose columns are not yet scaled."""
    faults, series = list[Fault](), []
    if isinstance(source, np.ndarray) and source.ndim == 1 and source.dtype.kind in "UO":
        source = source.tolist()
    for each in source if isinstance(source, list | tuple) and source else [source]:
        with collecting(faults):
            series.append(_read_one(each, options))
    if faults:
        raise InputError(faults)
    return joined(series, options.zone, options.year)


def read_profiles(
    source: Any,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    year: int | None = None,
    fill_gaps: int = 0,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    rows: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    network: Network | None = None,
) -> Profiles:
    """Read a bundled name, a .csv or .xlsx file or a pandas table; or a list, joined on time.

    `encoding`, `decimal` and `day_first` (for 01/02/2024) settle what a table leaves ambiguous.
    `timezone` is the clock of the result, and of any source that states none. `year` moves the
    series of other years to it. `fill_gaps` interpolates up to so many missing values in a row.
    `columns` chooses among a source's columns, or as a mapping renames them too, and `rows` keeps
    those with a given value. `units` gives a column's unit: "peak" scales it to a peak of 1;
    "kW" or "MW" makes it the total of all that follows it in `network`; one such as "ct/kWh"
    makes it the price.

    >>> op.read_profiles("simbench2016").names
    ('commercial', 'rural', 'suburban', 'pv', 'wind')
    >>> sun = op.read_profiles("simbench2016", columns={"pv": "sun"}, units={"sun": "peak"})
    >>> sun.names, float(sun.values.max())
    (('sun',), 1.0)
    """
    if not isinstance(network, Network | None):
        raise InputError(f"network must be a Network, not {network!r}: call read_network first")
    options = Options(encoding, decimal, day_first, timezone, year, fill_gaps, columns, rows, units)
    profiles = as_multipliers(read_series(source, options), options, network)
    if faults := options.unmatched():
        raise InputError(faults)
    return profiles
