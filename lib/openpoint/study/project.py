"""The sources of a book: its notebooks, pages and data."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

import yaml

from openpoint.io.bundled import PACKAGE, ROOT
from openpoint.io.text import read_text
from openpoint.model.errors import InputError, suggestion

SOURCES = ("_config.yml", "_toc.yml", "book", "notebooks", "data")
# These keep the paths of their results, whatever other notebooks are run beside them.
OWN_CHAPTERS = [
    "algorithm",
    "hourly",
    "dsm",
    "uncertainty",
    "switching",
    "year",
    "supply",
    "decision",
]
_PACKAGES = (
    "openpoint",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "networkx",
    "matplotlib",
    "openpyxl",
    "papermill",
    "ipykernel",
    "jupyter-book",
    "pandapower",
)

Files = dict[str, bytes]  # content by relative path


def files_under(folder: Path, prefix: str = "") -> Files:
    """Every file below `folder`, but for hidden ones and caches."""
    found = {}
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(p.startswith(".") or p == "__pycache__" for p in parts):
            found[prefix + "/".join(parts)] = path.read_bytes()
    return found


def write_files(files: Files, folder: Path) -> None:
    for name, content in files.items():
        target = folder / name
        if Path(name).anchor or ".." in Path(name).parts:
            raise InputError(f"the file name {name!r} leads out of {folder}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            target.write_bytes(content)
        except OSError as error:  # that of a full disk names no file
            raise OSError(error.errno, error.strerror, str(target)) from None


def digest(files: Files) -> str:
    """One SHA-256 of names and contents."""
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()


@cache
def engine_digest() -> str:
    """A hash of the installed engine's code."""
    files = files_under(PACKAGE)
    return digest({name: code for name, code in files.items() if not name.startswith("_book/")})


@cache
def versions() -> dict[str, str]:
    found = {"Python": python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def is_project(folder: Path) -> bool:
    return (folder / "_toc.yml").is_file() and (folder / "data" / "paper.yml").is_file()


@dataclass(frozen=True)
class Project:
    """A checkout, a folder from `openpoint init`, or the sources inside the installed package."""

    root: Path

    @classmethod
    def find(cls, start: Path | None = None) -> Project:
        """The project that `start` or the working directory is in, or else the installed one."""
        start = start or Path.cwd()
        for folder in (start, *start.parents):
            if is_project(folder):
                return cls(folder)
        return cls(ROOT)

    @cached_property
    def data(self) -> Files:
        """The data files that notebooks read."""
        files = files_under(self.root / "data", "data/")
        return {name: files[name] for name in files if not name.endswith((".md", ".py"))}

    def chapters(self) -> dict[str, Path]:
        """The notebooks in the table of contents, in its order."""

        def entries(node: Any) -> list[str]:
            if isinstance(node, dict):
                return [str(node.get("file", "")), *entries(list(node.values()))]
            items = node if isinstance(node, list) else []
            return [name for item in items for name in entries(item)]

        listed = entries(read_yaml(self.root / "_toc.yml"))
        paths = [self.root / name for name in listed if name.startswith("notebooks/")]
        return {path.stem: path.with_suffix(".ipynb") for path in paths}

    def name_of(self, notebook: Path) -> str:
        """The name of a notebook's results. One from elsewhere never takes that of ours."""
        ours = self.root / "notebooks" / notebook.name
        if ours.is_file() and not ours.samefile(notebook):
            return f"{notebook.resolve().parent.name}-{notebook.stem}"
        return notebook.stem

    def notebook(self, name: str) -> Path:
        """A notebook by its chapter's name, or by its path."""
        if name.endswith(".ipynb") and Path(name).is_file():
            return Path(name)
        known = {path.stem: path for path in sorted(self.root.glob("notebooks/*.ipynb"))}
        if (stem := name.removesuffix(".ipynb")) not in known:
            raise InputError(f"unknown notebook '{name}'", suggestion(stem, known))
        return known[stem]


def read_yaml(path: Path) -> Any:
    """A YAML file with every value left as text, so that 007, no and 18:00 stay what they are."""
    return parse_yaml(read_text(path), str(path))


class _Loader(yaml.BaseLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value if isinstance(key.value, str)]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise yaml.YAMLError(f"'{repeated[0]}' is given twice")
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, where: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        problem = f"cannot be read: {' '.join(str(error).split())}"
        cure = 'A "*" must stand in quotes.' if "alias" in problem else ""
        raise InputError(problem, cure, where) from error


def copy_out(folder: Path) -> None:
    """Copy the installed notebooks, pages and data into `folder`, replacing nothing."""
    if folder.is_file() or (taken := [name for name in SOURCES if (folder / name).exists()]):
        what = "a file" if folder.is_file() else taken[0]
        raise InputError(f"{what} is there already", "Choose another folder.", str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    for name in SOURCES:
        if (ROOT / name).is_dir():
            write_files(files_under(ROOT / name), folder / name)
        else:
            write_files({name: (ROOT / name).read_bytes()}, folder)
