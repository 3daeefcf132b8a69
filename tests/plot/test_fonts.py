import io

import matplotlib as mpl
import pytest

import openpoint as op
from openpoint import plot
from openpoint.plot import fonts
from openpoint.study.images import images_of

pytestmark = pytest.mark.filterwarnings("error")
STIX = f"{mpl.get_data_path()}/fonts/ttf/STIXGeneral.ttf"


@pytest.fixture(autouse=True)
def only_stix_is_installed(monkeypatch):
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: [__file__, STIX])
    fonts._fallbacks.cache_clear()
    yield
    fonts._fallbacks.cache_clear()


def drawing(label):
    net = op.read_network("example")
    return plot.draw_feeder(net.replace(branches=net.branches.rename(index={"T1": label})))


def test_an_installed_font_draws_what_the_default_lacks():
    figure = drawing("\N{MATHEMATICAL SCRIPT CAPITAL A}")
    figure.savefig(io.BytesIO())  # a missing glyph would warn
    images = images_of(figure)
    assert not images.lacks_font
    assert b"STIXGeneral" in images.svg


def test_without_a_font_the_text_is_left_to_the_browser():
    images = images_of(drawing("联络<线>"))
    assert images.lacks_font
    assert ">联络&lt;线&gt;</text>" in images.svg.decode()


def test_a_plain_call_still_warns_of_a_missing_font():
    with pytest.warns(UserWarning, match="Glyph"):
        drawing("线").savefig(io.BytesIO())
