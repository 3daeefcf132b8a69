"""One way in for every kind of profile source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.bundled import bundled_profiles, locate
from openpoint.io.series.join import joined
from openpoint.io.series.layout import table_in_file, table_in_frame
from openpoint.io.series.options import Options
from openpoint.io.series.scaling import as_multipliers
from openpoint.io.series.table import to_profiles
from openpoint.model.errors import Fault, InputError, collecting
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles


def _read_one(source: Any, options: Options) -> Profiles:
    if isinstance(source, Profiles):
        return source
    if isinstance(source, pd.Series | pd.DataFrame):
        name = str(source.name or "profiles") if isinstance(source, pd.Series) else "profiles"
        return to_profiles(table_in_frame(pd.DataFrame(source), name), [], options)
    path, faults = locate(source, bundled_profiles(), "profiles"), list[Fault]()
    return to_profiles(table_in_file(path, options, faults), faults, options)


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
    time_columns: str | Sequence[str] | None = None,
    time_format: str | None = None,
    time_marks: str | None = None,
) -> Profiles:
    """Read time series. The manual's page Formats lists the layouts that are understood.

    Args:
        source: A bundled name, a .csv or .xlsx file or a pandas table; or a list of those, which
            are joined on time.
        encoding: The code page of text that is not UTF-8, such as "cp1250".
        decimal: The decimal mark, "." or ",", where a file leaves it ambiguous.
        day_first: Whether 01/02/2024 is in February, where the other dates do not show it.
        timezone: The clock of the result, and of any source that states none, such as
            "Europe/Berlin".
        year: The year to which series of other years, or of none, are moved.
        fill_gaps: How many missing values or absent rows in a row may be interpolated.
        columns: The columns to keep. A mapping renames them too.
        rows: By column, the value that the rows to keep have there.
        units: By column, its unit. "peak" scales it to a peak of 1. "kW" or "MW" makes it the total
            of all that follows it in `network`. One such as "ct/kWh" makes it the price.
        network: The network whose nominal powers turn kW into multipliers.
        time_columns: The columns that tell the time, where they are not found.
        time_format: Their format, as for `strptime`, with a space between columns.
        time_marks: Whether a time marks the "start" or the "end" of its step.

    Returns:
        The profiles.

    Raises:
        InputError: With every fault in the source, or with the option that settles a doubt.

    >>> op.read_profiles("simbench2016").names
    ('commercial', 'rural', 'suburban', 'pv', 'wind')
    >>> sun = op.read_profiles("simbench2016", columns={"pv": "sun"}, units={"sun": "peak"})
    >>> sun.names, float(sun.values.max())
    (('sun',), 1.0)
    """
    if not isinstance(network, Network | None):
        raise InputError(f"network must be a Network, not {network!r}: call read_network first")
    of_values = (encoding, decimal, day_first, timezone, year, fill_gaps, columns, rows, units)
    options = Options(*of_values, time_columns, time_format, time_marks)
    profiles = as_multipliers(read_series(source, options), options, network)
    if faults := options.unmatched():
        raise InputError(faults)
    return profiles
