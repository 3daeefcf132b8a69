"""The `openpoint` command."""

import argparse
import os
import re
import signal
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from openpoint.importing import import_network
from openpoint.io.bundled import DATA_VARIABLE, ROOT
from openpoint.io.importer.request import POWER_UNITS, TIME_LIMIT_S
from openpoint.io.tables.write import write_template
from openpoint.io.text import print_anywhere
from openpoint.model.arguments import check_number
from openpoint.model.errors import InputError
from openpoint.publish import verify_command
from openpoint.publish.assemble import BuildError
from openpoint.publish.build import build
from openpoint.study.parameters import beside
from openpoint.study.project import Project, copy_out, files_under, read_yaml, write_files


def _add_import_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="CSV, text, xlsx, .m, .mat or .dss")
    add("--out", type=Path, required=True, metavar="DIR", help="the new folder of tables")
    add("--base-kv", type=float, metavar="KV", help="the base voltage, line to line")
    add("--source", action="append", metavar="BUS", help="a supply bus; repeat it for several")
    add("--ties", metavar="LIST", help="the open branches, such as 33,34 or 33:37, or none")
    for kind, example in (("bus", "bus,p_kw,q_kvar"), ("branch", "from_bus,to_bus,r_ohm,x_ohm,_")):
        add(f"--{kind}-columns", metavar="LIST", help=f"in the file's order, such as {example}")
        add(f"--{kind}-table", metavar="NAME", help="the file, sheet or matrix, if several fit")
    add("--power-unit", choices=POWER_UNITS, help="of loads that state none (default: kW)")
    add("--base-mva", type=float, metavar="MVA", help="impedances are in per unit, on this base")
    add("--frequency-hz", type=float, metavar="HZ", help="for lines that state a capacitance")
    add("--encoding", metavar="NAME", help="of text that is not UTF-8, such as gbk or cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help="where 1,234 is ambiguous")
    add("--balanced", action="store_true", help="approximate an unbalanced OpenDSS circuit")
    add("--every-line-switchable", action="store_true", help="also lines that have no switch")
    add("--time-limit", type=float, metavar="S", help=f"for .dss, .mat (default: {TIME_LIMIT_S:g})")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="openpoint", description="Build the openpoint book.")
    parser.add_argument("--version", action="version", version=version("openpoint"))
    commands = parser.add_subparsers(dest="command", required=True)
    runs = {
        "build": commands.add_parser("build", help="run every notebook and assemble the book"),
        "run": commands.add_parser("run", help="run one notebook"),
        "sweep": commands.add_parser("sweep", help="run one notebook over a grid of parameters"),
    }
    for name, command in runs.items():
        # argparse would take a value such as -0.5,0 or -1e-3 for an option.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        add = command.add_argument
        if name != "build":
            add("notebook", help="a chapter's name, or the path of a notebook")
        repeated: dict[str, Any] = {"action": "append", "default": []}
        add("-p", nargs=2, metavar=("NAME", "VALUE"), help="set a parameter", **repeated)
        add("-f", type=Path, metavar="params.yml", help="read parameters; -p wins", **repeated)
        add("--out", type=Path, default="_build", metavar="DIR", help="default: _build")
        add("--jobs", type=int, metavar="N", help="notebooks at a time (default: one a core)")
    runs["build"].add_argument("--pdf", action="store_true", help="print it too; needs Chromium")
    runs["sweep"].add_argument("grid", type=Path, metavar="grid.yml", help="the values to try")
    runs["sweep"].add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")
    init = commands.add_parser("init", help="copy out the notebooks, pages and data for editing")
    init.add_argument("path", type=Path, metavar="DIR")
    template = commands.add_parser("template", help="write a small feeder and a day to start from")
    template.add_argument("path", type=Path, metavar="PATH", help="a new folder, or an .xlsx file")
    examples = commands.add_parser("examples", help="copy out the files that the guide uses")
    examples.add_argument("path", type=Path, metavar="DIR", help="a new folder")
    _add_import_options(commands.add_parser("import", help="convert your own feeder to our tables"))
    verify = commands.add_parser("verify", help="solve an answer in OpenDSS or pandapower")
    verify_command.add_options(verify)
    return parser


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for path in arguments.f:
        content = read_yaml(path) or {}
        if not isinstance(content, Mapping):
            raise InputError("expected lines such as `error: 0.1`", file=str(path))
        given |= {name: beside(path.parent, name, value) for name, value in content.items()}
    return given | dict(arguments.p)


def _copy_examples(path: Path) -> None:
    if path.exists():
        raise InputError("this exists already", "Give a new name.", str(path))
    write_files(files_under(ROOT / "data" / "examples"), path)


def _dispatch(arguments: argparse.Namespace) -> int:
    if arguments.command == "import":
        import_network(**{name: v for name, v in vars(arguments).items() if name != "command"})
        return 0
    if arguments.command == "verify":
        return verify_command.run(arguments)
    writers = {"init": copy_out, "template": write_template, "examples": _copy_examples}
    if arguments.command in writers:
        writers[arguments.command](arguments.path)
        print_anywhere(f"Wrote {arguments.path}")
        return 0
    project, given = Project.find(), _overrides(arguments)
    os.environ[DATA_VARIABLE] = str(project.root / "data")
    if arguments.jobs is not None:
        check_number("--jobs", arguments.jobs, 1, whole=True)
    if arguments.command == "sweep":
        from openpoint.publish.sweep import sweep

        places = arguments.out, arguments.scheduler, arguments.jobs
        return int(sweep(project, arguments.notebook, arguments.grid, given, *places) > 0)
    if pdf := getattr(arguments, "pdf", False):
        from openpoint.publish.pdf import find_browsers

        find_browsers()
    build(project, given, arguments.out, getattr(arguments, "notebook", None), arguments.jobs, pdf)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0; with 1 if a notebook, the book or a verification failed; with 2 on bad input."""
    arguments = _parser().parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that kernels are stopped too
    try:
        return _dispatch(arguments)
    except (InputError, BuildError, OSError) as error:
        print(f"openpoint: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print(
            "openpoint: interrupted. Finished notebooks are kept; run again to go on.",
            file=sys.stderr,
        )
        return 130
