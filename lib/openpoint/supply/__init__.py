"""Faults, restoration, and the reliability of supply.

1. One lasting fault at a time, on a branch that is closed, or open at one end only. Sources, buses
   and devices never fail.
2. The nearest protection toward the source trips, and every load behind it is interrupted.
3. The zone round the fault, bounded by devices and by open branches, waits for the repair.
4. Any other interrupted load waits for one switching time if it can be brought back, and for the
   repair if not. Generators do not run on as islands.
"""

from openpoint.model.sources import modules_on_demand

__getattr__ = modules_on_demand(__name__)
