"""Which column is the price, and what it comes to per MWh."""

import re

import numpy as np
import pandas as pd

from openpoint.io.series.names import CURRENCY, names_a_price, price_factor, words_of
from openpoint.model.columns import Column
from openpoint.model.errors import InputError, listing, warn
from openpoint.model.profiles import PRICE
from openpoint.model.validation import Report, clean_numbers

_MOST_PER_KWH = 5  # in any of the usual currencies
_SIGN = re.compile(CURRENCY.replace(r"\b", "").replace("eur|euro", "euro?"), re.IGNORECASE)


def without_currency(cells: pd.Series, report: Report) -> pd.Series:
    """Prices without their currency sign, if they all have the same."""
    texts = [cell for cell in cells.unique() if isinstance(cell, str) and re.search(r"\d", cell)]
    signs = {sign.casefold() for text in texts for sign in _SIGN.findall(text)}
    if len(signs) > 1:
        problem = f"the prices are in several currencies: {listing(sorted(signs))}"
        report.table(problem, "Convert them to one.", str(cells.name))
    bare = {text: re.sub(r"^([-−+])\s+", r"\1", _SIGN.sub("", text).strip()) for text in texts}
    return cells.map(lambda cell: bare.get(cell, cell)) if signs else cells


def _chosen(candidates: list[str], values: list[str], file: str) -> str | None:
    in_euro = [header for header in candidates if "eur" in words_of(header).split()]
    bare = {re.sub(CURRENCY, "", words_of(header)) for header in candidates}
    if len(candidates) > 1 and len(bare) == len(in_euro) == 1:
        warn(f"{file}: of one price in several currencies, '{in_euro[0]}' is taken")
        return in_euro[0]
    if len(candidates) <= 1:
        return next(iter(candidates), None)
    problem = f"there are several prices: {listing(map(repr, candidates), most=30)}"
    if len(candidates) == len(values):
        raise InputError(problem, f'Choose one, as in columns=["{candidates[0]}"].', file)
    warn(f"{file}: {problem}, and none is used. Choose with columns")
    return None


def price_column(described: dict[str, str], given: dict[str, str], file: str) -> str | None:
    """`described` is all that the file says about each column, and `given` the user's units."""
    candidates = [header for header, unit in given.items() if price_factor(unit)]
    candidates = candidates or [header for header in described if header == PRICE]
    candidates = candidates or [
        header for header, text in described.items() if header not in given and names_a_price(text)
    ]
    return _chosen(candidates, list(described), file)


def put_per_mwh(table: pd.DataFrame, header: str, unit: str, report: Report) -> None:
    """Make a column the price, unless it has no unit and is too small to be per MWh."""
    prices = clean_numbers(report, header, table[header], Column("number"))
    table[header] = prices = np.nan_to_num(prices, posinf=0, neginf=0)  # those are reported
    factor = price_factor(unit)
    if factor is None:
        small = abs(prices).max() <= _MOST_PER_KWH
        outcome = (
            "is too small to be per MWh, so it is not used" if small else "is taken as per MWh"
        )
        warn(
            f"{report.file}: the price '{header}' states no unit of energy, and {outcome}. "
            f'If it is per kWh, give units={{"{header}": "EUR/kWh"}} or "ct/kWh"'
        )
        if small:
            return
    del table[header]
    table[PRICE] = prices * (factor or 1)
