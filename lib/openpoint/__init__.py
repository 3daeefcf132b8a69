"""Distribution network reconfiguration: load flow, least-loss switching and their uncertainty."""

from openpoint.flow.loadflow import LoadFlow, load_flow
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
    "shift_demand",
    "supply_reliability",
    "to_pandapower",
    "verify",
    "write_network",
    "write_template",
]
