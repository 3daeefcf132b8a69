"""Networks, profiles, their validation and the errors. Imports nothing else of openpoint."""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
