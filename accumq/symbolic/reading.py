"""A claim as a user writes it, in text or in SymPy, read into plain symbols. Text is parsed and never run."""

import numbers
import re
import unicodedata
from collections.abc import Collection
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from accumq.derivations.nodes import Expr
from accumq.derivations.parsing import to_sympy
from accumq.errors import ModelError
from accumq.model import expressions
from accumq.model.fields import shown
from accumq.symbolic.field import Power, safe_power
from accumq.symbolic.setups import exact_number

_WORD = r"(?<![\w.])[A-Za-z_][A-Za-z0-9_]*"
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₗₘₙ₊₋"
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
#: Small letters would make these other quantities.
_CASED = re.compile(r"(Lambda|B|W)(_.*)?")


def _spelled(letter: str) -> str:
    """λ as lambda and Λ as Lambda."""
    if not (found := _GREEK.fullmatch(unicodedata.name(unicodedata.normalize("NFKC", letter)[0], ""))):
        return letter
    word = found[2].lower().replace("lamda", "lambda")
    return word if found[1] == "SMALL" else word.title()


def plain_names(text: str) -> str:
    """Greek letters spelled out, and each way to write an index as a part of the name: b_{k+1} as b_kplus1."""

    def parts(indices: str) -> str:
        indices = unicodedata.normalize("NFKC", indices).replace("\u2212", "-").replace(" ", "")
        return "_" + indices.replace(",", "_").replace("+", "plus").replace("-", "minus")

    index = r"\s*\w+\s*(?:[-+\u2212]\s*\d+\s*)?"
    inside = rf"({index}(?:,{index})*)"
    text = re.sub(r"[Σ∑](?=\s*\()", "sum", text).replace("√", "sqrt")
    text = re.sub(
        r"([^\x00-\x7f])(?=([0-9])?)", lambda x: (word := _spelled(x[1])) + "_" * bool(x[2] and word != x[1]), text
    )
    text = re.sub(rf"_?([{_SUBSCRIPTS}]+)", lambda found: parts(found[1]), text)
    text = re.sub(r"\bE\[(\w+?)(?:\^(\d+))?\]", lambda found: f"{found[1]}_{found[2] or 1}", text)
    text = re.sub(r"\bVar\[(\w+)\]", r"\1_variance", text)
    for pattern in (rf"_\{{{inside}\}}", rf"_\({inside}\)", rf"(?<=\w)\[{inside}\]"):
        text = re.sub(pattern, lambda found: parts(found[1]), text)
    return text


def _exp(x: Expr) -> Expr:
    """SymPy would turn exp(c*log(3*x)) into a power, and work out 3**c however large c is."""
    large = x.has(sp.log) and any(max(abs(c.p), c.q) > 64 for c in x.atoms(sp.Rational))
    return Power(sp.E, x) if large else sp.exp(x)


def _sum(term: Expr, index: Expr, low: Expr, high: Expr) -> Expr:
    if not index.is_Symbol or "_" in index.name:
        raise ModelError(f"write a sum as sum(term, j, low, high), with a letter for j, not {shown(index)}")
    return sp.Sum(term, (index, low, high))


def _parsed(text: str, functions: Collection[str], names: Collection[str]) -> Expr:
    """Every word is taken for a symbol. Whether the queue has it is settled when the claim is evaluated."""
    heads = {name.partition("_")[0].lower(): name.partition("_")[0] for name in functions}
    own_case = {name.lower(): name for name in names}
    symbols: dict[str, Any] = {}
    calls: dict[str, Any] = {}

    def renamed(found: re.Match[str]) -> str:
        word, (head, bar, rest) = found[1], found[1].partition("_")
        if found[2] and head.lower() in heads:  # the whitelist reads a function's name in lower case
            name = word if word in functions else heads[head.lower()] + bar + rest
            calls[safe := f"{name.lower()}_of{'_' * sum(map(str.isupper, name))}"] = sp.Function(name)
            return safe + found[2]
        if found[2] or (word.lower() in expressions.CONSTANTS and word not in names):
            return found[0]
        name = word if word in names or _CASED.fullmatch(word) else own_case.get(word.lower(), word)
        symbols[safe := "lambda_" if word.lower() == "lambda" else word] = sp.Symbol(name)
        return safe

    text = re.sub(rf"({_WORD})(\s*\()?", renamed, text)
    allowed = expressions.ANALYTIC | {"sum": (4, 4)} | dict.fromkeys(calls, (1, 1))
    try:
        canonical = expressions.checked(text, "claim", [*symbols, "k", "N"], allowed)
    except KeyError:
        raise ModelError("a claim cannot have a sum or a transform in an exponent; write it with exp and log") from None
    return to_sympy(canonical, symbols | calls | {"sum": _sum, "exp": _exp, "**": safe_power})


def in_plain_symbols(expression: Expr) -> Expr:
    """Symbols without assumptions and with their names spelled out, also for entries such as b[k + 1]."""
    named = expression.atoms(sp.Indexed) | (expression.atoms(sp.Symbol))
    plain = expression.xreplace({part: sp.Symbol(plain_names(str(part))) for part in named})
    return plain.replace(
        lambda part: isinstance(part, AppliedUndef), lambda call: sp.Function(plain_names(call.name))(*call.args)
    )


def sides_of(claim: Any, functions: Collection[str], names: Collection[str]) -> list[Expr]:
    """The formula, or both sides of an equation. `functions` and `names` are those of the queue."""
    if isinstance(claim, numbers.Real) and not isinstance(claim, bool | sp.Basic):
        claim = sp.S(exact_number(claim, "claim"))
    claim = getattr(claim, "expression", claim)
    if isinstance(claim, str):
        if len(claim) > 10 * expressions.MAX_LENGTH:
            raise ModelError(f"claim has {len(claim):,} characters; the limit is {expressions.MAX_LENGTH:,}")
        if len(sides := re.split(r"(?<![<>!])==?", plain_names(claim))) > 2:
            raise ModelError("a claim may have one equals sign; verify each equation by itself")
        return [_parsed(side, functions, names) for side in sides]
    if not isinstance(claim, sp.Expr | sp.Eq):
        raise ModelError(f"a claim must be a formula, as text or a SymPy expression, not {shown(claim)}")
    for call in claim.atoms(AppliedUndef):
        if len(call.args) != 1:
            raise ModelError(f"the claim has the unknown function {shown(call)}; a transform takes one argument")
    return [in_plain_symbols(sp.sympify(side)) for side in (claim.args if isinstance(claim, sp.Eq) else [claim])]
