"""pandapower's switch table as breakers and disconnectors, each at its own end of a branch."""

from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.pandapower.elements import names_of
from openpoint.model.devices import (
    ASSUMED,
    IN_SERIES,
    SIDES,
    at_either_end,
    breakers_of_parallel_transformers,
    couplers,
    device_ends,
    end_words,
    switch_names,
    transformers,
)
from openpoint.model.graph import components
from openpoint.model.network import Network

# pandapower's own word is CB. Its LS, LBS and DS switch, but cannot clear a fault.
_CLEARS_FAULTS = {"cb", "breaker", "circuit breaker", "fuse", "recloser"}


def _is_breaker(switches: pd.DataFrame) -> pd.Series:
    kind = switches.reindex(columns=["type"])["type"]
    return kind.astype(str).str.strip().str.casefold().isin(_CLEARS_FAULTS)


def at_ends(pp: Any, kind: str, table: pd.DataFrame, buses: tuple[str, str]) -> pd.DataFrame:
    """For each end of each element of `table`: whether it has a switch, an open one and a
    breaker, and the switch to operate. Of several, that is each open one, or else the breaker."""
    switches = pp.switch[pp.switch.et == kind]
    switches = switches.assign(is_open=~switches.closed.astype(bool), clears=_is_breaker(switches))
    switches = switches.sort_values(["is_open", "clears"], ascending=False, kind="stable")
    found = {}
    for side, bus in zip(SIDES, buses, strict=True):
        here = switches[switches.bus.to_numpy() == switches.element.map(table[bus]).to_numpy()]
        operated = here[here.is_open | ~here.element.duplicated()]
        for key, cells in (("", operated.index.to_series()), ("_name", names_of(operated))):
            joined = cells.astype(str).groupby(operated.element).agg(IN_SERIES.join)
            found[f"{side}_switch{key}"] = joined.reindex(table.index, fill_value="").to_numpy()
        found[f"has_{side}"] = table.index.isin(here.element)
        found[f"open_{side}"] = table.index.isin(here.element[here.is_open])
        found[f"breaker_{side}"] = table.index.isin(here.element[here.clears])
    return pd.DataFrame(found, table.index)


def device_columns(switches: pd.DataFrame) -> dict[str, Any]:
    """The columns of a line or transformer, from `at_ends`."""
    fitted = switches[["has_from", "has_to"]].to_numpy().T
    breakers = switches[["breaker_from", "breaker_to"]].to_numpy().T
    return {
        "protection": end_words(breakers),
        "disconnector": end_words(fitted & ~breakers),
        **switches.filter(like="_switch"),
    }


def coupler_columns(switches: pd.DataFrame) -> dict[str, Any]:
    """A coupler is a switch and nothing else, so it parts its buses at either end."""
    clears, names = _is_breaker(switches), switches.index.astype(str)
    return {
        "protection": np.where(clears, "both", "none"),
        "disconnector": np.where(clears, "none", "both"),
        "from_switch": names,
        "to_switch": names,
        **dict.fromkeys(("from_switch_name", "to_switch_name"), names_of(switches)),
    }


def _unprotected_heads(net: Network, breakers: np.ndarray) -> np.ndarray:
    """The ends at which a branch leaves a substation with no breaker between it and the source.

    A busbar is the buses that closed couplers join. A substation's busbar has a source on it, or
    lies behind a transformer.
    """
    is_source = net.buses.source_v_pu.notna().to_numpy()
    is_coupler = couplers(net)
    is_transformer = transformers(net)

    def joined_to(buses: np.ndarray, through: np.ndarray) -> np.ndarray:
        area = components(len(is_source), *net.ends[:, net.closed & through])
        return np.isin(area, area[buses])

    is_unprotected = joined_to(is_source, through=~at_either_end(breakers))
    on_source_busbar = joined_to(is_source, through=is_coupler)
    high_bus, low_bus = net.ends[:, is_transformer & net.closed]
    far_bus = np.where(on_source_busbar[low_bus], np.asarray(high_bus), np.asarray(low_bus))
    behind_transformer = joined_to(far_bus, through=is_coupler)

    leaves_source = on_source_busbar[net.ends]
    heads_feeder = behind_transformer[net.ends] & ~is_transformer
    return (leaves_source | heads_feeder) & is_unprotected[net.ends] & ~is_coupler


def with_assumed_devices(net: Network) -> Network:
    """`net` with the devices that a study of faults needs, and that its switch table lacks."""
    breakers, disconnectors = device_ends(net, "protection"), device_ends(net, "disconnector")
    if breakers is None or disconnectors is None:  # there is no branch
        return net
    # A line that may be switched, and has no switch, is taken out of service instead.
    has_none = ~at_either_end(breakers | disconnectors)
    disconnectors |= has_none & net.branches.switchable.to_numpy()
    breakers |= _unprotected_heads(net, breakers)
    breakers |= breakers_of_parallel_transformers(net, breakers)

    names = switch_names(net)
    names = np.full(breakers.shape, "", dtype=object) if names is None else names
    names = np.where((names == "") & (breakers | disconnectors), ASSUMED, names)
    columns = {f"{side}_switch": cells for side, cells in zip(SIDES, names, strict=True)}
    # A real switch that is only taken for a breaker stays a disconnector too, which tells of it.
    columns |= {"protection": end_words(breakers), "disconnector": end_words(disconnectors)}
    return net.replace(branches=net.branches.assign(**columns))
