"""Numba's decorators, with a cache that can never fail a run, and compilation that Ctrl-C can interrupt."""

import functools
import inspect
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from types import FunctionType
from typing import Any

import numba

from accumq._environment import CompilerError
from accumq._lazy import cached_property
from accumq.kernels.fingerprint import fingerprint
from accumq.kernels.numba_internals import cached_cfunc, keep_on_disk, may_be_compiling, short_pipeline


def _refuse_without_jit(*_: Any, **__: Any) -> None:
    raise CompilerError("NUMBA_DISABLE_JIT is set, and accumq's kernels run only as machine code; unset it")


def _interruptibly(compile: Callable[..., Any], *arguments: Any) -> Any:
    """Compile on another thread, while the main one waits where Ctrl-C can reach it.

    Inside the compiler, a KeyboardInterrupt may land in a callback from LLVM or in a finalizer, which drop it.
    """
    if threading.current_thread() is not threading.main_thread() or may_be_compiling():
        return compile(*arguments)
    pool = ThreadPoolExecutor(1, "accumq-compiler")
    try:
        future = pool.submit(compile, *arguments)
    except RuntimeError:  # no more threads can start, as while Python exits
        return compile(*arguments)
    try:
        while not future.done():
            wait([future], timeout=0.1)  # Windows cannot interrupt an endless wait
    finally:
        pool.shutdown(wait=future.done())
    return future.result()


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached and without the GIL."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        if dispatcher is function:
            return _refuse_without_jit
        keep_on_disk(dispatcher, function, options)
        dispatcher.compile = functools.partial(_interruptibly, dispatcher.compile)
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
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True} | short_pipeline(inlined=True)
    return numba.njit(**options, **STRICT_ARITHMETIC)(_homeless(function, function.__name__))


#: Numba cannot unload machine code. So each kernel is loaded once, and its address outlives its module.
_machine_code: dict[str, Any] = {}


class Native:
    """A function of numbers and raw pointers, compiled or loaded when first used.

    Python calls it without the GIL, passing addresses for pointers; other kernels call its `address`.
    """

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function, self.signature = function, signature
        self.__doc__ = inspect.getdoc(function)

    def compile(self, *, cached: bool = True) -> Any:
        if numba.config.DISABLE_JIT:
            _refuse_without_jit()
        function = _homeless(self.function, f"kernel_{fingerprint(self.function)}")
        try:
            if cached:
                return _interruptibly(cached_cfunc, function, self.signature, dict(STRICT_ARITHMETIC))
            return numba.cfunc(self.signature, **STRICT_ARITHMETIC, **short_pipeline(inlined=False))(function)
        except (AttributeError, ImportError) as error:
            why = f"Numba {numba.__version__} lacks a part that accumq needs ({error}); install another version"
            raise CompilerError(why) from error

    @cached_property
    def address(self) -> int:
        key = fingerprint(self.function, self.signature)
        return int((_machine_code.get(key) or _machine_code.setdefault(key, self.compile())).address)

    @cached_property
    def call(self) -> Callable[..., None]:
        import ctypes

        kinds: dict[str, Any] = {"int64": ctypes.c_int64, "float64": ctypes.c_double}
        arguments = self.signature.removeprefix("void(").removesuffix(")").split(", ")
        return ctypes.CFUNCTYPE(None, *(kinds.get(name, ctypes.c_void_p) for name in arguments))(self.address)


def signature(*kinds: str) -> str:
    """Of a function with no result. A star marks a pointer."""
    return f"void({', '.join(f'CPointer({kind[1:]})' if kind[0] == '*' else kind for kind in kinds)})"


def native(signature: str) -> Callable[[Callable[..., Any]], Native]:
    return lambda function: Native(function, signature)
