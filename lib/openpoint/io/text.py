"""From the bytes of a file to its text."""

import codecs
import re
import sys
from pathlib import Path

from openpoint.model.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_RARE_IN_CENTRAL_EUROPE = "àÀåÅ"


def print_anywhere(text: str) -> None:
    """Print, with an escape for each character that the terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    line = f"{text}\n".encode(encoding, "backslashreplace").decode(encoding)
    print(line, end="", flush=True)  # in one write, since threads print too


def read_bytes(path: Path) -> bytes:
    """The file's content, if it is a file and of a size that can be read."""
    try:
        if not path.is_file():
            raise InputError("there is no such file", "Check the path.", str(path))
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            problem = f"{size >> 20:,} MB exceed the limit of {MAX_FILE_BYTES >> 20} MB for a file"
            raise InputError(problem, "Split it.", str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from error


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > head[1 - offset :: 2].count(0):
            return encoding
    return None


def _western(data: bytes, path: Path) -> str:
    """Read a Windows code page, where the likely ones agree on what it says."""
    for run in re.finditer(rb"[\x80-\xff]+", data):
        west, central = (run[0].decode(page, "replace") for page in ("cp1252", "cp1250"))
        agree = all(
            a != "\ufffd" and (a == b or a in _RARE_IN_CENTRAL_EUROPE)
            for a, b in zip(west, central, strict=True)
        )
        # Cyrillic or Greek text is high bytes throughout; an accent stands among plain letters.
        neighbours = data[max(run.start() - 1, 0) : run.end() + 1]
        accent = len(west) <= 3 and re.search(rb"[A-Za-z]", neighbours)
        if not agree or not (accent or not any(letter.isalpha() for letter in west)):
            raise InputError(
                f"the text is not UTF-8, and its encoding (code page) is ambiguous: it reads "
                f"'{west[:20]}' in cp1252 and '{run[0].decode('cp1251', 'replace')[:20]}' in "
                f"cp1251, and cp1250 may be meant",
                'Save it as UTF-8, or give encoding="cp1252" or the one that is right.',
                str(path),
                data.count(b"\n", 0, run.start()) + 1,
            )
    return data.decode("cp1252")


def read_text(path: Path, encoding: str | None = None, lenient: bool = False) -> str:
    """Decode a file. `lenient` is for formats in which only comments may be beyond ASCII."""
    data = read_bytes(path)
    known = _marked_encoding(data)
    try:
        try:
            text = data.decode(known or "utf-8", "replace" if lenient else "strict")
        except UnicodeDecodeError:
            if known:
                raise
            text = data.decode(encoding) if encoding else _western(data, path)
    except (UnicodeDecodeError, LookupError) as error:
        cure = "Save it as UTF-8, or give the right encoding."
        raise InputError(f"cannot be decoded: {error}", cure, str(path)) from error
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as CSV or xlsx.", str(path))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
