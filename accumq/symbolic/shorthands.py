"""The abbreviations in which a queue's formulas are written, such as rho."""

from collections.abc import Sequence

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.symbolic.symbols import Symbols


class Shorthands:
    symbol = sp.Symbol

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        #: Each shorthand, in terms of symbols and of earlier ones.
        self.definitions: dict[Expr, Expr] = {}
        #: Names that a claim may use too, but that formulas are not written in.
        self.aliases: dict[str, Expr] = {}
        #: Sums that a reader would know when they turn up in a formula, such as 1 − rho.
        self.familiar: list[Expr] = []

    def shorthand(self, name: str, meaning: str, expression: Expr) -> Expr:
        self.definitions[symbol := sp.Symbol(name)] = sp.S(expression)
        self._symbols.meanings[name] = meaning
        return symbol

    def _unless_symbol(self, name: str, meaning: str, expression: Expr) -> Expr:
        if not expression.is_Symbol:
            return self.shorthand(name, meaning, expression)
        if expression.name != name:
            self.aliases[name] = expression
        return expression

    def name_loads(self, loads: Sequence[Expr], tiers: Sequence[int], *, preemptive: bool) -> None:
        """Define the shorthands of a priority queue, from each class's load and tier."""
        rho = {k: self._unless_symbol(f"rho_{k}", f"load of class {k}", load) for k, load in enumerate(loads, 1)}
        total = self.shorthand("rho", "load", sp.Add(*rho.values()))
        self.familiar += [1 - total, total] if len(rho) > 1 else [1 - rho[1]]
        self.familiar += [1 - sp.Add(*(rho[j] for j in range(1, k + 1))) for k in range(2, len(rho))]
        # Nobody overtakes a class above all others, and everybody one below them.
        self.aliases |= {"sigma_0": sp.S.Zero, "sigma_1": sp.S.Zero, f"sigma_{len(rho) + 1}": total}
        self.aliases["Lambda_1"] = sp.S.Zero
        for k in range(2, len(rho) + 1):
            if not (shares := self._overtaking_shares(k, tiers)):
                continue
            self.familiar += [share for share in shares.values() if share != 1]
            load = sp.Add(*(share * rho[j] for j, share in shares.items()))
            sigma = self._unless_symbol(f"sigma_{k}", f"load that overtakes class {k}", load)
            self.familiar += [1 - sigma, sigma]
            rate = sp.Add(*(share * sp.Symbol(f"lambda_{j}") for j, share in shares.items()))
            self.aliases[f"Lambda_{k}"] = rate
            if preemptive:
                self.familiar.append(self.shorthand(f"Lambda_{k}", f"rate of interruptions of class {k}", rate))

    def _overtaking_shares(self, k: int, tiers: Sequence[int]) -> dict[int, Expr]:
        """For each class that overtakes class k, the share of its arrivals that do."""
        accumulates = bool(self._symbols.known.get(f"b_{k}"))
        return {
            j: 1 - sp.Symbol(f"b_{k}") / sp.Symbol(f"b_{j}") if tiers[j - 1] == tiers[k - 1] else 1
            for j in range(1, k)
            if tiers[j - 1] != tiers[k - 1] or accumulates
        }
