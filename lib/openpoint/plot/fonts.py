"""Fonts for labels in a script that matplotlib's own font lacks, such as Chinese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

FAMILY = "DejaVu Sans"  # it comes with matplotlib


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    font = font_manager.get_font(path)
    return frozenset(c for c in characters if not font.get_char_index(ord(c)))


@cache
def _fallbacks(characters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Installed families that hold `characters`, and the characters that none holds."""
    families = []
    # The files themselves, since matplotlib's own list misses a font that was installed later.
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):  # a damaged file, or a font of bitmaps
            if characters and (rest := _lacking(path, characters)) != characters:
                font_manager.fontManager.addfont(path)
                families.append(font_manager.get_font(path).family_name)
                characters = rest
    return families, characters


def find_fonts(figure: Figure) -> frozenset[str]:
    """Give the figure's text the fonts that it needs. Returns the characters that have none."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    used = frozenset(c for text in texts for c in text.get_text() if not c.isspace())
    if not (foreign := _lacking(font_manager.findfont(FAMILY), used)):
        return foreign
    families, missing = _fallbacks(foreign)
    for text in texts:
        text.set_fontfamily([FAMILY, *families, "sans-serif"])
    return missing
