"""Distribution network reconfiguration: load flow, least-loss switching and their uncertainty.

Each name is imported when it is first used, so that a program loads only the parts that it needs.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from openpoint.model import sources as _sources

# Type checkers read these lines, and so does `__getattr__`, to learn where a name is at home.
if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow, load_flow
    from openpoint.flow.scoring import score
    from openpoint.importing import import_network
    from openpoint.io.pandapower.answers import to_pandapower
    from openpoint.io.read import read_network
    from openpoint.io.series.read import read_profiles
    from openpoint.io.tables.write import write_network, write_template
    from openpoint.model.errors import (
        ConvergenceError,
        EngineError,
        InfeasibleError,
        InputError,
        UnsuppliedError,
    )
    from openpoint.model.network import Network
    from openpoint.model.profiles import Profiles
    from openpoint.optimize.alternatives import alternatives
    from openpoint.optimize.enumeration import count_configurations
    from openpoint.optimize.exhaustive import all_configurations
    from openpoint.optimize.reconfigure import Reconfiguration, reconfigure
    from openpoint.schedule.each_step import generation_sweep, held_losses, reconfigure_each_step
    from openpoint.schedule.plan import Plan
    from openpoint.schedule.planner import Planner, plan_switching
    from openpoint.shift.demand_shift import DemandShift, shift_demand
    from openpoint.supply.reliability import SupplyReliability, supply_reliability
    from openpoint.supply.restoration import Restoration, n_minus_1, restore
    from openpoint.supply.trade_off import loss_against_supply
    from openpoint.uncertainty.loss import LossUncertainty, loss_uncertainty
    from openpoint.uncertainty.saving import SavingUncertainty, saving_uncertainty
    from openpoint.verifying import verify

__all__ = [
    "ConvergenceError",
    "DemandShift",
    "EngineError",
    "InfeasibleError",
    "InputError",
    "LoadFlow",
    "LossUncertainty",
    "Network",
    "Plan",
    "Planner",
    "Profiles",
    "Reconfiguration",
    "Restoration",
    "SavingUncertainty",
    "SupplyReliability",
    "UnsuppliedError",
    "all_configurations",
    "alternatives",
    "count_configurations",
    "generation_sweep",
    "held_losses",
    "import_network",
    "load_flow",
    "loss_against_supply",
    "loss_uncertainty",
    "n_minus_1",
    "plan_switching",
    "read_network",
    "read_profiles",
    "reconfigure",
    "reconfigure_each_step",
    "restore",
    "saving_uncertainty",
    "score",
    "shift_demand",
    "supply_reliability",
    "to_pandapower",
    "verify",
    "write_network",
    "write_template",
]


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})


if not TYPE_CHECKING:  # or else a type checker would accept any name at all

    def __getattr__(name: str) -> object:
        if name in __all__:
            home, _ = _sources.outline_of(__name__).imported[name]
            globals()[name] = getattr(_import_module(home), name)
            return globals()[name]
        return _sources.modules_on_demand(__name__)(name)
