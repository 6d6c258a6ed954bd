"""Derivations with their parameters filled in, ready for the compiled kernel or for any other arithmetic."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from accumq._arrays import Complexes
from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, Algebra, Computed, Value
from accumq.algebras.decimals import DecimalAlgebra
from accumq.algebras.moments import SeriesAlgebra, moments_of
from accumq.algebras.series import Series
from accumq.codegen.compiler import Request, generated, generated_from
from accumq.kernels.blocks import repetition, result_bit, superposition
from accumq.kernels.calling import Call, address_of

if TYPE_CHECKING:
    from accumq.derivations.language import Derivation

Results = dict[str, dict[int, Value]]


class Evaluator:
    """A family: rows 1 to `rows`, each a function of a complex argument."""

    rows = 1
    #: Roughly how many nanoseconds the kernel takes for all rows at one point.
    cost = 5.0
    #: How many digits a power series may lose to cancellation, for each of its orders.
    lost_digits = 0.0
    #: The `Law` of each row, where there is one.
    laws: Sequence[Any] = ()

    def __init__(self) -> None:
        self.memo: dict[Any, Any] = {}

    @cached_property
    def call(self) -> Call:
        raise NotImplementedError

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        raise NotImplementedError

    def on_real_axis(self, x: ArrayLike) -> Complexes:
        """Every row at these points, by the kernel."""
        return np.asarray(self.call.run(np.asarray(x, dtype=complex)[None], 1, self.rows, range(self.rows))[0])

    def law(self, row: int) -> Any:
        return self.laws[row - 1]

    def series_algebra(self, order: int) -> SeriesAlgebra:
        return SeriesAlgebra(DecimalAlgebra(38 + 19 * math.ceil(self.lost_digits * (order + 2) / 19)))

    @cached_property
    def means(self) -> Sequence[float]:
        """The slope of each row at 0."""
        if self.laws:
            return [law.mean for law in self.laws]
        algebra = self.series_algebra(1)
        with algebra.field.context():
            return [float(algebra.family(self).mean(row)) for row in range(1, self.rows + 1)]


class Bound(Evaluator):
    """A derivation and a value for each of its inputs. As a family it stands for its first result.

    A value is a number, a Fraction, a Computed, a list of those, or an Evaluator.
    `recursive` says that a row cannot be had without the rows before it.
    """

    def __init__(
        self,
        derivation: "Request | Derivation",
        inputs: Mapping[str, Any],
        *,
        rows: int = 1,
        recursive: bool = False,
        passes: float = 1,
    ) -> None:
        super().__init__()
        self.derivation, self.inputs, self.rows = derivation, inputs, rows
        self.recursive = recursive
        self.families = [value for value in inputs.values() if isinstance(value, Evaluator)]
        #: `passes` is about how often the derivation runs through its families.
        self.cost = passes * (7.0 * rows + sum(family.cost for family in self.families))
        self.lost_digits = max((family.lost_digits for family in self.families), default=0.0)
        self._converted: tuple[Algebra | None, list[Any]] = None, []
        self._latest: tuple[Algebra | None, Value, dict[int, Value]] = None, None, {}
        self._moments: dict[tuple[int, int], tuple[int, dict[str, dict[int, list[Decimal]]]]] = {}

    def _module(self, back_end: str) -> ModuleType:
        if isinstance(self.derivation, tuple):
            return generated(self.derivation, back_end)
        return generated_from(self.derivation, back_end)

    @cached_property
    def python(self) -> ModuleType:
        return self._module("python")

    @cached_property
    def numba(self) -> ModuleType:
        return self._module("numba")

    def _field(self, name: str) -> Any:
        """The value of a kernel's field: an input, or something about one, as in K_mean."""
        if name in self.inputs:
            value = self.inputs[name]
            return value.as_float if isinstance(value, Computed) else value
        owner, _, part = name.rpartition("_")
        if part == "width":
            return len(self.inputs[owner])
        if part == "mean":
            return self.inputs[owner].means
        rules = [law.real_rule(FLOATS) for law in self.inputs[owner].laws]
        if part == "ends":
            return np.cumsum([0] + [len(nodes) for nodes, _ in rules])
        return np.concatenate([rule[part == "weights"] for rule in rules])

    @cached_property
    def call(self) -> Call:
        module = self.numba
        numbers, owned, counts = [module.kernel.address, self.rows * len(module.RESULTS)], [], []
        for name, kind in module.FIELDS.items():
            value = self._field(name)
            if kind in ("integer", "family"):
                numbers.append(value if kind == "integer" else value.call.address)
                counts.append(value if kind == "integer" else value.call.size)
            else:
                owned.append(np.array(value, dtype=float, order="C"))
                numbers.append(address_of(owned[-1]))
        calls = [family.call for family in self.families]
        workspace = module.workspace(*counts) + max((call.workspace for call in calls), default=0)
        return Call(np.array([[*numbers, -1]], dtype=np.int64), workspace, (owned, calls, module))

    def call_for(self, result: str) -> tuple[Call, int]:
        """A call that skips the other results, and the place of this one among them."""
        whole, place = self.call, self.numba.RESULTS.index(result)
        inputs = whole.inputs.copy()
        inputs[0, -1] = result_bit(place)
        return Call(inputs, whole.workspace, (whole,)), place

    def varied(self, changes: Mapping[str, "np.ndarray[Any, Any] | Call"]) -> Call:
        """The call for many settings at once. Each changed field has a row, or a call, for every setting."""
        settings = max(len(change.inputs if isinstance(change, Call) else change) for change in changes.values())
        inputs, owned = np.repeat(self.call.inputs, settings, axis=0), []
        for name, change in changes.items():
            rows = change.inputs if isinstance(change, Call) else np.array(change, dtype=float, order="C")
            inputs[:, 2 + list(self.numba.FIELDS).index(name)] = address_of(rows) + rows.strides[0] * np.arange(
                settings
            )
            owned.append((rows, change))
        return Call(inputs, self.call.workspace, (self.call, owned))

    def results(self, algebra: Algebra, s: Value = 0, first: int = 1, last: int = 1) -> Results:
        """Every result, by the generated Python."""
        known, arguments = self._converted
        if known is not algebra:
            arguments = [_converted(algebra, kind, self.inputs[name]) for name, kind in self.python.INPUTS.items()]
            self._converted = algebra, arguments
        results: Results = self.python.evaluate(algebra, s, first, last, *arguments)
        return results

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if not self.recursive:
            return self.results(algebra, x, row, row)[self.python.RESULTS[0]][row]
        known, argument, rows = self._latest
        if known is not algebra or argument is not x or row not in rows:
            rows = self.results(algebra, x, 1, self.rows if isinstance(x, Series) else row)[self.python.RESULTS[0]]
            self._latest = algebra, x, rows
        return rows[row]

    def moments(self, result: str, row: int, first: int, last: int, count: int) -> list[Decimal]:
        """The first `count` moments of a result, or as many of them as are finite."""
        asked, found = self._moments.get((first, last), (0, {}))
        if asked < count:
            # Callers tend to count up through the orders, so each run goes further than the last.
            asked, lengths = max(count, 2, min(2 * asked + 1, count + 5)), -1
            # If more terms in give no more terms out, the series has reached an infinite moment.
            for order in range(asked + 2, asked + 21, 3):
                algebra = self.series_algebra(order)
                with algebra.field.context():
                    results = self.results(algebra, algebra.variable(order), first, last)
                    found = {name: {i: moments_of(v, asked) for i, v in rows.items()} for name, rows in results.items()}
                previous, sizes = lengths, [len(moments) for rows in found.values() for moments in rows.values()]
                if min(sizes) == asked or (lengths := sum(sizes)) == previous:
                    break
            self._moments[first, last] = asked, found
        return found[result][row][:count]


