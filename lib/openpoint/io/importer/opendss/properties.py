"""Which of an element's properties the importer knows, by the lists in properties.yml."""

from collections.abc import Iterator
from pathlib import Path

import yaml

from openpoint.io.importer.opendss.elements import Element, kind_of

GENERATORS = ("generator", "pvsystem", "storage")
PROTECTION = ("fuse", "relay", "recloser")
METERS = ("energymeter", "monitor", "sensor")
_KNOWN = yaml.safe_load(Path(__file__).with_suffix(".yml").read_text("utf-8"))
HARMLESS = {
    kind: f"{_KNOWN['harmless_anywhere']} {own}".split() for kind, own in _KNOWN["harmless"].items()
}
CONTROLS = _KNOWN["controls"].split()
_NOT_SET = ("", "0", "no", "false", "[]")


def unknown(element: Element) -> Iterator[str]:
    """What an element has that is neither harmless nor modelled, in words."""
    kind, values = kind_of(element), element["properties"]
    modelled = _KNOWN["modelled"].get(kind, "").split()
    if kind not in (*HARMLESS, *METERS, *CONTROLS):
        yield "this kind of element"
    for name, value in values.items():  # such as one that a later OpenDSS has added
        if name not in modelled and value.strip().lower() not in _NOT_SET:
            yield f"the property {name}"
    if values.get("controlmode", "").lower() == "gfm":
        yield "an inverter that forms the grid"
    if not values.get("sequence", "positive").lower().startswith("pos"):
        yield "a source that is not of the positive sequence"
