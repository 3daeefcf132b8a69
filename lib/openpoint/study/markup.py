"""HTML for computed prose, figures and tables. Everything given is text, never markup."""

import base64
import html
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from itertools import chain, repeat, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from openpoint.plot.style import WIDTH_IN

# These classes keep MathJax, in the book and in JupyterLab, off a label such as $x$.
_PLAIN = "tex2jax_ignore mathjax_ignore"
_MOST_ROWS = 40
_TEXT_WIDTH = 80
_NUMBER = re.compile(r"(at most |about )?[-+]?[\d,.]+(e\+\d+)?|inf|yes|no|none|")

NOTHING = '<span class="nothing"></span>'

Digits = int | Mapping[str, int] | None


def escaped(text: object) -> str:
    return html.escape(str(text))


def as_text(markup: str) -> str:
    """The words of some HTML, with each table in columns. What needs a script has none."""
    if "<script" in markup:
        return "[This is interactive, and is shown only in HTML.]"

    def words(piece: str) -> str:
        return html.unescape(re.sub(r"<[^>]*>", "", piece))

    def in_columns(table: str) -> str:
        rows = re.findall(r"<tr.*?</tr>", table, re.DOTALL)
        cells = [list(map(words, re.findall(r"<t[hd].*?</t[hd]>", row, re.DOTALL))) for row in rows]
        widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    pieces = re.split(r"(<table.*?</table>)", markup, flags=re.DOTALL)
    texts = (
        in_columns(piece)
        if piece.startswith("<table")
        else textwrap.fill(words(piece), _TEXT_WIDTH)
        for piece in pieces
    )
    return "\n".join(filter(None, texts))


def paragraph(text: str, kind: str = "computed") -> str:
    return f'<p class="{kind} {_PLAIN}">{escaped(text)}</p>'


def bullets(items: Iterable[str], kind: str) -> str:
    """A list of items that are HTML already."""
    return f'<ul class="{kind} {_PLAIN}">{"".join(f"<li>{item}</li>" for item in items)}</ul>'


def link(target: str, text: str, download: bool = False) -> str:
    return f'<a href="{escaped(target)}"{" download" if download else ""}>{escaped(text)}</a>'


def figure(
    image: bytes, kind: str, title: str, caption: str, alt: str, width_in: float, anchor: str = ""
) -> str:
    """`kind` is the image's type: "png" or "svg+xml"."""
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    # A drawing wider than the page scrolls sideways, since shrinking it would lose the labels.
    style = f"width:{100 * width_in / WIDTH_IN:.0f}%;max-width:none"
    return (
        f'<figure id="{escaped(anchor)}" class="result {_PLAIN}">'
        '<div style="overflow-x:auto" tabindex="0">'
        f'<img class="dark-light" src="{source}" alt="{escaped(alt)}" style="{style}"></div>'
        f"<figcaption><b>{escaped(title)}</b> {escaped(caption)}</figcaption></figure>"
    )


def _decimals(column: pd.Series) -> int:
    """Enough for four digits of a typical value, or fewer if that shows every value in full."""
    sizes = np.array([abs(v) for v in column if isinstance(v, float) and 1e-9 < abs(v) < math.inf])
    if not len(sizes):
        return 0
    enough = int(np.clip(3 - np.floor(np.log10(np.median(sizes))), 0, 6))
    return next((d for d in range(enough) if (abs(sizes.round(d) - sizes) < 1e-9).all()), enough)


def _text(value: Any, decimals: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    return (
        f"{round(value, decimals) + 0.0:,.{decimals}f}" if isinstance(value, float) else str(value)
    )


def grid(
    head: Iterable[str],
    rows: Iterable[str],
    caption: str,
    kind: str = "results",
    anchors: Iterable[str] = (),
) -> str:
    """A table of header cells and rows that are HTML already. A link can lead to a row's anchor."""
    starts = chain((f'<tr id="{escaped(anchor)}">' for anchor in anchors), repeat("<tr>"))
    body = "".join(f"{start}{row}</tr>" for row, start in zip(rows, starts, strict=False))
    return (
        f'<div class="result {_PLAIN}"><p class="legend">{escaped(caption)}</p>'
        f'<div style="overflow-x:auto" tabindex="0"><table class="{kind}">'
        f"<thead><tr>{''.join(head)}</tr></thead><tbody>{body}</tbody></table></div></div>"
    )


def table(
    frame: pd.DataFrame,
    caption: str,
    digits: Digits = None,
    most: int = _MOST_ROWS,
    anchors: Iterable[str] = (),
) -> str:
    """The first `most` rows. `digits` is the decimals for all columns, or for some by name."""
    head, columns = [], []
    for name, column in frame.head(most).items():
        decimals = digits.get(name) if isinstance(digits, Mapping) else digits
        decimals = _decimals(column) if decimals is None else decimals
        texts = [_text(value, decimals) for value in column.astype(object)]
        numeric = all(_NUMBER.fullmatch(text) for text in texts) and column.dtype != bool
        kind = ' class="number"' if numeric else ""
        head.append(f"<th{kind}>{escaped(name)}</th>")
        columns.append([f"<td{kind}>{escaped(text)}</td>" for text in texts])
    if frame.empty:
        caption += " It has no rows."
    if len(frame) > most:
        caption += f" The first {most} of {len(frame):,} rows; the download has all."
    return grid(head, map("".join, zip(*columns, strict=True)), caption, anchors=anchors)
