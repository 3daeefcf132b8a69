"""What one cell says: nothing, a number, a unit, or that its row is a total."""

import re
import unicodedata
from typing import Any

import pandas as pd

EMPTY = {"", "-", "--", "–", "—", "/", "n/a", "n/e", "na", "nan", "null", "none", "<na>"}

_PER_UNIT = {"pu": None, "perunit": None, "标幺值": None}  # it has no fixed size
# By quantity: the spellings of each unit, and its size in the first one, which is ours.
UNITS: dict[str, dict[str, Any]] = {
    "active": {"kw": 1, "w": 1e-3, "mw": 1e3, "gw": 1e6, "kilowatt": 1, "kilowatts": 1}
    | {"квт": 1, "мвт": 1e3, "千瓦": 1, **_PER_UNIT},
    "reactive": {"kvar": 1, "var": 1e-3, "mvar": 1e3, "kvars": 1, "kilovar": 1, "kilovars": 1}
    | {"квар": 1, "мвар": 1e3, "千乏": 1, **_PER_UNIT},
    "apparent": {"kva": 1, "va": 1e-3, "mva": 1e3},
    "rating": {"kva": 1, "va": 1e-3, "mva": 1e3},
    "energy": {"kwh": 1, "wh": 1e-3, "mwh": 1e3, "gwh": 1e6},
    "impedance": {"ohm": 1, "ohms": 1, "mohm": 1e-3, "om": 1, "ом": 1, "欧": 1, "欧姆": 1}
    | _PER_UNIT,
    "admittance": {"us": 1, "microsiemens": 1, "ms": 1e3, "s": 1e6, **_PER_UNIT},
    "capacitance": {"nf": 1, "uf": 1e3},
    "length": {"km": 1, "m": 1e-3, "ft": 0.0003048, "kft": 0.3048}
    | dict.fromkeys(["mi", "mile", "miles"], 1.609344),
    "current": {"a": 1, "ka": 1e3, "amp": 1, "amps": 1, "amper": 1, "ampere": 1, "amperes": 1},
    "voltage": {"kv": 1, "v": 1e-3, "kilovolt": 1, "kilovolts": 1, "kvll": 1},
    "ratio": {"pu": 1, "perunit": 1, "%": 0.01},
    "angle": {"deg": 1, "degree": 1, "degrees": 1, "°": 1, "rad": 57.29577951308232},
    "time": {"h": 1, "hr": 1, "hrs": 1, "hour": 1, "hours": 1, "min": 1 / 60},
}
_SPELLINGS = {spelling for sizes in UNITS.values() for spelling in sizes}
_BY_OUR_UNIT = {next(iter(sizes)): sizes for sizes in UNITS.values()}
_A_YEAR = re.compile(r"(1|f|faults?|failures?)?(/|per)(y|yr|year|a)")
_PER_SOMETHING = re.compile(r".*/([km]?wh|km|m2|s|h|a|y|yr|year)")

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \u00a0\u202f]*(?:[eE][-+]?\d+)?")
_TOTAL = re.compile(
    r"(grand_|sub_?)?(totals?|totale|totaal|totalt|sum|summe|summa|suma|somme|gesamt|razem|celkem"
    r"|итого|всего|合计|总计|合計|σ|min|max|minimum|maximum|mean|average|avg|(off_)?peak)(_.*)?"
)


def header_key(cell: Any) -> str:
    """A header without its case, spaces and punctuation: " P (kW)" is p_kw."""
    return re.sub(r"[\W_]+", "_", str(cell).casefold()).strip("_")


def are_empty(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind != "O":
        return cells.isna()
    return cells.isna() | cells.astype(str).str.casefold().isin(EMPTY)


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number, in any convention."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell))
    return pd.api.types.is_number(cell) and not isinstance(cell, bool)


def names_a_total(cell: Any) -> bool:
    """Whether a cell heads a row that sums up the others."""
    return bool(_TOTAL.fullmatch(header_key(cell)))


def unit_key(cell: Any) -> str:
    """A unit without its case, brackets and stops: "[p.u.]" is pu. Empty for a dash."""
    text = unicodedata.normalize("NFKC", str(cell)).casefold()
    text = re.sub(r"^in |[\s.()\[\]]", "", text).replace("ω", "ohm").replace("μ", "u")
    return "" if text in EMPTY else text


def is_unit(cell: Any) -> bool:
    unit = unit_key(cell)
    return unit in _SPELLINGS or bool(_A_YEAR.fullmatch(unit) or _PER_SOMETHING.fullmatch(unit))


def agrees(ours: str, cell: Any) -> bool:
    """Whether a cell says nothing against `ours`, the last word of one of our columns."""
    if not (unit := unit_key(cell)):
        return True
    if ours == "year":
        return bool(_A_YEAR.fullmatch(unit))
    return ours not in _BY_OUR_UNIT or _BY_OUR_UNIT[ours].get(unit) == 1
