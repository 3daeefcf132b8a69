"""What the user asked for, what was made of it, and what must be asked back."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from openpoint.io.tables.cells import UNITS
from openpoint.model.arguments import check_choice, check_number
from openpoint.model.errors import InputError

POWER_UNITS = {unit: UNITS["active"][unit.casefold()] for unit in ("W", "kW", "MW", "pu")}
TIME_LIMIT_S = 60.0


class Unanswered(InputError):
    """The files leave questions open. The message ends in the command that would settle them."""


def items_of(given: Any) -> list[str]:
    """A list, a single value, or text with commas."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",")]
    return [str(item) for item in given] if isinstance(given, Iterable) else [str(given)]


@dataclass
class Request:
    """`options` are those of `import_network` that were given, and then those proposed.

    Work goes on with each proposal, so that one command can answer every question.
    """

    files: list[Path]
    out: Path | None
    options: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    hints: dict[str, float] = field(default_factory=dict)  # bases that the files mention
    blanks: dict[str, str] = field(default_factory=dict)  # options for the user to fill in

    def __post_init__(self) -> None:
        for name in self.options.keys() & {"base_kv", "base_mva", "frequency_hz", "time_limit"}:
            check_number(name, self.options[name], 1e-6, 1e6)
        for name, choices in (("power_unit", tuple(POWER_UNITS)), ("decimal", (".", ","))):
            if name in self.options:
                check_choice(name, self.options[name], choices)

    def get(self, name: str) -> Any:
        return self.options.get(name)

    @property
    def time_limit(self) -> float:
        return self.options.get("time_limit", TIME_LIMIT_S)

    def say(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def ask(self, question: str, **proposals: Any) -> None:
        self.questions.append(question)
        self.options |= proposals

    def leave_blank(self, question: str, option: str, blank: str) -> None:
        """Ask for what the files give no evidence of. The command then runs only once filled in."""
        self.questions.append(f"{question}, and put it in place of {blank}")
        self.blanks[option] = blank

    def command(self) -> str:
        words = ["openpoint", "import", *map(str, self.files), "--out", str(self.out or "feeder")]
        for name, value in (self.options | self.blanks).items():
            flag = f"--{name.replace('_', '-')}"
            if value is True:
                words.append(flag)
                continue
            texts = [f"{value:.12g}"] if isinstance(value, float) else [",".join(items_of(value))]
            for text in items_of(value) if name == "source" and isinstance(value, list) else texts:
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text or "none"]
        return shlex.join(words)

    def unanswered(self) -> Unanswered:
        lines = ["the files leave open what would change the answer:"]
        lines += [f"- {question}." for question in self.questions]
        cure = f"\nCheck each proposal against what you know, then run:\n\n  {self.command()}"
        return Unanswered("\n".join(lines).rstrip("."), cure)
