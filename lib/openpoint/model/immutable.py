"""The base of networks, profiles and results: read-only, with a summary for notebooks."""

import html
from typing import Any

import numpy as np
import pandas as pd

APPROXIMATION = (
    'a balanced approximation of its owner\'s circuit. Losses, limits and the word "optimal" hold '
    "for the balanced model alone, so check an answer with openpoint verify"
)


def read_only(array: np.ndarray) -> np.ndarray:
    """Lock `array` against writing, and return it."""
    array.flags.writeable = False
    return array


class Immutable:
    """Attributes are set once, and public tables are handed out as copies."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed")

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        stored = name[0] != "_" and name in object.__getattribute__(self, "__dict__")
        return value.copy() if stored and isinstance(value, pd.Series | pd.DataFrame) else value

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def _summary(self) -> dict[str, str]:
        raise NotImplementedError

    @property
    def approximated(self) -> bool:
        """Whether the network behind this is a balanced approximation of its owner's model."""
        behind = (self.__dict__.get(name) for name in ("network", "flow"))
        return any(part is not None and part.approximated for part in behind)

    def _lines(self) -> dict[str, str]:
        return self._summary() | ({"model": APPROXIMATION} if self.approximated else {})

    def __repr__(self) -> str:
        lines = [f"  {name}: {value}" for name, value in self._lines().items()]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in self._lines().items()
        )
        # The classes keep a label such as $x$ from being typeset.
        return (
            '<table class="dataframe tex2jax_ignore mathjax_ignore">'
            f'<caption style="caption-side:top">{type(self).__name__}</caption>{rows}</table>'
        )
