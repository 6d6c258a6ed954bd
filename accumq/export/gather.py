"""Finds the definitions that some code needs, and no others, in the library's own source.

A definition is needed if needed code names it, and a method if needed code has an attribute of its name. A function
under `@table.register` is needed if the type of its first argument is.
"""

import ast
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from accumq.export.modules import Definition, Global, Module, Piece, imported, library_module, stands_alone


class Use(NamedTuple):
    """A place that names a global, as in `exact` or `services.Gamma`, and the local names around it."""

    node: ast.expr
    target: Global
    local: frozenset[str]


def needs_library(piece: Piece) -> bool:
    """Whether it is a function that imports what an exported module lacks. Only its signature is copied."""
    imports = (target for node in piece.reads.imports for target in imported(node).values())
    return not all(stands_alone(target.module) for target in imports)


class Gathered:
    """All that `root` needs. `written` has modules that are no files, and `stand_ins` what replaces some globals."""

    def __init__(self, root: Module, written: Mapping[str, Module], stand_ins: Mapping[Global, Global]) -> None:
        self._written, self._stand_ins = {root.name: root, **written}, stand_ins
        #: The needed pieces with their uses, and the globals from other packages.
        self.uses: dict[Piece, list[Use]] = {}
        self.foreign: set[Global] = {Global("typing", "Any")}
        #: The `words` of the needed code of the library itself.
        self.library_words: set[str] = set()
        self._attributes: set[str] = set()
        self._waiting: dict[str | Global, list[tuple[Module, Piece | Definition]]] = defaultdict(list)
        self._needed: set[Global] = set()
        self._modules: dict[str, set[str]] = {}
        self._queue: list[tuple[Module, Piece | Definition]] = [(root, definition) for definition in root.definitions]
        while self._queue:
            self._take(*self._queue.pop())
        #: The modules that are drawn on, each after those that it uses.
        self.modules = [self._module(name) for name in self._in_order(root.name, set())]

    def _module(self, name: str) -> Module:
        return self._written.get(name) or library_module(name)

    def _in_order(self, name: str, seen: set[str]) -> Iterator[str]:
        if name not in seen:
            seen.add(name)
            for used in sorted(self._modules[name]):
                yield from self._in_order(used, seen)
            yield name

    def _take(self, module: Module, part: Piece | Definition) -> None:
        if module.name not in self._modules:
            self._enter(module)
        if isinstance(part, Definition):
            for piece in part.pieces:
                wanted = piece.method is None or piece.method in self._attributes
                (self._queue if wanted else self._waiting[piece.method or ""]).append((module, piece))
        elif part not in self.uses:
            self.uses[part] = uses = list(self._uses_in(module, part))
            for use in uses:
                self._need(use.target, module)

    def _enter(self, module: Module) -> None:
        self._modules[module.name] = set()
        for definition in module.definitions:
            if not definition.names:
                self._queue.append((module, definition))
            elif (key := self._registered_type(module, definition.pieces[0].node)) is not None:
                (self._queue if key in self._needed else self._waiting[key]).append((module, definition))

    def _registered_type(self, module: Module, node: ast.stmt) -> Global | None:
        match node:
            case ast.FunctionDef(decorator_list=[ast.Attribute(attr="register")], args=ast.arguments(args=[first, *_])):
                owner, _, name = ast.unparse(first.annotation or first).rpartition(".")
                return Global(module.imports[owner].module, name) if owner else self._resolved(module, name, {})
        return None

    def _need(self, target: Global, user: Module) -> None:
        if not target.is_ours:
            self.foreign.add(target)
            return
        self._modules[user.name].add(target.module)
        if target not in self._needed:
            self._needed.add(target)
            module = self._module(target.module)
            self._queue += [(module, module.by_name[target.name]), *self._waiting.pop(target, ())]

    def _resolved(self, module: Module, name: str, imports: Mapping[str, Global]) -> Global | None:
        """Where a global name of the module is defined; None for a built-in."""
        target = imports.get(name) or (
            Global(module.name, name) if name in module.by_name else module.imports.get(name)
        )
        return self._stand_ins.get(target, target) if target else None

    def _uses_in(self, module: Module, piece: Piece) -> Iterator[Use]:
        reads = piece.reads
        imports = {name: target for node in reads.imports for name, target in imported(node).items()}
        end = piece.node.body[0].lineno if isinstance(piece.node, ast.FunctionDef) and needs_library(piece) else None
        attributes = set() if end else set(reads.attributes)
        for name, chain, local in reads.chains:
            if end and name.lineno >= end:
                continue
            node: ast.expr = name
            target = self._resolved(module, name.id, imports)
            if target and target.is_ours and not target.name:  # a module, whose attribute is the global
                node, target = chain[0], self._resolved(self._module(target.module), chain[0].attr, {})
                chain = chain[1:]
            if target is None or target.is_ours:
                attributes.update(link.attr for link in chain)
            if target is not None:
                yield Use(node, target, local)
        self.library_words |= set() if end or module.name in self._written else reads.words
        for attribute in attributes - self._attributes:
            self._attributes.add(attribute)
            self._queue += self._waiting.pop(attribute, ())
