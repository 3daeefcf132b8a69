"""One way in for every kind of network source. A format's reader is imported only when needed."""

import re
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from openpoint.io.bundled import bundled_networks, locate
from openpoint.io.formats import foreign, format_of, way_in
from openpoint.io.tables.cells import header_key
from openpoint.io.tables.finder import Table
from openpoint.io.tables.network import read_tables
from openpoint.io.text import read_text
from openpoint.model.arguments import check_choice
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.network import Network

_DESCRIPTIONS = {"script": "a MATLAB script and no MATPOWER case", "mat": "a MATLAB .mat file"}


def read_network(
    source: Any,
    *,
    every_line_switchable: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a network. For formats other than these, see `import_network`.

    Args:
        source: A bundled name, a folder of CSV tables, an .xlsx workbook, a MATPOWER .m case, or a
            pandapower net or its .json file.
        every_line_switchable: Whether pandapower lines that have no switch may open too.
        encoding: The code page of text that is not UTF-8, such as "cp1250".
        decimal: The decimal mark, "." or ",", where a file leaves it ambiguous.

    Returns:
        The network.

    Raises:
        InputError: With every fault in the source, each with its place and its cure.

    >>> op.read_network("baranwu33").open_branches
    [33, 34, 35, 36, 37]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if isinstance(source, Network):
        return source
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        from openpoint.io.pandapower.net import from_pandapower

        name = str(source.get("name") or "pandapower net")
        return from_pandapower(source, name, name, every_line_switchable)
    path = locate(source, bundled_networks(), "network")
    kind = format_of(path)
    try:
        if kind in ("folder", "workbook"):
            return read_tables(path, encoding, decimal)
        if kind in ("matpower", "script"):
            from openpoint.io.matpower.case import read_matpower

            return read_matpower(path)
        if kind == "pandapower":
            from openpoint.io.pandapower.json_file import read_json
            from openpoint.io.pandapower.net import from_pandapower

            return from_pandapower(read_json(path), str(path), path.stem, every_line_switchable)
        cure = (
            "Give the folder that holds buses.csv and branches.csv, or an .xlsx, .m or .json file. "
            "`openpoint import` converts other kinds."
        )
        raise InputError("a network cannot be read from this kind of file", cure, str(path))
    except InputError as error:
        if "the limit of" not in str(error) and (fault := foreign(path) or _to_import(path)):
            raise InputError(fault) from None
        raise


def _opendss(scripts: list[Path], path: Path) -> Fault:
    text = "\n".join(read_text(script, lenient=True) for script in scripts)
    made = Counter(re.findall(r"(?m)^[ \t]*new\s+(?:object=)?\W?(\w+)\.", text.lower()))
    found = [f"{count:,} {kind}" for kind, count in made.items()]
    found += re.findall(r"(?im)^[ \t]*(?:redirect|compile)\s+\S+", text)
    problem = f"this is an OpenDSS script, with {listing(found) or 'no element'}"
    return Fault(problem, way_in(path), str(path))


def _is_ours(tables: list[Table]) -> bool:
    """Whether it is meant to be in a format of `read_network`, whose own faults then say more."""
    keys = {header_key(header.partition(" (")[0]) for table in tables for header in table.headers}
    names = {header_key(table.name).partition("_")[0] for table in tables}
    has_our_names = {"base_kv", "r_ohm"} & keys and {"buses", "branches"} <= names
    return bool("source_v_pu" in keys or has_our_names or "mpc" in names)


def _outline(table: Table) -> str:
    columns = listing(filter(None, table.headers)) or f"{len(table.headers)} columns"
    return f"{table.name} ({len(table.cells):,} rows of {columns})"


def _to_import(path: Path) -> Fault | None:
    """What a path holds that the importer would take. None if our reader's faults say more."""
    from openpoint.io.importer.convert import tables_in_file
    from openpoint.io.importer.request import Request

    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        inside = sorted(path.iterdir())[:50] if path.is_dir() else [path]
        formats = {file: format_of(file) for file in inside}
        if scripts := [file for file in inside if formats[file] == "opendss"]:
            return _opendss(scripts, path)
        files = [file for file in inside if formats[file] in ("text", "workbook", "script", "mat")]
        tables = [table for file in files for table in tables_in_file(file, Request([], None, {}))]
        if (tables or formats.get(path) == "mat") and not _is_ours(tables):
            kinds = [text for kind, text in _DESCRIPTIONS.items() if kind in formats.values()]
            kind = kinds[0] if kinds else "tables of your own design"
            found = listing(map(_outline, tables), most=6) or "no matrix"
            return Fault(f"this is {kind}, with {found}", way_in(path), str(path))
    return None
