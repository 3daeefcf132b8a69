"""Notebook parameters: their kinds and ranges, and the check that comes before any work.

A notebook's parameters cell declares names and defaults. This module says what each may be.
"""

import ast
import difflib
import json
import math
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.text import read_text
from openpoint.model.arguments import check_choice, check_number
from openpoint.model.errors import Fault, InputError, collecting, suggestion
from openpoint.model.labels import as_label
from openpoint.study.project import parse_yaml

NOT_KNOWN = object()  # a default that only the running notebook can work out
Kind = Callable[[str, Any], Any]  # (name, value as given) -> value, or InputError


def number(low: float = -math.inf, high: float = math.inf, whole: bool = False) -> Kind:
    def read(name: str, value: Any) -> float:
        if isinstance(value, str) and "_" not in value:
            with suppress(ValueError):
                value = int(value) if value.strip().isdecimal() else float(value)
        if whole and isinstance(value, float) and value.is_integer():
            value = int(value)
        check_number(name, value, low, high, whole)
        return int(value) if whole else float(value)

    return read


def choice(*choices: str) -> Kind:
    def read(name: str, value: Any) -> str:
        check_choice(name, value, choices)
        return value

    return read


def flag(name: str, value: Any) -> bool:
    words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if str(value).casefold() not in words:
        raise InputError(f"{name} must be true or false, not {value!r}")
    return words[str(value).casefold()]


def text(name: str, value: Any) -> str:
    is_name = isinstance(value, str | int | os.PathLike | date) and not isinstance(value, bool)
    if not is_name or value == "":
        raise InputError(f"{name} must be a name, not {value!r}")
    return str(value)


def day(name: str, value: Any) -> str:
    """A date or a day's number. papermill's text for a timestamp has the time as well."""
    return re.sub(r"[ T]00:00(:00)?$", "", text(name, value))


def label(name: str, value: Any) -> Any:
    return as_label(text(name, value))


def optional(kind: Kind) -> Kind:
    nothing = ("None", "none", "null", "~", "")
    return lambda name, value: None if str(value) in nothing else kind(name, value)


def _structured(name: str, value: Any) -> Any:
    """A list or mapping that came as text, as it does from a command line."""
    is_written_out = isinstance(value, str) and value.lstrip()[:1] in ("[", "{")
    return parse_yaml(value, name) if is_written_out else value


def many(kind: Kind, least: int = 0, distinct: bool = True) -> Kind:
    def read(name: str, value: Any) -> list[Any]:
        value = _structured(name, value)
        if isinstance(value, str) and value.startswith("("):  # papermill's text for a tuple
            with suppress(ValueError, SyntaxError):
                value = ast.literal_eval(value)
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",")] if value else []
        items = list(value) if isinstance(value, list | tuple | range) else [value]
        if len(items) < least:
            raise InputError(f"{name} needs at least {least} value")
        values = [kind(f"each of {name}", item) for item in items]
        return list(dict.fromkeys(values)) if distinct else values

    return read


def fields(required: Collection[str] = (), **kinds: Kind) -> Kind:
    def read(name: str, value: Any) -> dict[str, Any]:
        value = _structured(name, value)
        if not isinstance(value, Mapping) or not set(required) <= value.keys():
            keys = ", ".join(required or kinds)
            raise InputError(f"{name} must be a mapping of {keys}, not {value!r}")
        for key in value:
            check_choice(f"field of {name}", key, kinds)
        return {key: kinds[key](f"{key} of {name}", item) for key, item in value.items()}

    return read


def assignment(name: str, value: Any) -> str | dict[Any, str]:
    """One profile's name, or a mapping of labels to names."""
    value = _structured(name, value)
    if isinstance(value, Mapping):
        return {label(name, key): text(name, item) for key, item in value.items()}
    return text(name, value)


def generators(name: str, value: Any) -> str | list[dict[str, Any]]:
    """A CSV file, or a list of rows."""
    value = _structured(name, value)
    if isinstance(value, str | os.PathLike):
        return str(value)
    row = fields(
        ("bus", "p_kw"), generator=label, bus=label, p_kw=number(), q_kvar=number(), profile=text
    )
    return [row(name, item) for item in (value if isinstance(value, list) else [value])]


def _listed(name: str, value: Any, folder: Path) -> Any:
    """Several sources, as a list. The path of a file stays whole, whatever is in its name."""
    if not isinstance(value, str) or os.path.exists(folder / os.path.expanduser(value)):
        return value
    return many(text)(name, value) if "," in value or value.startswith("[") else value


