"""`openpoint verify`: our answer beside what the owner's own simulator makes of it."""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

from openpoint.importing import checked_against_opendss
from openpoint.io.importer.opendss.circuit import network_of_circuit
from openpoint.io.importer.opendss.simulate import OpenDssOriginal
from openpoint.io.importer.request import TIME_LIMIT_S, Request, items_of
from openpoint.io.read import read_network
from openpoint.io.text import print_anywhere
from openpoint.model.errors import Fault, InputError, listing
from openpoint.model.labels import Label, positions
from openpoint.model.network import Network
from openpoint.optimize.reconfigure import reconfigure
from openpoint.verifying import Configuration, Original, changes_of, open_original, side_by_side

_ROWS = {
    "loss_kw": ("loss, kW", "{:,.3f}"),
    "v_min_pu": ("lowest voltage, pu", "{:.4f}"),
    "v_max_pu": ("highest voltage, pu", "{:.4f}"),
    "unserved_kw": ("unserved load, kW", "{:,.1f}"),
}


def add_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("original", type=Path, metavar="ORIGINAL", help="a .dss file, or a pandapower .json")
    add("--network", metavar="DIR", help="the tables imported from it (default: import it anew)")
    add(
        "--open",
        action="append",
        metavar="LIST",
        help="all open branches of a configuration, such as l3,tie2; repeat it for several "
        "(default: the configuration of least loss)",
    )
    add("--v-min-pu", type=float, metavar="PU", help="the lowest voltage allowed")
    add("--v-max-pu", type=float, metavar="PU", help="the highest voltage allowed")
    add("--commands", type=Path, metavar="FILE", help="write the switching as OpenDSS commands")
    add("--every-line-switchable", action="store_true", help="also lines that have no switch")
    add("--encoding", metavar="NAME", help="of a script that is not UTF-8, such as cp1251")
    add("--time-limit", type=float, metavar="S", help=f"for OpenDSS (default: {TIME_LIMIT_S:g})")


def _network(arguments: argparse.Namespace, model: Original) -> Network:
    switchable = arguments.every_line_switchable
    if arguments.network and switchable:
        raise InputError("the tables of --network say what can be switched. Leave out one option")
    if arguments.network or not isinstance(model, OpenDssOriginal):
        source = arguments.network or arguments.original
        return read_network(source, every_line_switchable=switchable)
    given = {name: vars(arguments)[name] for name in ("encoding", "time_limit")}
    options = {name: value for name, value in given.items() if value is not None}
    options |= {"balanced": True, "every_line_switchable": switchable}
    request = Request([arguments.original], None, options)
    imported = network_of_circuit(arguments.original, request, time_series=False)
    net = checked_against_opendss(imported, request)
    print_anywhere("\n".join([*request.notes, ""]))
    return net


def _configurations(
    arguments: argparse.Namespace, model: Original, net: Network
) -> dict[str, list[Label]]:
    if not arguments.open:
        return {"Least loss found": reconfigure(net).open_branches}
    labels, named = model.branches.index, {}
    for text in arguments.open:
        listed = [] if text == "none" else items_of(text)
        named[f"With {text} open"] = labels[positions(labels, listed, "branch")].tolist()
    return named


def _report(name: str, row: pd.Series, simulator: str, moves: list[str]) -> list[str]:
    lines = [f"{name}:", *moves]
    lines.append(f"  {'':<22}{simulator:>12}{'ours':>12}")
    for column, (words, form) in _ROWS.items():
        pair = row[column], row.get(f"our_{column}")
        theirs, ours = ("-" if pd.isna(value) else form.format(value) for value in pair)
        lines.append(f"  {words:<22}{theirs:>12}{ours:>12}")
    lines += [f"  Broken: {violation}." for violation in row.violations]
    if not row.converged:
        lines.append(f"  {simulator} finds no solution.")
    return [*lines, ""]


def _moves(model: Original, configuration: Configuration) -> list[str]:
    changes = changes_of(model, configuration)
    closing = [label for label, closed in changes.items() if closed]
    opening = [label for label, closed in changes.items() if not closed]
    moves = {"close": closing, "open": opening}
    return [f"  {verb} {listing(labels, most=30) or 'nothing'}" for verb, labels in moves.items()]


def _check_commands(path: Path, model: Original, count: int) -> None:
    if not isinstance(model, OpenDssOriginal):
        raise InputError("--commands is for OpenDSS. For a pandapower net, use op.to_pandapower")
    if count > 1:
        raise InputError("--commands writes one configuration. Give --open once")
    if path.exists():
        raise InputError(Fault("this exists already", "Give a new name.", str(path)))


def run(arguments: argparse.Namespace) -> int:
    """The exit status: 1 if a configuration loses load, breaks a limit or has no solution."""
    model = open_original(arguments.original, arguments.encoding, arguments.time_limit)
    if arguments.commands:
        _check_commands(arguments.commands, model, len(arguments.open or ()))
    limits = {"v_min_pu": arguments.v_min_pu, "v_max_pu": arguments.v_max_pu}
    net = _network(arguments, model).constrained(**limits)
    configurations = _configurations(arguments, model, net)
    table = side_by_side(model, net, configurations)
    lines = _report("Base case", table.iloc[0], model.simulator, [])
    for name, opened in configurations.items():
        moves = _moves(model, Configuration(opened, net))
        lines += _report(name, table.loc[name], model.simulator, moves)
    failing = table.index[1:][~table.holds.iloc[1:]]
    verdict = f"In {model.simulator}, no load is lost and no limit is broken."
    if len(failing):
        verdict = f"This does NOT hold in {model.simulator}: {listing(failing)}."
    lines.append(verdict)
    if arguments.commands and isinstance(model, OpenDssOriginal):
        (opened,) = configurations.values()
        script = model.script(changes_of(model, Configuration(opened, net)))
        arguments.commands.write_bytes(f"! {verdict}\n".encode("ascii", "replace") + script)
        lines.append(f"Wrote {arguments.commands}")
    print_anywhere("\n".join(lines))
    return int(len(failing) > 0)
