"""SymPy expressions that know which queue they came from, so that `verify` need not guess what rho means.

Two queues can have the same formula, so no table of expressions can tell. Nor can a mark inside an expression, since
SymPy's cache hands out one equal expression for another. So the mark is on a shell around the plain expression. The
shell is of the same SymPy class, and passes all on. SymPy takes it off whatever it is given, so it never gets cached.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.symbolic.subjects import Subject

_KINDS = (sp.Add, sp.Mul, sp.Pow, sp.Symbol, sp.Integer, sp.Rational, sp.Sum, sp.Indexed)
#: The methods whose result is still about the same queue.
_REWRITING = frozenset({"cancel", "collect", "diff", "expand", "factor", "ratsimp", "simplify", "together"})
_SUBSTITUTING = frozenset({"subs", "xreplace"})


@dataclass(frozen=True)
class Origin:
    """The quantities that an expression was made of. It is `unchanged` if it is just the one."""

    subjects: tuple[Subject, ...]
    unchanged: bool = False
    #: The symbols for which something else has been put in.
    replaced: frozenset[str] = frozenset()


class _Shell:
    _plain: Expr
    _origin: Origin
    #: These two make SymPy ask `_sympy_` for the expression, and leave `symbol * shell` to the shell.
    __sympy__ = None
    _op_priority = 10.005

    def _sympy_(self) -> Expr:
        return self._plain

    def __getattribute__(self, name: str) -> Any:
        if name in _OWN:
            return object.__getattribute__(self, name)
        member = getattr(self._plain, name)
        if name not in _REWRITING | _SUBSTITUTING:
            return member
        origin = replace(self._origin, unchanged=False)

        def method(*arguments: Any, **options: Any) -> Any:
            if name in _REWRITING:
                return traced(member(*arguments, **options), origin)
            if len(arguments) == 1 and not isinstance(arguments[0], Mapping):
                arguments = (list(arguments[0]),)
            first = arguments[0]
            olds = [first] if arguments[1:] else first if isinstance(first, Mapping) else [old for old, _ in first]
            names = {str(symbol) for old in olds for symbol in getattr(old, "free_symbols", [old])}
            return traced(member(*arguments, **options), replace(origin, replaced=origin.replaced | names))

        return method

    def __eq__(self, other: Any) -> Any:
        return self._plain == plain(other)

    def __ne__(self, other: Any) -> Any:
        return self._plain != plain(other)

    def __hash__(self) -> int:
        return hash(self._plain)

    def __neg__(self) -> Any:
        return self * -1  # type: ignore[operator]

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A pickle holds the plain expression, so that it opens with SymPy alone."""
        return sp.sympify, (self._plain,)

    def __copy__(self) -> Any:
        return self

    def __deepcopy__(self, memo: Any) -> Any:
        return self


def _arithmetic(operation: Callable[[Any, Any], Any], *, reflected: bool) -> Callable[[Any, Any], Any]:
    def method(shell: Any, other: Any) -> Any:
        origins = [origin for x in (shell, other) if (origin := origin_of(x))]
        subjects = tuple(dict.fromkeys(subject for origin in origins for subject in origin.subjects))
        operands = (plain(other), plain(shell)) if reflected else (plain(shell), plain(other))
        replaced = frozenset().union(*(origin.replaced for origin in origins))
        return traced(operation(*operands), Origin(subjects, replaced=replaced))

    return method


for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(_Shell, f"__{_name}__", _arithmetic(getattr(operator, _name), reflected=False))
    setattr(_Shell, f"__r{_name}__", _arithmetic(getattr(operator, _name), reflected=True))
_OWN = frozenset(vars(_Shell)) - {"__doc__", "__module__", "__dict__"} | {"_plain", "_origin"}


@functools.cache
def _shell_of(kind: type) -> type:
    """The class of shells for a SymPy class. It has the same name, by which SymPy's printers go."""
    return type(kind.__name__, (_Shell, kind), {})


def traced(expression: Any, origin: Origin) -> Expr:
    """The expression in a shell. What is no finite formula, such as oo or a matrix, stays as it is."""
    if (kind := next((kind for kind in _KINDS if isinstance(expression, kind)), None)) is None:
        return expression
    shell: Any = object.__new__(_shell_of(kind))
    shell._plain, shell._origin = plain(expression), origin
    return shell


def plain(expression: Any) -> Any:
    return expression._plain if isinstance(expression, _Shell) else expression


def origin_of(expression: Any) -> Origin | None:
    return expression._origin if isinstance(expression, _Shell) else None
