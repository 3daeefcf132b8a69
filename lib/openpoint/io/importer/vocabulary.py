"""What a header, a cell or a table's name means, by the lists in vocabulary.yml."""

import re
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from openpoint.io.tables.cells import UNITS

_BRACKETS = re.compile(r"[(\[{].*?[)\]}]")
_LONGEST_HEADER = 80
# What may be written in one word with the name of a table, as in "ieee33busdata".
_BEFORE = r"[a-z]*\d+(bus|node)?|data|all|my|new|old|net|sys|test|input|sym|feeder|[a-z]"
_AFTER = r"e?s|en|\d+|data?|daten|bar|info|list|tab(le)?|mat(rix)?|file|"
_AFTER += r"line|bus|node|unit|switch|erat(or|ion)"


class Meaning(NamedTuple):
    """`role` is our name for a column. Its values times `factor` are in our unit."""

    role: str
    unit: str = ""  # as written; empty if none is stated
    factor: float | None = 1.0  # None for per unit
    per_km: bool = False


SKIPPED = Meaning("_")


def words_of(text: Any) -> list[str]:
    plain = unicodedata.normalize("NFKD", str(text)).casefold()
    for sign, word in (("ω", " ohm"), ("μ", "u"), ("/", " per "), ("#", " no "), ("p.u", " pu")):
        plain = plain.replace(sign, word)
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


@cache
def vocabulary() -> dict[str, Any]:
    import yaml

    return yaml.safe_load(Path(__file__).with_name("vocabulary.yml").read_text("utf-8"))


def _listed(words: str) -> list[str]:
    return ["".join(words_of(word)) for word in words.split()]


def quantity_of(role: str) -> str:
    return vocabulary()["columns"].get(role, {}).get("quantity", "")


def _in_each_unit(role: str) -> list[Meaning]:
    quantity = quantity_of(role)
    units = UNITS.get(quantity, {})
    if quantity == "reactive":  # it is often written in the unit of another power
        units = units | UNITS["active"] | UNITS["apparent"]
    whole = [Meaning(role, unit, size) for unit, size in units.items() if unit.isalpha()]
    return whole + [
        Meaning(role, f"{each.unit} per {length}", each.factor / km, per_km=True)
        for each in whole
        for length, km in UNITS["length"].items()
        if each.factor and quantity in ("impedance", "admittance", "capacitance")
    ]


@cache
def _meanings() -> dict[str, Meaning]:
    """By every header that is understood, with its words run together."""
    bare, with_unit = dict[str, Meaning](), dict[str, Meaning]()
    for role, entry in vocabulary()["columns"].items():
        names = _listed(entry["names"])
        bare |= dict.fromkeys(names, Meaning(role))
        for meaning in _in_each_unit(role):
            unit = meaning.unit.replace(" ", "")
            spellings = {unit, f"per{unit}", unit.replace("ohmper", "per")}  # R/Ω, and R/km
            keys = [name + spelling for name in names for spelling in spellings]
            if meaning.unit in entry.get("alone", "").split():
                keys += [unit, f"load{unit}", f"demand{unit}"]
            for key in keys:
                with_unit.setdefault(key, meaning)
    return with_unit | bare


def _unless_contradicted(meaning: Meaning, spare_words: set[str]) -> Meaning | None:
    """The words that were passed over may matter: "load id" is no load, and nor is "S line"."""
    if quantity_of(meaning.role) and spare_words & {"no", "num", "number", "id", "name"}:
        return Meaning("label")
    is_power = quantity_of(meaning.role) in ("active", "reactive", "apparent")
    return None if is_power and spare_words & {"line", "branch"} else meaning


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning | None:
    if len(header) > _LONGEST_HEADER:
        return None
    meanings, fillers = _meanings(), vocabulary()["fillers"].split()
    words = words_of(header)
    numbered = [word for word in words if word not in fillers[:4]]  # "Line no." is a line
    needed = [word for word in words if word not in fillers]
    short = [word for word in needed if word not in ("load", "demand", "power")]
    for kept in (words, numbered, needed, short):
        if found := meanings.get("".join(kept)):
            return _unless_contradicted(found, {*words} - {*kept})
    for symbol in {"p", "q", "r", "x"} & {*needed}:  # "Reactance X"
        found = meanings.get("".join(word for word in needed if word != symbol))
        if found and found.role.startswith(f"{symbol}_"):
            return found
    # Brackets may hold a remark, as in "From (i)", but never a unit that was not understood.
    found = meaning_of(_BRACKETS.sub("", header)) if _BRACKETS.search(header) else None
    return found if found and not quantity_of(found.role) else None


def in_unit_of(header: str, role: str) -> Meaning:
    """A column that is known to be `role`, in the unit that its header states, if any."""
    found = meaning_of(header)
    if found and found.role == role:
        return found
    ending = "".join(words_of("".join(_BRACKETS.findall(header)[-1:]))) or "".join(
        words_of(header)[1:][-1:]
    )
    fitting = (each for each in _in_each_unit(role) if each.unit.replace(" ", "") == ending)
    return next(fitting, Meaning(role))


def meaning_in_list(name: str) -> Meaning | None:
    """One of our own names states no unit, which is left to the header and the options."""
    if name in ("_", ""):
        return SKIPPED
    return Meaning(name) if name in vocabulary()["columns"] else meaning_of(name)


def mentions(header: str, what: str) -> bool:
    """Whether a word of a header matches one of the patterns for `what`, such as "ratings"."""
    words = words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    pattern = "|".join(vocabulary()[what].split())
    return any(re.fullmatch(pattern, word) for word in [*words, "".join(words)])


@lru_cache(maxsize=4096)
def says(cell: Any, what: str) -> bool:
    """Whether a cell is one of the words for `what`, such as "closed"."""
    text = re.sub(r"[.,]0+$", "", str(cell))
    return text[:1] != "-" and "".join(words_of(text)) in _listed(vocabulary()["cells"][what])


def kind_by_name(name: str) -> str:
    """One of buses, branches, ties and generators; or nothing."""
    words = words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    for kind, stems in vocabulary()["tables"].items():
        for stem in _listed(stems):
            whole = rf"^({_BEFORE})?{stem}({_AFTER})*\d*$"
            # Chinese sets no spaces between its words.
            if any(re.search(whole if stem.isascii() else stem, word) for word in words):
                return kind
    return ""
