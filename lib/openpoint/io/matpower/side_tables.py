"""PowerModels' side tables: more columns for the rows of a matrix, named by %column_names%."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from openpoint.io.matpower.columns import COLUMNS
from openpoint.model.errors import InputError

_READ = {
    "is_switch": "is_switch",
    "switchable": "is_switch",
    "is_switchable": "is_switch",
    "z_branch_start": "z_branch_start",
}
# Left unread, a column of such a name would probably change the answer.
_STATE = re.compile(r"switch|status|closed|open|z_branch")
_END_SHUNTS = {"g_fr", "g_to", "b_fr", "b_to"}
_CURE = (
    "Write what it says into the case's own matrices, and give switches in a table of the columns "
    "is_switch and z_branch_start, a row for each branch. Deleting it would change the answer."
)


def read_side_tables(
    fields: Mapping[str, Any], column_names: Mapping[str, list[str]], file: str
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Whichever there are of is_switch and z_branch_start, and each table's unused columns."""
    found: dict[str, np.ndarray] = {}
    unused: dict[str, list[str]] = {}
    for field, names in column_names.items():
        owner = field.partition("_")[0]
        has_switches = field != "ne_branch" and not _READ.keys().isdisjoint(names)
        if field in COLUMNS or not (owner in COLUMNS or has_switches):
            continue
        table = pd.DataFrame(fields[field] if np.ndim(fields.get(field, 0)) == 2 else [])
        rows = len(fields["branch" if has_switches else owner])
        if table.shape != (rows, len(names)):
            if not any(_STATE.search(name) for name in names):
                continue
            problem = f"mpc.{field} should have {rows} rows and its {len(names)} named columns"
            raise InputError(problem, "Write it out in full, in plain numbers.", file)
        unused[field] = [name for name in names if name not in _READ]
        standard = COLUMNS.get(owner, "").lower().split()[2:11]
        for name, (_, cells) in zip(names, table.items(), strict=True):
            if name in _READ and (_READ[name] in found or not cells.isin([0, 1]).all()):
                problem = f"mpc.{field}: {name} must be given once, as 0 or 1 in each row"
                raise InputError(problem, "Correct it.", file)
            if name in _READ:
                found[_READ[name]] = (cells == 1).to_numpy()
            elif name in _END_SHUNTS and (cells == 0).all():
                continue
            elif _STATE.search(name) or name in _END_SHUNTS or name in standard:
                problem = f"the column {name} of mpc.{field} is not modelled"
                raise InputError(problem, _CURE, file)
    return found, unused
