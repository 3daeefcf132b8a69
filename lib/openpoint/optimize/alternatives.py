"""The public call that lists the best few configurations."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_inputs
from openpoint.flow.evidence import confirm_scores, rival_loss_kw
from openpoint.flow.grid import BASE_KVA
from openpoint.model.arguments import check_effort, check_number
from openpoint.model.errors import warn
from openpoint.model.exit_check import confirm_no_worse, require
from openpoint.model.labels import Label
from openpoint.model.network import Network, warn_if_approximated
from openpoint.model.profiles import Profiles
from openpoint.optimize.answer import none_feasible
from openpoint.optimize.exact import shortlist
from openpoint.optimize.problem import Problem

_MOST_ROWS = 1000


def _checked_losses_kw(
    problem: Problem, profiles: Profiles | None, closed: np.ndarray
) -> np.ndarray:
    """Each row's mean loss, by a load flow of its own that passes the check at the exit."""
    net, share = problem.net, problem.hours / problem.hours.sum()
    base_case_kw = rival_loss_kw(net, profiles, net.closed) @ share
    if not len(closed):
        confirm_no_worse(np.inf, False, base_case_kw, "the base case")
        return np.zeros(0)
    loss, violation = problem.evaluate(closed)
    confirm_scores(net, profiles, closed, np.ones(loss.shape, dtype=bool), loss, violation)
    require(violation == 0, "it lists a configuration that breaks a limit")
    require(len(np.unique(closed, axis=0)) == len(closed), "it lists a configuration twice")
    loss_kw = loss @ share * BASE_KVA
    confirm_no_worse(loss_kw[:-1], True, loss_kw[1:], "the row below it")
    if not (closed == net.closed).all(axis=1).any():
        confirm_no_worse(loss_kw[-1], True, base_case_kw, "the base case, which it leaves out")
    return loss_kw


def _shortfall(table: pd.DataFrame, count: int, others_kw: float) -> str | None:
    """What to tell the user of a table that is short, or not proven to its end."""
    others = f"Any other that keeps the limits loses at least {others_kw:,.6g} kW"
    if len(table) < count and np.isinf(others_kw):
        return None if len(table) else "no configuration keeps the limits, so the table is empty"
    if table.empty:
        return none_feasible(others_kw)
    if len(table) < count:
        return f"the table has only {len(table)} of the {count} rows asked for. {others}"
    if not table.proven.all():
        proven = f"{table.proven.sum()} of the {count} rows are proven"
        return f"{proven}, since the proof used up its effort. {others}"
    return None


def alternatives(
    net: Network,
    profiles: Profiles | None = None,
    count: int = 10,
    *,
    locked: Iterable[Label] | None = None,
    out_of_service: Iterable[Label] | None = None,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_a: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
) -> pd.DataFrame:
    """List the radial configurations with the least loss that are feasible in every step.

    If the proof cannot finish, it warns, and the later rows are the best found.

    Args:
        net: The network.
        profiles: The steps through which each configuration is held. Without them, there is one
            step at nominal power.
        count: How many to list, up to 1,000. The table is shorter if fewer keep the limits.
        locked: Branches that keep the state of the base case.
        out_of_service: Branches that stay open.
        v_min_pu: The lowest voltage allowed at any bus, in per unit, beside the network's own
            limits.
        v_max_pu: The highest voltage allowed, likewise.
        max_a: The largest current allowed in any branch, in amperes, likewise.
        effort: The work that may be spent, as a multiple of the default, from 0.01 to 1,000.
        seed: The seed of the random numbers. The same seed gives the same answer.
        threads: How many threads to use; by default, one for each core. It changes no answer.

    Returns:
        A row for each configuration, best first. It has the `open_branches`, the mean `loss_kw`
        and the `switchings` from the base case. Every row is `feasible`. A row is `proven_optimal`
        for its rank if no configuration that is missing from the table beats it; `proven` is the
        same column under an older name. Of rows with the same loss, fewer switchings come first.
        Opening a branch that is `out_of_service` counts as a switching too.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.

    >>> table = op.alternatives(op.read_network("baranwu33"), count=3)
    >>> table.loss_kw.round(2).tolist(), table.switchings.tolist(), all(table.proven_optimal)
    ([139.55, 139.98, 140.28], [8, 10, 8], True)
    """
    check_inputs(net, profiles)
    check_number("count", count, 1, _MOST_ROWS, whole=True)
    check_effort(effort, seed)
    base_case = net
    net = net.constrained(
        locked=locked,
        out_of_service=out_of_service,
        v_min_pu=v_min_pu,
        v_max_pu=v_max_pu,
        max_a=max_a,
    )
    warn_if_approximated(net)
    problem = Problem.of(net, profiles, threads)
    found = shortlist(problem, int(count), effort, seed)
    loss_kw = _checked_losses_kw(problem, profiles, found.closed)
    is_lead = net.lead == np.arange(len(net.lead))  # a double circuit moves as one switch
    table = pd.DataFrame(
        {
            "open_branches": pd.Series([net.labels_of(~row) for row in found.closed], dtype=object),
            "loss_kw": loss_kw,
            "switchings": ((found.closed != base_case.closed) & is_lead).sum(axis=1),
            "proven": found.proves(loss_kw / BASE_KVA),
        }
    )
    table = table.assign(feasible=True, proven_optimal=table.proven)
    if shortfall := _shortfall(table, count, found.others * BASE_KVA):
        warn(shortfall)
    return table
