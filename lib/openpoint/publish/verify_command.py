"""`openpoint verify`: our answer beside what the owner's own simulator makes of it."""

import argparse
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

from openpoint.flow.topology import closed_loops
from openpoint.importing import checked_against_opendss
from openpoint.io.importer.opendss.circuit import network_of_circuit
from openpoint.io.importer.opendss.simulate import OpenDssOriginal
from openpoint.io.importer.request import TIME_LIMIT_S, Request, items_of
from openpoint.io.read import read_network
from openpoint.io.text import print_anywhere
from openpoint.model.errors import InputError, listing
from openpoint.model.labels import Label, positions
from openpoint.model.network import Network
from openpoint.optimize.alternatives import alternatives
from openpoint.optimize.reconfigure import reconfigure
from openpoint.verifying import (
    Configuration,
    Original,
    base_case_of,
    changes_of,
    open_original,
    preferred,
    side_by_side,
    simulated,
)

_ONE_MOMENT = "That is for the loads as they stand. For a year, use: openpoint run decision"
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
        "(default: of our best few, the one that loses least in the simulator)",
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


def _chosen(model: Original, net: Network) -> list[Label]:
    """Of the base case and our best few, the one that is best in the simulator."""
    with warnings.catch_warnings(action="ignore"):  # whether ours are proven matters little here
        ours = [reconfigure(net).open_branches]
        for each in (net, net.without_limits()):
            with suppress(InputError):  # there are too many to list, and no bound
                ours += alternatives(each, effort=0.1).open_branches.tolist()
    # A base case with a closed loop loses less than any tree, and is no answer to the question.
    listed = [base_case_of(model)] * (closed_loops(net, net.closed) == 0) + ours
    return listed[preferred(simulated(model, [Configuration(each, net) for each in listed]))]


def _configurations(
    arguments: argparse.Namespace, model: Original, net: Network
) -> dict[str, list[Label]]:
    if not arguments.open:
        return {"Least loss found": _chosen(model, net)}
    labels, named = model.branches.index, {}
    for text in arguments.open:
        listed = [] if text == "none" else items_of(text)
        named[f"With {text} open"] = labels[positions(labels, listed, "branch")].tolist()
    return named


def _saving(row: pd.Series, simulator: str) -> str:
    if row.unserved_kw > 0 and not row.does_no_harm:
        return "Load is unserved, so the loss says nothing of a saving."
    if abs(row.saving_kw) < 5e-4:
        return f"In {simulator}, it loses as much as the base case."
    if row.saving_kw > 0:
        return f"The saving is real: in {simulator}, it loses {row.saving_kw:,.3f} kW less."
    return f"There is NO saving: in {simulator}, it loses {-row.saving_kw:,.3f} kW more."


def _verdict(table: pd.DataFrame, simulator: str) -> str:
    if len(harmful := table.index[~table.does_no_harm]):
        return f"This does NOT hold in {simulator}: {listing(harmful)}."
    if unchecked := dict.fromkeys(table.unchecked.sum()):
        return f"NOT checked: {simulator} has no value for the limit of {listing(unchecked)}."
    if table.holds.all():
        return f"In {simulator}, no load is lost and no limit is broken."
    return f"In {simulator}, no load is lost. Each limit that is broken was broken before, as far."


def _report(name: str, row: pd.Series, simulator: str, moves: list[str]) -> list[str]:
    lines = [f"{name}:", *moves]
    lines.append(f"  {'':<22}{simulator:>12}{'ours':>12}")
    for column, (words, form) in _ROWS.items():
        pair = row[column], row.get(f"our_{column}")
        theirs, ours = ("-" if pd.isna(value) else form.format(value) for value in pair)
        lines.append(f"  {words:<22}{theirs:>12}{ours:>12}")
    old = "Broken, as in the base case" if moves else "Broken"
    lines += [f"  {old}: {text}." for text in row.violations if text not in row.new_violations]
    lines += [f"  Broken anew, or further: {text}." for text in row.new_violations]
    if not row.converged:
        lines.append(f"  {simulator} finds no solution.")
    elif moves and pd.notna(row.saving_kw):
        lines.append(f"  {_saving(row, simulator)}")
    return [*lines, ""]


def _moves(model: Original, configuration: Configuration) -> list[str]:
    changes = changes_of(model, configuration)
    if not changes:
        return ["  no change"]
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
        raise InputError("this exists already", "Give a new name.", str(path))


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
    verdict = _verdict(table.iloc[1:], model.simulator)
    lines += [verdict, _ONE_MOMENT]
    if arguments.commands and isinstance(model, OpenDssOriginal):
        (opened,) = configurations.values()
        script = model.script(changes_of(model, Configuration(opened, net)))
        arguments.commands.write_bytes(f"! {verdict}\n".encode("ascii", "replace") + script)
        lines.append(f"Wrote {arguments.commands}")
    print_anywhere("\n".join(lines))
    return int(not table.holds.iloc[1:].all())
