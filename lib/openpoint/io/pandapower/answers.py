"""Answers handed back to pandapower, by setting its switches."""

import copy
from typing import Any

import pandas as pd

from openpoint.model.devices import IN_SERIES, SIDES
from openpoint.model.errors import InputError
from openpoint.model.network import Network


def _element_of(label: int | str) -> tuple[str, int]:
    """The table that holds a branch, and its index there."""
    if isinstance(label, str):
        kind, _, number = label.partition(" ")
        return kind, int(number)
    return "line", int(label)


def unit_of(label: int | str) -> tuple[str, int]:
    """Likewise, for a generator."""
    return _element_of(label if isinstance(label, str) else f"sgen {label}")


def set_state(pp: Any, label: int | str, closed: bool, in_service: bool) -> None:
    """Close a branch, open it or take it out of service, in the net `pp` itself."""
    kind, index = _element_of(label)
    if kind == "switch":
        pp.switch.loc[index, "closed"] = closed
        return
    own = (pp.switch.et == kind[0]) & (pp.switch.element == index)
    if closed:
        pp[kind].loc[index, "in_service"] = True
        pp.switch.loc[own, "closed"] = True
    elif in_service and own.any():
        start = pp[kind].at[index, "from_bus" if kind == "line" else "hv_bus"]
        at_start = own & (pp.switch.bus == start)
        pp.switch.loc[at_start if at_start.any() else own, "closed"] = False
    else:
        pp[kind].loc[index, "in_service"] = False


def _carry_out(pp: Any, restoration: Any) -> None:
    """Operate the switches of a restoration, in the net `pp` itself."""
    branches = restoration.network.branches
    for label in restoration.to_close:
        set_state(pp, label, closed=True, in_service=True)
    for label, end in restoration.opened_at.items():
        for side in SIDES if end == "both" else [end]:
            switches = branches.at[label, f"{side}_switch"].split(IN_SERIES)
            if switches[0].isdecimal():
                pp.switch.loc[list(map(int, switches)), "closed"] = False
            else:
                set_state(pp, label, closed=False, in_service=False)
    for label, share in restoration.output.items():
        kind, index = unit_of(label)
        pp[kind].at[index, "scaling"] *= share
    # No switch parts such a source from the fault, so the grid above has to.
    pp.ext_grid.loc[pp.ext_grid.bus.isin(restoration.zone_buses), "in_service"] = False


def to_pandapower(net: Any, open_branches: Any = None) -> Any:
    """Set an answer's switches in a copy of the pandapower net that its network was read from.

    A line is opened at one switch, at its from end if it has one there. One with no switch is taken
    out of service. For a restoration, just the switches of that plan are operated, so the faulted
    line stays in service and is de-energised. A curtailed generator has its `scaling` lowered.

    Args:
        net: The result of `reconfigure`, `load_flow` or `restore`; or a network.
        open_branches: After a network: such a result, or a list of open branches. A list does not
            say which branches were out of service, nor which ends isolate a fault.

    Returns:
        The copy. Nothing else is changed in it, and results of an earlier `runpp` are cleared.

    Raises:
        InputError: If the network did not come from pandapower, or the answer is a whole plan.

    >>> import pandapower.networks
    >>> net = op.read_network(pandapower.networks.case33bw())
    >>> answer = op.to_pandapower(op.reconfigure(net))
    >>> answer.line.index[~answer.line.in_service].tolist()
    [6, 8, 13, 31, 36]
    """
    result = net if open_branches is None else open_branches
    studied = getattr(getattr(result, "flow", result), "network", net)
    net = net if isinstance(net, Network) else studied
    if getattr(net, "origin", None) is None:
        raise InputError("to_pandapower needs a network that was read from pandapower")
    if not studied.branch_labels.equals(net.branch_labels):
        raise InputError("the result belongs to another network")
    is_restoration = hasattr(result, "opened_at")
    opened = result.open_before if is_restoration else result
    pp = copy.deepcopy(net.origin)
    branches = net.branches.assign(wanted=studied.closed_mask(opened))
    branches["in_service"] &= studied.branches.in_service
    for row in branches[(branches.wanted != branches.closed) | ~branches.in_service].itertuples():
        set_state(pp, row.Index, row.wanted and row.in_service, row.in_service)
    if is_restoration:
        _carry_out(pp, result)
    for key, table in list(pp.items()):
        if key.startswith("res_") and isinstance(table, pd.DataFrame):
            pp[key] = table.iloc[:0]
    pp["converged"] = False
    return pp