def sources(name: str, value: Any) -> str | list[str]:
    """One name or path, or several."""
    value = _listed(name, value, Path())
    kind = many(text, least=1) if isinstance(value, list | tuple) else text
    return kind(name, value)


def tariff(name: str, value: Any) -> list[float]:
    prices = many(number(), distinct=False)(name, value)
    if len(prices) != 24:
        raise InputError(f"{name} needs a price for each of the 24 hours, and has {len(prices)}")
    return prices


def by_column(name: str, value: Any) -> dict[str, str]:
    value = _structured(name, value)
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a mapping whose keys are columns, not {value!r}")
    return {text(name, key): text(name, item) for key, item in value.items()}


def columns(name: str, value: Any) -> list[str] | dict[str, str]:
    """Columns to keep, with or without new names."""
    value = _structured(name, value)
    return by_column(name, value) if isinstance(value, Mapping) else many(text)(name, value)


READ_OPTIONS: dict[str, Kind] = {
    "encoding": text,
    "decimal": choice(".", ","),
    "day_first": flag,
    "timezone": text,
    "year": number(1900, 2200, whole=True),
    "fill_gaps": number(0, whole=True),
    "columns": columns,
    "rows": by_column,
    "units": by_column,
    "time_columns": many(text),
    "time_format": text,
    "time_marks": choice("start", "end"),
}
KINDS: dict[str, Kind] = {
    "network": text,
    "profiles": optional(sources),
    "day": optional(day),
    "fit": flag,
    "tariff": optional(tariff),
    "load_profiles": optional(assignment),
    "generator_profiles": optional(assignment),
    "generators": optional(generators),
    "locked": many(label),
    "v_min_pu": optional(number(0, 1.5)),
    "v_max_pu": optional(number(0.5, 1.5)),
    "every_line_switchable": flag,
    "read_options": fields((), **READ_OPTIONS),
    "variant": choice("I", "II"),
    "passes": number(1, 100, whole=True),
    "effort": number(0.01, 1000),
    "seed": number(0, whole=True),
    "compare_networks": optional(many(text)),
    "method": choice("paper", "search", "exact"),
    "hour": optional(number(1, 24, whole=True)),
    "renewable_increases": many(number(-1, 10), least=1),
    "spread": flag,
    "buses": optional(many(label, least=1)),
    "reduction": number(0, 1),
    "reductions": many(number(0, 1)),
    "hours": optional(many(number(1, 24, whole=True), least=1)),
    "increase": optional(number(0)),
    "source_max_kw": optional(number()),
    "correction": choice("cuts", "paper"),
    "error": number(0.001, 1),
    "errors": many(number(0.001, 1)),
    "node_correlation": number(0, 1),
    "hour_correlation": number(0, 1),
    "samples": number(100, 10_000_000, whole=True),
    "max_switchings": optional(number(0, whole=True)),
    "switching_cost": optional(number(0)),
    "start_as_shipped": flag,
    "year_profiles": optional(sources),
    "fault": optional(label),
    "loss_per_mwh": optional(number(1e-9)),
}
# A user's notebook may have had such a parameter before we did. Its default tells whose it is.
_SHARED_NAMES = {"fit", "tariff", "increase", "source_max_kw", "correction"}
FILE_PARAMETERS = ("network", "profiles", "year_profiles", "generators", "compare_networks")
# Those that decide what is read, and what must be assumed about it.
CASE_PARAMETERS = (
    *FILE_PARAMETERS,
    *("day", "fit", "tariff", "load_profiles", "generator_profiles", "buses", "locked"),
    *("every_line_switchable", "read_options"),
)


def _like(default: Any) -> Kind:
    """The kind of a parameter that a user added to a notebook: that of its default."""
    if isinstance(default, bool):
        return flag
    if isinstance(default, int | float):
        return number(whole=isinstance(default, int))
    if isinstance(default, list):
        types = set(map(type, default))
        if types == {int, float}:
            return many(number(), distinct=False)
        if len(types) > 1:
            return many(_structured, distinct=False)
        return many(_like(default[0]) if default else label, distinct=False)
    return _structured


def statements(source: str) -> list[ast.stmt]:
    """A cell's statements, with IPython's magics as the calls that they stand for."""
    with suppress(SyntaxError, ValueError):
        return ast.parse(source).body
    from IPython.core.inputtransformer2 import TransformerManager

    with suppress(SyntaxError, ValueError):
        return ast.parse(TransformerManager().transform_cell(source)).body
    return []


def _assigned(source: str) -> Iterator[tuple[str, ast.expr]]:
    for node in statements(source):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if isinstance(target, ast.Name) and node.value is not None:
                yield target.id, node.value


