"""What an import keeps beside a network's tables: its own profiles, and its owner's model."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from openpoint.io.tables.write import csv_bytes

PROFILES = "profiles.csv"
FOLDER = "original"
_MODELS = ("circuit.dss", "net.json")


def write_beside(folder: Path, profiles: pd.DataFrame | None, model: Mapping[str, bytes]) -> None:
    if profiles is not None:
        (folder / PROFILES).write_bytes(csv_bytes(profiles, float_format="%.12g"))
    for name, content in model.items():
        (folder / FOLDER).mkdir(exist_ok=True)
        (folder / FOLDER / name).write_bytes(content)


def original_in(folder: Path) -> Path | None:
    """The copy of the model from which a folder of tables was imported, if it has one."""
    return next((path for name in _MODELS if (path := folder / FOLDER / name).is_file()), None)
