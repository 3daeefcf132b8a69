"""AC load flow: topology, the compiled radial sweep, the meshed solve and sensitivities."""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
