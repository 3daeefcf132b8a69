"""Figures about faults: one restoration, the weak points, and loss against supply."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from openpoint.model.labels import Label
from openpoint.model.network import Network
from openpoint.plot.labels import Labeller
from openpoint.plot.layout import layout_of, middle
from openpoint.plot.style import (
    COLOURS,
    amount,
    legend_below,
    mark_broken,
    panels,
    plain_numbers,
    short,
    styled,
    with_mark,
)

if TYPE_CHECKING:
    from openpoint.supply.reliability import SupplyReliability
    from openpoint.supply.restoration import Restoration

_FAINT = "#c4c4c4"
_DOTTED = (0, (1.2, 1.6))
_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (0, 2), (0, -2)]
_WORST_NAMED = 5
_SHADES = ListedColormap(colormaps["magma_r"](np.linspace(0.12, 0.92, 256)))  # none is near white


def _maps(net: Network, count: int, alt: str) -> tuple[Figure, Any]:
    """Panels, one above the other, each with room for the network without its labels."""
    layout = layout_of(net)
    across, down = np.ptp(layout.places, axis=0)
    inches = 7 * down / max(across, 0.1) if layout.geographic else 0.17 * down
    figure, axes = panels(count, height=count * (np.clip(inches, 1.2, 4) + 0.4) + 0.4, alt=alt)
    for panel in axes:
        panel.set_axis_off()
        panel.margins(0.03, 0.09)
        panel.set_aspect("equal" if layout.geographic else "auto")
        sources = layout.places[net.buses.source_v_pu.notna()]
        panel.plot(*sources.T, "s", color=COLOURS["ink"], ms=7, zorder=5)
    return figure, axes


def _lines(axes: Axes, net: Network, chosen: np.ndarray, **style: Any) -> LineCollection:
    """Draw the `chosen` branches. A style that is an array has a value for each branch."""
    layout, branches = layout_of(net), np.flatnonzero(chosen).tolist()
    far = [branch for branch in branches if branch in layout.far_ends]
    paths = [layout.paths[b] for b in branches] + [layout.far_ends[b] for b in far]
    style = {k: v[branches + far] if isinstance(v, np.ndarray) else v for k, v in style.items()}
    return axes.add_collection(LineCollection(paths, **style))


def _places(net: Network, branch: Label) -> list[np.ndarray]:
    """Where a branch is marked: its middle, or for a far tie the ends of its two stubs."""
    layout, at = layout_of(net), net.branch_labels.get_loc(branch)
    if at in layout.far_ends:
        return [layout.paths[at][1], layout.far_ends[at][1]]
    return [middle(layout.paths[at])[0]]


def _write(axes: Axes, names: list[tuple[str, np.ndarray, str]]) -> None:
    """Write each (text, place, colour), clear of the others."""
    axes.autoscale_view()
    inches = axes.figure.get_size_inches() / (1, axes.get_subplotspec().get_geometry()[0])
    places = np.array([place for _, place, _ in names]).reshape(-1, 2)
    labeller = Labeller(axes, 72 * (inches - 0.5) / axes.viewLim.size, places)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.4}
    for text, place, colour in names:
        labeller.write(text, place, _SIDES, 8.5, 6, color=colour, bbox=backing)


@styled
def fault_sequence(back: Restoration) -> Figure:
    """One fault in three moments: after the trip, isolated, and restored.

    Args:
        back: A result of `restore`.

    Returns:
        The figure.

    >>> from openpoint import plot
    >>> plot.fault_sequence(op.restore(op.read_network("civanlar16"), 6)).savefig("fault.png")
    """
    net, places = back.network, layout_of(back.network).places
    alt = f"The network three times, with the buses that a fault on {back.fault} de-energises."
    figure, axes = _maps(net, 3, alt)
    marks = {
        "tripped": {"marker": "s", "ms": 7, "mfc": "white", "mec": COLOURS["red"], "mew": 1.6},
        "opened": {"marker": "X", "ms": 9, "mfc": COLOURS["red"], "mec": "white"},
        "closed": {"marker": "P", "ms": 9, "mfc": COLOURS["blue"], "mec": "white"},
    }
    fault = {"marker": "*", "ms": 17, "mfc": COLOURS["orange"], "mec": COLOURS["ink"], "mew": 0.8}
    size = 4 if len(places) < 200 else 2.4
    bus = {"marker": "o", "ms": size, "linestyle": "", "zorder": 3}
    unlit = bus | {"mfc": "white", "mec": COLOURS["red"], "mew": 0.9}
    moments: list[tuple[str, list[Label], Mapping[str, list[Label]]]] = [
        ("(a) Tripped", back.interrupted_buses, {"tripped": back.tripped}),
        ("(b) Isolated and reclosed", back.cut_off_buses, {"opened": back.isolated}),
        (
            "(c) Restored",
            back.dark_buses,
            {"opened": [*back.isolated, *back.to_open], "closed": back.to_close},
        ),
    ]
    for panel, (title, dark_buses, moved) in zip(axes, moments, strict=True):
        opened = [*back.open_before, *moved.get("tripped", ()), *moved.get("opened", ())]
        tie = net.branch_labels.isin(moved.get("closed", ()))
        closed, dark = ~net.branch_labels.isin(opened), net.bus_labels.isin(dark_buses)
        dead = dark[net.ends].any(axis=0)
        _lines(panel, net, ~closed & ~tie, colors=_FAINT, linewidths=1, linestyles=_DOTTED)
        _lines(panel, net, closed & dead, colors=_FAINT, linewidths=1.2)
        _lines(panel, net, closed & ~dead, colors=COLOURS["ink"], linewidths=1.2)
        _lines(panel, net, tie, colors=COLOURS["blue"], linewidths=2.2)
        panel.plot(*places[~dark].T, color=COLOURS["ink"], **bus | {"ms": 0.7 * size})
        panel.plot(*places[dark].T, **unlit)
        names = [(short(back.fault), _places(net, back.fault)[0], COLOURS["ink"])]
        panel.plot(*names[0][1], zorder=4, **fault)
        for action, branches in moved.items():
            colour = COLOURS["blue" if action == "closed" else "red"]
            for branch, place in ((b, place) for b in branches for place in _places(net, b)):
                if branch != back.fault:
                    panel.plot(*place, zorder=4, **marks[action])
                    names.append((short(branch), place, colour))
        panel.set_title(f"{title}: {amount(back.load_kw[dark].sum())} kW unserved")
        _write(panel, names)
    keys = {"fault": fault, **marks, "de-energised bus": unlit}
    handles = [
        Line2D([], [], label=name, **style | {"linestyle": ""}) for name, style in keys.items()
    ]
    handles.append(Line2D([], [], color=COLOURS["grey"], linestyle=_DOTTED, label="open"))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


@styled
def weak_points(supply: SupplyReliability) -> Figure:
    """Two maps: the branches whose faults cost most energy, and the buses that wait longest.

    Args:
        supply: A result of `supply_reliability`.

    Returns:
        The figure.

    >>> from openpoint import plot
    >>> plot.weak_points(op.supply_reliability(op.read_network("rbts2"))).savefig("weak.png")
    """
    net, places = supply.network, layout_of(supply.network).places
    alt = "The network twice, shaded by each branch's energy not supplied and each bus's outage."
    figure, (causes, victims) = _maps(net, 2, alt)
    closed = ~net.branch_labels.isin(supply.open_branches)
    for panel in (causes, victims):
        _lines(panel, net, ~closed, colors=_FAINT, linewidths=1, linestyles=_DOTTED)
        _lines(panel, net, closed, colors=_FAINT, linewidths=1.2)

    by_fault = supply.by_fault.ens_mwh
    mwh = by_fault.reindex(net.branch_labels, fill_value=0).to_numpy()
    top = mwh.max(initial=0) or 1.0
    style = {"cmap": _SHADES, "norm": Normalize(0, top), "capstyle": "round", "zorder": 3}
    shaded = _lines(causes, net, mwh > 0, array=mwh, linewidths=1 + 5 * mwh / top, **style)
    figure.colorbar(shaded, ax=causes, label="Not supplied (MWh a year)", shrink=0.8, pad=0.01)
    causes.set_title("(a) Where faults cost most")
    worst = by_fault[by_fault > 0].nlargest(_WORST_NAMED).index
    _write(causes, [(short(b), _places(net, b)[0], COLOURS["ink"]) for b in worst])

    loaded = (supply.by_bus.load_kw > 0).to_numpy()
    hours, kw = supply.by_bus.outage_h[loaded], supply.by_bus.load_kw.to_numpy()[loaded]
    sizes = (10 + 110 * kw / kw.max(initial=1e-9)) * (1 if len(places) < 200 else 0.5)
    style = {"cmap": _SHADES, "vmin": 0, "edgecolors": COLOURS["grey"], "linewidths": 0.4}
    dots = victims.scatter(*places[loaded].T, sizes, hours, zorder=3, **style)
    figure.colorbar(dots, ax=victims, label="Without supply (h a year)", shrink=0.8, pad=0.01)
    victims.set_title("(b) Who waits longest")
    worst = hours[hours > 0].nlargest(1).index  # its neighbours are next, and would crowd it
    at = net.bus_labels.get_indexer(worst)
    _write(victims, [(short(b), places[i], COLOURS["ink"]) for b, i in zip(worst, at, strict=True)])
    return figure


@styled
def loss_against_supply(
    front: pd.DataFrame, shipped: tuple[float, float] | None = None, shipped_feasible: bool = True
) -> Figure:
    """The Pareto front of loss against energy not supplied. If it has values of lost load, a second
    panel shows which configuration each one selects.

    Args:
        front: A table from `openpoint.loss_against_supply`.
        shipped: The base case's loss in kW, and its energy not supplied in MWh.
        shipped_feasible: Whether the base case is feasible.

    Returns:
        The figure.

    >>> from openpoint import plot
    >>> front = op.loss_against_supply(op.read_network("rbts2"), loss_per_mwh=100)
    >>> plot.loss_against_supply(front).savefig("front.png")
    """
    prices = front.get("chosen_from_per_mwh", pd.Series(dtype=float)).dropna()
    chosen, has_steps = front.loc[prices.index], (prices > 0).any()
    alt = "Energy not supplied against loss, for the configurations that no other beats on both."
    figure, axes = panels(1, 2 if has_steps else 1, 3.5, alt=alt, sharey=True, squeeze=False)
    curve, blue = axes[0, 0], COLOURS["blue"]
    if len(rest := front.drop(prices.index)):
        curve.plot(
            rest.loss_kw, rest.ens_mwh, "o", color=blue, mfc="white", ms=5, label="Pareto-optimal"
        )
    if len(chosen):
        style = {"color": blue, "ms": 5, "label": "cheapest at some price"}
        curve.plot(chosen.loss_kw, chosen.ens_mwh, "o-", **style)
    curve.plot(*front[["loss_kw", "ens_mwh"]].iloc[0], "s", color=blue, ms=8, label="least loss")
    if shipped is not None:
        curve.plot(
            *shipped,
            "D",
            color=COLOURS["grey"],
            ms=7,
            label=with_mark("base case", shipped_feasible),
        )
    mark_broken(curve, front.loss_kw, front.ens_mwh, front.feasible)
    curve.set(xlabel="Mean loss (kW)", ylabel="Energy not supplied (MWh a year)")
    if has_steps:
        steps, edges = axes[0, 1], prices.to_numpy()
        edges = np.r_[edges.clip(min=edges[edges > 0].min() / 4), 4 * edges[-1]]
        steps.stairs(chosen.ens_mwh, edges, baseline=None, color=blue, lw=1.6)
        steps.set(xscale="log", xlim=edges[[0, -1]], xlabel="Value of lost load (per MWh)")
        first = edges[1], chosen.ens_mwh.iloc[0]
        steps.annotate(amount(prices.iloc[1]), first, (4, -3), textcoords="offset points")
        plain_numbers(steps.xaxis)
        steps.xaxis.set_major_formatter(lambda price, _: amount(price))
        curve.set_title("(a) The trade")
        steps.set_title("(b) The cheapest configuration at each price")
    legend_below(figure, curve)
    return figure