def assignments(source: str) -> dict[str, Any]:
    """The names that a cell assigns, with their values where those are literal."""
    found: dict[str, Any] = {}
    for name, value in _assigned(source):
        found[name] = NOT_KNOWN
        with suppress(ValueError, TypeError):
            found[name] = ast.literal_eval(value)
    return found


def is_tagged(cell: Mapping[str, Any], tag: str) -> bool:
    return tag in cell["metadata"].get("tags", [])


def _evaluated(cells: list[str], folder: Path) -> dict[str, Any]:
    """The values of the last cell, such as `Path("feeder")`, after the imports of all of them."""
    imports = [
        n for cell in cells for n in statements(cell) if isinstance(n, ast.Import | ast.ImportFrom)
    ]
    namespace: dict[str, Any] = {}
    values = {}
    sys.path.append(str(folder))
    try:
        for node in imports:
            with suppress(Exception):  # the notebook will meet this fault itself, and report it
                exec(ast.unparse(node), namespace)
        for name, value in _assigned(cells[-1]):
            values[name] = NOT_KNOWN
            with suppress(Exception):
                values[name] = namespace[name] = eval(ast.unparse(value), namespace)
    finally:
        sys.path.remove(str(folder))
    return values


def defaults_of(path: Path) -> dict[str, Any]:
    """The parameters that a notebook declares. A file that one names may lie beside it."""
    try:
        cells = [c for c in json.loads(read_text(path))["cells"] if c["cell_type"] == "code"]
        tagged = [place for place, cell in enumerate(cells) if is_tagged(cell, "parameters")]
        sources = ["".join(cell["source"]) for cell in cells[: tagged[0] + 1]] if tagged else [""]
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"this is not a readable notebook ({error})", file=str(path)) from error
    if not statements(sources[-1]) and re.search(r"^\s*[^#\s]", sources[-1], re.MULTILINE):
        raise InputError("its parameters cell is not valid Python", file=str(path))
    defaults = assignments(sources[-1])
    if any(value is NOT_KNOWN for value in defaults.values()):
        defaults = _evaluated(sources, path.parent)
    return {name: found_in(path.parent, name, value) for name, value in defaults.items()}


def plain(value: Any) -> Any:
    """A value of numpy, pandas or pathlib, or a range or tuple, in its plain form."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def is_misspelt(name: str) -> bool:
    ours = KINDS.keys() - _SHARED_NAMES
    return name not in KINDS and bool(difflib.get_close_matches(name, ours, 1, 0.85))


def _kind_of(name: str, default: Any) -> Kind:
    if name in _SHARED_NAMES:
        try:
            KINDS[name](name, default)
        except InputError:
            return _like(default)
    return KINDS.get(name) or _like(default)


def checked(given: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    """The values of `given`, each read as its kind. Raises with every fault at once."""
    faults: list[Fault] = []
    values = {}
    for name, value in given.items():
        if name not in declared:
            faults.append(Fault(f"unknown parameter '{name}'", suggestion(name, declared)))
        elif is_misspelt(name):
            cure = f"{suggestion(name, KINDS)} If it is your own, give it a name less like ours."
            faults.append(Fault(f"unknown parameter '{name}'", cure))
        else:
            kind = _kind_of(name, declared[name])
            # A parameter of the user's own that is no number, truth or list keeps its type.
            with collecting(faults):
                values[name] = kind(name, value if kind is _structured else plain(value))
    if faults:
        raise InputError(faults)
    return values


def names_a_file(name: str) -> bool:
    return name in FILE_PARAMETERS or name.endswith("_file")


def found_in(folder: Path, name: str, value: Any) -> Any:
    """A file that a parameter names and that is not in the working directory may be in `folder`."""
    if not names_a_file(name):
        return value
    if isinstance(value, list | tuple):
        return [found_in(folder, name, item) for item in value]
    is_path = isinstance(value, str | Path)
    if is_path and not os.path.exists(value) and os.path.exists(folder / value):
        return type(value)(folder / value)
    return value


def beside(folder: Path, name: str, value: Any) -> Any:
    """A path in a parameter file means the file next to it, if there is one."""
    if name in ("profiles", "year_profiles") and not os.path.exists(str(value)):
        value = _listed(name, value, folder)
    if name not in FILE_PARAMETERS:
        return value
    if isinstance(value, list):
        return [beside(folder, name, item) for item in value]
    if isinstance(value, str) and value and os.path.exists(folder / value):
        return os.path.normpath(folder / value)
    return value
