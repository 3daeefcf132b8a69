"""What every load and generator draws in every step, without spelling out buses x steps."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from openpoint.flow.grid import BASE_KVA
from openpoint.model.errors import Fault, InputError, listing, suggestion
from openpoint.model.labels import positions
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key

MAX_BUS_STEPS = 200_000_000


class Demand(NamedTuple):
    """Element e draws `power[e] * factor[row[e], step]` at `bus[e]`; a generator's is negative."""

    bus: np.ndarray
    power: np.ndarray
    row: np.ndarray
    factor: np.ndarray

    @property
    def steps(self) -> int:
        return self.factor.shape[1]

    def select(self, steps: np.ndarray | slice | list[int]) -> Demand:
        return self._replace(factor=np.ascontiguousarray(self.factor[:, steps]))

    def by_element(self) -> np.ndarray:
        """Complex power in per unit, [element, step]."""
        return self.power[:, None] * self.factor[self.row]

    def by_bus(self, buses: int) -> np.ndarray:
        """Complex power in per unit, [bus, step]."""
        total = np.zeros((buses, self.steps), dtype=complex)
        np.add.at(total, self.bus, self.by_element())
        return total


_ELEMENTS: WeakKeyDictionary[Network, pd.DataFrame] = WeakKeyDictionary()


def _with_reactive_parts(units: pd.DataFrame) -> pd.DataFrame:
    """An element follows one profile, so a unit whose Q has another is split in two."""
    units = units.assign(unit=units.index)
    power = units.power.to_numpy()
    has_own = (units.q_profile != "").to_numpy() & (power.imag != 0)
    is_split = has_own & (power.real != 0)
    reactive = units.assign(power=1j * power.imag, profile=units.q_profile)
    units.loc[is_split, "power"] = power.real[is_split]
    units.loc[has_own & ~is_split, "profile"] = units.q_profile
    return pd.concat([units, reactive[is_split]], ignore_index=True) if is_split.any() else units


def elements_of(net: Network) -> pd.DataFrame:
    """Every load and generator that is not zero, in the order of a `Demand`. Do not modify.

    After them come the reactive parts that follow a profile of their own. `unit` is the row of the
    load or generator that each row belongs to.
    """
    if net not in _ELEMENTS:
        tables = {
            "bus": net.buses.assign(bus=net.bus_labels),
            "load": net.loads,
            "generator": net.generators,
        }
        parts = [
            pd.DataFrame(
                {
                    "kind": kind,
                    "label": table.index.astype(object),
                    "position": positions(net.bus_labels, table.bus, "bus"),
                    "power": (table.p_kw + 1j * table.q_kvar).to_numpy(dtype=complex)
                    / (-BASE_KVA if kind == "generator" else BASE_KVA),
                    "profile": table.profile.to_numpy(dtype=object),
                    "q_profile": "" if kind == "bus" else table.q_profile.to_numpy(dtype=object),
                }
            )
            for kind, table in tables.items()
            if len(table)
        ]
        elements = pd.concat(parts, ignore_index=True)
        _ELEMENTS[net] = _with_reactive_parts(elements[elements.power != 0].reset_index(drop=True))
    return _ELEMENTS[net]


def demand_of(net: Network, profiles: Profiles | None) -> Demand:
    """The demand of `net` under `profiles`; without them, one step at nominal power."""
    elements = elements_of(net)
    row = np.zeros(len(elements), dtype=np.int64)
    factor = np.ones((1, 1))
    if profiles is not None:
        rows = {profile_key(name): i for i, name in enumerate(("", *profiles.names))}
        codes, names = pd.factorize(elements.profile)
        row = np.array([rows[profile_key(name)] for name in names], dtype=np.int64)[codes]
        factor = np.vstack([np.ones(len(profiles)), profiles.values])
    bus, power = elements.position.to_numpy(copy=True), elements.power.to_numpy(copy=True)
    return Demand(bus, power, row, factor)


def check_inputs(net: Network, profiles: Profiles | None) -> None:
    """Refuse a network and profiles that do not go together."""
    if not isinstance(net, Network):
        raise InputError(f"expected a Network, not {type(net).__name__}: call read_network first")
    if profiles is None:
        return
    if not isinstance(profiles, Profiles):
        cure = "call read_profiles first, and give other arguments by name"
        raise InputError(f"expected Profiles, not {type(profiles).__name__}: {cure}")
    if len(net.bus_labels) * len(profiles) > MAX_BUS_STEPS:
        raise InputError(
            f"{len(net.bus_labels):,} buses x {len(profiles):,} steps exceed the limit of "
            f"{MAX_BUS_STEPS:,}. Work through the steps in parts, with Profiles.select"
        )
    elements, faults = elements_of(net), []
    known = {profile_key(name) for name in ("", *profiles.names)}
    for name in [name for name in elements.profile.unique() if profile_key(name) not in known]:
        users = elements[elements.profile == name]
        who = listing(users.kind + " " + users.label.astype(str), most=5)
        problem = f"there is no profile '{name}', which is followed by {who}"
        cure = f"Add that column. {suggestion(name, profiles.names)}"
        faults.append(Fault(problem, cure, profiles.name))
    if faults:
        raise InputError(faults)


def check_horizon(net: Network, profiles: Profiles) -> None:
    """As `check_inputs`, for work that makes no sense without profiles."""
    if profiles is None:
        raise InputError("profiles are needed here. Read them with read_profiles")
    check_inputs(net, profiles)
