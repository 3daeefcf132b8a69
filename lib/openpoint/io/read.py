"""One way in for every kind of network source."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from openpoint.io.bundled import bundled_networks, locate
from openpoint.io.identify import identified
from openpoint.io.matpower.case import read_matpower
from openpoint.io.pandapower.json_file import read_json
from openpoint.io.pandapower.net import from_pandapower
from openpoint.io.tables.network import read_folder, read_workbook
from openpoint.model.arguments import check_choice
from openpoint.model.errors import Fault, InputError
from openpoint.model.network import Network


def read_network(
    source: Any,
    *,
    every_line_switchable: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a bundled name, a folder of CSV tables, .xlsx, MATPOWER .m, or pandapower .json or net.

    `every_line_switchable` lets pandapower lines open that have no switch. `encoding` and
    `decimal` ("." or ",") settle what a table leaves ambiguous. All faults are raised together.
    For other formats, see `import_network`.

    >>> op.read_network("baranwu33").open_branches
    [33, 34, 35, 36, 37]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if isinstance(source, Network):
        return source
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        name = str(source.get("name") or "pandapower net")
        return from_pandapower(source, name, name, every_line_switchable)
    path = locate(source, bundled_networks(), "network")
    try:
        return _read_path(path, every_line_switchable, encoding, decimal)
    except InputError as error:
        if "the limit of" not in str(error) and (fault := identified(path)):
            raise InputError(fault) from None
        raise


def _read_path(
    path: Path, every_line_switchable: bool, encoding: str | None, decimal: str | None
) -> Network:
    suffix = path.suffix.lower()
    if path.is_dir():
        return read_folder(path, encoding, decimal)
    if suffix in (".xlsx", ".xlsm"):
        return read_workbook(path, decimal)
    if suffix == ".m":
        return read_matpower(path)
    if suffix == ".json":
        return from_pandapower(read_json(path), str(path), path.stem, every_line_switchable)
    cure = (
        "Give the folder that holds buses.csv and branches.csv, or an .xlsx, .m or .json file. "
        "`openpoint import` converts other kinds."
    )
    raise InputError(Fault("a network cannot be read from this kind of file", cure, str(path)))
