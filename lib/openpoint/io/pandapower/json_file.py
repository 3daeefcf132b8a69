"""A pandapower net from its JSON, as data alone.

pandapower's own reader imports and calls what a file names. This one rebuilds tables and plain
values, and leaves any other object as the dictionary that describes it.
"""

import json
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from openpoint.io.text import read_text
from openpoint.model.errors import InputError

_DTYPES = {"bool", "boolean", "float32", "float64", "Float64", "int32", "int64", "Int64", "uint32"}


def import_pandapower() -> ModuleType:
    try:
        import pandapower
    except ImportError as error:
        cure = "It comes with the extra: pip install '.[pandapower]'"
        raise InputError("pandapower is not installed", cure) from error
    return pandapower


def _frame(entry: dict[str, Any]) -> pd.DataFrame:
    content = json.loads(entry["_object"])
    if entry.get("orient", "split") == "split":
        table = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        table = pd.DataFrame(content, dtype=object)
    if table.empty:
        table.index = table.index.astype("int64")
    for column, dtype in (entry.get("dtype") or {}).items():
        if dtype in _DTYPES and column in table:
            with suppress(TypeError, ValueError):
                table[column] = table[column].astype(dtype)
    return table


def _decode(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if "_class" not in entry:
        return {key: _decode(value) for key, value in entry.items()}
    if entry["_class"] in ("DataFrame", "GeoDataFrame") and "orient" in entry:
        return _frame(entry)
    if entry.get("_module") == "numpy" and not isinstance(entry["_object"], str | dict):
        return entry["_object"]
    return entry


def without_profiles(path: Path) -> bytes:
    """The JSON of a net that has been read, less its time series, which are most of its size."""
    top = json.loads(read_text(path))
    if isinstance(top["_object"], dict):
        top["_object"].pop("profiles", None)
    return json.dumps(top).encode()


def read_json(path: Path) -> Any:
    """The net that `pandapower.to_json` wrote to `path`, brought up to the installed version."""
    pandapower, text = import_pandapower(), read_text(path)
    try:
        top = json.loads(text)
        if top["_class"] != "pandapowerNet":
            raise ValueError(f"it holds a {top['_class']}")
        content = json.loads(top["_object"]) if isinstance(top["_object"], str) else top["_object"]
        net = pandapower.create_empty_network()
        net.pop("format_version", None)
        no_controllers = net.controller
        net.update({key: _decode(value) for key, value in content.items() if key[:1] != "_"})
        # Converting would touch the controllers' objects, which are never built here.
        controllers, net["controller"] = net.controller, no_controllers
        pandapower.convert_format(net)
        if isinstance(controllers, pd.DataFrame) and len(controllers):
            net["controller"] = controllers.rename(columns={"controller": "object"})
    except Exception as error:  # a damaged file can fail anywhere in json, pandas or pandapower
        problem = f"this is not a readable pandapower net ({type(error).__name__}: {error})"
        raise InputError(problem, "Write it with pandapower.to_json.", str(path)) from error
    return net
