"""Reading and writing networks and profiles."""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
