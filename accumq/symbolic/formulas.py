"""What `derive` hands out for reading: a formula with its names, as SymPy, text and LaTeX."""

from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from accumq._lazy import cached_property
from accumq.codegen.latex import Printer, aligned, latex, name_latex
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError
from accumq.symbolic.subjects import Subject
from accumq.symbolic.traced import Origin, traced

_MOST_PARTS = 500_000


def _terms(total: Expr) -> list[Expr]:
    """1 − rho rather than −rho + 1."""
    terms = total.as_ordered_terms()
    if total.free_symbols <= set(sp.symbols("j k N")):  # an index
        return list(terms)
    first = min(terms, key=lambda term: (term.could_extract_minus_sign(), not term.is_number))
    return [first, *(term for term in terms if term is not first)]


class _Text(StrPrinter):  # type: ignore[misc]
    printmethod = None  # or an indexed symbol would print itself

    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
        return _terms(total)

    def _print_Indexed(self, entry: Expr) -> str:
        """An indexed symbol as a claim may have it: m_j_2, or b_{k + 1}."""
        parts = [self._print(index) if index.is_Atom else f"{{{self._print(index)}}}" for index in entry.indices]
        return "_".join([str(entry.base), *parts])

    def _print_Sum(self, total: Expr) -> str:
        if not total.has(sp.Indexed):
            return str(super()._print_Sum(total))
        text = self._print(total.function)
        for limits in total.limits:
            text = f"sum({text}, {', '.join(map(self._print, limits))})"
        return str(text)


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


def title_of(subject: Subject) -> tuple[str, str]:
    """The left-hand side, as text and as LaTeX."""
    row = [str(subject.row)] if subject.row else []
    if subject.order == "constant":
        return subject.name + "".join(f" of class {k}" for k in row), name_latex(subject.name, *row)
    plain, typeset = "_".join([subject.name, *row]), name_latex(subject.name, *row)
    if subject.order == "transform":
        return f"E[exp(-{subject.argument}*{plain})]", rf"\mathbb{{E}}\, e^{{-{subject.argument} \cdot {typeset}}}"
    if subject.order == "variance":
        return f"Var[{plain}]", rf"\operatorname{{Var}}[{typeset}]"
    if subject.order == 1:
        return f"E[{plain}]", rf"\mathbb{{E}}[{typeset}]"
    return f"E[{plain}^{subject.order}]", rf"\mathbb{{E}}[{typeset}^{{{subject.order}}}]"


class _Written:
    """A left-hand side, its value, and the equations that give each name in it."""

    def __init__(
        self,
        subject: "Subject",
        short: Expr,
        names: Mapping[Expr, Expr],
        meanings: Mapping[str, str],
        roots: Collection[Expr] = (),
    ) -> None:
        self._subject, self._title, self._roots = subject, title_of(subject), roots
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

    @property
    def about(self) -> dict[str, Any]:
        """The `class` from 1, or None for the whole queue, the `quantity`, and the `order`."""
        return {"class": self._subject.row or None, "quantity": self._subject.name, "order": self._subject.order}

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

    @property
    def expression(self) -> Expr:
        return traced(self._expanded, Origin((self._subject,), unchanged=True))

    @cached_property
    def _expanded(self) -> Expr:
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
        return text(self._expanded)


class Recursion(Formula):
    """A moment of class k of any N. A name with an index holds for every class, and so does the formula itself.

    `expression` keeps the waits w[j, n] of the lower classes.
    """

    def __init__(self, subject: Subject, short: Expr, names: dict[Expr, Expr], meanings: dict[str, str]) -> None:
        self._subject, self._title, self._roots = subject, title_of(subject), ()
        self.short, self.names, self.meanings = short, names, meanings

    @cached_property
    def _expanded(self) -> Expr:
        j, i = sp.symbols("j i")
        definitions = {getattr(name, "base", name): name for name in self.names if len(name.args) < 3}

        def put_in(part: Expr) -> Expr:
            if part in self.names:
                return put_in(self.names[part])
            if isinstance(part, sp.Indexed):
                if (name := definitions.get(part.base)) is None:
                    return part
                return put_in(self.names[name].xreplace({j: i} | {name.indices[0]: part.indices[0]}))
            return part.func(*map(put_in, part.args)) if part.args else part

        return put_in(self.short)

    def sympy_text(self) -> str:
        return str(self._expanded)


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
