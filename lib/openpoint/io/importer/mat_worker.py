"""Run as a program, since a damaged .mat file can crash scipy: write its variables as .npz.

Its arguments are the file and the limits on bytes unpacked, and on a matrix's rows and cells.
"""

import io
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

_COMPRESSED = 15  # the tag of such an element


def _check_unpacked_size(data: bytes, most: int) -> None:
    order, at, room = "<" if data[126:128] == b"IM" else ">", 128, most
    while data[:6] == b"MATLAB" and at + 8 <= len(data):
        tag, size = struct.unpack_from(f"{order}II", data, at)
        unpacker, packed = zlib.decompressobj(), data[at + 8 : at + 8 + size]
        while tag == _COMPRESSED and packed and not unpacker.eof:
            room -= len(unpacker.decompress(packed, 2**24))
            packed = unpacker.unconsumed_tail
            if room < 0:
                sys.exit(f"it unpacks beyond the limit of {most >> 20} MB")
        at += 8 + size


def _flattened(name: str, value: Any, rows: int, cells: int) -> Iterator[tuple[str, np.ndarray]]:
    """What is no matrix of numbers is kept by name only."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item(), rows, cells)
    elif value.dtype.kind in "biufc" and value.ndim == 2:
        if value.size > cells or len(value) > rows:
            sys.exit(f"{name} exceeds the limit of {rows:,} rows or {cells:,} cells")
        yield name, value * 1.0
    elif value.size:
        yield name, np.array(["other"])


def main(file: str, most_bytes: int, rows: int, cells: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # a damaged size can ask for any memory
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (16 * most_bytes, 16 * most_bytes))
    data = Path(file).read_bytes()
    _check_unpacked_size(data, most_bytes)
    found: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(data)).items():
        found |= {f"/{key}": matrix for key, matrix in _flattened(name, value, rows, cells)}
        if sum(matrix.nbytes for matrix in found.values()) > most_bytes:
            sys.exit(f"it unpacks beyond the limit of {most_bytes >> 20} MB")
    with open("result", "wb") as result:
        np.savez(result, **found)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
