"""A circuit's own day or year: its load shapes, and what its loads and generators then draw."""

from typing import Any

import numpy as np

from .describe import drawn_kva, set_mode, solve, solve_snapshot
from .script import Session

_GENERATORS = ("generator.", "pvsystem.", "storage.")
_MOST_STEPS = 360_000
_CHECKED_STEPS = 7
Element = dict[str, Any]


def _shape(dss: Any, name: str) -> dict[str, Any]:
    dss.LoadShape.Name(name)
    points, interval_h = dss.LoadShape.Npts(), dss.LoadShape.HrInterval()
    hours = interval_h * np.arange(1, points + 1) if interval_h else dss.LoadShape.TimeArray()
    # The values of a shape that is mapped to memory cannot be read back.
    is_mapped = dss.Properties.Value("memorymapping").lower() == "yes"
    p = None if is_mapped else dss.LoadShape.PMult()
    q = dss.LoadShape.QMult() if not is_mapped and dss.Properties.Value("qmult") else p
    return {
        "hours": np.array(hours),
        "interval_h": 0 if is_mapped else interval_h,
        "p_and_q": [p, q],
        "is_actual": dss.LoadShape.UseActual(),
    }


def _kva(dss: Any, names: list[str]) -> np.ndarray:
    """What each element draws: [element, P or Q]."""
    drawn = np.zeros((len(names), 2))
    for row, name in enumerate(names):
        dss.Circuit.SetActiveElement(name)
        drawn[row] = drawn_kva(dss)
    return drawn


def _solved_steps(
    session: Session, noted: list[str], users: list[str], mode: str, step_h: float, steps: int
) -> tuple[np.ndarray, list[list[float]]]:
    """Let OpenDSS go through the steps. Returns what the `noted` draw, as [element, P or Q, step],
    and a few rows of a step, its total load and its total generation in kW."""
    dss, drawn, totals = session.dss, np.empty((len(noted), 2, steps)), []
    checked = set(np.linspace(0, steps - 1, _CHECKED_STEPS).astype(int).tolist())
    is_load = np.char.startswith(users, "load.")
    session.rebuild()
    solve_snapshot(dss)
    dss.Text.Command("batchedit load..* model=1 vminpu=0.001 vlowpu=0 vmaxpu=1000")
    set_mode(dss, mode)
    dss.Text.Command(f"set number=1 stepsize={step_h * 3600}s")
    for step in range(steps) if noted else sorted(checked):
        dss.Solution.DblHour(step * step_h)
        if not (is_solved := solve(dss)) and noted:
            cure = "Import a copy without its controls, or without its shapes"
            raise ValueError(f"OpenDSS finds no solution in step {step + 1} of its shapes. {cure}")
        drawn[:, :, step] = _kva(dss, noted)
        if step in checked and is_solved:
            kw = _kva(dss, users)[:, 0]
            totals.append([step, kw[is_load].sum(), -kw[~is_load].sum()])
    return drawn, totals


def _followed(users: list[Element]) -> tuple[str, dict[str, str]]:
    """The mode, which is yearly if anything has a shape for that alone; and who follows which."""
    daily, yearly = (
        {e["name"]: e["properties"][kind].lower() for e in users if e["properties"][kind]}
        for kind in ("daily", "yearly")
    )
    return "daily" if yearly.items() <= daily.items() else "yearly", daily | yearly


def _load_groups(
    users: list[Element], followed: dict[str, str], shapes: dict[str, Any]
) -> dict[str, list[Element]]:
    """The loads that have the same multipliers, by a name for those."""
    groups: dict[str, list[Element]] = {}
    for load in users:
        name, status = followed.get(load["name"]), load["properties"].get("status", "").lower()
        if load["name"].startswith("load.") and name in shapes and status != "fixed":
            group = name if status == "variable" else f"{name} {status}"
            groups.setdefault(load["name"] if shapes[name]["is_actual"] else group, []).append(load)
    return groups


def _with_p_and_q(load: Element) -> int:
    return sum(float(load["properties"][power]) != 0 for power in ("kw", "kvar"))


def _may_vary(unit: Element, followed: dict[str, str], elements: list[Element]) -> bool:
    """A generator with no shape may still be dispatched, by a price, a load level or a control."""
    if not unit["name"].startswith("generator."):
        return unit["name"].startswith(_GENERATORS)
    has_control = any(element["name"].startswith("gendispatcher.") for element in elements)
    return unit["name"] in followed or float(unit["properties"]["dispvalue"]) > 0 or has_control


def time_series(session: Session, elements: list[Element]) -> dict[str, Any] | None:
    """None without shapes. Otherwise `groups` names the loads that move together. A group has
    `multipliers` of P and Q, or has a `sample`: a member whose power is among those `drawn`."""
    users = [e for e in elements if e["enabled"] and e["name"].startswith(("load.", *_GENERATORS))]
    users = [user for user in users if not np.all(user["open"])]
    mode, followed = _followed(users)
    shapes = {name: _shape(session.dss, name) for name in dict.fromkeys(followed.values())}
    shapes = {name: shape for name, shape in shapes.items() if np.any(shape["hours"])}
    if not shapes:
        return None
    spacings = np.concatenate([np.diff(shape["hours"], prepend=0) for shape in shapes.values()])
    step_h = round(spacings[spacings > 0].min() * 3600, 3) / 3600
    steps = round(max(shape["hours"][-1] for shape in shapes.values()) / step_h)
    if steps > _MOST_STEPS:
        return {"too_many_steps": steps}

    # A shape with one point for each step is its own multiplier. Any other is left to OpenDSS,
    # with its rules for rounding, actual powers, inverters, dispatch and storage.
    groups, multipliers, samples = _load_groups(users, followed, shapes), {}, {}
    for name, loads in groups.items():
        if name in shapes and np.isclose(shapes[name]["interval_h"], step_h, rtol=1e-6):
            multipliers[name] = [np.resize(part, steps) for part in shapes[name]["p_and_q"]]
        else:
            samples[name] = max(loads, key=_with_p_and_q)["name"]
    names = [user["name"] for user in users]
    varying = [e["name"] for e in users if _may_vary(e, followed, elements)]
    noted = [*samples.values(), *varying]
    drawn, totals = _solved_steps(session, noted, names, mode, step_h, steps)
    return {
        "mode": mode,
        "step_h": step_h,
        "steps": steps,
        "groups": {name: [load["name"] for load in loads] for name, loads in groups.items()},
        "multipliers": multipliers,
        "samples": samples,
        "totals": totals,
        "drawn": dict(zip(noted, drawn, strict=True)),
    }
