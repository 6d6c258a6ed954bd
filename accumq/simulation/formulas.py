"""A priority formula as compiled functions. Its numbers are arguments, so changing one compiles nothing."""

from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from accumq.codegen.cache import load_module
from accumq.model.forms import split_numbers


class CompiledPriority(NamedTuple):
    """The addresses of `value(w, numbers)` and `bounds(low, high, numbers, out)`, and the numbers to pass."""

    value_address: int
    bounds_address: int
    numbers: tuple[float, ...]


def compile_priority(text: str) -> CompiledPriority:
    template, numbers = split_numbers(text)
    module = priority_module(template, len(numbers))
    return CompiledPriority(module.value.address, module.bounds.address, numbers)


def priority_module(template: str, count: int) -> ModuleType:
    def generate() -> str:
        from accumq.simulation.formula_source import source

        return source(template, count)

    return load_module("priority", template, generate, [Path(__file__).with_name("formula_source.py")])
