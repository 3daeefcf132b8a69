"""What forecast errors do to losses, voltages and flows."""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
