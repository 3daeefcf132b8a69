"""Hand a script to OpenDSS one line at a time, so that it can neither write nor run anything."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# What builds or solves a circuit, or chooses the element to edit. In the source of DSS C-API 0.14,
# every other command only reports, or writes a file, or runs a program.
_RUN = """new edit more m ~ select solve enable disable reset set open close clear clearall init
    calcvoltagebases setkvbase buildy allocateloads buscoords latlongcoords setbusxy makebuslist
    makeposseq reduce interpolate rotate reconductor setloadandgenkv rephase batchedit var remove
    reprocessbuses sample next connect disconnect capacity obfuscate updatestorage cleanup ? get
    finishtimestep _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect
    _solvepflow"""
# These do what another command does, and then only write a report or start threads.
_RUN_AS = {"estimate": "allocateloads", "solveall": "solve"}
_VALUE = r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|(?:\(\w*\)|[^\s,)\]}"'])+)"""
_CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|(?!\s//)[^!])*""")  # all before a comment
# A property may be cut short, as csv for csvfile. One letter, such as d, may stand for another.
_FILE_PROPERTY = r"file|cs(?:v\w*)?|sn(?:g\w*)?|db(?:l\w*)?|pq(?:c\w*)?|[csd](?=\s*=\s*\W?[a-z])"
_FILE = re.compile(rf"(\b(?:{_FILE_PROPERTY})\s*=\s*){_VALUE}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bdat\w*\s*=\s*{_VALUE}", re.IGNORECASE)
_LIBRARY = re.compile(r"\b(userm\w*|shaftm\w*|dynadl\w*)\s*=", re.IGNORECASE)
_QUOTES = "\"'()[]{}"
_MOST_NESTING = 30
_NO_CHARACTER = re.compile("[\udc80-\udcff]")  # a byte that the encoding has no meaning for
_WORD = re.compile(r"[^\s=.,\"'()]+")


class Refusal(Exception):
    """Its arguments are the problem, the file and the line."""


def _found(folder: Path, written: str) -> Path:
    """As Windows would find it: with either slash, and in any letter case."""
    path = folder
    for part in Path(written.strip(_QUOTES).replace("\\", "/")).parts:
        exact = path / part
        alike = [] if exact.exists() or not path.is_dir() else sorted(path.iterdir())
        path = next((each for each in alike if each.name.lower() == part.lower()), exact)
    return path


def _decoded(path: Path, encoding: str | None) -> str:
    """A byte that cannot be decoded stands for itself, as a lone surrogate."""
    data = path.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(b"\xef\xbb\xbf").decode(encoding or "utf-8", "surrogateescape")


def _escaped(text: str) -> str:
    """With a byte such as D2 written as %d2, which keeps names distinct in any code page."""
    return _NO_CHARACTER.sub(lambda byte: f"%{ord(byte[0]) - 0xDC00:02x}", text)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, line in enumerate(re.split("\r\n?|\n", text), start=1):
        line = line.strip(" \t\x1a\u00a0")
        in_comment = in_comment or line.startswith("/*")
        if not in_comment and line and not line.startswith(("!", "//")):
            yield number, line
        in_comment = in_comment and "*/" not in line


class Session:
    """Every path that OpenDSS writes to is the scratch folder."""

    def __init__(self, dss: Any, most_bytes: int, encoding: str | None) -> None:
        self.dss, self._room, self._encoding = dss, most_bytes, encoding
        self._skipped: set[str] = set()
        self._ran: list[str] = []  # the commands that build the circuit
        self._data: dict[str, str] = {}  # the files that those name, and the names of their copies
        self._undecoded: set[str] = set()  # the words with bytes of an unknown code page
        count = dss.Executive.NumCommands()
        self._commands = [dss.Executive.Command(i).lower() for i in range(1, count + 1)]

    def _file(self, folder: Path, written: str) -> Path:
        if written.startswith("@"):  # a variable of the script
            self.dss.Text.Command(f"var {written}")
            written = self.dss.Text.Result()
        path = _found(folder, written)
        if not path.is_file():
            raise ValueError(f"there is no file {written}")
        self._room -= path.stat().st_size
        if self._room < 0:
            raise ValueError("the circuit's files exceed the limit of size")
        return path

    def run(self, folder: Path, written: str, depth: int = 0) -> None:
        if depth > _MOST_NESTING:
            raise ValueError(f"files redirect to each other beyond the limit of {depth - 1} levels")
        written = written.strip(_QUOTES)
        if not _found(folder, written).is_file() and _found(folder, f"{written}.dss").exists():
            written += ".dss"
        path = self._file(folder, written)
        folder = path.parent
        for number, line in _lines(_decoded(path, self._encoding)):
            try:
                folder = self._command(line, folder, depth)
            except (ValueError, OSError, self.dss.DSSException) as error:
                raise Refusal(" ".join(str(error).split())[:400], str(path), number) from error

    def rebuild(self) -> None:
        """Start again from the circuit as the script leaves it."""
        for command in ("clear", *self._ran):
            self.dss.Text.Command(command)

    def check_names(self) -> None:
        """OpenDSS ignores letter case, and which bytes are letters depends on the code page."""
        spellings: dict[str, str] = {}
        for word in sorted(self._undecoded):
            raw = word.encode("utf-8", "surrogateescape").decode("latin-1")
            # A plain letter after an unknown byte may be the second half of one character.
            spelling = re.sub("(?<![\x80-\xff])[A-Z]", lambda letter: letter[0].lower(), raw)
            if spellings.setdefault(raw.lower(), spelling) != spelling:
                raise ValueError(
                    f"it is not UTF-8, and whether {_escaped(word)} is a name of its own depends "
                    "on the code page. Name that with --encoding, such as cp1251 or gbk"
                )

    def record(self) -> dict[str, Any]:
        """What was run, and what was not."""
        return {
            "commands": self._ran,
            "data_files": self._data,
            "skipped": sorted(self._skipped),
            "has_escapes": bool(self._undecoded),
        }

    def _data_file(self, folder: Path, written: str) -> str:
        """A copy in the scratch folder, whose name needs no quotes wherever it stands."""
        path = self._file(folder, written)
        name = self._data.setdefault(str(path), f"data{len(self._data) + 1}.dat")
        return str(shutil.copyfile(path, name))

    def _send(self, line: str) -> None:
        code = re.split(r"!|//", line)[0]
        self._undecoded.update(filter(_NO_CHARACTER.search, _WORD.findall(code)))
        self._ran.append(_escaped(line))
        self.dss.Text.Command(self._ran[-1])

    def _command(self, line: str, folder: Path, depth: int) -> Path:
        """Returns the folder in which later lines look for files."""
        word, rest = re.match(r"(~|[^\s,=]*)[\s,]*(.*)", line).groups()  # type: ignore[union-attr]
        code = _CODE.match(rest)[0]  # type: ignore[index]
        word = word.lower().partition("!")[0].strip(_QUOTES)
        fitting = [name for name in self._commands if word and name.startswith(word)]
        command = "edit" if rest.startswith("=") else word if word in fitting else [*fitting, ""][0]
        argument = re.match(rf"(?:\w+\s*=\s*)?{_VALUE}|", code)[1] or ""  # type: ignore[index]
        if not command:
            raise ValueError(f"'{word[:40]}' is not a command of OpenDSS")
        if _LIBRARY.search(f"{word} {code}"):
            raise ValueError("a model in a library of its own is never loaded")
        if command in ("redirect", "compile"):
            self.run(folder, argument, depth + 1)
            return _found(folder, argument).parent if command == "compile" else folder
        if command == "cd":
            return _found(folder, argument)
        if command in ("set", "solve") and (moved := _DATA_PATH.search(code)):
            line = f"{command} {_DATA_PATH.sub('', code)}"
            folder = _found(folder, moved[1]) if _found(folder, moved[1]).is_dir() else folder
        if command in ("buscoords", "latlongcoords"):
            if not _found(folder, argument).is_file():
                self._skipped.add(f"{command} of the missing file {argument}")
                return folder
            line = f"{command} {self._data_file(folder, argument)}"
        elif _FILE.search(f"{word} {code}"):
            line = _FILE.sub(lambda m: m[1] + self._data_file(folder, m[2]), f"{word} {code}")
        if command in _RUN.split() or command in _RUN_AS:
            self._send(f"{_RUN_AS[command]} {code}" if command in _RUN_AS else line)
        else:
            self._skipped.add(command)
        return folder
