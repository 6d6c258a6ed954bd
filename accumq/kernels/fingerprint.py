"""A hash of a function and of all that gets compiled into it, to key its machine code on.

It follows the code itself, so it is right wherever the files lie, and in an exported module, which may have no file.
"""

import hashlib
import inspect
import opcode
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

#: Their versions are part of the key already, or their functions never change.
_LIBRARIES = ("llvmlite", "math", "numba", "numpy")


def fingerprint(*values: Any) -> str:
    """It is the same in every process for equal values, and for functions that compile to the same code."""
    return hashlib.sha256("\n".join(_parts(values, {})).encode()).hexdigest()[:20]


def _parts(value: Any, seen: dict[FunctionType, int]) -> Iterator[str]:
    value = inspect.unwrap(value) if callable(value) else value
    if isinstance(value, dict | set | frozenset):
        yield from sorted(map(fingerprint, value.items() if isinstance(value, dict) else value))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for member in value:
            yield from _parts(member, seen)
    elif not isinstance(value, FunctionType) or _is_library(value.__globals__["__name__"]):
        yield str(getattr(value, "__name__", value))
    elif value in seen:
        yield f"function {seen[value]}"
    else:
        seen[value] = len(seen)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _parts([_contents(value.__code__, value.__globals__), cells, value.__defaults__], seen)


def _contents(code: CodeType, scope: dict[str, Any]) -> list[Any]:
    """A global counts by its value and not by its name, which an exported module may have had to change."""
    constants = [_contents(value, scope) if isinstance(value, CodeType) else value for value in code.co_consts]
    read = set(_globals_read(code))
    named = [scope.get(name, name) if name in read else name for name in code.co_names]
    modules = [value for value in named if isinstance(value, ModuleType) and not _is_library(value.__name__)]
    members = [getattr(module, name, None) for module in modules for name in code.co_names]
    return [code.co_code.hex(), constants, named, members]


def _globals_read(code: CodeType) -> Iterator[str]:
    """Its other names are attributes, as sqrt is in math.sqrt. `dis` would take longer than loading the kernel."""
    argument, extended, load = 0, opcode.EXTENDED_ARG, opcode.opmap["LOAD_GLOBAL"]
    for operation, byte in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == load:
            yield code.co_names[(argument | byte) >> 1]
        argument = (argument | byte) << 8 if operation == extended else 0


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
