"""The book's one style. The colours are Okabe and Ito's, which colour-blind readers tell apart."""

import io
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import wraps
from inspect import getattr_static, isfunction
from typing import Any, TypeVar, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from openpoint.model.profiles import Profiles
from openpoint.plot.fonts import find_fonts

Function = TypeVar("Function", bound=Callable[..., Any])

WIDTH_IN = 8.0
COLOURS = {
    "ink": "#222222",
    "grey": "#767676",
    "blue": "#0072B2",
    "orange": "#E69F00",
    "green": "#009E73",
    "red": "#D55E00",
    "sky": "#56B4E9",
    "purple": "#CC79A7",
}
# A case keeps its colour everywhere, and has a marker too, so that colour is never the only cue.
CASES = {
    "as shipped": {"color": COLOURS["grey"], "marker": "o"},
    "reconfigured": {"color": COLOURS["blue"], "marker": "s"},
    "renewables": {"color": COLOURS["orange"], "marker": "^"},
    "both": {"color": COLOURS["green"], "marker": "D"},
}
CASE_NAMES = {
    "as shipped": "base case",
    "renewables": "with renewables",
    "both": "with renewables, reconfigured",
}
BREAKS_A_LIMIT = "breaks a limit"
_RC = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": mpl.cycler(
        color=[COLOURS[name] for name in ("ink", "red", "sky", "purple")]
    ),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e6e6e6",
    "image.cmap": "cividis",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "svg.hashsalt": "openpoint",  # the same figure gives the same file
    "text.parse_math": False,  # a label such as $x$ is the user's text
}


# Whatever the style does not state is matplotlib's default, and not the user's matplotlibrc.
_NOT_STYLE = ("backend", "interactive", "toolbar", "webagg")
_WHOLE_RC = {k: v for k, v in mpl.rcParamsDefault.items() if not k.startswith(_NOT_STYLE)} | _RC
_in_style: ContextVar[bool] = ContextVar("in_style", default=False)


def styled(draw: Function) -> Function:
    """Run `draw` in the book's style, and leave the user's rcParams as they were."""

    @wraps(draw)
    def in_style(*arguments: Any, **options: Any) -> Any:
        if _in_style.get():
            return draw(*arguments, **options)
        token = _in_style.set(True)
        try:
            with mpl.rc_context(_WHOLE_RC):
                return draw(*arguments, **options)
        finally:
            _in_style.reset(token)

    return cast(Function, in_style)


def _with_styled_methods(kind: type) -> type:
    """matplotlib reads its rcParams at every call, also one that a user makes on our axes."""
    for name in dir(kind):
        if not name.startswith("_") and isfunction(method := getattr_static(kind, name)):
            setattr(kind, name, styled(method))
    return kind


@_with_styled_methods
class _Axes(Axes):
    """Axes that keep to the book's style."""


@_with_styled_methods
class _Figure(Figure):
    """Keeps to the book's style, finds fonts for its labels, and shows itself without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        find_fonts(self)
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


@styled
def panels(
    rows: int = 1,
    columns: int = 1,
    height: float = 3.2,
    width: float = WIDTH_IN,
    alt: str = "",
    **options: Any,
) -> tuple[Figure, Any]:
    """A figure in the book's style, and its axes. `options` go to `Figure.subplots`.

    Args:
        rows: The rows of panels.
        columns: The columns of panels.
        height: In inches.
        width: In inches.
        alt: A description for a reader who cannot see the figure. It is kept as its label.
        options: Passed on to `Figure.subplots`.

    Returns:
        The figure, and its axes.
    """
    if not options.get("subplot_kw", {}).keys() & {"projection", "polar"}:
        options["subplot_kw"] = {"axes_class": _Axes, **options.get("subplot_kw", {})}
    figure = _Figure(figsize=(width, height), layout="constrained", facecolor="white", label=alt)
    return figure, figure.subplots(rows, columns, **options)


def case_name(case: str) -> str:
    """One of the paper's four cases in words. Any other name stays as it is."""
    return CASE_NAMES.get(case, case)


