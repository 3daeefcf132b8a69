"""Progress for someone who is watching: in a terminal or a notebook, never in a pipe or a book."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
QUIET_VARIABLE = "OPENPOINT_QUIET"
_DELAY_S = 2.0
_shown: list[Any] = []  # the one bar, that of the outermost task


def is_watched() -> bool:
    if os.environ.get(QUIET_VARIABLE) or sys.stderr is None:
        return False
    return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()


@contextmanager
def progress(task: str, total: float | None = None) -> Iterator[Callable[[float], Any]]:
    """Gives a function that adds work done. A task within another only keeps that one's clock."""
    if threading.current_thread() is not threading.main_thread() or not (_shown or is_watched()):
        yield lambda done: None
    elif _shown:
        yield lambda done: _shown[0].update(0)
    else:
        from tqdm import tqdm

        layout = "{l_bar}{bar}| {elapsed}" if total else "{desc}: {elapsed}"
        options = {"delay": _DELAY_S, "leave": False, "miniters": 0, "bar_format": layout}
        with tqdm(desc=task, total=total, **options) as bar:
            _shown.append(bar)
            try:
                yield bar.update
            finally:
                _shown.clear()


def tracked(items: Iterable[Item], task: str, total: int | None = None) -> Iterator[Item]:
    """`items`, with `progress` through them."""
    with progress(task, len(items) if isinstance(items, Sized) else total) as advance:
        for item in items:
            yield item
            advance(1)
