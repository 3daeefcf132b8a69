"""What the package's own source says, read without running it."""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_LIB = Path(__file__).parents[2]


class Outline(NamedTuple):
    """The names at the top level of one module."""

    imported: dict[str, tuple[str, str]]  # from which of our modules, and under what name there
    mentions: dict[str, set[str]]  # for a function, class or constant: the names in its definition


def file_of(module: str) -> Path:
    path = _LIB.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def modules_on_demand(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, so that `openpoint.flow.grid` needs no import of its own."""

    def module(name: str) -> ModuleType:
        if name.startswith("_") or not file_of(f"{package}.{name}").is_file():
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return module


def _names_in(statement: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


@cache
def outline_of(module: str) -> Outline:
    """What stands under `if TYPE_CHECKING` counts too."""
    outline = Outline({}, {})
    statements = ast.parse(file_of(module).read_bytes()).body
    for statement in statements:
        if isinstance(statement, ast.If):
            statements += statement.body
        elif isinstance(statement, ast.ImportFrom):
            if (home := statement.module or "").startswith("openpoint."):
                for alias in statement.names:
                    outline.imported[alias.asname or alias.name] = home, alias.name
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            outline.mentions[statement.name] = _names_in(statement)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            names = _names_in(statement)
            for name in names - _names_in(statement.value or statement):
                outline.mentions[name] = names
    return outline


def modules_behind(module: str, name: str) -> list[str]:
    """The modules that define a name, all that its definition mentions, and so on."""
    reached = [(module, name)]
    for home, known in reached:
        outline = outline_of(home)
        onward = [(home, other) for other in outline.mentions.get(known, ())]
        onward += [outline.imported[known]] if known in outline.imported else []
        reached += set(onward).difference(reached)
    return sorted({home for home, _ in reached})
