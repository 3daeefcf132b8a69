"""Configurations through time: each step on its own, budgets, prices, and the switching sheet."""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
