"""Verifying an answer: put it into the model that its owner brought, and solve it there."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openpoint.flow.loadflow import load_flow
from openpoint.io.importer.imported import source_impedances
from openpoint.io.importer.opendss.simulate import OpenDssOriginal
from openpoint.io.importer.request import TIME_LIMIT_S
from openpoint.io.pandapower.json_file import read_json
from openpoint.io.pandapower.simulate import PandapowerOriginal
from openpoint.io.simulated import Simulated, States
from openpoint.model.arguments import check_number
from openpoint.model.configurations import several_in
from openpoint.model.errors import ConvergenceError, Fault, InputError, UnsuppliedError, listing
from openpoint.model.immutable import Immutable
from openpoint.model.labels import Label, positions
from openpoint.model.network import Network

Original = OpenDssOriginal | PandapowerOriginal
_ROUNDING = 1e-6  # by which a limit may be passed, since two solvers never agree exactly


class Configuration(NamedTuple):
    """`net` is the network that it was found on, and whose limits hold; None for a bare list."""

    open_branches: list[Label]
    net: Network | None = None


def open_original(original: Any, encoding: str | None, time_limit: float | None) -> Original:
    """The owner's model, ready to be switched and solved."""
    if time_limit is not None:
        check_number("time_limit", time_limit, 1e-6, 1e6)
    if any(kind.__name__ == "pandapowerNet" for kind in type(original).__mro__):
        return PandapowerOriginal(original)
    path = Path(original).expanduser() if isinstance(original, str | os.PathLike) else None
    if path is None or path.suffix.lower() not in (".dss", ".json"):
        raise InputError("the original must be a .dss file, or a pandapower net or its .json file")
    if not path.is_file():
        raise InputError(Fault("there is no such file", "Check the path.", str(path)))
    if path.suffix.lower() == ".json":
        return PandapowerOriginal(read_json(path))
    return OpenDssOriginal(path, encoding, time_limit or TIME_LIMIT_S)


def _configurations(given: Any, net: Network | None = None) -> Iterator[Configuration]:
    items, are_several = several_in(given)
    if isinstance(given, Immutable):
        behind: Any = getattr(given, "flow", given)
        net = getattr(behind, "network", behind)
        if are_several:  # a plan, which comes back to its configurations
            items = list(dict.fromkeys(map(tuple, items)))
    if not are_several:
        yield Configuration(items, net)
    for item in items if are_several else ():
        yield from _configurations(item, net)


def changes_of(model: Original, configuration: Configuration) -> States:
    """The branches whose state differs from the original's. A tie that is not listed is closed."""
    branches, net = model.branches, configuration.net
    wanted = branches.closed | branches.is_tie
    listed = configuration.open_branches
    if net is not None:
        if foreign := net.labels_of(net.switchable & ~net.branch_labels.isin(branches.index)):
            problem = f"the original has no branch {listing(foreign)}"
            cure = (
                "Give the model that the network came from, and the encoding that it was read in."
            )
            raise InputError(Fault(problem, cure, net.name))
        known = branches.index.isin(net.branch_labels)
        wanted = branches.closed | known
        # A line to a bus that is out of service is a closed stub in our tables.
        wanted &= (
            branches.closed | branches.is_tie | ~branches.index.isin(net.labels_of(net.closed))
        )
    wanted.iloc[positions(branches.index, listed, "branch")] = False
    return wanted[wanted != branches.closed].to_dict()


def _broken_limits(model: Original, found: Simulated, net: Network | None) -> list[str]:
    buses, branches = (model.buses, model.branches) if net is None else (net.buses, net.branches)
    broken = []
    for limit, table, values, sign, words in (
        ("v_min_pu", buses, found.voltage_pu, -1, "bus {}: {:.4f} pu is below v_min_pu {:g}"),
        ("v_max_pu", buses, found.voltage_pu, 1, "bus {}: {:.4f} pu is above v_max_pu {:g}"),
        ("max_a", branches, found.current_a, 1, "branch {}: {:.1f} A is above max_a {:g}"),
    ):
        bounds = table[limit].reindex(values.index).to_numpy(dtype=float)
        excess = np.nan_to_num(sign * (values.to_numpy() - bounds) / bounds.clip(min=1))
        if len(excess) and excess.max() > _ROUNDING:
            worst = excess.argmax()
            broken.append(words.format(values.index[worst], values.iloc[worst], bounds[worst]))
    return broken + found.breaches