def with_mark(name: str, feasible: bool, gap: str = " ") -> str:
    """A title or a label, which says so if its result breaks a limit."""
    return name if feasible else f"{name}{gap}({BREAKS_A_LIMIT})"


def mark_broken(axes: Axes, x: Any, y: Any, feasible: Any, size: float = 7) -> None:
    """Put a cross on each point that is not `feasible`. The axes' legend names it once."""
    broken = ~np.atleast_1d(np.asarray(feasible, dtype=bool))
    if broken.any():
        named = BREAKS_A_LIMIT in axes.get_legend_handles_labels()[1]
        style = {"color": COLOURS["ink"], "mec": "white", "mew": 0.6, "ms": size, "zorder": 4}
        points = np.atleast_1d(x)[broken], np.atleast_1d(y)[broken]
        axes.plot(*points, "X", label=None if named else BREAKS_A_LIMIT, **style)


def case_style(case: str, position: int = 0) -> dict[str, str]:
    """The colour and marker of one of the paper's cases, or else those at `position`."""
    return CASES.get(case) or list(CASES.values())[(position + 1) % len(CASES)]


def paper_line(axes: Axes, value: float | None, label: str = "the paper's bound") -> None:
    """A dashed line at the paper's value, if there is one."""
    if value is not None:
        axes.axhline(value, color=COLOURS["ink"], ls="--", lw=1, label=label)


@styled
def hour_axis(axes: Axes, day: Profiles) -> np.ndarray:
    """Label the x axis with hours, and return each step's place on it: the hour at its end."""
    hours = day.clock_h[0] + day.elapsed_h - day.elapsed_h[0] + day.duration_h
    clocks_change = not np.allclose((hours - day.duration_h) % 24, day.clock_h)
    axes.set_xlabel("Hours since midnight (the clocks change)" if clocks_change else "Hour")
    axes.xaxis.set_major_locator(mpl.ticker.MaxNLocator(7, steps=[1, 2, 4, 10], integer=True))
    return hours


def short(label: object, most: int = 16) -> str:
    """A label on one line, cut where it would crowd out its neighbours."""
    text = " ".join(str(label).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def amount(value: float, decimals: int = 0) -> str:
    """A number with `decimals` decimals, or more where it takes them to show two digits."""
    if abs(value) < 1e-6:  # the load flow's noise
        return "0"
    if abs(value) < 10:
        decimals = max(decimals, 1 - int(np.floor(np.log10(abs(value)))))
    return f"{value:,.{decimals}f}"


def label_axis(axis: Any, labels: Sequence[object], most: int = 12) -> None:
    """Name positions 0, 1, ... by `labels`, leaving some out if there are many."""
    ticks = range(0, len(labels), max(1, -(-len(labels) // most)))
    texts = [short(labels[tick]) for tick in ticks]
    upright = axis.axis_name == "y" or sum(len(text) + 1 for text in texts) <= 3.5 * most
    axis.set_ticks(ticks, texts, rotation=0 if upright else 90)


@styled
def plain_numbers(axis: Any) -> None:
    """Write a logarithmic axis's ticks as 200 and 0.01, not as powers."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.7:
        axis.set_major_locator(mpl.ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(mpl.ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(mpl.ticker.NullFormatter())


@styled
def legend_below(figure: Figure, axes: Axes) -> None:
    """One legend for the figure, from what `axes` holds, where it can cover no data."""
    handles, labels = axes.get_legend_handles_labels()
    crosses = [x for panel in figure.axes for x in panel.lines if x.get_label() == BREAKS_A_LIMIT]
    if crosses and BREAKS_A_LIMIT not in labels:
        handles, labels = [*handles, crosses[0]], [*labels, BREAKS_A_LIMIT]
    columns = len(labels) if sum(len(label) + 7 for label in labels) < 115 else -(-len(labels) // 2)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.3)
