"""From a request to a loaded module, in three stages.

1. Build: the request's words → a Derivation (`derivations.registry`).
2. Print: the Derivation → source text (`python_source` or `numba_source`).
3. Load: the text → a module, by way of the cache folder (`cache`).

The cache is asked first, so a warm run skips stages 1 and 2 and never imports SymPy.
"""

import functools
import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING

from accumq._environment import announce_compiling
from accumq.codegen.cache import MOST_MODULES, load_module

if TYPE_CHECKING:
    from accumq.derivations.language import Derivation
    from accumq.derivations.registry import Registration

#: A name in the registry, followed by its maker's arguments.
Request = tuple[str, ...]


def source(derivation: "Derivation", back_end: str) -> str:
    """`back_end` is "python", "numba", or "slopes" for a Numba kernel that also gives derivatives."""
    if back_end == "python":
        from accumq.codegen.python_source import python_source

        return python_source(derivation)
    from accumq.codegen.numba_source import numba_source

    return numba_source(derivation, slopes={"numba": False, "slopes": True}[back_end])


@functools.cache
def registrations() -> "dict[str, Registration]":
    """Every built-in derivation. Each registers itself, so a new file in `derivations` needs no entry elsewhere."""
    import pkgutil

    from accumq.derivations import registry

    for module in pkgutil.iter_modules([os.path.dirname(registry.__file__)]):
        importlib.import_module(f"{registry.__package__}.{module.name}")
    return registry.REGISTRY


def build(request: Request) -> "Derivation":
    return registrations()[request[0]].make(*request[1:])


@functools.lru_cache(MOST_MODULES)
def generated_source(request: Request, back_end: str) -> str:
    """For a built-in derivation, "numba" is the kind of kernel that it is registered with."""
    kernel = registrations()[request[0]].kernel
    return source(build(request), kernel if back_end == "numba" and kernel else back_end)


@functools.lru_cache(MOST_MODULES)
def generated(request: Request, back_end: str) -> ModuleType:
    """The module for a built-in derivation."""

    def generate() -> str:
        announce_compiling()
        return generated_source(request, back_end)

    return load_module(f"{request[0]}_{back_end}", repr(request), generate)


def generated_from(derivation: "Derivation", back_end: str) -> ModuleType:
    """The module for a user's derivation. Its own text is its key."""
    text = source(derivation, back_end)
    return load_module(f"own_{back_end}", text, lambda: text)
