"""What in a derivation depends on s, and the derivation's derivative in s."""

import sympy as sp

from accumq.derivations.language import Derivation, Let, Loop, Result, Root, Statement, walk
from accumq.derivations.nodes import Call, CallSlope, Expectation, Expr, Quotient


def name_of(target: Expr) -> str:
    """The name of a symbol, or of the table that an entry belongs to."""
    return str(target.base.label if isinstance(target, sp.Indexed) else target)


def varies(expression: Expr, varying: set[str]) -> bool:
    """Whether the expression is complex-valued, given the names that are."""
    return bool(expression.has(Call, CallSlope, Quotient, Expectation)) or any(
        symbol.name in varying for symbol in expression.atoms(sp.Symbol)
    )


def varying_names(derivation: Derivation) -> set[str]:
    """The names that depend on s or on a family's values. All others are real constants."""
    varying = {derivation.argument.name}
    size = 0
    while size < len(varying):
        size = len(varying)
        for statement in walk(derivation.statements):
            if isinstance(statement, Root):
                varying.add(statement.unknown.name)
            elif isinstance(statement, Let):
                pairs = zip(statement.targets, statement.values, strict=True)
                varying.update([name_of(target) for target, value in pairs if varies(value, varying)])
    return varying


class _WholePower(sp.Function):  # type: ignore[misc]
    """zⁿ with the derivative n·zⁿ⁻¹. SymPy's own is n·zⁿ/z, which is NaN where z has underflowed to 0."""

    @classmethod
    def of(cls, power: Expr) -> Expr:
        return cls(*power.args)

    def fdiff(self, argindex: int = 1) -> Expr:
        z, n = self.args
        return n * _WholePower(z, n - 1)


def differentiated(derivation: Derivation) -> Derivation:
    """A copy that carries, beside each varying name x, its derivative x_slope, and gives its results' slopes.

    A root's derivative comes from implicit differentiation.
    """
    varying = varying_names(derivation)
    step = sp.Dummy("step")

    def slope_name(target: Expr) -> Expr:
        name = f"{name_of(target)}_slope"
        return sp.IndexedBase(name)[target.indices] if isinstance(target, sp.Indexed) else sp.Symbol(name)

    def slope(expression: Expr, held: Expr = None) -> Expr:
        # Moving every name along its own slope turns the chain rule into one derivative, inside sums too.
        entries = {entry: entry + step * slope_name(entry) for entry in expression.atoms(sp.Indexed)}
        symbols = {x: x + step * slope_name(x) for x in expression.atoms(sp.Symbol) if x.name not in derivation.tables}
        moves = {old: new for old, new in (entries | symbols).items() if name_of(old) in varying and old != held}
        moves[derivation.argument] = derivation.argument + step
        moved = expression.xreplace(moves).replace(
            lambda e: e.is_Pow and e.exp.is_Symbol and (e.exp.is_integer or e.exp.is_positive), _WholePower.of
        )
        return moved.diff(step).xreplace({step: sp.S.Zero}).replace(_WholePower, sp.Pow)

    def rewritten(statements: list[Statement]) -> list[Statement]:
        result: list[Statement] = []
        for statement in statements:
            match statement:
                case Let((target,), (value,)) if name_of(target) in varying:
                    result.append(Let((target, slope_name(target)), (value, slope(value))))
                case Root(unknown, equation):
                    implicit = slope(equation, held=unknown) / (1 - equation.diff(unknown))
                    result += [statement, Let((slope_name(unknown),), (implicit,))]
                case Loop(index, low, high, descending, body):
                    result.append(Loop(index, low, high, descending, rewritten(body)))
                case Result(name, row, value):
                    result.append(Result(name, row, value, slope(value)))
                case _:
                    result.append(statement)
        return result

    result = derivation.rewritten(rewritten(derivation.statements))
    result.tables = derivation.tables | {
        f"{name}_slope": sizes for name, sizes in derivation.tables.items() if name in varying
    }
    return result
