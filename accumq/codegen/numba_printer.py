"""Expressions as they read inside a Numba kernel, and the names and memory that the kernel needs."""

import itertools
from collections.abc import Iterator

import sympy as sp

from accumq.codegen.printer import Printer
from accumq.derivations.calculus import name_of, varies, varying_names
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr

#: What generated kernels import, by module of `accumq.kernels`.
RUNTIME = {
    "blocks": ("KERNEL", "MOST_TERMS", "at", "fill", "merge", "negligible", "pointer_to", "put", "reals", "size_of",
               "slot", "structure", "tally"),
    "complex_math": ("exp", "expm1", "exprem2", "exprem3", "exprem4", "log", "log1p", "positive", "power",
                     "reciprocal", "size", "sqrt", "witnessed"),
    "jit": ("inline", "native"),
    "newton": ("MOST_ITERATIONS", "NEWTON_SLOTS", "newton_start", "newton_step"),
}  # fmt: skip
_LOCALS = "p count work out row inputs wanted iteration range int float complex math kernel workspace"
#: Stands for the kernel's local `row`, which a result is written to. No name in a derivation starts with _.
RESULT_ROW = "_row"


class NumbaPrinter(Printer):
    reserved = frozenset([*_LOCALS.split(), *itertools.chain(*RUNTIME.values())])

    def __init__(self, derivation: Derivation) -> None:
        super().__init__(derivation)
        # A name that the derivation binds gives way to a field of the kernel, such as B_mean.
        fields = {f"{name}_{part}" for name in derivation.inputs for part in ("mean", "width")}
        self.reserved |= fields & (derivation.taken - set(derivation.inputs))
        self.varying = varying_names(derivation) | {RESULT_ROW}
        #: The names that live in the workspace, with their sizes in slots.
        self.slots: dict[str, str] = {}
        #: For a call (family, row, x) inside a loop: the buffer that holds it already, and that buffer's first row.
        self.filled: dict[tuple[Expr, ...], tuple[Expr, Expr]] = {}
        #: The points for which the branch being written counts.
        self.mask: Expr | None = None
        #: Slots that must be zero when the kernel starts.
        self.zeroed: list[Expr] = []
        self._registers: set[str] = set()
        self._taken = set(derivation.taken)

    def varies(self, expression: Expr) -> bool:
        return varies(expression, self.varying)

    def fresh(self, stem: str, **assumptions: bool) -> Expr:
        name = next(name for i in itertools.count(1) if (name := f"{stem}_{i}") not in self._taken)
        self._taken.add(name)
        return sp.Symbol(name, **assumptions)

    def registers(self) -> Iterator[Expr]:
        """Names for values that last for one turn of a loop over points."""
        while True:
            register = self.fresh("z")
            self._registers.add(register.name)
            yield register

    def temporary(self, stem: str, slots: str = "1") -> Expr:
        symbol = self.fresh(stem)
        self.varying.add(symbol.name)
        self.slots[symbol.name] = slots
        return symbol

    def buffer(self, stem: str, slots: str) -> Expr:
        return sp.IndexedBase(self.temporary(stem, slots))

    @staticmethod
    def rule(family: Expr) -> tuple[Expr, Expr, Expr]:
        """The quadrature rules of a family: the nodes and weights of row j follow entry ends[j]."""
        nodes, weights, ends = (sp.IndexedBase(f"{family}_{part}") for part in ("nodes", "weights", "ends"))
        return nodes, weights, ends

    def _position(self, entry: Expr) -> str:
        name, (*outer, last) = name_of(entry), entry.indices
        if not outer:
            return self(last)
        if name in self.derivation.tables:
            sizes = self.derivation.tables[name]
            return self(sum(i * sp.prod(size + 1 for size in sizes[n + 1 :]) for n, i in enumerate(entry.indices)))
        return f"{self.operand(outer[0] - 1)} * {name}_width + {self(last)}"

    def address(self, target: Expr) -> str:
        name = "row" if name_of(target) == RESULT_ROW else self.name(name_of(target))
        return f"slot({name}, {self._position(target)})" if target.is_Indexed else name

    def value(self, expression: Expr) -> str:
        if expression.is_Integer:
            return f"{expression}.0"
        return f"float({self(expression)})" if expression.is_integer else self(expression)

    def divided_by(self, divisor: Expr) -> str:
        return f" * reciprocal({self(divisor)})" if self.varies(divisor) else super().divided_by(divisor)

    def print_Symbol(self, symbol: Expr) -> str:
        in_memory = symbol.name in self.varying and symbol.name not in self._registers
        return f"at({self.address(symbol)}, p)" if in_memory else self.name(symbol)

    def print_Indexed(self, entry: Expr) -> str:
        name = name_of(entry)
        if name in self.varying:
            return f"at({self.address(entry)}, p)"
        text = f"{self.name(name)}[{self._position(entry)}]"
        ends_of_rule = name.endswith("_ends") and name not in self.derivation.taken
        return f"int({text})" if self.derivation.inputs.get(name) == "integers" or ends_of_rule else text

    def print_Integer(self, number: Expr) -> str:
        return str(number) if abs(number) < 2**53 else repr(float(number))

    def print_Rational(self, number: Expr) -> str:
        return repr(float(number))

    print_NumberSymbol = print_Rational

    def print_Infinity(self, _: Expr) -> str:
        return "math.inf"

    def print_Pow(self, power: Expr) -> str:
        base, exponent = power.args
        if exponent in (2, 3, 4):
            return f"({' * '.join([self.operand(base)] * int(exponent))})"
        if not self.varies(power):
            return f"({self.value(base)}) ** {self.operand(exponent)}"
        if exponent == sp.S.Half:
            return self.call("sqrt", base)
        return f"power({self._complex(base)}, {self._complex(exponent)})"

    def _complex(self, expression: Expr) -> str:
        return self(expression) if self.varies(expression) else f"complex({self.value(expression)})"

    def _function(self, call: Expr) -> str:
        """exprem has a function for each order."""
        name = {"Abs": "size"}.get(type(call).__name__, type(call).__name__) + "".join(map(str, call.args[1:]))
        text = f"{name}({self._complex(call.args[0])})"
        return text if self.varies(call) else f"{text}.real"

    print_exp = print_log = print_expm1 = print_log1p = print_exprem = print_Abs = _function

    def print_Positive(self, call: Expr) -> str:
        if not self.varies(call):
            return self.operand(call.args[0])
        return f"{'positive' if len(call.args) == 1 else 'witnessed'}({', '.join(map(self._complex, call.args))})"

    def print_Mean(self, call: Expr) -> str:
        return f"{call.args[0]}_mean[{self(call.args[1])}]"

    def print_Defined(self, call: Expr) -> str:
        name = str(call.args[0])
        return f"{self.name(name)}({', '.join([*map(self, call.args[1:]), *self.parameters_of(name)])})"

    def parameters_of(self, definition: str) -> list[str]:
        """The inputs that a named function reads, which its compiled form takes after its indices."""
        used = {symbol.name for symbol in self.derivation.definitions[definition][1].atoms(sp.Symbol)}
        return [self.name(name) for name in self.derivation.inputs if name in used]
