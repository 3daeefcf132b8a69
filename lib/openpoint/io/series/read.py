"""One way in for every kind of profile source."""

from __future__ import annotations

from typing import Any

import pandas as pd

from openpoint.io.bundled import bundled_profiles, locate
from openpoint.io.series.table import read_file, to_profiles
from openpoint.model.arguments import check_choice
from openpoint.model.errors import Fault
from openpoint.model.profiles import Profiles


def read_profiles(
    source: Any,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Profiles:
    """Read a bundled name, a .csv or .xlsx file, or a DataFrame.

    `encoding`, `decimal` and `day_first` (for 01/02/2024) settle what a table leaves ambiguous.

    >>> op.read_profiles("simbench2016").names
    ('commercial', 'rural', 'suburban', 'pv', 'wind')
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if isinstance(source, Profiles):
        return source
    if isinstance(source, pd.DataFrame):
        return to_profiles(source, "profiles", [], decimal, day_first)
    path, faults = locate(source, bundled_profiles(), "profiles"), list[Fault]()
    return to_profiles(read_file(path, encoding, faults), path.stem, faults, decimal, day_first)
