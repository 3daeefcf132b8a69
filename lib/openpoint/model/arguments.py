"""Checks on the arguments of public functions."""

import math
from collections.abc import Callable, Collection
from functools import wraps
from numbers import Integral, Real
from typing import ParamSpec, TypeVar

from openpoint.model.errors import InputError, suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_CONSTRAINTS = ("locked", "out_of_service", "v_min_pu", "v_max_pu", "max_a")


class NoSuchKeywordError(InputError, TypeError):
    """A `TypeError` too, which is what Python raises for a keyword that a call lacks."""


def limits_from_network(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Marks a call that has none of the keywords of `Network.constrained`, so that it says so."""

    @wraps(call)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if given := [name for name in keywords if name in _CONSTRAINTS]:
            raise NoSuchKeywordError(
                f"{call.__qualname__.removesuffix('.__init__')} has no keyword {given[0]}. Limits "
                f"belong to the network, so give net.constrained({given[0]}=...) in its place"
            )
        return call(*arguments, **keywords)

    return checked


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, whole: bool = False
) -> None:
    """Refuse a value that is not a finite number from `low` to `high`."""
    kind = Integral if whole else Real
    numeric = isinstance(value, kind) and not isinstance(value, bool)
    if numeric and math.isfinite(value) and low <= value <= high:  # type: ignore[arg-type,operator]
        return
    span = ""
    if math.isfinite(low):
        span = f" from {low:g} to {high:g}" if math.isfinite(high) else f" of at least {low:g}"
    raise InputError(f"{name} must be a {'whole ' if whole else ''}number{span}, not {value!r}")


def check_effort(effort: object, seed: object = 0) -> None:
    """Refuse a bad value of the two arguments that every search takes."""
    check_number("effort", effort, 0.01, 1000)
    check_number("seed", seed, 0, whole=True)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}", suggestion(value, choices))


def check_work(task: str, measure: str, work: int, most: int, cure: str) -> None:
    """Refuse at once a task that grows faster than the network, and would take many hours."""
    if work > most:
        problem = f"{task} is limited to {most:,} for {measure}, and this has {work:,}"
        raise InputError(f"{problem}. {cure}")
