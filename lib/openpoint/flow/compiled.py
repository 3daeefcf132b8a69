"""How hot loops are compiled, and how they are spread over threads."""

import gc
import sys
import warnings
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from openpoint.model.progress import is_watched, tracked
from openpoint.model.sources import file_of, modules_behind

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}


def _checksum(kernel: Callable[..., Any]) -> int:
    """numba's cache watches only a kernel's own file. So its name gets a checksum of every file
    from which it takes a function, a constant or the type of an argument."""
    modules = modules_behind(kernel.__module__, kernel.__name__)
    return zlib.crc32(b"".join(file_of(module).read_bytes() for module in modules))


@cache
def _hint_at_cache() -> None:
    warnings.warn(
        "openpoint has nowhere to keep its compiled code, so every process compiles it anew. "
        "Set NUMBA_CACHE_DIR to a writable folder",
        RuntimeWarning,
        stacklevel=1,
    )


def _is_ours(happening: event.Event) -> bool:
    return (happening.data["dispatcher"].py_func.__module__ or "").startswith("openpoint.")


class _Announcer(event.Listener):
    """Says once why the first call takes long. numba reports only what it finds in no cache."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        if _is_ours(happening) and not self.said and is_watched():
            self.said = True
            print("openpoint is compiling, as it does once for each kind of call.", file=sys.stderr)

    def on_end(self, happening: event.Event) -> None:
        """Nothing to say then."""


class _CollectorPause(event.Listener):
    """Compiling makes millions of small objects, and searching them for garbage as they come takes
    a sixth of its time. So Python's collector rests until one of our kernels is finished."""

    paused_for: Any = None

    def on_start(self, happening: event.Event) -> None:
        if _is_ours(happening) and gc.isenabled():
            self.paused_for = happening.data["dispatcher"]
            gc.disable()

    def on_end(self, happening: event.Event) -> None:
        if happening.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Announcer())
event.register("numba:compile", _CollectorPause())


def compiled(function: Function) -> Function:
    """Compile with numba: cached, free of the GIL, and with NaN and infinity left intact."""
    function.__qualname__ += f"_{_checksum(function):08x}"
    options = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": True, **_ARITHMETIC}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install, and no writable home
        _hint_at_cache()
        return numba.njit(**options)(function)


def compiled_within(function: Function) -> Function:
    """For a function that only compiled code calls, and that neither makes nor returns an array.

    It is inlined, and counts no references to its arrays. With that counting, a helper that is
    given the whole `Grid` for each bus would double the time of a load flow.
    """
    return register_jitable(forceinline=True, _nrt=False, **_ARITHMETIC)(function)


def lacks_cache(kernel: Any) -> bool:
    """Whether a `compiled` function has a place for its cache, and nothing in it yet."""
    folder = getattr(getattr(kernel, "stats", None), "cache_path", None)
    return bool(folder) and not any(Path(str(folder)).glob(f"*.{kernel.__qualname__}-*.nbi"))


def default_threads() -> int:
    """NUMBA_NUM_THREADS if it is set, or else the cores that this process may use."""
    return numba.config.NUMBA_NUM_THREADS


def in_parallel(job: Callable[[Any], Result], items: Iterable[Any], threads: int) -> list[Result]:
    """`job` of each item, in order. Jobs share nothing, so the thread count changes no result.

    Even one thread is not the caller's, which so stays free to hear Ctrl-C.
    """
    items = list(items)
    if len(items) < 2:
        return [job(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(tracked(pool.map(job, items), "Solving", len(items)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