def _converted(algebra: Algebra, kind: str, value: Any) -> Any:
    if kind == "family":
        return algebra.family(value)
    value = algebra.number(value) if isinstance(value, Computed) else value
    if kind == "matrix":
        return {(i, j): algebra.number(entry) for i, row in enumerate(value, 1) for j, entry in enumerate(row, 1)}
    if kind in ("numbers", "integers"):
        return [None, *(value if kind == "integers" else map(algebra.number, value))]
    return value if kind == "integer" else algebra.number(value)


def constant(request: Request, result: str, **inputs: Any) -> Computed:
    """A result of a derivation that does not depend on s."""
    return Computed(lambda algebra: Bound(request, inputs).results(algebra)[result][1])


def in_floats(name: str, x: Value = 0, /, **inputs: Any) -> Results:
    """The results of a derivation that has no family. Each input may be an array, or a list of them."""
    return Bound((name,), inputs).results(FLOATS, x)


class Superposition(Evaluator):
    """Each row is a sum of terms (weight, family, row of that family)."""

    def __init__(self, terms: Sequence[Sequence[tuple[Any, Evaluator, int]]]) -> None:
        super().__init__()
        self.terms, self.rows = terms, len(terms)
        self.cost = sum(2 + family.cost / family.rows for row in terms for _, family, _ in row)

    @cached_property
    def call(self) -> Call:
        flat = [term for row in self.terms for term in row]
        ends = np.cumsum([0.0, *map(len, self.terms)])
        weights = np.array([weight for weight, _, _ in flat], dtype=float)
        numbers = [superposition.address, self.rows, address_of(ends), address_of(weights)]
        numbers += [number for _, family, row in flat for number in (family.call.address, row)]
        workspace = max((2 * family.call.size + family.call.workspace for _, family, _ in flat), default=0)
        return Call(np.array([numbers], dtype=np.int64), workspace, (ends, weights, [term[1].call for term in flat]))

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        terms = self.terms[row - 1]
        return algebra.total(family.evaluate(algebra, member, x) * algebra.number(w) for w, family, member in terms)


class Repetition(Evaluator):
    """Row j is row `originals`[j − 1] of a family, which is worked out once however often it is repeated."""

    def __init__(self, family: Evaluator, originals: Sequence[int]) -> None:
        super().__init__()
        self.family, self.originals, self.rows = family, originals, len(originals)
        self.cost = family.cost + 2.0 * self.rows

    @cached_property
    def call(self) -> Call:
        call, originals = self.family.call, np.array(self.originals, dtype=np.int64)
        numbers = [repetition.address, self.rows, call.address, address_of(originals)]
        return Call(np.array([numbers], dtype=np.int64), 2 * call.size + call.workspace, (call, originals))

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        return self.family.evaluate(algebra, self.originals[row - 1], x)
