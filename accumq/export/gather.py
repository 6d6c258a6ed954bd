"""Copies the definitions that some code needs, and no others, out of the package's own source files.

A definition is needed if needed code names it, and a method if needed code has an attribute of its name.
"""

import ast
import functools
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

#: Beside the standard library, all that gathered code may import.
_ALLOWED = ("numba", "numpy")


@dataclass(frozen=True)
class Formula:
    """Stands, in source that is to be gathered, for the function that `export_source` prints from a derivation.

    With `results`, the function gives those in a dictionary. Without, it gives the derivation's only result.
    """

    request: tuple[str, ...]
    results: tuple[str, ...] = ()

    def __call__(self, *arguments: Any, **inputs: Any) -> Any:
        raise TypeError("a Formula runs only in an exported module")


@dataclass(frozen=True)
class _Definition:
    name: str
    node: ast.stmt
    lines: Sequence[str]

    def _left_out(self, attributes: set[str]) -> list[ast.FunctionDef]:
        members = self.node.body if isinstance(self.node, ast.ClassDef) else []
        methods = [member for member in members if isinstance(member, ast.FunctionDef)]
        unused = [method for method in methods if method.name not in attributes and not method.name.startswith("__")]
        return unused if len(unused) < len(members) else []

    def _span(self, node: ast.stmt) -> range:
        """The node's lines, with its decorators and the comment above it."""
        start = min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))) - 1
        while start and self.lines[start - 1].lstrip().startswith("#"):
            start -= 1
        return range(start, node.end_lineno or node.lineno)

    def text(self, attributes: set[str]) -> str:
        spans = [self._span(method) for method in self._left_out(attributes)]
        dropped = {number for span in spans for number in (span.start - 1, *span)}
        return "\n".join(self.lines[number] for number in self._span(self.node) if number not in dropped)


@functools.cache
def _parsed(module: str) -> tuple[ast.Module, list[str]]:
    spec: Any = importlib.util.find_spec(module)
    source = spec.loader.get_source(module)
    return ast.parse(source), re.sub(r" +# type: ignore.*", "", source).split("\n")


@functools.cache
def _uses(text: str) -> tuple[set[str], set[str]]:
    """The global names that the code may read, and the attributes."""
    tree = ast.parse(text)
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return names, {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}


def _definitions(module: str, parts: Sequence[str], imports: dict[str, str]) -> Iterator[_Definition]:
    """Those of the module, after those that it borrows from outside the parts. Other imports go to `imports`."""
    tree, lines = _parsed(module)
    for node in tree.body:
        match node:
            case ast.ImportFrom(module=str(origin)) if origin.startswith("accumq."):
                if origin not in parts:
                    yield from _borrowed(origin, {alias.name for alias in node.names}, imports)
            case ast.Import() | ast.ImportFrom():
                imports |= _imported(node)
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
                yield _Definition(name, node, lines)


def _borrowed(module: str, names: set[str], imports: dict[str, str]) -> list[_Definition]:
    """The named definitions of a module, and all that they name in turn."""
    tree, lines = _parsed(module)
    found: list[_Definition] = []
    names = set(names)
    for node in reversed(tree.body):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
                if name in names:
                    found.insert(0, _Definition(name, node, lines))
                    names |= _uses(ast.unparse(node))[0]
            case ast.ImportFrom(module=str(origin)) if origin.startswith("accumq."):
                if wanted := names & {alias.name for alias in node.names}:
                    found[:0] = _borrowed(origin, wanted, imports)
            case ast.Import() | ast.ImportFrom():
                imports |= _imported(node)
    return found


def _imported(node: ast.Import | ast.ImportFrom) -> dict[str, str]:
    start = f"from {node.module} import" if isinstance(node, ast.ImportFrom) else "import"
    return {alias.asname or alias.name: f"{start} {ast.unparse(alias)}" for alias in node.names}


def _import_lines(statements: set[str]) -> str:
    blocks: dict[bool, dict[str, list[str]]] = {False: {}, True: {}}
    for statement in sorted(statements, key=lambda text: (text.startswith("from"), text)):
        package = statement.split()[1].partition(".")[0]
        assert package in _ALLOWED or package in sys.stdlib_module_names, statement
        start, _, name = statement.rpartition(" import ")
        blocks[package in _ALLOWED].setdefault(f"{start} import " if start else name, []).append(name if start else "")
    return "\n\n".join("\n".join(key + ", ".join(names) for key, names in b.items()) for b in blocks.values() if b)


def section(heading: str, texts: Sequence[str]) -> str:
    """Definitions under a comment, with two blank lines around all but runs of constants."""
    body, rule = "", "# " + "-" * 118
    for previous, text in zip(["", *texts], texts, strict=False):
        spaced = any("def " in part or part.startswith("class ") for part in (previous, text))
        body += ("\n\n\n" if spaced else "\n" if previous else "\n\n") + text
    return f"{rule}\n# {heading}\n{rule}{body}"


def gathered(code: str, parts: Sequence[str], printed: Callable[[str, Formula], str]) -> str:
    """The imports and the sections, one for each of the modules `parts`, that `code` needs before it."""
    imports: dict[str, str] = {}
    known: dict[str, tuple[str, _Definition]] = {}
    for module in parts:
        for definition in _definitions(module, parts, imports):
            known.setdefault(definition.name, (module, definition))

    @functools.cache
    def formula(name: str) -> str | None:
        match known[name][1].node:
            case ast.Assign(value=ast.Call(func=ast.Name(id="Formula"), args=arguments)):
                return printed(name, Formula(*map(ast.literal_eval, arguments)))
        return None

    names, attributes = map(set, _uses(code))
    texts: dict[str, str] = {}
    while texts != (latest := {n: formula(n) or d.text(attributes) for n, (_, d) in known.items() if n in names}):
        texts = latest
        for more_names, more_attributes in map(_uses, texts.values()):
            names |= more_names
            attributes |= more_attributes
    blocks = [_import_lines({imports[name] for name in names & imports.keys()})]
    for module in parts:
        if own := [text for name, text in texts.items() if known[name][0] == module]:
            blocks.append(section((ast.get_docstring(_parsed(module)[0]) or "").split("\n")[0], own))
    return "\n\n\n".join(blocks)
