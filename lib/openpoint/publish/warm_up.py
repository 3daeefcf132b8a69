"""The first build compiles the load flow for one step and for many, so it does both at once."""

import subprocess
import sys

from openpoint.flow.compiled import lacks_cache
from openpoint.flow.loadflow import load_flow
from openpoint.flow.radial import sweep
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles


def _solve(steps: int) -> None:
    buses = {"bus": [1, 2], "base_kv": 10, "p_kw": 1, "q_kvar": 0, "source_v_pu": [1, None]}
    ends = {"branch": [1], "from_bus": 1, "to_bus": 2}
    net = Network(buses, ends | {"r_ohm": 1, "x_ohm": 1, "closed": True, "switchable": True})
    load_flow(net, Profiles({"hour": range(steps), "load": 1}))


def warm_up() -> None:
    """Only saves time: whatever the second process fails to compile is compiled when needed."""
    if lacks_cache(sweep):
        command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
        with subprocess.Popen(command, stdout=quiet, stderr=quiet) as other:
            try:
                _solve(2)
                other.wait()
            finally:
                other.kill()


if __name__ == "__main__":
    _solve(24)
