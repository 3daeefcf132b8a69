"""A feeder as a single-line diagram, with its open points and, if wanted, its flows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from openpoint.model.configurations import Configuration
from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.plot.labels import Labeller, ems
from openpoint.plot.layout import Layout, layout_of, middle
from openpoint.plot.style import COLOURS, WIDTH_IN, amount, panels, short, styled

_MOST_LABELS = 700
_MOST_LABELS_ON_A_MAP = 60
_MOST_BUSES_WITH_VALUES = 60
_MOST_BRANCH_NAMES = 200
_BELOW = [(0, -1), (0, 1), (1, 0), (-1, 0), (0, -2)]
_BESIDE = [(1, 0), (-1, 0), (1, -1), (-1, -1), (1, -2), (-1, -2)]
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.3}
_DOTTED = (0, (1.2, 1.6))


def labelled_buses(net: Network, layout: Layout) -> np.ndarray:
    """Which buses have room for a label: all, or else just the sources."""
    most = _MOST_LABELS_ON_A_MAP if layout.geographic else _MOST_LABELS
    roomy = len(layout.places) <= most and np.ptp(layout.places[:, 0]) <= 70
    return net.buses.source_v_pu.notna().to_numpy() & (len(net.sources) <= 20) | roomy


def page_size(net: Network, layout: Layout) -> tuple[float, float]:
    """Inches for the drawing, so that labels and lines keep their distance."""
    across, down = np.ptp(layout.places, axis=0)
    if layout.geographic:
        return WIDTH_IN, float(np.clip(WIDTH_IN * down / max(across, 0.1), 2.5, 9))
    longest = max(ems(short(label)) for label in net.bus_labels)
    width = np.clip((across + 1.5) * (0.13 + 0.094 * longest), WIDTH_IN, 20)
    row = np.clip(8 / (down + 1), 0.28, 0.6)
    return float(width), float(np.clip((down + 1.5) * row, 1.2, 30))


def _arrows(axes: Axes, layout: Layout, closed: np.ndarray, p_kw: np.ndarray) -> None:
    moving = np.flatnonzero(closed & (abs(p_kw) > 1e-3 * abs(p_kw).max(initial=0)))
    if not len(moving):
        return
    points, along = np.array([middle(layout.paths[branch]) for branch in moving]).transpose(1, 0, 2)
    along = along * np.sign(p_kw[moving])[:, None]
    along /= np.hypot(*along.T).clip(min=1e-12)[:, None]
    size = 0.11 if len(closed) < 150 else 0.07
    axes.quiver(
        *points.T,
        *along.T,
        angles="xy",
        pivot="mid",
        units="inches",
        scale=1 / size,
        scale_units="inches",
        width=size / 5,
        headwidth=5,
        headlength=5,
        headaxislength=4.4,
        color=COLOURS["ink"],
        zorder=3,
    )


def _branches(
    axes: Axes, net: Network, closed: np.ndarray, p_kw: np.ndarray | None
) -> list[Line2D]:
    """Draw the lines, and return their keys."""
    layout, keys = layout_of(net), []

    def lines(chosen: np.ndarray, colour: str, widths: Any, name: str, style: Any = "-") -> None:
        branches = np.flatnonzero(chosen).tolist()
        far = [branch for branch in branches if branch in layout.far_ends]
        paths = [layout.paths[b] for b in branches] + [layout.far_ends[b] for b in far]
        options = {
            "linewidths": np.broadcast_to(widths, closed.shape)[branches + far],
            "linestyles": style,
            "capstyle": "round" if style == "-" else "butt",
        }
        if branches:
            axes.add_collection(LineCollection(paths, colors=colour, **options))
        if branches and name:
            keys.append(Line2D([], [], color=colour, linestyle=style, label=name))

    if p_kw is None:
        lines(closed & net.closed, COLOURS["ink"], 1.2, "closed")
        lines(
            closed & ~net.closed, COLOURS["blue"], 2.2 if len(closed) < 200 else 1.3, "newly closed"
        )
    else:
        largest = max(abs(p_kw).max(initial=0), 1e-12)
        lines(closed, COLOURS["sky"], 1 + 6 * abs(p_kw) / largest, "")
        _arrows(axes, layout, closed, p_kw)
        for kw in (float(f"{share * largest:.1g}") for share in (0.9, 0.2)):
            scale = {"linewidth": 1 + 6 * kw / largest, "label": f"{amount(kw)} kW"}
            keys.append(Line2D([], [], color=COLOURS["sky"], **scale))
    lines(~closed, COLOURS["red"], 1.5, "open", _DOTTED)
    return keys


def _marks(axes: Axes, net: Network, closed: np.ndarray) -> list[Line2D]:
    """Draw the buses and the new open points, and return their keys."""
    layout, ink = layout_of(net), COLOURS["ink"]
    small = len(layout.places) > 150
    opened = [middle(layout.paths[branch])[0] for branch in np.flatnonzero(~closed & net.closed)]
    generating = net.bus_labels.isin(net.generators.bus[net.generators.p_kw != 0])
    axes.plot(*layout.places.T, "o", color=ink, ms=2.2 if small else 3.6, zorder=5)
    keys = []
    for name, points, marker, size, face, edge in (
        ("newly opened", np.array(opened), "X", 8, COLOURS["red"], "white"),
        (
            "generator",
            layout.places[generating],
            "o",
            6.5 if small else 10,
            COLOURS["orange"],
            "white",
        ),
        ("source", layout.places[net.buses.source_v_pu.notna()], "s", 8, ink, ink),
    ):
        if len(points):
            style = {"marker": marker, "ms": size, "mfc": face, "mec": edge, "mew": 1.1}
            keys += axes.plot(*points.T, linestyle="", label=name, zorder=4, **style)
    return keys


def _names(
    labeller: Labeller, net: Network, closed: np.ndarray, texts: Mapping[Label, str]
) -> None:
    """Name the buses, the ties and the open points, and write `texts` at their branches."""
    layout, buses = layout_of(net), [short(label) for label in net.bus_labels]
    size = 8.5 if len(buses) <= 60 else 7
    is_source = net.buses.source_v_pu.notna().to_numpy()
    tied = set(net.ends[:, ~net.closed].ravel().tolist())  # a tie may pass under their labels
    for bus in np.flatnonzero(labelled_buses(net, layout)):
        gap, backing = 4.5 if is_source[bus] else 2.8, _BACKING if bus in tied else None
        labeller.write(buses[bus], layout.places[bus], [(1, 1)], size, gap, bbox=backing)
    is_named = ~closed | ~net.closed
    is_named[list(layout.far_ends)] = True
    is_named |= net.branch_labels.isin(list(texts))
    if is_named.sum() > _MOST_BRANCH_NAMES:
        return
    stubs_at = np.bincount(net.ends[:, list(layout.far_ends)].ravel(), minlength=len(buses))
    for branch in np.flatnonzero(is_named).tolist():
        label = net.branch_labels[branch]
        text = texts.get(label, short(label))
        colour = COLOURS["blue" if closed[branch] else "red"]
        style = {"color": colour, "fontstyle": "italic", "bbox": _BACKING}
        if branch in layout.far_ends:
            stubs, ends = (layout.paths[branch], layout.far_ends[branch]), net.ends[:, branch]
            for stub, bus, other in zip(stubs, ends, ends[::-1], strict=True):
                leads = f"{text}→{buses[other]}" if stubs_at[bus] == 1 else text  # room for one
                labeller.write(leads, stub[1], _BESIDE, size - 1, 1, **style)
        else:
            place, along = middle(layout.paths[branch])
            sides = _BELOW if abs(along[0]) >= abs(along[1]) else _BESIDE
            labeller.write(text, place, sides, size - 0.5, 4.5, **style)


def draw_on(
    axes: Axes,
    net: Network,
    open_branches: Configuration | None = None,
    p_kw: pd.Series | None = None,
    texts: Mapping[Label, str] | None = None,
) -> list[Line2D]:
    """Draw a feeder in one panel, with `texts` at their branches. Returns the legend's keys."""
    layout, closed = layout_of(net), net.closed_mask(open_branches)
    flows = None if p_kw is None else p_kw.loc[net.branch_labels].to_numpy()
    keys = _branches(axes, net, closed, flows) + _marks(axes, net, closed)
    rows, columns = axes.get_subplotspec().get_geometry()[:2]
    inches = axes.figure.get_size_inches() / (columns, rows) - (0.2, 0.5)
    axes.set_axis_off()
    across = 1 + np.ptp(layout.places[:, 0])  # a small diagram is centred, not stretched
    axes.margins(
        0.025 if layout.geographic else max(0.025, 4 / across - 0.5), 0.2 / max(inches[1], 1)
    )
    axes.autoscale_view()  # now, or the labels are measured against the default limits
    scale = 72 * inches / axes.viewLim.size
    if layout.geographic:
        axes.set_aspect("equal")
        scale = np.full(2, scale.min())
    dots = np.vstack([layout.places, *(middle(path)[0] for path in layout.paths)])
    _names(Labeller(axes, scale, dots), net, closed, texts or {})
    return keys


