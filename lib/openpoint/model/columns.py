"""The columns of a network's tables: their kinds, defaults and ranges."""

import math
from dataclasses import dataclass
from typing import Literal

NAN = math.nan
OPEN_ENDS = ("both", "from", "to")


@dataclass(frozen=True)
class Column:
    """`default` fills empty cells and absent columns; None means that a value must be given."""

    kind: Literal["label", "number", "state", "text"]
    default: float | bool | str | None = None
    sign: Literal["any", "positive", "non-negative"] = "any"
    required: bool = False  # the header must be there, even though cells may be empty
    # A user's file may have a column of its own by this name, or by one near it. Neither must
    # keep the file from opening, so a reader warns where it would otherwise refuse.
    lenient: bool = False


_SUPPLY_NUMBER = Column("number", NAN, "non-negative", lenient=True)
_NAME = Column("text", "", lenient=True)
_DEVICE_END = Column("text", "", lenient=True)  # `supply` checks the words, when it needs them


def _element(name: str) -> dict[str, Column]:
    return {
        name: Column("label"),
        "bus": Column("label"),
        "p_kw": Column("number"),
        "q_kvar": Column("number", 0.0),
        "profile": Column("text", ""),
        "q_profile": Column("text", "", lenient=True),  # of q_kvar, if that has one of its own
    }


# The first column of each table labels its rows.
TABLES: dict[str, dict[str, Column]] = {
    "buses": {
        "bus": Column("label"),
        "base_kv": Column("number", sign="positive"),
        "p_kw": Column("number"),
        "q_kvar": Column("number"),
        "source_v_pu": Column("number", NAN, "positive", required=True),
        "source_angle_deg": Column("number", 0.0),
        "profile": Column("text", ""),
        "v_min_pu": Column("number", NAN, "non-negative"),
        "v_max_pu": Column("number", NAN, "positive"),
        "shunt_kw": Column("number", 0.0),  # drawn at 1 pu, like a load
        "shunt_kvar": Column("number", 0.0),  # so a capacitor is negative
        "x": Column("number", NAN),
        "y": Column("number", NAN),
        "kv_unknown": Column("state", False, lenient=True),  # base_kv is then only a stand-in
        "customers": _SUPPLY_NUMBER,
        "approximated": Column("state", False, lenient=True),  # its owner's model is not balanced
    },
    "branches": {
        "branch": Column("label"),
        "from_bus": Column("label"),
        "to_bus": Column("label"),
        "r_ohm": Column("number", sign="non-negative"),  # at the to_bus voltage, like the rest
        "x_ohm": Column("number"),
        "closed": Column("state"),
        "switchable": Column("state", True),
        "in_service": Column("state", True),
        "max_a": Column("number", NAN, "positive"),
        "g_us": Column("number", 0.0, "non-negative"),  # whole branch, half at each end
        "b_us": Column("number", 0.0),
        "tap_ratio": Column("number", 1.0, "positive"),  # off-nominal, at the from_bus
        "shift_deg": Column("number", 0.0),  # by which the to_bus lags
        "open_end": Column("text", "both"),  # where the branch is cut when it is open
        "winding_ratio": Column("number", 1.0, "positive", lenient=True),  # tap_ratio at neutral
        "failures_per_year": _SUPPLY_NUMBER,
        "repair_h": _SUPPLY_NUMBER,
        "switching_h": _SUPPLY_NUMBER,
        "protection": _DEVICE_END,
        "disconnector": _DEVICE_END,
        "from_switch": Column("text", "", lenient=True),  # what the owner calls the device there
        "to_switch": Column("text", "", lenient=True),
        "name": _NAME,  # for people, beside the labels
        "from_switch_name": _NAME,
        "to_switch_name": _NAME,
        "length_km": _SUPPLY_NUMBER,  # only for failure rates: the ohms are the whole branch's
    },
    "loads": _element("load"),
    "generators": _element("generator"),
}
