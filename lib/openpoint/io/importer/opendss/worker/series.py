"""A circuit's own day or year: its load shapes, and what its generators then give."""

from __future__ import annotations

from typing import Any

import numpy as np

from .describe import drawn_kva
from .script import Session

_GENERATORS = ("generator.", "pvsystem.", "storage.")
_MOST_STEPS = 360_000


def _shape(dss: Any, name: str) -> dict[str, Any]:
    dss.LoadShape.Name(name)
    points, interval_h = dss.LoadShape.Npts(), dss.LoadShape.HrInterval()
    hours = interval_h * np.arange(1, points + 1) if interval_h else dss.LoadShape.TimeArray()
    return {
        "hours": np.array(hours),
        "interval_h": interval_h,
        "p": np.array(dss.LoadShape.PMult()),
        "q": np.array(dss.LoadShape.QMult()) if dss.Properties.Value("qmult") else None,
        "is_actual": dss.LoadShape.UseActual(),
        "holds_last": dss.Properties.Value("interpolation").lower() == "edge",
    }


def _at(shape: dict[str, Any], values: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """A shape's values at the ends of some steps, as OpenDSS looks them up. It repeats."""
    if shape["interval_h"]:
        position = hours / shape["interval_h"]
        point = np.floor(position) if shape["holds_last"] else np.round(position)
        return values[(point.astype(int) - 1) % len(values)]
    length = shape["hours"][-1]
    hours = np.where(hours > length, hours % length, hours)
    if shape["holds_last"]:
        return values[(np.searchsorted(shape["hours"], hours, "right") - 1).clip(min=0)]
    return np.interp(hours, shape["hours"], values)


def _outputs(session: Session, names: list[str], mode: str, hours: np.ndarray) -> dict[str, Any]:
    """Inverters, curves and storage make a generator's output more than its shape. So OpenDSS
    goes through the steps, and the kW and kvar of each are noted: [step, 2]."""
    dss, outputs = session.dss, np.empty((len(names), len(hours), 2))
    session.rebuild()
    dss.Text.Command(f"set mode={mode} number=1 stepsize={hours[0] * 3600}s hour=0 sec=0")
    dss.Text.Command("set tolerance=1e-7 maxiterations=200 maxcontroliter=200")
    for step in range(len(hours)):
        dss.Text.Command("solve")
        if not dss.Solution.Converged():
            raise ValueError(f"OpenDSS finds no solution in hour {hours[step]:g} of its shapes")
        for row, name in enumerate(names):
            dss.Circuit.SetActiveElement(name)
            outputs[row, step] = drawn_kva(dss)
    return dict(zip(names, -outputs, strict=True))


def time_series(session: Session, elements: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The year if anything has a yearly shape of its own, else the day; None without shapes."""
    users = [e for e in elements if e["enabled"] and e["name"].startswith(("load.", *_GENERATORS))]
    daily, yearly = (
        {e["name"]: e["properties"][kind].lower() for e in users if e["properties"][kind]}
        for kind in ("daily", "yearly")
    )
    mode = "daily" if yearly.items() <= daily.items() else "yearly"
    followed = daily | yearly
    shapes = {name: _shape(session.dss, name) for name in dict.fromkeys(followed.values())}
    shapes = {name: shape for name, shape in shapes.items() if np.any(shape["hours"])}
    if not shapes:
        return None
    spacings = np.concatenate([np.diff(shape["hours"], prepend=0) for shape in shapes.values()])
    step_h = round(spacings[spacings > 0].min() * 3600, 3) / 3600
    steps = round(max(shape["hours"][-1] for shape in shapes.values()) / step_h)
    if steps > _MOST_STEPS:
        return {"too_many_steps": steps}
    hours = step_h * np.arange(1, steps + 1)
    for shape in shapes.values():
        for part in ("p", "q"):
            shape[part] = None if shape[part] is None else _at(shape, shape[part], hours)
    generators = [e["name"] for e in users if e["name"].startswith(_GENERATORS)]
    is_varying = any(name in followed or name.startswith("storage.") for name in generators)
    return {
        "mode": mode,
        "step_h": step_h,
        "steps": steps,
        "followed": {user: name for user, name in followed.items() if name in shapes},
        "shapes": shapes,
        "outputs": _outputs(session, generators, mode, hours) if is_varying else {},
    }
