"""What a column's name says: what it measures, and in which unit."""

import re
from pathlib import Path

import yaml

from openpoint.io.tables.cells import UNITS, header_key
from openpoint.model.profiles import PRICE

_OURS = {name: name for name in ("time", "hour", "date", "duration_h", PRICE)}
_OURS |= dict.fromkeys(("timestamp", "datetime", "date_time"), "time")
HOUR_KEYS = ("hour", "hours", "hour_ending", "hourending", "hour_beginning", "hr", "he")
HOUR_KEYS += ("stunde", "hora", "heure", "ora", "uur")  # type: ignore[assignment]

# An energy is that of one step, and becomes a power as it is read.
POWER_IN_KW = {unit: kw for unit, kw in (UNITS["active"] | UNITS["energy"]).items() if kw}
CURRENCY = r"[€$£¥₹₽]|\b(?:eur|euro|usd|gbp|chf|dkk|nok|sek|kr|pln|zł|czk|huf|ron|aud|cad|cny)\b"
_HUNDREDTH = r"¢|\b(?:cts?|c|cents?|eurocents?|p|pence|[øöo]re|rp|gr|snt)\b"
WORDS = yaml.safe_load(Path(__file__).with_suffix(".yml").read_text("utf-8"))


def _any_of(patterns: str) -> str:
    return f"(?:{'|'.join(patterns.split())})"


def _pattern(words: str = "(?!)", anywhere: str = "(?!)") -> str:
    """For whole words, and for compounds of which every part is known."""
    qualifiers = _any_of(WORDS["qualifiers"])
    return rf"\b{qualifiers}*{_any_of(words)}s?{qualifiers}*\b|{anywhere}"


_KINDS = {kind: _pattern(**lists) for kind, lists in WORDS["kinds"].items()}
_PRICE = _KINDS["price"]
_KINDS["price"] += rf"|{_KINDS.pop('tariff')}|(?:{CURRENCY})(?:$| (?:per )?[km]wh)"
_NO_POWER = _any_of(WORDS["no_power"])


def counter_key(header: object) -> str:
    """The key of a header that may count hours, without a remark such as its zone."""
    return header_key(re.sub(r"[(\[].*", "", str(header)))


def our_name(header: object) -> str:
    """A header, in our spelling if it is one of our columns."""
    return _OURS.get(header_key(header), str(header).strip())


def words_of(name: str) -> str:
    """A name in lower case and in words: "SpotPriceEUR_2" is "spot price eur 2"."""
    name = re.sub(r"(?i)(?<![a-z])[kmg]wh?(?![a-z])", lambda unit: unit[0].lower(), name)
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name).casefold()
    return " ".join(re.findall(r"[^\W_]+|[€$£¥₹₽¢]", apart))


def kind_of(name: str) -> str | None:
    """What a name speaks of, such as price, pv, wind or load. None if it says nothing."""
    words = words_of(name)
    kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), None)
    return "other" if re.search(_NO_POWER, words) else kind


def mentions_load(name: str) -> bool:
    return bool(re.search(_KINDS["load"], words_of(name)))


def names_a_price(name: str) -> bool:
    """Stricter than `kind_of`, since a load may well be named after its tariff."""
    money_per_energy = rf"(?:{CURRENCY}|\b(?:cts?|cents?)\b|¢) (?:per )?[km]wh"
    in_money = re.search(rf"[(\[](?:{CURRENCY})[)\]]", name.casefold())
    return bool(in_money or re.search(rf"{_PRICE}|{money_per_energy}", words_of(name)))


def price_factor(unit: str) -> float | None:
    """What turns a price in this unit into one per MWh. None unless it is per kWh or MWh."""
    words = words_of(unit)
    energy = re.search(r"\b([km])wh\b", words)
    if not energy or words == energy[0]:
        return None
    in_hundredths = re.search(rf"(?:{_HUNDREDTH}) (?:eur |€ )?(?:per )?[km]wh", words)
    return {"k": 1000, "m": 1}[energy[1]] / (100 if in_hundredths else 1)


def power_unit(name: str) -> str | None:
    """The unit of power or energy that a name states, as in "Load [MW]" or "load_kw"."""
    unit = re.search(r"(?i)(?<![a-z/])([kmg]wh?|wh|(?<=[(\[])w)(?![a-z/])", name)
    return unit[1] if unit else None
