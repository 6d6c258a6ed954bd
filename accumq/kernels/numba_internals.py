"""All that reaches past Numba's public interface: machine code on disk, a shorter pipeline, and the compiler's lock.

Any release of Numba may rename these parts, so each use is guarded. Without them a run compiles afresh, as usual.
"""

import contextlib
import functools
import importlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from accumq._cache_files import read_cached, write_cached
from accumq._environment import announce_compiling, cache_folder
from accumq.kernels.fingerprint import fingerprint


class _Cache:
    """Takes the place of a compiled function's own cache, whose key is only the time of one source file."""

    def __init__(self, original: Any, function: Callable[..., Any], options: dict[str, Any], arrays: bool) -> None:
        self._original, self._function, self._options, self._arrays = original, function, options, arrays

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def _path(self, signature: Any, codegen: Any) -> Path:
        # Machines that share a folder must not share a file.
        machine = codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        key = fingerprint(self._function, self._options, str(signature), machine)
        return cache_folder() / "compiled" / f"{self._function.__name__.strip('<>')}-{key}.nbc"

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            signature, context = arguments
            # Loading Numba's compiler takes longer than importing Numba, and code without arrays needs none of it.
            if self._arrays:
                context.refresh()
            if stored := read_cached(self._path(signature, context.codegen())):
                stored_signature, parts = pickle.loads(stored)
                if stored_signature == signature:
                    return numba.core.compiler.CompileResult._rebuild(context, *parts)
        announce_compiling()
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            signature, result = arguments
            if not result.library.has_dynamic_globals:  # which are addresses in this process
                data = numba.core.serialize.dumps((signature, result._reduce()))
                write_cached(self._path(signature, result.codegen), data)


def keep_on_disk(compiled: Any, function: Callable[..., Any], options: dict[str, Any], *, arrays: bool = True) -> None:
    """Have a function that Numba is yet to compile use the cache folder."""
    with contextlib.suppress(Exception):
        compiled._cache = _Cache(compiled._cache, function, options, arrays)


#: All that arithmetic on pointers needs. Numba's other passes serve arrays, closures and the like.
_PASSES = {
    "untyped_passes": ("TranslateByteCode", "FixupArgs", "IRProcessing"),
    "typed_passes": ("NopythonTypeInference", "IRLegalization", "AnnotateTypes", "NativeLowering", "NoPythonBackend"),
}


@functools.cache
def short_pipeline(*, inlined: bool) -> dict[str, Any]:
    """The option with which Numba compiles the same machine code in two thirds of the time.

    LLVM optimizes each function by itself and then its whole module. Only the last round, in the kernel, is needed.
    """
    try:
        usual = numba.core.compiler.Compiler
    except AttributeError:
        return {}

    class Short(usual):  # type: ignore[misc, valid-type]
        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            self._usual = functools.partial(usual, *arguments, **options)

        def compile_extra(self, function: Any) -> Any:
            with contextlib.suppress(Exception):
                return super().compile_extra(function)
            return self._usual().compile_extra(function)

        def define_pipelines(self) -> list[Any]:
            pipeline = numba.core.compiler_machinery.PassManager("short")
            for home, names in _PASSES.items():
                for name in names:
                    pipeline.add_pass(getattr(importlib.import_module(f"numba.core.{home}"), name))
            pipeline.finalize()
            library = self.state.library = self.state.targetctx.codegen().create_library(self.state.func_id.func_name)
            library.enable_object_caching()
            setattr(library, "_optimize_final_module" if inlined else "_optimize_functions", lambda *_: None)
            return [pipeline]

    return {"pipeline_class": Short}


def cached_cfunc(function: Callable[..., Any], signature: str, options: dict[str, Any]) -> Any:
    """`numba.cfunc`, by way of the cache folder."""
    try:
        types = numba.core.sigutils.normalize_signature(signature)
        make = importlib.import_module("numba.core.ccallback").CFunc
        compiled = make(function, types, locals={}, options=options, **short_pipeline(inlined=False))
        keep_on_disk(compiled, function, options, arrays=False)
        compiled.compile()
    except Exception:  # a fault in the function itself comes up again here
        announce_compiling()
        return numba.cfunc(signature, **options)(function)
    return compiled


def may_be_compiling() -> bool:
    """Whether this thread holds the compiler's lock, for all that can be told."""
    with contextlib.suppress(Exception):
        return bool(numba.core.compiler_lock.global_compiler_lock.is_locked())
    return True


def _hold_the_lock_across_forks() -> None:
    """A child forked while another thread compiles would inherit a lock that nobody will release."""
    with contextlib.suppress(AttributeError):  # Windows has no fork
        lock = numba.core.compiler_lock.global_compiler_lock
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


_hold_the_lock_across_forks()
