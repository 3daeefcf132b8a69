"""A MATLAB file cut into statements, and the names that each one mentions and assigns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from openpoint.model.errors import InputError

MAX_STATEMENTS = 200_000
OPENING = {"for", "parfor", "while", "if", "switch", "try", "function"}
CLOSING = {"end", "endfor", "endwhile", "endif", "endfunction"}
KEYWORDS = OPENING | CLOSING | {"else", "elseif", "case", "otherwise", "catch", "break", "continue"}

# After a name, a number or a closing bracket, an apostrophe transposes.
TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\""""
_REMARK = r"%[^\n]*|\.\.\.[^\n]*\n?"
_WITHIN_BRACKETS = re.compile(rf"{TEXT}|{_REMARK}|[][(){{}}]")
_OUTSIDE_BRACKETS = re.compile(rf"{_WITHIN_BRACKETS.pattern}|[;,\n]")
_BLANK = re.compile(r"(?:[\s;,]+|[%#][^\n]*)*+")
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
_PART = re.compile(r"[][(){}]|(?<![=<>~!])=(?!=)")


@dataclass(frozen=True)
class Statement:
    text: str
    line: int
    comment: str  # what stands between it and the statement before

    @cached_property
    def code(self) -> str:
        """The statement without its comments, and with its texts emptied."""
        return re.sub(rf"({TEXT})|{_REMARK}", lambda m: '""' if m[1] else " ", self.text).strip()

    @cached_property
    def word(self) -> str:
        """The name or keyword that it begins with."""
        first = _NAME.match(self.text)
        return first[0] if first else ""

    @cached_property
    def names(self) -> list[str]:
        """Each variable, field and function. In a command such as `hold on`, the rest is text."""
        if self.word not in KEYWORDS and re.fullmatch(r"\w+\s+[\w-][^=]*", self.code):
            return [self.word]
        return [name for name in _NAME.findall(self.code) if name not in KEYWORDS]

    @cached_property
    def targets(self) -> list[str]:
        """The variables and fields that it may assign to."""
        signs, depth = [], 0
        for part in _PART.finditer(self.code):
            depth += (part[0] in "([{") - (part[0] in ")]}")
            if part[0] == "=" and not depth:
                signs.append(part.start())
        is_loop = self.word in ("for", "parfor")
        if self.word == "function" or self.code.endswith(("++", "--")):
            return self.names
        if self.word in KEYWORDS and len(signs) > is_loop:  # a body on the keyword's own line
            return self.names
        if self.code.startswith("[") and signs:
            return _NAME.findall(self.code[: signs[0]])
        return self.names[:1] if signs or is_loop else []

    def __str__(self) -> str:
        return self.text.split("\n", 1)[0].strip()[:70]


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            lines[number] = ""
    return "\n".join(lines)


def _end_of_statement(text: str, at: int) -> int | None:
    """None if a bracket is never closed."""
    depth = 0
    while found := (_WITHIN_BRACKETS if depth > 0 else _OUTSIDE_BRACKETS).search(text, at):
        mark, at = found[0][0], found.end()
        if depth <= 0 and mark in ";,\n%":
            return found.start()
        depth += (mark in "([{") - (mark in ")]}")
    return len(text) if depth <= 0 else None


def statements_of(text: str, file: str) -> Iterator[Statement]:
    text, end, line = _without_block_comments(text), 0, 1
    for _ in range(MAX_STATEMENTS):
        start = _BLANK.match(text, end).end()  # type: ignore[union-attr]
        if start == len(text):
            return
        comment = text[end:start]
        line += comment.count("\n")
        if (found := _end_of_statement(text, start)) is None:
            raise InputError("a bracket is never closed", "Close it.", file, line)
        end = found
        yield Statement(text[start:end], line, comment)
        line += text.count("\n", start, end)
    raise InputError(f"the file exceeds the limit of {MAX_STATEMENTS:,} statements", "", file)
