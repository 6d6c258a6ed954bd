"""Expressions, and whole derivations, as LaTeX."""

from collections.abc import Iterable, Iterator

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary

from accumq.derivations.language import Derivation, Let, Loop, Result, Root, Statement
from accumq.derivations.nodes import Call, Expr, in_plain_functions

_GREEK = {name: rf"\{name}" for name in greek_letters_set} | {
    name: code for name, code in tex_greek_dictionary.items() if code.startswith("\\") and name.isalpha()
}
_ESCAPES = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", " ": r"\ "} | {c: rf"\{c}" for c in "#$%&_{}"}


def _word(word: str) -> str:
    word = "lambda" if word == "lam" else word
    if word in _GREEK:
        return str(_GREEK[word])
    plain = word.isdigit() or (len(word) == 1 and word.isalpha())
    return word if plain else rf"\mathrm{{{''.join(_ESCAPES.get(c, c) for c in word)}}}"


def name_latex(name: str, *indices: str) -> str:
    """m_1_3 as m with the subscript 1,3."""
    head, *tail = name.split("_")
    below = [*map(_word, filter(None, tail)), *indices]
    return _word(head) + (f"_{{{','.join(below)}}}" if below else "")


class Transformed(sp.Function):  # type: ignore[misc]
    """Transformed(K, j, x) is 1 − Call(K, j, x), the transform itself."""


def _shown(expression: Expr) -> str:
    return latex(in_plain_functions(expression).replace(Call, lambda *arguments: 1 - Transformed(*arguments)))


class Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return name_latex(symbol.name)

    def _print_Indexed(self, entry: Expr) -> str:
        return name_latex(str(entry.base.label), *map(self._print, entry.indices))

    def _applied(self, head: str, arguments: Iterable[Expr], exp: str | None) -> str:
        text = rf"{head}\left({', '.join(map(self._print, arguments))}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        kind, arguments = type(call).__name__, call.args
        if isinstance(call, sp.core.function.AppliedUndef):
            return self._applied(name_latex(kind), arguments, exp)
        if kind == "Defined":
            return self._applied(name_latex(arguments[0].name), arguments[1:], exp)
        if kind == "Expectation":
            mean = rf"\mathbb{{E}}_{{X \sim {name_latex(arguments[2].name, self._print(arguments[3]))}}}"
            return self._applied(mean, arguments[:1], exp)
        if kind not in ("Transformed", "CallSlope", "Mean", "Quotient"):
            return str(super()._print_Function(call, exp))
        head = name_latex(arguments[0].name, self._print(arguments[1]))
        if kind == "Mean":
            return rf"\mathbb{{E}}[{head}]" + ("" if exp is None else f"^{{{exp}}}")
        # A family's slope and difference quotient are those of one minus the transform.
        form = {
            "Transformed": r"\widetilde{{{}}}",
            "CallSlope": r"(-\widetilde{{{}}})'",
            "Quotient": r"(-\Delta \widetilde{{{}}})",
        }
        return self._applied(form[kind].format(head), arguments[2:], exp)


def latex(expression: Expr) -> str:
    return str(Printer().doprint(expression))


def aligned(lines: Iterable[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _lines(statements: list[Statement], argument: Expr, depth: int) -> Iterator[str]:
    start = "&" + r"\quad " * depth
    for statement in statements:
        match statement:
            case Let((target,), (value,)):
                yield f"{start}{latex(target)} = {_shown(value)}"
            case Root(unknown, equation):
                yield rf"{start}{latex(unknown)} = {_shown(equation)}, \quad \operatorname{{Re}} {latex(unknown)} > 0"
            case Loop(index, low, high, descending, body):
                ends = (high, low) if descending else (low, high)
                yield rf"{start}\text{{for }} {latex(index)} = {latex(ends[0])}, \dots, {latex(ends[1])}:"
                yield from _lines(body, argument, depth + 1)
            case Result(name, row, value):
                head = name_latex(name, *([] if row == 1 else [latex(row)]))
                yield rf"{start}\mathbb{{E}}\, e^{{-{latex(argument)} \cdot {head}}} = {_shown(1 - value)}"


def program_latex(derivation: Derivation) -> str:
    """The statements in order. A tilde marks the transform of a time."""
    lines = []
    for name, (indices, value) in derivation.definitions.items():
        lines.append(f"&{latex(sp.Function(name)(*indices))} = {_shown(value)}")
    return aligned([*lines, *_lines(derivation.statements, derivation.argument, 0)])
