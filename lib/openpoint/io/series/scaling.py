"""From power to multipliers: a profile scales the nominal power of all that follows it."""

import numpy as np
import pandas as pd

from openpoint.io.series.names import POWER_IN_KW
from openpoint.io.series.options import Options
from openpoint.io.tables.cells import UNITS
from openpoint.model.errors import InputError, warn
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles, profile_key

# Where the peak of a multiplier is believable. Generation may well stay lower.
_LOWEST_PEAK, _HIGHEST_PEAK = 0.2, 1.5


def _followers(net: Network, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The nominal power of the loads that follow a profile, and of the generators."""

    def following(table: pd.DataFrame) -> np.ndarray:
        chosen = table.profile.map(profile_key) == profile_key(name)
        return table.p_kw[chosen & (table.p_kw != 0)].to_numpy()

    return np.r_[following(net.buses), following(net.loads)], following(net.generators)


def _nominal(name: str, unit: str, peak: float, net: Network | None) -> float:
    """The value of a column that stands for the nominal power."""
    if unit == "peak":
        return peak or 1.0
    if unit in UNITS["ratio"]:
        return 1 / UNITS["ratio"][unit]
    if unit not in POWER_IN_KW:
        raise InputError(f"'{name}' cannot be the price: give its unit as its file is read")
    if net is None:
        problem = f"'{name}' is a power, so it needs the nominal power of all that follows it"
        raise InputError(problem, 'Give network too, or the unit "peak".')
    loads, generators = _followers(net, name)
    nominal = loads.sum() + generators.sum()
    if (len(loads) and len(generators)) or nominal <= 0:
        who = "both loads and generators follow" if nominal > 0 else "no load or generator follows"
        cure = "Let either loads or generators follow it, whose total it is."
        raise InputError(f"'{name}' is a power, but {who} it", cure)
    return nominal / POWER_IN_KW[unit]


def _assumed(name: str, unit: str | None, peak: float, net: Network) -> tuple[str, str] | None:
    """For a column that does not look like multipliers, the unit to take, and that in words."""
    loads, generators = _followers(net, name)
    if abs(np.r_[loads, generators]).max(initial=0) <= 1:  # up to 1 kW, they are shares of it
        return None
    if peak > _HIGHEST_PEAK and unit:
        return "peak", f"is in {unit}, so it is scaled to make its peak the nominal power"
    if peak > _HIGHEST_PEAK:
        reach = f"the power reaches {peak:,.1f} times nominal"
        return "pu", f"looks like kW or MW, but is used as a multiplier: {reach}"
    if len(loads) and 0 < peak < _LOWEST_PEAK:
        reach = f"the load never passes {np.ceil(100 * peak - 1e-9):g} % of nominal"
        return "pu", f"looks like MW, but is used as a multiplier: {reach}"
    # The output of a plant of 1 kW, as solar and wind atlases give it, is a multiplier.
    if unit and (len(loads) or unit.casefold() != "kw" or peak > 1):
        return "pu", f"is in {unit}, but is used as a multiplier of the nominal power"
    return None


def as_multipliers(profiles: Profiles, options: Options, net: Network | None) -> Profiles:
    """Apply the user's units. With a network, speak up about what else looks like power."""
    units = options.by_column(options.units, profiles.names)
    powers = [name for name in units if units[name].casefold() in POWER_IN_KW]
    idle = [name for name in powers if net and not any(map(len, _followers(net, name)))]
    if idle != powers:  # a word of a name may also fit a column that nothing follows
        units = {name: unit for name, unit in units.items() if name not in idle}
    columns = dict(zip(profiles.names, profiles.values, strict=True))
    peaks = {name: abs(values).max() for name, values in columns.items()}
    doubtful = {
        name: _assumed(name, profiles.units.get(name), peaks[name], net)
        for name in columns
        if net is not None and name not in units
    }
    assumed = {name: choice for name, choice in doubtful.items() if choice}
    if assumed:
        said = [f"'{name}' {words}" for name, (_, words) in assumed.items()]
        more = f"; and so on for {len(said) - 3} more" if len(said) > 3 else ""
        warn(
            f"the profile {'; '.join(said[:3])}{more}. To choose, give "
            f'units={{"{next(iter(assumed))}": "peak"}}, or "kW" or "MW" for the total of all that '
            'follows it, or "pu"'
        )
    units |= {name: unit for name, (unit, _) in assumed.items()}
    scaled = {
        name: columns[name] / _nominal(name, unit.casefold(), peaks[name], net)
        for name, unit in units.items()
    }
    return profiles.assign(scaled) if scaled else profiles
