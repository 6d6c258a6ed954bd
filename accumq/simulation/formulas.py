"""A priority formula as compiled functions. Its numbers are arguments, so changing one compiles nothing."""

import ast
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from accumq.codegen.cache import load_module
from accumq.model.expressions import as_float


class CompiledPriority(NamedTuple):
    """The addresses of `value(w, numbers)` and `bounds(low, high, numbers, out)`, and the numbers to pass."""

    value_address: int
    bounds_address: int
    numbers: tuple[float, ...]


def compile_priority(text: str) -> CompiledPriority:
    template, numbers = split_numbers(text)
    module = _module(template, len(numbers))
    return CompiledPriority(module.value.address, module.bounds.address, numbers)


def _module(template: str, count: int) -> ModuleType:
    def generate() -> str:
        from accumq.simulation.formula_source import source

        return source(template, count)

    return load_module("priority", template, generate, [Path(__file__).with_name("formula_source.py")])


def split_numbers(text: str) -> tuple[str, tuple[float, ...]]:
    """A checked formula with its constant parts named c0, c1, ..., and their values."""
    numbers: list[float] = []

    class Namer(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if not isinstance(node, ast.expr) or any(map(_varies, ast.walk(node))):
                return self.generic_visit(node)
            numbers.append(as_float(ast.unparse(node), {}))
            return ast.Name(f"c{len(numbers) - 1}")

        def generic_visit(self, node: ast.AST) -> ast.AST:
            if isinstance(node, ast.Call):
                return ast.Call(node.func, [self.visit(argument) for argument in node.args], [])  # type: ignore[misc]
            return super().generic_visit(node)

    return ast.unparse(Namer().visit(ast.parse(text, mode="eval").body)), tuple(numbers)


def _varies(node: ast.AST) -> bool:
    return isinstance(node, ast.Compare) or (isinstance(node, ast.Name) and node.id == "w")
