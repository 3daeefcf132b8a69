"""The words that a reader sees in place of the names that code and CSV files use."""

from collections.abc import Iterable, Sequence

import pandas as pd

from openpoint.model.errors import listing
from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.plot.style import amount, case_name
from openpoint.shift.demand_shift import DemandShift

_UNITS = {
    "a": "A",
    "h": "h",
    "kvar": "kvar",
    "kw": "kW",
    "kwh": "kWh",
    "mwh": "MWh",
    "percent": "%",
    "pu": "pu",
}
_WORDS = {"max": "largest", "min": "lowest", "std": "standard deviation"}
_NAMES = {  # by a column's name without its unit
    "as_shipped": "limit broken in the base case",
    "daily_std": "daily deviation",
    "each_step": "switching each step",
    "each_step_within_limits": "switching within limits",
    "feasible": "within limits",
    "hourly_std": "hourly deviation",
    "limit_broken": "limit broken with the plan",
    "loop": "current on closing",
    "paper": "paper's algorithm",
    "pays": "saving is positive",
    "shifted_loss": "loss after shifting",
    "shifted_peak": "peak after shifting",
    "shifted_within_limits": "within limits after shifting",
    "shipped": "base case",
    "shipped_within_limits": "base case within limits",
    "std_error": "its sampling error",
}


def size(net: Network) -> str:
    return f"{len(net.bus_labels):,}-bus"


def network(net: Network) -> str:
    """Such as "the 33-bus network"."""
    return f"the {size(net)} network"


def buses(labels: Sequence[Label]) -> str:
    return f"{'bus' if len(labels) == 1 else 'buses'} {listing(labels)}"


def hours(numbers: Sequence[int] | None) -> str:
    """Such as "hours 8 to 17, 20". None is any hour."""
    if numbers is None:
        return "any hour"
    firsts = sorted(hour for hour in numbers if hour - 1 not in numbers)
    lasts = sorted(hour for hour in numbers if hour + 1 not in numbers)
    runs = (str(a) if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True))
    return f"{'hour' if len(numbers) == 1 else 'hours'} {', '.join(runs)}"


def outcome(shifts: Iterable[DemandShift]) -> str:
    """What a caption must add: that no load moved, or that a limit binds."""
    shifts = list(shifts)
    moved_kw = max((s.load_kw - s.initial_load_kw).abs().max(axis=None) for s in shifts)
    if moved_kw < 1e-6:
        return " No load moves, since none can go to a cheaper hour."
    if not all(shift.flow.feasible for shift in shifts):
        return " The marked load curves break a limit, as none were found that keep it."
    if any(not shift.proven_optimal for shift in shifts):
        return " A limit binds, and the bills are the best found."
    return " A limit binds." if any(shift.corrections for shift in shifts) else ""


def header(column: str) -> str:
    """A column's name in words, with its unit: "min_voltage_pu" is "Lowest voltage (pu)"."""
    name, _, suffix = column.rpartition("_")
    unit = _UNITS.get(suffix) if name else None
    name = name if unit else column
    words = _NAMES.get(name) or " ".join(_WORDS.get(word, word) for word in name.split("_"))
    words = words[:1].upper() + words[1:]
    return f"{words} ({unit})" if unit else words


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with the paper's cases spelt out, its times to the minute, and no list in code."""
    if "open_branches" in table and isinstance(table.open_branches.get(0), list):
        table = table.assign(open_branches=[", ".join(map(str, x)) for x in table.open_branches])
    for column in {"case", "configuration"} & {*table.columns}:
        table = table.assign(**{column: table[column].map(case_name)})
    times = table.get("time")
    if times is not None and times.dtype.kind == "M":
        table = table.assign(time=times.dt.strftime("%Y-%m-%d %H:%M"))
    return table


def change(before: float, after: float, decimals: int = 0) -> str:
    if abs(before - after) <= 1e-6:
        return f"stays at {amount(after, decimals)}"
    verb = "falls" if after < before else "rises"
    return f"{verb} from {amount(before, decimals)} to {amount(after, decimals)}"


def step(profiles: Profiles, position: int) -> str:
    """Such as "25 July 2016 at 12:45", or "hour 7"."""
    time = profiles.time[position]
    is_dated = isinstance(time, pd.Timestamp)
    return f"{time.day} {time:%B %Y at %H:%M}" if is_dated else f"hour {time:g}"


def span(profiles: Profiles) -> str:
    """Such as "8 April 2016", or "hour 1 to hour 24"."""
    first, last = (step(profiles, position).partition(" at ")[0] for position in (0, -1))
    return first if first == last else f"{first} to {last}"
