"""Pickles of exact results. These hold addresses of machine code, so what is stored is how to make them again."""

import functools
import operator
from collections.abc import Callable
from typing import Any, Self, TypeVar

from accumq._arithmetic import own_arithmetic


class Recipe:
    """A call that is made when this is unpickled or deep-copied. An argument may be another recipe."""

    def __init__(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
        self._call = functools.partial(function, **keywords) if keywords else function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class Remade:
    """A result that is pickled as its recipe. Without one, as after a simulation, it is pickled as its data."""

    _recipe: Recipe | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        # The recipe goes in as an object, so that results that are pickled together are solved together once.
        return (operator.getitem, ((self._recipe,), 0)) if self._recipe else super().__reduce_ex__(protocol)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


class RemadeFunction(Remade):
    """A result that is a function, such as `profit`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = own_arithmetic(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)


Result = TypeVar("Result")


def made_by(result: Result, recipe: Recipe | None) -> Result:
    """The result, able to be pickled. Plain data needs no recipe, and is left as it is."""
    remade: Any = RemadeFunction(result) if recipe and callable(result) else result
    if isinstance(remade, Remade):
        remade._recipe = recipe
    return remade  # type: ignore[no-any-return]
