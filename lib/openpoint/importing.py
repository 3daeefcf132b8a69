"""Importing a network: convert it, solve it so that its owner can check it, and write it."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from openpoint.flow.demand import demand_of, elements_of
from openpoint.flow.grid import BASE_KVA, grid_of
from openpoint.flow.loadflow import LoadFlow, load_flow
from openpoint.flow.topology import is_radial
from openpoint.io.importer.convert import convert, with_options
from openpoint.io.importer.imported import Imported, Reference, source_impedances
from openpoint.io.importer.request import Request
from openpoint.io.original import PROFILES, write_beside
from openpoint.io.tables.write import write_network
from openpoint.io.text import print_anywhere
from openpoint.model.errors import ConvergenceError, Fault, InputError, UnsuppliedError, listing
from openpoint.model.immutable import APPROXIMATION
from openpoint.model.labels import Label, as_label
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles

_AGREEMENT = 1e-4  # with OpenDSS's loss, where nothing is approximated
_SAME_TOTAL = 1e-3  # of the power in a step
_MOST_ERROR = 0.2  # of that loss, where something is


def _check_unused(out: Path) -> None:
    if out.is_symlink() or (out.exists() and (not out.is_dir() or any(out.iterdir()))):
        raise InputError("this exists already", "Give a new name.", str(out))


def _write_whole(imported: Imported, out: Path) -> None:
    """The folder appears complete, or not at all."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".import-", dir=out.parent) as scratch:
            write_network(imported.net, Path(scratch, out.name))
            write_beside(Path(scratch, out.name), imported.profiles, imported.original)
            _check_unused(out)
            if out.is_dir():
                out.rmdir()
            Path(scratch, out.name).rename(out)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(out)) from error


def _solved(net: Network, request: Request) -> LoadFlow:
    try:
        return load_flow(net)
    except (ConvergenceError, UnsuppliedError) as error:
        doubt = "sources and ties" if isinstance(error, UnsuppliedError) else "units and voltage"
        problem = "\n".join(["the files were read as follows.", *request.notes, f"But {error}"])
        raise type(error)(Fault(problem.rstrip("."), f"Check the {doubt}.")) from None


def _summary(flow: LoadFlow) -> list[str]:
    net, volts = flow.network, flow.voltage_pu
    levels = listing(f"{kv:g}" for kv in sorted(set(net.buses.base_kv), reverse=True))
    kvar = net.buses.q_kvar.sum() + net.loads.q_kvar.sum()
    lines = {
        "buses": f"{len(volts):,}, "
        + (f"at {levels} kV" if net.has_amperes.all() else "in per unit"),
        "sources": listing(net.sources),
        "branches": f"{len(net.closed):,}"
        + ("" if is_radial(grid_of(net), net.closed) else ", with closed loops"),
        "ties": listing(net.open_branches, most=30) or "none",
        "total load": f"{flow.load_kw.sum():,.1f} kW, {kvar:,.1f} kvar",
        "generation": f"{flow.generation_kw.sum():,.1f} kW" if len(net.generators) else "",
        "loss": f"{flow.loss_kw:,.3f} kW",
        "lowest voltage": f"{volts.min():.4f} pu, at bus {volts.idxmin()}",
        "limits broken": listing(flow.violations, most=3),
    }
    return ["Base case:", *(f"  {name:<15} {value}" for name, value in lines.items() if value)]


def _likely_cause(flow: LoadFlow, reference: Reference) -> str:
    """Where the two models differ most. A wrong current shows in the branches that carry it."""
    theirs = pd.Series({as_label(name): kw for name, kw in reference.branch_loss_kw.items()})
    ours = flow.branch_loss_kw[theirs.index]
    worst = (ours - theirs).abs().idxmax()
    ends = flow.network.branches.loc[worst, ["from_bus", "to_bus"]]
    in_loop = not is_radial(grid_of(flow.network), flow.network.closed)
    cause = "the unbalance, a load model or a regulator at or beyond that branch"
    if in_loop:
        cause = f"a closed loop whose routes have different phases, or else {cause}"
    return (
        f"The two differ most in branch {worst}, from bus {ends.iloc[0]} to {ends.iloc[1]}: "
        f"{theirs[worst]:,.3f} kW in OpenDSS, and {ours[worst]:,.3f} kW here. The likely cause is "
        f"{cause}."
    )


def checked_against_opendss(imported: Imported, request: Request) -> Network:
    """The network, marked if it is approximated. Refused if its base case is too far off."""
    net, reference = imported.net, imported.reference
    assert reference is not None
    flow = _solved(net, request)
    ours_kw = flow.loss_kw - flow.branch_loss_kw[source_impedances(net)].sum()
    theirs_kw = reference.loss_kw
    error = round((ours_kw - theirs_kw) / (abs(theirs_kw) or 1), 6) + 0.0
    words = f"OpenDSS's loss is {theirs_kw:,.3f} kW, ours {ours_kw:,.3f} kW: error {error:+.4%}."
    agrees = abs(error) <= _AGREEMENT or abs(ours_kw - theirs_kw) <= 1e-4
    if not agrees and abs(error) > _MOST_ERROR:
        problem = f"the balanced model is too far from this circuit. {words}"
        problem += f" The limit is {_MOST_ERROR:.0%}. {_likely_cause(flow, reference)}"
        passed_over = [note for note in request.notes if note.startswith("A balanced")]
        raise InputError("\n".join([problem, *passed_over]).rstrip("."))
    if not agrees and not request.get("balanced"):
        request.options["balanced"] = True
        problem = f"the circuit holds something that the model lacks. {words}".rstrip(".")
        raise InputError(problem, f"To accept that, run:\n\n  {request.command()}")
    request.say(words)
    return net if agrees else net.replace(buses=net.buses.assign(approximated=True))


