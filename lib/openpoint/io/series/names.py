"""What a column's name says: what it measures, and in which unit."""

from __future__ import annotations

import re

# An energy is that of one step, and becomes a power as it is read.
POWER_IN_KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
SHARES = {"pu": 1.0, "%": 100.0}
CURRENCY = r"[€$£¥₹₽]|\b(?:eur|euro|usd|gbp|chf|dkk|nok|sek|kr|pln|zł|czk|huf|ron|aud|cad|cny)\b"
_HUNDREDTH = r"¢|\b(?:cts?|c|cents?|eurocents?|p|pence|[øöo]re|rp|gr|snt)\b"
_PRICE = r"price|preis|prijs|pris\b|\b(?:prix|precio|prezzo|cena|hinta|lmp)\b|电价"
# The first that fits is taken, so that neither "load price" nor "PV load" passes for a load.
_KINDS = {
    "price": rf"{_PRICE}|{CURRENCY}|\b(?:tariffs?|tarif|costs?|spot|elspot|epex|tou)\b",
    "weather": r"temperat|\b(?:temp|speed|humidity)\b",
    "pv": r"pv|solar|photo|sun(?!day)|irradia|\bghi\b|光伏",
    "wind": r"wind|\bwp|\bwt\b|shore\b|风电",
    "generation": r"generat|renewable|erzeugung|\b(?:gen|dg|production|hydro|chp|export|feed in)\b",
    "load": r"load|demand|consum|verbrauch|\b(?:last|lastgang|carga|import)\b|负荷",
    "consumers": r"home|house|resident|domestic|commerc|industr|business|shop|office|farm|agri"
    r"|rural|urban|mixed|\b[hgl] \d\b",
    "other": r"\b(?:index|id|year|month|day|weekday|step|co 2|soc|voltage)\b",
}


def words_of(name: str) -> str:
    """A name in lower case and in words: "SpotPriceEUR_2" is "spot price eur 2"."""
    name = re.sub(r"(?i)(?<![a-z])[kmg]wh?(?![a-z])", lambda unit: unit[0].lower(), name)
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name).casefold()
    return " ".join(re.findall(r"[^\W_]+|[€$£¥₹₽¢]", apart))


def kind_of(name: str) -> str | None:
    """What a name speaks of, such as price, pv, wind or load. None if it says nothing."""
    words = words_of(name)
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), None)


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
