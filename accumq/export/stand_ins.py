"""What takes the place of those functions of accumq that need SymPy, mpmath or platformdirs."""

import os
from pathlib import Path
from typing import Any

import numpy as np

#: Each library function that is replaced, by its module. Its stand-in below has the same name.
REPLACED = {
    "accumq._environment": ("announce_compiling", "cache_folder"),
    "accumq.codegen.compiler": ("generated", "generated_from"),
    "accumq.distributions.own": ("last_word",),
    "accumq.inversion.transform": ("beyond_floats", "kernel_errors"),
    "accumq.model.expressions": ("checked", "near_zero"),
    "accumq.transforms.custom": ("branch_jump", "measured_rounding"),
}
# The end of the file fills these in: the code of each derivation, and what is known of each formula of the user's.
GENERATED: dict[tuple[Any, ...], Any] = {}
OWN_FORMULAS: dict[str, dict[str, Any]] = {}


def cache_folder() -> Path:
    usual = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("ACCUMQ_CACHE_DIR") or Path(usual, "accumq")).absolute()


def announce_compiling() -> None:
    """A module that is part of another program prints nothing."""


def generated(request: tuple[str, ...], back_end: str) -> Any:
    return GENERATED[*request, back_end]


def generated_from(derivation: Any, back_end: str) -> Any:
    raise NotImplementedError("compiling a derivation needs accumq itself")


def checked(source: object, key: str, *_: Any) -> str:
    if not isinstance(source, str) or source not in OWN_FORMULAS:
        raise ValueError(f"this module has no code for that {key}; generate one from a model that has it")
    return source


def near_zero(text: str, key: str) -> Any:
    return OWN_FORMULAS[text]["near_zero"]


def branch_jump(guarded: Any) -> None:
    """A formula that has one is not exported."""


def measured_rounding(guarded: Any) -> Any:
    return OWN_FORMULAS[guarded.text]["rounding"]


def beyond_floats(transform: Any, row: int) -> list[Any]:
    """By the kernel, as far out as it goes. Where K is still moving there, its limit is unknown."""
    points = np.array([1e30, 1e40, 1e80, 1e95], dtype=complex) / (transform.traits.scale * transform.traits.least_ratio)
    near, far, further, limit = transform.values(points)[row - transform.first].real
    return [near, far, limit if abs(limit - further) < 1e-12 else np.nan]


def kernel_errors(transform: Any, nodes: Any) -> Any:
    """From the kernel alone. A tenth difference leaves nothing of a smooth function, and 430 times its rounding."""
    points = np.outer(nodes, 1 + 0.003 * np.arange(20))
    values = transform.values(points.ravel()).reshape(-1, *points.shape)
    return abs(np.diff(values, 10)).max(axis=(1, 2)) / 200


def last_word(bound: Any, result: str, row: int, scale: float, rough: list[float]) -> list[float]:
    return rough
