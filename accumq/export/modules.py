"""The library's source files, taken apart into definitions that can be copied one by one."""

import ast
import functools
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from accumq.export.scopes import Reads, bound_names, reads_of

#: Beside the standard library, all that an exported module may import.
THIRD_PARTY = ("llvmlite", "numba", "numpy")
_PACKAGES = Path(__file__).parents[2]


class Global(NamedTuple):
    """A name at the top of a module, or with no name the module itself."""

    module: str
    name: str = ""

    @property
    def is_ours(self) -> bool:
        return self.module.partition(".")[0] == "accumq"


@dataclass(frozen=True, eq=False)
class Piece:
    """Some whole lines: a statement, the head of a class, or one member of a class."""

    node: ast.stmt
    lines: range
    reads: Reads
    #: For a method that can be left out, its name. It is needed if needed code has an attribute of that name.
    method: str | None = None


@dataclass(frozen=True, eq=False)
class Definition:
    """A statement at the top of a module. One that binds no name is needed wherever its module is."""

    names: tuple[str, ...]
    pieces: list[Piece]


def _for_type_checkers(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and isinstance(node.test, ast.Name) and node.test.id == "TYPE_CHECKING"


def imported(node: ast.Import | ast.ImportFrom) -> dict[str, Global]:
    if isinstance(node, ast.Import):
        return {alias.asname or alias.name: Global(alias.name) for alias in node.names}
    found = {alias.asname or alias.name: Global(node.module or "", alias.name) for alias in node.names}
    return {name: Global(".".join(target)) if _is_submodule(target) else target for name, target in found.items()}


def _is_submodule(target: Global) -> bool:
    return target.is_ours and _PACKAGES.joinpath(*target.module.split("."), f"{target.name}.py").is_file()


class Module:
    def __init__(self, name: str, source: str) -> None:
        tree = ast.parse(source)
        self.name, self.lines = name, source.split("\n")
        self.heading = (ast.get_docstring(tree) or "").partition("\n")[0]
        self.imports: dict[str, Global] = {}
        self.definitions = list(self._definitions(tree.body[bool(self.heading) :]))
        self.by_name = {name: definition for definition in self.definitions for name in definition.names}

    def _definitions(self, body: list[ast.stmt]) -> Iterator[Definition]:
        for node in body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                self.imports |= imported(node)
            elif isinstance(node, ast.If) and _for_type_checkers(node):
                yield from self._definitions(node.orelse)
            elif isinstance(node, ast.ClassDef):
                yield Definition((node.name,), list(self._class_pieces(node)))
            else:
                names = () if isinstance(node, ast.If) else tuple(bound_names([node]))
                yield Definition(names, [Piece(node, self._span(node), reads_of([node]))])

    def _class_pieces(self, node: ast.ClassDef) -> Iterator[Piece]:
        head = range(self._span(node).start, self._span(node.body[0]).start)
        yield Piece(node, head, reads_of([*node.decorator_list, *node.bases]))
        # Another package may call any method of a class that extends one of its own, or that stands in for one.
        stands_in = any(isinstance(member, ast.FunctionDef) and member.name == "__getattr__" for member in node.body)
        all_needed = stands_in or any(isinstance(base, ast.Attribute) for base in node.bases)
        for position, member in enumerate(node.body):
            if not _for_type_checkers(member):
                name = member.name if isinstance(member, ast.FunctionDef) else "__"
                reads = reads_of([member], bound_names(node.body[:position]))
                yield Piece(member, self._span(member), reads, None if all_needed or name.startswith("__") else name)

    def _span(self, node: ast.stmt) -> range:
        """The node's lines, counted from 0, with its decorators and the comments and one blank line above it."""
        start = min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))) - 1
        while start and self.lines[start - 1].lstrip().startswith("#"):
            start -= 1
        return range(start - (start > 0 and not self.lines[start - 1]), node.end_lineno or node.lineno)


@functools.cache
def library_module(name: str) -> Module:
    spec: Any = importlib.util.find_spec(name)
    return Module(name, spec.loader.get_source(name))


@functools.cache
def stands_alone(module: str) -> bool:
    """Whether importing it needs nothing that an exported module lacks."""
    if not Global(module).is_ours:
        package = module.partition(".")[0]
        return package in THIRD_PARTY or package in sys.stdlib_module_names
    return all(stands_alone(target.module) for target in library_module(module).imports.values())
