"""The day explorer: a feeder under a slider, as HTML that needs nothing from outside."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np

from openpoint.model.configurations import several_in
from openpoint.plot.day import day_of
from openpoint.plot.feeder import labelled_buses, page_size
from openpoint.plot.layout import layout_of, middle
from openpoint.plot.style import COLOURS, case_name, short

if TYPE_CHECKING:
    from openpoint.flow.loadflow import LoadFlow
    from openpoint.schedule.plan import Plan

_PIXELS_PER_INCH = 96
_MARGIN = 24


def _case(name: str, flow: LoadFlow) -> dict:
    """Each number is rounded as it is shown."""
    opened, are_several = several_in(flow)
    closed = map(flow.network.closed_mask, opened if are_several else [opened] * len(day_of(flow)))
    return {
        "name": case_name(name),
        "open": [np.flatnonzero(~state).tolist() for state in closed],
        "loss": flow.loss_kw.round(1).tolist(),
        "weakest": flow.voltage_pu.to_numpy().argmin(axis=1).tolist(),
        "volts": flow.voltage_pu.round(4).to_numpy().tolist(),
        "flows": flow.p_kw.round(1).to_numpy().tolist(),
    }


def explorer(plan: Plan | Mapping[str, LoadFlow], step: int = 0) -> str:
    """A slider through the open switches, flow directions and voltages of a plan.

    Args:
        plan: The plan; or by case, a load flow over the day, to choose among.
        step: The position of the step that is shown first, from 0.

    Returns:
        HTML, for `IPython.display.HTML` or for a file of its own.
    """
    flows = plan if isinstance(plan, Mapping) else {"": plan.flow}
    net, day = [*flows.values()][-1].network, day_of(*flows.values())
    layout = layout_of(net)
    corners = np.vstack([layout.places, *layout.paths, *layout.far_ends.values()])
    low, span = corners.min(axis=0), np.ptp(corners, axis=0).clip(min=1e-9)
    longest = max(len(short(label)) for label in net.bus_labels)
    margins = np.array([2 * _MARGIN + 6 * longest, 2 * _MARGIN])
    size = np.array(page_size(net, layout)) * _PIXELS_PER_INCH
    scale = (size - margins).clip(min=1) / span
    scale = np.full(2, scale.min()) if layout.geographic else scale

    def pixels(points: np.ndarray) -> list:
        return ((points - low) * scale * (1, -1) + (_MARGIN, size[1] - _MARGIN)).round(1).tolist()

    marks = [middle(path) for path in layout.paths]
    starts = [divmod(round(60 * hours), 60) for hours in day.clock_h]
    data = {
        "size": size.round().tolist(),
        "step": int(step),
        "colours": COLOURS,
        "scale": [mpl.colors.to_hex(c) for c in mpl.colormaps["cividis"](np.linspace(0, 1, 32))],
        "buses": [str(label) for label in net.bus_labels],
        "labels": np.where(
            labelled_buses(net, layout), [short(b) for b in net.bus_labels], ""
        ).tolist(),
        "places": pixels(layout.places),
        "sources": net.buses.source_v_pu.notna().tolist(),
        "generators": net.bus_labels.isin(net.generators.bus[net.generators.p_kw != 0]).tolist(),
        "branches": [str(label) for label in net.branch_labels],
        "ends": net.ends.T.tolist(),
        "farEnds": {branch: pixels(stub) for branch, stub in layout.far_ends.items()},
        "paths": [pixels(path) for path in layout.paths],
        "marks": [pixels(point) for point, _ in marks],
        "angles": [round(-np.degrees(np.arctan2(*(along * scale)[::-1]))) for _, along in marks],
        "times": [f"Hour {hour + 1}, from {hour:02}:{minute:02}" for hour, minute in starts],
        "cases": [_case(name, flow) for name, flow in flows.items()],
    }
    # Without "<" in it, no label can end the script that carries it.
    payload = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return (Path(__file__).parent / "explorer.html").read_text("utf-8").replace("/*DATA*/", payload)
