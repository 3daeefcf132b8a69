"""A circuit's own day or year: its load shapes, and what its loads and generators then draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from .describe import drawn_kva, set_mode, solve_snapshot
from .script import Session

_GENERATORS = ("generator.", "pvsystem.", "storage.")
_MOST_STEPS = 360_000
Element = dict[str, Any]


def _shape(dss: Any, name: str) -> dict[str, Any]:
    dss.LoadShape.Name(name)
    points, interval_h = dss.LoadShape.Npts(), dss.LoadShape.HrInterval()
    hours = interval_h * np.arange(1, points + 1) if interval_h else dss.LoadShape.TimeArray()
    p = dss.LoadShape.PMult()
    return {
        "hours": np.array(hours),
        "interval_h": interval_h,
        "p_and_q": [p, dss.LoadShape.QMult() if dss.Properties.Value("qmult") else p],
        "is_actual": dss.LoadShape.UseActual(),
    }


def _drawn(session: Session, names: list[str], mode: str, step_h: float, steps: int) -> Any:
    """Let OpenDSS go through the steps, and note some elements' power: [element, P or Q, step]."""
    dss, drawn = session.dss, np.empty((len(names), 2, steps))
    session.rebuild()
    solve_snapshot(dss)
    dss.Text.Command("batchedit load..* model=1 vminpu=0.001 vlowpu=0 vmaxpu=1000")
    set_mode(dss, mode)
    dss.Text.Command(f"set number=1 stepsize={step_h * 3600}s hour=0 sec=0")
    for step in range(steps):
        dss.Text.Command("solve")
        if not dss.Solution.Converged():
            raise ValueError(f"OpenDSS finds no solution in step {step + 1} of its load shapes")
        for row, name in enumerate(names):
            dss.Circuit.SetActiveElement(name)
            drawn[row, :, step] = drawn_kva(dss)
    return drawn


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
    # with its rules for rounding, actual powers, inverters and storage.
    groups, multipliers, samples = _load_groups(users, followed, shapes), {}, {}
    for name, loads in groups.items():
        if name in shapes and np.isclose(shapes[name]["interval_h"], step_h, rtol=1e-6):
            multipliers[name] = [np.resize(part, steps) for part in shapes[name]["p_and_q"]]
        else:
            samples[name] = max(loads, key=_with_p_and_q)["name"]
    varying = [e["name"] for e in users if e["name"].startswith(("pvsystem.", "storage."))]
    varying += [name for name in followed if name.startswith("generator.")]
    noted = [*samples.values(), *varying]
    drawn = _drawn(session, noted, mode, step_h, steps) if noted else []
    return {
        "mode": mode,
        "step_h": step_h,
        "steps": steps,
        "groups": {name: [load["name"] for load in loads] for name, loads in groups.items()},
        "multipliers": multipliers,
        "samples": samples,
        "drawn": dict(zip(noted, drawn, strict=True)),
    }