def _check_profiles(imported: Imported) -> None:
    """In a few steps, the profiles must give the totals that OpenDSS finds."""
    assert imported.reference is not None and imported.profiles is not None
    kinds = elements_of(imported.net).kind
    for step, *theirs in imported.reference.totals:
        moment = Profiles(imported.profiles.iloc[[int(step)]])
        kw = demand_of(imported.net, moment).by_element()[:, 0].real * BASE_KVA
        ours = kw[kinds != "generator"].sum(), -kw[kinds == "generator"].sum()
        if not np.allclose(ours, theirs, rtol=_SAME_TOTAL, atol=_SAME_TOTAL * abs(kw).sum()):
            problem = f"in step {step + 1:g} of the load shapes, OpenDSS has {theirs[0]:,.1f} kW "
            problem += f"of load and {theirs[1]:,.1f} kW of generation, but the profiles would "
            problem += f"give {ours[0]:,.1f} and {ours[1]:,.1f}"
            cure = "Import a copy that uses no shapes, and give the book your profiles as a table."
            raise InputError(problem, cure)


def _converted(request: Request) -> Imported:
    imported = convert(request)
    if imported.reference is None:
        return imported
    net = checked_against_opendss(imported, request)
    if imported.profiles is not None:
        _check_profiles(imported)
    return replace(imported, net=with_options(net, request, from_circuit=True))


def import_network(
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str] | None = None,
    *,
    base_kv: float | None = None,
    source: Label | Iterable[Label] | None = None,
    ties: str | Iterable[Label] | None = None,
    bus_columns: str | Iterable[str] | None = None,
    branch_columns: str | Iterable[str] | None = None,
    power_unit: str | None = None,
    base_mva: float | None = None,
    bus_table: str | None = None,
    branch_table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    balanced: bool = False,
    every_line_switchable: bool = False,
    time_limit: float | None = None,
    frequency_hz: float | None = None,
) -> Network:
    """Convert your own tables, MATLAB matrices or an OpenDSS circuit, as `openpoint import` does.

    It prints how it read them, and the load flow of the base case. The manual's page Importing says
    more of each option.

    Args:
        files: A file or a folder, or several.
        out: A new folder to write the tables to.
        base_kv: The nominal voltage between phases, in kV.
        source: The bus that is the source, or several.
        ties: The branches that are open in the base case, such as "33:37", or "none".
        bus_columns: Our name for each column of the table of buses, with _ for one to skip.
        branch_columns: The same for the table of branches.
        power_unit: The unit of loads that state none: "W", "kW", "MW" or "pu".
        base_mva: The base power in MVA, if impedances are in per unit.
        bus_table: The file, sheet or matrix that holds the buses, if several fit.
        branch_table: The same for the branches.
        encoding: The code page of text that is not UTF-8, such as "cp1250".
        decimal: The decimal mark, "." or ",", where a file leaves it ambiguous.
        balanced: Whether to approximate an unbalanced OpenDSS circuit.
        every_line_switchable: Whether lines that have no switch may open too.
        time_limit: The seconds that OpenDSS, or the reader of .mat files, may take.
        frequency_hz: The grid's frequency in Hz, for lines that state a capacitance.

    Returns:
        The network.

    Raises:
        InputError: If the files have a fault, or leave open what would change the answer. It then
            names the options that settle it.

    >>> from pathlib import Path
    >>> _ = Path("lines.csv").write_text("From,To,R,X,P (MW),Q (Mvar)\\n1,2,2,1,0.5,0.1")
    >>> net = op.import_network("lines.csv", "feeder", base_kv=11, source=1)  # doctest: +ELLIPSIS
    Branches...
      loss            4.378 kW
    ...
    Wrote feeder
    """
    given = dict(locals())
    options = {
        name: list(value) if isinstance(value, Iterable) and not isinstance(value, str) else value
        for name, value in given.items()
        if name not in ("files", "out") and value is not None and value is not False
    }
    paths = [files] if isinstance(files, str | os.PathLike) else files
    target = None if out is None else Path(out).expanduser()
    request = Request([Path(path).expanduser() for path in paths], target, options)
    if target:
        _check_unused(target)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        imported = _converted(request)
        net = imported.net.replace(name=(target or request.files[0]).resolve().stem)
    for warning in caught:
        if warning.category is UserWarning:
            request.say(f"{warning.message}.")
    flow = _solved(net, request)
    report = request.notes + _summary(flow)
    if net.approximated:
        report.append(f"The network is {APPROXIMATION}.")
    if target:
        _write_whole(replace(imported, net=net), target.absolute())
        if imported.profiles is not None:
            steps, columns = imported.profiles.shape
            report.append(f"{PROFILES} holds its own {columns - 1:,} profiles, of {steps:,} steps.")
        report.append(f"Wrote {target}")
    print_anywhere("\n".join(report))
    return net
