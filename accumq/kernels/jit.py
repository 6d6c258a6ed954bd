"""Numba's decorators, with a cache that lives in the user's cache folder and can never fail a run.

Numba keys its cache on one source file. Ours is keyed on the `fingerprint` of all that is compiled into a function.
"""

import contextlib
import inspect
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import caching, ccallback, compiler_lock, registry, sigutils

from accumq._environment import announce_compiling, cache_folder, sealed, unsealed
from accumq._files import replacing
from accumq._lazy import cached_property
from accumq.kernels.fingerprint import fingerprint


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], filename: str) -> None:
        self._py_file = filename
        # Machines that share a folder must not share a file.
        machine = registry.cpu_target.target_context.codegen().magic_tuple(), numba.__version__
        self._stamp = fingerprint(function, machine, STRICT_ARITHMETIC)

    @classmethod
    def from_function(cls, function: Callable[..., Any], filename: str) -> "_Locator":
        return cls(function, filename)

    def get_cache_path(self) -> str:
        return str(cache_folder() / "compiled")

    def get_source_stamp(self) -> str:
        return self._stamp

    get_disambiguator = get_source_stamp


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return str(super().get_filename_base(fullname.rpartition(".")[2], abiflags))


class _CheckedFile(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code carries a checksum and its key, because loading the wrong bytes would crash the process."""

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored is not None and stored[0] == key else None

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _load_data(self, name: str) -> Any:
        return pickle.loads(unsealed(Path(self._data_path(name)).read_bytes()))

    def _save_data(self, name: str, data: Any) -> None:
        with replacing(self._data_path(name)) as scratch:
            scratch.write_bytes(sealed(self._dump(data)))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any], *, standalone: bool = False) -> None:
        super().__init__(function)
        self._standalone = standalone
        self._cache_file = _CheckedFile(self._cache_path, self._impl.filename_base, self._impl.locator._stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Loading Numba's compiler takes longer than importing Numba, and code without arrays needs none of it.
        load = self._load_overload if self._standalone else super().load_overload
        with contextlib.suppress(Exception):
            if (found := load(signature, context)) is not None:
                return found
        announce_compiling()
        context.refresh()
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)


class _DeferredCache:
    """A cache that takes its fingerprint at the first call, when all that the function calls is defined."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _cache(self) -> Any:
        with contextlib.suppress(Exception):
            return _Cache(self._function)
        return caching.NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached and without the GIL."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        dispatcher._cache = _DeferredCache(function)
        return dispatcher

    return decorate


#: Division by zero gives NaN or inf, and multiply-adds may fuse. Nothing is reordered, so error bounds hold.
STRICT_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False}


def _homeless(function: Any, name: str) -> Any:
    """A copy that belongs to no module of ours. Numba imports that to load cached code, and it may have no file."""
    copy = FunctionType(function.__code__, function.__globals__, name, function.__defaults__, function.__closure__)
    copy.__module__, copy.__qualname__ = "builtins", name
    return copy


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into each loop that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **STRICT_ARITHMETIC)(_homeless(function, function.__name__))


class Native:
    """A function of numbers and raw pointers, compiled or loaded when first used.

    Python calls it without the GIL, passing addresses for pointers; other kernels call its `address`.
    """

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function, self.signature = function, signature
        self.__doc__ = inspect.getdoc(function)

    def compile(self, *, cached: bool = True) -> Any:
        signature = sigutils.normalize_signature(self.signature)
        function = _homeless(self.function, f"kernel_{fingerprint(self.function)}")
        compiled = ccallback.CFunc(function, signature, locals={}, options=dict(STRICT_ARITHMETIC))
        if cached:
            with contextlib.suppress(Exception):
                compiled._cache = _Cache(function, standalone=True)
        compiled.compile()
        return compiled

    @cached_property
    def address(self) -> int:
        self._compiled = self.compile()  # the machine code lives as long as this object
        return int(self._compiled.address)

    @cached_property
    def call(self) -> Callable[..., None]:
        import ctypes

        kinds: dict[str, Any] = {"int64": ctypes.c_int64, "float64": ctypes.c_double}
        arguments = self.signature.removeprefix("void(").removesuffix(")").split(", ")
        return ctypes.CFUNCTYPE(None, *(kinds.get(name, ctypes.c_void_p) for name in arguments))(self.address)


def native(signature: str) -> Callable[[Callable[..., Any]], Native]:
    return lambda function: Native(function, signature)


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody will release.
    _lock = compiler_lock.global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
