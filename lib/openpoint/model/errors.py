"""Errors that a user's data can cause. Each says where the fault is and how to cure it."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

_MOST_FAULTS_SHOWN = 50
_MOST_ALIKE = 5
_ON_THE_WAY = ("openpoint.", "functools")  # the modules between a user's call and a warning


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input: what, where, and the cure."""

    problem: str
    cure: str = ""
    file: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        unit = "line" if self.file.lower().endswith(".m") else "row"
        row = "" if self.row is None else f"{unit} {self.row}"
        column = f"column {self.column}" if self.column else ""
        place = ", ".join(part for part in (self.file, row, column) if part)
        stop = "" if self.problem.endswith("?") else "."
        return f"{place + ': ' if place else ''}{self.problem}{stop} {self.cure}".strip()


class InputError(ValueError):
    """Faults in a user's data or arguments. `faults` holds every one that was found.

    It is made of faults, or of the arguments of one `Fault`.
    """

    def __init__(self, faults: str | Fault | Iterable[Fault], *more: Any, **named: Any) -> None:
        if isinstance(faults, str):
            faults = Fault(faults.rstrip("."), *more, **named)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = [f"- {fault}" for fault in self.faults[:_MOST_FAULTS_SHOWN]]
        if len(self.faults) > _MOST_FAULTS_SHOWN:
            lines.append(f"- and {len(self.faults) - _MOST_FAULTS_SHOWN} more")
        return "\n".join([f"{len(self.faults)} faults:", *lines])


class UnsuppliedError(InputError):
    """A configuration leaves buses with no path to a source."""


class ConvergenceError(InputError):
    """The load flow found no operating point."""


class InfeasibleError(InputError):
    """No answer was found that keeps the stated bounds. If `proven` is true, none exists."""

    def __init__(self, faults: str | Fault | Iterable[Fault], proven: bool = False) -> None:
        super().__init__(faults)
        self.proven = proven


class EngineError(RuntimeError):
    """An answer failed the engine's own check. The fault is in openpoint, not in the input."""

    def __str__(self) -> str:
        return (
            f"openpoint's own check has stopped an answer: {self.args[0]}. This is a fault in "
            "openpoint, and not in your data. Please report it, with the network and the call."
        )


def warn(text: str) -> None:
    """Warn at the user's own line, however deep in the engine the cause was met."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_ON_THE_WAY):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


@contextmanager
def collecting(faults: list[Fault]) -> Iterator[None]:
    """Add the faults of an `InputError` to `faults` and go on, to report them all at once."""
    try:
        yield
    except InputError as error:
        faults.extend(error.faults)


def listing(items: Iterable[object], most: int = 10) -> str:
    """Name the first few items, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def condensed(alike: list[Fault], everywhere: bool = False) -> list[Fault]:
    """Faults of one kind. Many of them, or one in every row, have one cause and become one."""
    if len(alike) <= (1 if everywhere else _MOST_ALIKE):
        return alike
    rows = listing(fault.row for fault in alike[1:])
    others = "every other row" if everywhere else f"rows {rows}"
    return [replace(alike[0], problem=f"{alike[0].problem}; likewise in {others}")]


def suggestion(name: object, valid: Iterable[object]) -> str:
    """The cure for an unknown name: the nearest valid one, or else the choices."""
    names = [str(item) for item in valid]
    nearest = difflib.get_close_matches(str(name), names[:5000], n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {listing(names)}." if names else ""
