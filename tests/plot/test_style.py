"""Our style applies to our figures, whole, and to nothing else."""

import io

import matplotlib as mpl
import pytest

import openpoint as op
from openpoint import plot
from openpoint.study.images import images_of

THEIRS = {
    "axes.facecolor": "black",
    "font.family": "serif",
    "legend.labelcolor": "white",
    "lines.linestyle": ":",
    "patch.antialiased": False,
    "savefig.bbox": "tight",
    "savefig.transparent": True,
    "text.color": "white",
    "text.usetex": True,
    "xtick.labelcolor": "white",
}


def of_our_own_making():
    net, day = op.read_network("example"), op.read_profiles("example")
    return plot.load_and_generation(op.load_flow(net, day))


def a_drawing():
    return plot.draw_feeder(op.read_network("example"))


def from_the_parts():
    figure, axes = plot.panels(height=2)
    axes.plot([1, 2], label="$a_b_c$")
    axes.set(title="Title", xlabel="x")
    figure.legend()
    return figure


def pictures(figure):
    saved = io.BytesIO()
    figure.savefig(saved, format="png")
    return saved.getvalue(), images_of(figure)


@pytest.mark.parametrize("draw", [of_our_own_making, a_drawing, from_the_parts])
def test_a_users_settings_neither_reach_a_figure_nor_are_changed(draw):
    ours = pictures(draw())
    with mpl.rc_context(THEIRS):
        before = mpl.rcParams.copy()
        assert pictures(draw()) == ours
        changed = [k for k in before if k != "backend" and before[k] != mpl.rcParams[k]]
        assert changed == []


def test_every_function_that_makes_a_figure_is_styled():
    functions = [getattr(plot, name) for name in plot.__all__]
    drawing = [f for f in functions if getattr(f, "__annotations__", {}).get("return") == "Figure"]
    assert len(drawing) > 25
    assert [f.__name__ for f in drawing if not hasattr(f, "__wrapped__")] == []
