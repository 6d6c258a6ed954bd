"""What `derive` hands out for reading: a formula with its names, as SymPy, text and LaTeX."""

from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from accumq._lazy import cached_property
from accumq.codegen.latex import Printer, aligned, latex
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError
from accumq.symbolic.verification import Subject

_MOST_PARTS = 500_000


def _terms(total: Expr) -> list[Expr]:
    """1 − rho rather than −rho + 1."""
    terms = total.as_ordered_terms()
    first = min(terms, key=lambda term: (term.could_extract_minus_sign(), not term.is_number))
    return [first, *(term for term in terms if term is not first)]


class _Text(StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
        return _terms(total)


class _Latex(Printer):
    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
        return _terms(total)


def text(expression: Expr) -> str:
    return str(_Text().doprint(expression))


def heads(expression: Expr) -> set[str]:
    return {part.name for part in expression.atoms(sp.Symbol, AppliedUndef)}


def _gathered(terms: list[Expr]) -> Expr:
    """The sum, with the rates that all its terms share taken out. They then cancel, and the last may be set to 0."""
    powers = [term.as_powers_dict() for term in terms]
    rates = [base for base in powers[0] if base.is_Symbol and base.name.startswith("b_")]
    common = sp.Mul(*(rate ** max(0, min(found.get(rate, 0) for found in powers)) for rate in rates))
    return sp.Add(*terms) if common == 1 else common * sp.Add(*(term / common for term in terms))


class _Written:
    """A left-hand side, its value, and the equations that give each name in it."""

    def __init__(
        self,
        subject: "Subject",
        title: tuple[str, str],
        short: Expr,
        names: Mapping[Expr, Expr],
        meanings: Mapping[str, str],
        roots: Collection[Expr] = (),
    ) -> None:
        self._subject, self._title, self._roots = subject, title, roots
        #: The value in terms of `names`.
        self.short = short
        used, kept = heads(short), []
        for name in reversed(list(names)):
            if name.name in used:
                used |= heads(names[name])
                kept.append(name)
        #: What each name stands for, in terms of the symbols and of earlier names.
        self.names = {name: names[name] for name in reversed(kept)}
        #: What each symbol and name means.
        self.meanings = {name: meanings[name] for name in sorted(used) if meanings.get(name)}

    def text(self) -> str:
        def lines(left: str, right: Expr) -> str:
            if len(whole := text(right)) <= 100 or not right.is_Add:
                return f"{left} = {whole}"
            first, *others = map(text, _terms(right))
            signed = [f"- {term[1:]}" if term[0] == "-" else f"+ {term}" for term in others]
            return "\n    ".join([f"{left} = {first}", *signed])

        where = [
            lines(f"  {text(name)}", value)
            + ("    (the root with a positive real part)" if name in self._roots else "")
            for name, value in self.names.items()
        ]
        return "\n".join([lines(self._title[0], self.short), *(["where", *where] if where else [])])

    def latex(self) -> str:
        def lines(left: str, right: Expr) -> str:
            if len(whole := _Latex().doprint(right)) <= 300 or not right.is_Add:
                return f"{left} &= {whole}"
            first, *others = (_Latex().doprint(term) for term in _terms(right))
            signed = [rf"&\quad {term if term[0] == '-' else '+ ' + term}" for term in others]
            return " \\\\\n".join([f"{left} &= {first}", *signed])

        where = [
            lines(latex(name), value)
            + (rf", \quad \operatorname{{Re}} {latex(name)} > 0" if name in self._roots else "")
            for name, value in self.names.items()
        ]
        return aligned([lines(self._title[1], self.short), *where])

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def __repr__(self) -> str:
        return self.text()


class Formula(_Written):
    """A moment or a constant. `short` and `names` are the form to read, and `expression` has the names put in."""

    @cached_property
    def expression(self) -> Expr:
        written: dict[Expr, Expr] = {}

        def put_in(part: Expr) -> Expr:
            if part not in written and part.args:
                arguments = [put_in(argument) for argument in part.args]
                written[part] = _gathered(arguments) if part.is_Add else part.func(*arguments)
            return written.get(part, part)

        for name, value in self.names.items():
            written[name] = put_in(value)
        return put_in(self.short)

    def sympy_text(self) -> str:
        sizes: dict[Expr, int] = {}
        for name, value in [*self.names.items(), (None, self.short)]:
            sizes[name] = sum(sizes.get(part, 1) for part in sp.preorder_traversal(value))
        if sizes[None] > _MOST_PARTS:
            raise ModelError(f"without its names this formula has {sizes[None]:,} parts; use --json, which keeps them")
        return text(self.expression)


class Transform(_Written, Derivation):
    """E exp(−sX): the statements of the derivation that it needs, and the same written out for these classes."""

    def __init__(self, derivation: Derivation, *arguments: Any) -> None:
        Derivation.__init__(self, derivation.name, str(derivation.argument))
        self.statements += derivation.statements
        self.inputs, self.tables, self.definitions = derivation.inputs, derivation.tables, derivation.definitions
        self.taken = derivation.taken
        _Written.__init__(self, *arguments)

    @property
    def equations(self) -> list[Expr]:
        """SymPy equations, each name's before its first use, and the transform's last."""
        pairs = [*self.names.items(), (sp.Function("LST")(self._subject.argument), self.short)]
        return [sp.Eq(left, right, evaluate=False) for left, right in pairs]

    def sympy_text(self) -> str:
        return "\n".join(f"Eq({text(equation.lhs)}, {text(equation.rhs)})" for equation in self.equations)