@styled
def draw_feeder(
    net: Network,
    open_branches: Configuration | None = None,
    p_kw: pd.Series | None = None,
    named: Iterable[Label] = (),
) -> Figure:
    """Draw a network with its open branches dotted, and mark what differs from the base case.

    Ties and open points have their names in italics. A far tie is a stub at each end, with its name
    and the bus that it leads to.

    Args:
        net: The network.
        open_branches: The configuration. By default, the base case.
        p_kw: A flow for each branch. Lines are then as wide as their flow, and show its direction
            and, up to 60 buses, its value.
        named: More branches to name.

    Returns:
        The figure.

    >>> from openpoint import plot
    >>> net = op.read_network("baranwu33")
    >>> plot.draw_feeder(net, [7, 9, 14, 32, 37]).savefig("feeder.png")
    """
    opened = net.labels_of(~net.closed_mask(open_branches))
    width, height = page_size(net, layout_of(net))
    alt = f"Single-line diagram of {len(net.bus_labels):,} buses, with the open branches dotted."
    texts = {label: short(label) for label in named}
    if p_kw is not None:
        alt += " Lines are as wide as their flow, and arrows give its direction."
        if len(net.bus_labels) <= _MOST_BUSES_WITH_VALUES:
            texts = {label: amount(abs(kw)) for label, kw in p_kw.drop(opened).items()} | texts
    figure, axes = panels(height=height + 0.4, width=width, alt=alt)
    keys = draw_on(axes, net, opened, p_kw, texts)
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), columnspacing=1.2)
    return figure