def _simulated(model: Original, configurations: list[Configuration]) -> list[Simulated]:
    """Each distinct switching is solved once."""
    changes = [tuple(changes_of(model, each).items()) for each in configurations]
    distinct = list(dict.fromkeys(changes))
    found = dict(zip(distinct, model.solve(list(map(dict, distinct))), strict=True))
    return [found[each] for each in changes]


def _row(model: Original, found: Simulated, configuration: Configuration) -> dict[str, Any]:
    return {
        "open_branches": configuration.open_branches,
        "loss_kw": found.loss_kw,
        "v_min_pu": found.voltage_pu.min(),
        "v_max_pu": found.voltage_pu.max(),
        "unserved_kw": found.unserved_kw.sum() if found.converged else np.nan,
        "converged": found.converged,
        "violations": _broken_limits(model, found, configuration.net),
    }


def verify(
    original: Any,
    configurations: Any,
    *,
    encoding: str | None = None,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Solve configurations in the owner's own OpenDSS circuit or pandapower net.

    Args:
        original: A .dss file, or a pandapower net or its .json file. It is not changed, and its
            loads are taken as they stand in it, whatever profiles a result was found with.
        configurations: A result, a list of open branches, or a list or table of them. A plan
            stands for its distinct configurations, in the order in which it comes to them. Every
            tie that a list does not name is closed, even one that the importer keeps open.
        encoding: The code page of a script that is not UTF-8, as it was given for the import.
        time_limit: The seconds that OpenDSS may take for each configuration.

    Returns:
        A row for each configuration, with its `open_branches` and that simulator's `loss_kw`,
        `v_min_pu`, `v_max_pu`, `unserved_kw` and `converged`. The voltages are those of the
        energised phases. `violations` names the worst breach of each kind of limit: the limits
        are those of a result's network, or else the original's.

    Raises:
        InputError: If the original cannot be read, or has no branch of a label given.

    >>> import pandapower.networks
    >>> grid = pandapower.networks.case33bw()
    >>> op.verify(grid, op.reconfigure(op.read_network(grid))).loss_kw.round(2).tolist()
    [139.55]
    """
    listed = list(_configurations(configurations))
    model = open_original(original, encoding, time_limit)
    solved = zip(_simulated(model, listed), listed, strict=True)
    return pd.DataFrame([_row(model, found, configuration) for found, configuration in solved])


def _ours(net: Network, open_branches: list[Label]) -> dict[str, float]:
    """Our figures for the same part of the grid: the inside of a source is left out."""
    if (~net.closed & ~net.switchable & ~net.branch_labels.isin(open_branches)).any():
        return {}  # it closes a tie that our model cannot
    try:
        flow = load_flow(net, open_branches=[b for b in open_branches if b in net.branch_labels])
    except (ConvergenceError, UnsuppliedError):
        return {}
    upstream = source_impedances(net)
    voltage_pu = flow.voltage_pu.drop(upstream)
    return {
        "our_loss_kw": flow.loss_kw - flow.branch_loss_kw[upstream].sum(),
        "our_v_min_pu": voltage_pu.min(),
        "our_v_max_pu": voltage_pu.max(),
    }


def side_by_side(
    model: Original, net: Network, configurations: Mapping[str, list[Label]]
) -> pd.DataFrame:
    """The table of `verify` for some named configurations of `net`, below the base case.

    Our own figures stand beside the simulator's. `holds` says that it solves, keeps the limits, and
    serves every load that the base case serves.
    """
    base_case = Configuration(model.branches.index[~model.branches.closed].tolist(), net)
    listed = {"base case": base_case}
    listed |= {name: Configuration(opened, net) for name, opened in configurations.items()}
    solutions = _simulated(model, list(listed.values()))
    rows = {}
    for (name, configuration), found in zip(listed.items(), solutions, strict=True):
        row = _row(model, found, configuration) | _ours(net, configuration.open_branches)
        loses_load = (found.unserved_kw.sub(solutions[0].unserved_kw, fill_value=0) > 0).any()
        rows[name] = row | {"holds": found.converged and not loses_load and not row["violations"]}
    columns = ["loss_kw", "our_loss_kw", "v_min_pu", "our_v_min_pu", "v_max_pu", "our_v_max_pu"]
    columns += ["unserved_kw", "converged", "holds", "violations"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="configuration"))
    return table.reindex(columns=columns)
