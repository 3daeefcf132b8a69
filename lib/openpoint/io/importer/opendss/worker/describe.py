"""A circuit and its solution, as plain data. A complex number is a pair."""

from typing import Any

import numpy as np

_WINDING = {"kv": "kV", "kva": "kVA", "tap": "Tap", "r": "R", "delta": "IsDelta"}
_OPTIONS = ("year", "loadmodel", "cktmodel", "frequency", "basefrequency", "seasonrating")
_CARRYING_POWER = {"vsource", "line", "reactor", "capacitor", "transformer", "load"}
_CARRYING_POWER |= {"generator", "pvsystem", "storage"}
_SWITCHING_DEVICES = ("swtcontrol.", "fuse.", "relay.", "recloser.")
_SNAPSHOT = 0  # the number of that mode
_TOO_MANY_CONTROL_ITERATIONS = 485  # the number of OpenDSS's error


def drawn_kva(dss: Any) -> list[float]:
    """What flows into the first terminal of the active element."""
    powers = np.reshape(dss.CktElement.Powers(), (-1, 2))
    return powers[: dss.CktElement.NumConductors()].sum(axis=0).tolist()


def _state(dss: Any, name: str) -> dict[str, Any]:
    """An element as it stands after the solution."""
    dss.Circuit.SetActiveElement(name)
    element = dss.CktElement
    phases, terminals = range(1, element.NumPhases() + 1), range(1, element.NumTerminals() + 1)
    state = {
        "name": name.lower(),
        "enabled": element.Enabled(),
        "buses": [bus.lower() for bus in element.BusNames()],
        "phases": len(phases),
        "amps": element.NormalAmps(),
        "open": [[element.IsOpen(terminal, phase) for phase in phases] for terminal in terminals],
    }
    if element.Enabled() and name.partition(".")[0].lower() in _CARRYING_POWER:
        state["kva"] = drawn_kva(dss)
        state["loss_kw"] = element.Losses()[0] / 1000
        state["volts"] = element.Voltages()
        state["currents"] = element.Currents()
        state["nodes"] = element.NodeOrder()
    return state


def set_mode(dss: Any, mode: str) -> None:
    """Setting a mode puts every switching device back to its normal state. That is undone."""
    poles, devices, element = {}, [], dss.CktElement
    for name in dss.Circuit.AllElementNames():
        dss.Circuit.SetActiveElement(name)
        if name.lower().startswith(_SWITCHING_DEVICES) and element.Enabled():
            switched = dss.Properties.Value("switchedobj")
            terminal = int(dss.Properties.Value("switchedterm"))
            element.Enabled(False)
            devices.append(name)
            dss.Circuit.SetActiveElement(switched)
            for phase in range(1, element.NumPhases() + 1):
                poles[switched, terminal, phase] = element.IsOpen(terminal, phase)
    dss.Text.Command(f"set mode={mode}")
    for (switched, terminal, phase), was_open in poles.items():
        dss.Circuit.SetActiveElement(switched)
        (element.Open if was_open else element.Close)(terminal, phase)
    for name in devices:
        dss.Circuit.SetActiveElement(name)
        element.Enabled(True)


def solve_snapshot(dss: Any) -> bool:
    """Whether the circuit, as it stands, has a solution."""
    if dss.Solution.Mode() != _SNAPSHOT:
        set_mode(dss, "snapshot")
    dss.Text.Command("set tolerance=1e-9 maxiterations=200 maxcontroliter=200")
    dss.Text.Command("buildy")  # Capacity leaves the loads' old admittances in the matrix
    return solve(dss)


def solve(dss: Any) -> bool:
    """Whether there is a solution. Controls that never settle leave none."""
    try:
        dss.Text.Command("solve")
    except dss.DSSException as error:
        if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
            raise
        return False
    return bool(dss.Solution.Converged())


def solution(dss: Any) -> dict[str, Any]:
    """Solve one snapshot, with the controls at work."""
    if not solve_snapshot(dss):
        return {"converged": False}
    volts = np.reshape(dss.Circuit.AllBusVolts(), (-1, 2))
    return {
        "converged": True,
        "loss_kw": dss.Circuit.Losses()[0] / 1000,
        "load_factor": dss.Solution.LoadMult(),
        "node_volts": dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True)),
        "elements": [_state(dss, name) for name in dss.Circuit.AllElementNames()],
    }


def _add_properties(dss: Any, element: dict[str, Any], harmless: dict[str, list[str]]) -> None:
    kind, _, name = element["name"].partition(".")
    dss.Circuit.SetActiveElement(element["name"])
    keys = [key.lower() for key in dss.CktElement.AllPropertyNames()]
    wanted = [key for key in keys if key not in harmless.get(kind, keys)]
    element["properties"] = {key: dss.Properties.Value(key) for key in wanted}
    if kind == "transformer":
        dss.Transformers.Name(name)
        element["windings"] = []
        for winding in range(1, len(element["buses"]) + 1):
            dss.Transformers.Wdg(winding)
            read = {key: getattr(dss.Transformers, call)() for key, call in _WINDING.items()}
            element["windings"].append(read)


def _add_admittances(dss: Any, elements: list[dict[str, Any]]) -> None:
    """OpenDSS gives them only for what is connected, so the ties are closed to read theirs."""
    kinds = ("line.", "reactor.", "capacitor.", "vsource.")
    elements = [element for element in elements if element["name"].startswith(kinds)]
    for element in elements:
        is_series = len({bus.partition(".")[0] for bus in element["buses"]}) == 2
        dss.Circuit.SetActiveElement(element["name"])
        if element["name"].startswith("line."):
            dss.CktElement.Enabled(True)
        if is_series and np.any(element["open"]):
            for terminal in (1, 2):
                dss.CktElement.Close(terminal, 0)
    dss.Solution.BuildYMatrix(2, True)
    for element in elements:
        dss.Circuit.SetActiveElement(element["name"])
        if dss.CktElement.Enabled():
            element["y"] = dss.CktElement.YPrim()
            element["nodes"] = dss.CktElement.NodeOrder()


def circuit(dss: Any, harmless: dict[str, list[str]]) -> dict[str, Any]:
    """The solution, with the options, the buses and each property that is not `harmless`."""
    found = solution(dss)
    if not found["converged"]:
        return found
    found["options"] = {}
    for option in _OPTIONS:
        dss.Text.Command(f"get {option}")
        found["options"][option] = dss.Text.Result().strip().lower()
    for element in found["elements"]:
        _add_properties(dss, element, harmless)
    _add_admittances(dss, found["elements"])
    found["buses"] = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        place = [dss.Bus.X(), dss.Bus.Y()] if dss.Bus.Coorddefined() else [None, None]
        found["buses"][name] = [dss.Bus.kVBase() * 3**0.5, *place]
    return found
