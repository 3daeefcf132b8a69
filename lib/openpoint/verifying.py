"""Verifying an answer: put it into the model that its owner brought, and solve it there."""

import os
import re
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
from openpoint.io.simulated import Powers, Simulated, States
from openpoint.model.arguments import check_number
from openpoint.model.configurations import several_in
from openpoint.model.errors import ConvergenceError, InputError, UnsuppliedError, listing
from openpoint.model.immutable import Immutable
from openpoint.model.labels import Label, positions
from openpoint.model.network import Network

Original = OpenDssOriginal | PandapowerOriginal
_ROUNDING = 1e-6  # by which a limit may be passed, since two solvers never agree exactly
_NO_WORSE = 1e-3  # by which an old excess may grow, in pu or as a share of a rating
_OUR_OWN_BUS = re.compile(r"^vsource\.|^end of line | core$| open end$")  # an import adds these
_CLEARLY = 1e-5  # as a share of the loss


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
        raise InputError("there is no such file", "Check the path.", str(path))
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
            raise InputError(problem, cure, net.name)
        known = branches.index.isin(net.branch_labels)
        wanted = branches.closed | known
        # A line to a bus that is out of service is a closed stub in our tables.
        wanted &= (
            branches.closed | branches.is_tie | ~branches.index.isin(net.labels_of(net.closed))
        )
    wanted.iloc[positions(branches.index, listed, "branch")] = False
    return wanted[wanted != branches.closed].to_dict()


def _excesses(model: Original, found: Simulated, net: Network | None) -> pd.DataFrame:
    """A row for each bus or branch beyond a limit, the worst first. The `excess` is in per unit."""
    buses, branches = (model.buses, model.branches) if net is None else (net.buses, net.branches)
    rows = []
    for limit, table, values, sign, words in (
        ("v_min_pu", buses, found.voltage_pu, -1, "bus {}: {:.4f} pu is below v_min_pu {:g}"),
        ("v_max_pu", buses, found.voltage_pu, 1, "bus {}: {:.4f} pu is above v_max_pu {:g}"),
        ("max_a", branches, found.current_a, 1, "branch {}: {:.1f} A is above max_a {:g}"),
    ):
        bounds = table[limit].reindex(values.index).to_numpy(dtype=float)
        excess = np.nan_to_num(sign * (values.to_numpy() - bounds) / bounds.clip(min=1))
        for i in np.flatnonzero(excess > _ROUNDING):
            text = words.format(values.index[i], values.iloc[i], bounds[i])
            rows.append((limit, values.index[i], excess[i], text))
    table = pd.DataFrame(rows, columns=["limit", "place", "excess", "text"])
    return table.sort_values("excess", ascending=False).drop_duplicates(["limit", "place"])


def _unchecked(model: Original, found: Simulated, net: Network | None) -> list[str]:
    """What has a limit, and no value in the simulator."""
    limits = model if net is None else net
    branches = set(limits.branches.max_a.dropna().index) - set(found.current_a.dropna().index)
    buses = limits.buses[["v_min_pu", "v_max_pu"]].dropna(how="all").index
    known = {*found.voltage_pu.index, *model.buses.index}  # one that is de-energised breaks none
    buses = [bus for bus in buses if bus not in known and not _OUR_OWN_BUS.search(str(bus))]
    return sorted([f"branch {label}" for label in branches] + [f"bus {label}" for label in buses])


def _worst_of_each_kind(excesses: pd.DataFrame) -> list[str]:
    return excesses.drop_duplicates("limit").text.tolist()


def _row(
    model: Original, found: Simulated, base_case: Simulated, configuration: Configuration
) -> dict[str, Any]:
    now, before = (_excesses(model, each, configuration.net) for each in (found, base_case))
    known = now.merge(before, "left", ["limit", "place"]).excess_y.to_numpy(dtype=float)
    new = _worst_of_each_kind(now[~(now.excess <= known + _NO_WORSE)])
    new += [breach for breach in found.breaches if breach not in base_case.breaches]
    violations = _worst_of_each_kind(now) + found.breaches
    loses_load = (found.unserved_kw.sub(base_case.unserved_kw, fill_value=0) > 0).any()
    unchecked = _unchecked(model, found, configuration.net) if found.converged else []
    return {
        "open_branches": configuration.open_branches,
        "loss_kw": found.loss_kw,
        "v_min_pu": found.voltage_pu.min(),
        "v_max_pu": found.voltage_pu.max(),
        "unserved_kw": found.unserved_kw.sum() if found.converged else np.nan,
        "converged": found.converged,
        "violations": violations,
        "saving_kw": base_case.loss_kw - found.loss_kw,
        "new_violations": new,
        "does_no_harm": found.converged and not loses_load and not new,
        "holds": found.converged and not loses_load and not violations and not unchecked,
        "unchecked": unchecked,
    }


def simulated(
    model: Original, configurations: list[Configuration], powers: Powers | None = None
) -> pd.DataFrame:
    """The table of `verify`. Each distinct switching is solved once, and so is the base case."""
    changes = [tuple(changes_of(model, each).items()) for each in configurations]
    distinct = list(dict.fromkeys([(), *changes]))
    found = dict(zip(distinct, model.solve(list(map(dict, distinct)), powers), strict=True))
    pairs = zip(changes, configurations, strict=True)
    return pd.DataFrame([_row(model, found[key], found[()], each) for key, each in pairs])


def preferred(table: pd.DataFrame) -> int:
    """The position of the best row in the simulator. One that holds comes first, then one that
    does no harm, and then the least loss. A later row must be clearly better than an earlier."""
    best, flaws = 0, 2 - table[["holds", "does_no_harm"]].sum(axis=1).to_numpy()
    loss = table.loss_kw.fillna(np.inf).to_numpy()
    for row in range(len(table)):
        if (flaws[row], loss[row] * (1 + _CLEARLY)) < (flaws[best], loss[best]):
            best = row
    return best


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
        are those of a result's network, or else the original's. `new_violations` leaves out what
        the base case breaks too, and no less. `saving_kw` is against the base case, in that
        simulator. A row `holds` if it solves, keeps the limits and serves all that the base case
        serves, and `does_no_harm` if only such old violations are in the way. `unchecked` names
        what has a limit but no value in the simulator. With any of those, a row does not hold.

    Raises:
        InputError: If the original cannot be read, or has no branch of a label given.

    >>> import pandapower.networks
    >>> grid = pandapower.networks.case33bw()
    >>> op.verify(grid, op.reconfigure(op.read_network(grid))).loss_kw.round(2).tolist()
    [139.55]
    """
    listed = list(_configurations(configurations))
    return simulated(open_original(original, encoding, time_limit), listed)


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


def base_case_of(model: Original) -> list[Label]:
    return model.branches.index[~model.branches.closed].tolist()


def side_by_side(
    model: Original, net: Network, configurations: Mapping[str, list[Label]]
) -> pd.DataFrame:
    """The table of `verify` for some named configurations of `net`, below the base case, with our
    own figures beside the simulator's."""
    listed = {"base case": base_case_of(model), **configurations}
    table = simulated(model, [Configuration(opened, net) for opened in listed.values()])
    ours = pd.DataFrame([_ours(net, opened) for opened in listed.values()])
    table = table.join(ours.reindex(columns=["our_loss_kw", "our_v_min_pu", "our_v_max_pu"]))
    return table.set_axis(pd.Index(list(listed), name="configuration"))
