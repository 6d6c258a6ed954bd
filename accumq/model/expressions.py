"""Formulas typed by users. They are parsed against a whitelist and interpreted, never run."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from accumq._warnings import silenced
from accumq.errors import ModelError
from accumq.model.fields import shown, suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 60
MAX_POWER = 100

#: Functions that are analytic in the right half-plane, with their argument counts: all that a transform may use.
ANALYTIC = {"exp": (1, 1), "log": (1, 1), "sqrt": (1, 1), "expm1": (1, 1), "log1p": (1, 1)}
#: Functions of a real variable, for priorities.
REAL = ANALYTIC | {
    "min": (2, 20), "max": (2, 20), "abs": (1, 1), "floor": (1, 1), "ceiling": (1, 1),
    "tanh": (1, 1), "atan": (1, 1), "heaviside": (1, 1),
}  # fmt: skip
CONSTANTS = {"pi": math.pi, "e": math.e}
_SYNONYMS = {"ln": "log", "ceil": "ceiling", "arctan": "atan"}
_TYPOGRAPHY = str.maketrans({"^": "**", "\u2212": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"})
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_REPLACEABLE = {ast.Pow: "**", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_FLOAT_FUNCTIONS: dict[str, Any] = {
    "exp": math.exp, "log": math.log, "sqrt": math.sqrt, "expm1": math.expm1, "log1p": math.log1p,
    "min": min, "max": max, "abs": abs, "floor": math.floor, "ceiling": math.ceil, "tanh": math.tanh,
    "atan": math.atan, "heaviside": lambda x: 0.5 if x == 0 else float(x > 0),
    "**": math.pow, "if": lambda condition, then, otherwise: then if condition else otherwise,
    "and": lambda *conditions: all(conditions), "or": lambda *conditions: any(conditions),
}  # fmt: skip


def checked(
    source: object,
    key: str,
    variables: Collection[str],
    functions: Mapping[str, tuple[int, int]] = ANALYTIC,
) -> str:
    """The canonical text of a formula given as text, a number or a SymPy expression.

    Conditions (`a if w < 3 else b`, or SymPy's Piecewise) are allowed where `functions` has `min`.
    """
    if source is None:
        raise ModelError(f"{key} is missing; add it")
    if isinstance(source, bool) or not (isinstance(source, str | int | float) or hasattr(source, "free_symbols")):
        raise ModelError(f"{key} must be a formula in quotes, not {shown(source)}")
    try:
        text = " ".join(str(source).split()).translate(_TYPOGRAPHY)
    except (ValueError, RecursionError):
        raise ModelError(f"{key} is too large to be a formula") from None
    _require_short(text, key)
    if "#" in text:
        raise ModelError(f"{key} = {shown(text)} holds a #; put comments outside the quotes")
    try:
        with silenced():  # the parser's remarks on style, as on 1if
            tree = ast.parse(text, mode="eval").body
        canonical = ast.unparse(_Checker(variables, functions).value(tree, 0)[0])
    except ModelError as error:
        raise ModelError(f"{key} = {shown(text)}: {error}") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        deep = not isinstance(error, SyntaxError | ValueError) or "nested" in str(error)
        advice = f"it is nested more than {MAX_DEPTH} deep" if deep else "check its brackets, and write 3*w for 3w"
        raise ModelError(f"{key} = {shown(text)} is not a formula that can be read; {advice}") from None
    _require_short(canonical, key)  # so that what a model saves can be read again
    return canonical


def _require_short(text: str, key: str) -> None:
    length = len(text) - text.count(" ")
    if length > MAX_LENGTH:
        raise ModelError(f"{key} has {length:,} characters; the limit is {MAX_LENGTH:,}")


class _Checker:
    """Rebuilds a syntax tree from allowed nodes only, and works out its constants in floats to bound them."""

    def __init__(self, variables: Collection[str], functions: Mapping[str, tuple[int, int]]) -> None:
        self.variables, self.functions = variables, functions
        self.power = 1.0  # the product of the constant exponents around the node in hand

    def value(self, node: ast.expr, depth: int) -> tuple[ast.expr, float | None]:
        if depth > MAX_DEPTH:
            raise ModelError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        match node:
            case ast.Constant(value=int() | float() as literal) if not isinstance(literal, bool):
                return node, self._constant(float, literal)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
                inner, constant = self.value(operand, depth + 1)
                return ast.UnaryOp(op, inner), self._constant(_ARITHMETIC[type(op)], constant)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return self._binary(left, op, right, depth + 1)
            case ast.IfExp(test=test, body=body, orelse=orelse) if "min" in self.functions:
                condition = self._condition(test, depth + 1)
                return ast.IfExp(condition, self.value(body, depth + 1)[0], self.value(orelse, depth + 1)[0]), None
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return self._call(name, args, depth + 1)
        raise ModelError(
            f"only numbers, + - * / **, and {', '.join([*self.variables, *self.functions][:24])} are allowed"
        )

    def _name(self, name: str) -> tuple[ast.expr, float | None]:
        for word in (name, name.lower()):
            if word in self.variables or word in CONSTANTS:
                return ast.Name(word), None if word in self.variables else CONSTANTS[word]
        advice = (
            suggestion(name, self.variables) if len(self.variables) > 1 else f"the variable is {min(self.variables)}"
        )
        raise ModelError(f"unknown name {shown(name)}; {advice}")

    def _binary(self, left: ast.expr, op: ast.operator, right: ast.expr, depth: int) -> tuple[ast.expr, float | None]:
        second, b = self.value(right, depth)
        outer = self.power
        exponent = None if not isinstance(op, ast.Pow) else self._hidden_constant(second) if b is None else b
        if exponent is not None:
            # Exact arithmetic expands whole powers, so towers of them are bounded as one.
            self.power *= max(1.0, abs(exponent))
            if self.power > 100 * MAX_POWER or (abs(exponent) > MAX_POWER and "min" in self.functions):
                raise ModelError(f"the power {exponent:g} is too large; keep powers within {MAX_POWER}")
        first, a = self.value(left, depth)
        self.power = outer
        if isinstance(op, ast.Div) and b == 0:
            raise ModelError("it divides by zero")
        return ast.BinOp(first, op, second), self._constant(_ARITHMETIC[type(op)], a, b)

    def _hidden_constant(self, node: ast.expr) -> float | None:
        """The value of a formula such as w - w + 9, which exact arithmetic would reduce to a number."""
        first, second = (as_float(ast.unparse(node), dict.fromkeys(self.variables, x)) for x in (1e-7, 0.7))
        return first if math.isclose(first, second, rel_tol=1e-6) else None

    def _call(self, name: str, args: list[ast.expr], depth: int) -> tuple[ast.expr, float | None]:
        word = _SYNONYMS.get(name.lower(), name.lower())
        if word == "piecewise" and "min" in self.functions:
            return self.value(_as_conditional(args), depth - 1)
        if word not in self.functions:
            raise ModelError(f"unknown function {shown(name)}; the functions are {', '.join(self.functions)}")
        fewest, most = self.functions[word]
        if not fewest <= len(args) <= most:
            raise ModelError(f"{word} takes {fewest if fewest == most else f'{fewest} to {most}'} argument(s)")
        nodes, constants = zip(*(self.value(arg, depth) for arg in args), strict=True)
        constant = self._constant(_FLOAT_FUNCTIONS[word], *constants) if word in _FLOAT_FUNCTIONS else None
        return ast.Call(ast.Name(word), list(nodes), []), constant

    def _condition(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > MAX_DEPTH:
            raise ModelError(f"it is nested more than {MAX_DEPTH} deep; simplify it")
        match node:
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
                first, *others = (self.value(side, depth + 1)[0] for side in (left, *rest))
                return ast.Compare(first, ops, others)
            case ast.BoolOp(op=joiner, values=values):
                return ast.BoolOp(joiner, [self._condition(value, depth + 1) for value in values])
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as bit, right=right):
                both = ast.BoolOp(ast.And() if isinstance(bit, ast.BitAnd) else ast.Or(), [left, right])
                return self._condition(both, depth)
        raise ModelError("a condition must compare with <, <=, > or >=")

    @staticmethod
    def _constant(function: Callable[..., Any], *arguments: float | None) -> float | None:
        if None in arguments:
            return None
        try:
            result = float(function(*arguments))
        except (ArithmeticError, ValueError, TypeError):
            result = math.nan
        if not math.isfinite(result):
            raise ModelError("a constant in it is too large or not a real number")
        return result


def _as_conditional(pieces: list[ast.expr]) -> ast.expr:
    """SymPy's Piecewise((a, condition), ..., (z, True)) as nested conditional expressions."""
    match pieces:
        case [ast.Tuple(elts=[value, ast.Constant(value=True)])]:
            return value
        case [ast.Tuple(elts=[value, condition]), *rest] if rest:
            return ast.IfExp(condition, value, _as_conditional(rest))
    raise ModelError("Piecewise takes (value, condition) pairs, and the last condition must be True")


def interpret(text: str, names: Mapping[str, Any], number: Callable[[Fraction], Any]) -> Any:
    """The value of a checked formula in any arithmetic.

    `names` holds its variables, constants and functions; for conditions also `if` (condition, then, else),
    `and` and `or`. It may replace `**` and the comparisons, under those signs. `number` converts a literal,
    which is read as the decimal that was typed.
    """

    def operation(op: ast.AST) -> Any:
        return names.get(_REPLACEABLE.get(type(op), "")) or _ARITHMETIC.get(type(op)) or _COMPARISONS[type(op)]

    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=literal):
                return number(Fraction(repr(literal)))
            case ast.Name(id=name):
                return names[name]
            case ast.UnaryOp(op=op, operand=operand):
                return _ARITHMETIC[type(op)](walk(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return operation(op)(walk(left), walk(right))
            case ast.Call(func=function, args=args):
                return walk(function)(*map(walk, args))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return names["if"](walk(test), walk(body), walk(orelse))
            case ast.BoolOp(op=joiner, values=values):
                return names["and" if isinstance(joiner, ast.And) else "or"](*map(walk, values))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [walk(side) for side in (left, *rest)]
                return names["and"](*(operation(op)(*sides[i : i + 2]) for i, op in enumerate(ops)))
        raise ModelError(f"{shown(text)} has not been checked")

    return walk(ast.parse(text, mode="eval").body)


def as_float(text: str, variables: Mapping[str, float]) -> float:
    """The value of a checked formula in floats, or NaN if any part of it overflows or is undefined."""
    try:
        return float(interpret(text, _FLOAT_FUNCTIONS | CONSTANTS | dict(variables), float))
    except (ArithmeticError, ValueError):
        return math.nan


def as_floats(text: str, ages: Any) -> Any:
    """The values of a checked priority formula at an array of ages."""
    names = {name: getattr(np, name) for name in (*ANALYTIC, "abs", "floor", "tanh")}
    names |= {"ceiling": np.ceil, "atan": np.arctan, "heaviside": lambda x: np.heaviside(x, 0.5), "if": np.where}
    for name, pairwise in (("min", np.minimum), ("max", np.maximum), ("and", np.logical_and), ("or", np.logical_or)):
        names[name] = lambda *terms, pairwise=pairwise: functools.reduce(pairwise, terms)
    with np.errstate(all="ignore"):
        return 0 * ages + interpret(text, names | CONSTANTS | {"w": ages}, np.float64)


def near_zero(text: str, key: str) -> tuple[float, float]:
    """The value and the slope of an analytic formula in `s` as s falls to 0. An endless slope is inf."""
    import mpmath

    ctx = mpmath.mp.clone()
    ctx.dps = 1500  # enough to cancel a 0/0 of the third order at the points below
    names = {name: getattr(ctx, name) for name in (*ANALYTIC, *CONSTANTS)}

    def bounded(exponent: Any) -> Any:
        if ctx.mag(exponent) > 10_000:  # mpmath has no overflow, and would work on a tower of powers for ever
            raise OverflowError
        return exponent

    names |= {"exp": lambda x: ctx.exp(bounded(x)), "expm1": lambda x: ctx.expm1(bounded(x))}
    names["**"] = lambda base, exponent: base ** bounded(exponent)

    def at(s: Any) -> Any:
        return interpret(text, names | {"s": s}, lambda q: ctx.mpf(q.numerator) / q.denominator)

    try:
        near, nearer = ctx.mpf(10) ** -200, ctx.mpf(10) ** -300
        slopes = [float((at(2 * s) - at(s)) / s) for s in (near, nearer)]
        value = float(at(nearer))
    except (ArithmeticError, TypeError, ValueError):
        raise ModelError(f"{key} = {shown(text)} is not a real number for small s > 0") from None
    settled = math.isclose(*slopes, rel_tol=1e-9, abs_tol=1e-50)
    return value, slopes[1] if settled else math.copysign(math.inf, slopes[1])
