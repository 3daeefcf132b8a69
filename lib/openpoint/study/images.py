"""A figure as the files that the book publishes."""

import io
import warnings
from dataclasses import dataclass

import matplotlib as mpl
from matplotlib.figure import Figure

from openpoint.plot.fonts import find_fonts
from openpoint.plot.style import styled

_DPI = 150


@dataclass(frozen=True)
class Images:
    """If the PNG `lacks_font` for some label, the SVG keeps its text for the browser to draw."""

    png: bytes
    svg: bytes
    lacks_font: bool


@styled
def images_of(figure: Figure) -> Images:
    png, svg, lacks_font = io.BytesIO(), io.BytesIO(), bool(find_fonts(figure))
    text_as = {"svg.fonttype": "none" if lacks_font else "path"}
    with warnings.catch_warnings(), mpl.rc_context(text_as):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each character
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
        figure.set_layout_engine(None)  # the layout is settled, and takes half the time
        figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Date": None})
    return Images(png.getvalue(), svg.getvalue(), lacks_font)
