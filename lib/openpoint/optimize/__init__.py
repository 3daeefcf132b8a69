"""Choosing one configuration: the paper's algorithm, the search and the exact methods."""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
