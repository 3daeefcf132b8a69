"""Shifting demand to cheaper steps, within the limits of the AC load flow.

`programme` is the linear programme of the paper's Section IV, which knows no network. `cuts` brings
the network's limits into it, and `paper` is the paper's own way of doing that. Loads are in kW,
[consumer, step], throughout.
"""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
