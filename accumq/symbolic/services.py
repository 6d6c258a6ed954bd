"""Service times: general ones, whose moments are symbols, and given ones, whose moments are exact."""

import math
import re
from fractions import Fraction
from itertools import pairwise
from typing import Any

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Computed, Value, exact
from accumq.derivations.services import DENSITIES
from accumq.errors import ModelError, NotExactError
from accumq.model import services
from accumq.model.fields import keyword
from accumq.symbolic.deadline import require_time
from accumq.symbolic.programs import Program
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.sources import General, Mixture, Rows, closed_form, from_moments, mixture
from accumq.symbolic.symbols import Symbols
from accumq.transforms.densities import FamilyDensity
from accumq.transforms.evaluators import Evaluator
from accumq.transforms.law import ClosedForm, Law, family
from accumq.transforms.services import service_law

SYMBOLIC_TYPES = ("general", "exponential", "deterministic", "gamma")
_SHORTEST, _LONGEST = Fraction(1, 5), Fraction(3, 2)


class Service(General):
    """A service time. `given` is None, one of SYMBOLIC_TYPES, or a service type with its numbers, or its table."""

    def __init__(
        self, symbols: Symbols, given: Any, prefix: str, function: str, title: str, *, cut: bool = False
    ) -> None:
        super().__init__(symbols, prefix, function, title)
        self.kind = keyword(given, "service", SYMBOLIC_TYPES) if isinstance(given, str) else "general"
        self.given = None if given is None or isinstance(given, str) else services.as_service(given)
        self.general = self.kind == "general" and self.given is None
        # Only atoms give a cut or a repeated service time in closed form.
        # They also keep every moment of a repeated one finite, at any load.
        needed = symbols.transforms or symbols.point.wide or symbols.point.attempt > 0
        repeated = symbols.setup.preemption == "repeat-identical" and needed
        self._discrete = cut or repeated or symbols.point.discrete
        self._known = {n: value for name, value in symbols.setup.values.items() if (n := self.order_named(name))}
        self._check_known()
        self._capped: dict[Value, Capped] = {}
        symbols.on_demand.append(self._moment_named)
        if self.kind != "general" or (self.general and (symbols.symbolic or not self._known.keys() - {1})):
            self._mean  # noqa: B018 - declares the symbol
        if self.kind == "gamma":
            self.example  # noqa: B018

    def order_named(self, name: str) -> int:
        found = re.fullmatch(rf"{self.prefix}_([1-9]\d?)", name)
        return int(found[1]) if found else 0

    def _moment_named(self, name: str) -> Value | None:
        order = self.order_named(name)
        return self.symbols.known.setdefault(name, self.symbols.series.moment(self, 1, order)) if order else None

    def _check_known(self) -> None:
        for n, value in self._known.items():
            name = f"{self.prefix}_{n}"
            if not self.general and (n > 1 or self.given):
                raise ModelError(f"{name} follows from the distribution given for {self.title}; leave it out")
            if not 0 < value < math.inf:
                raise ModelError(f"{name} is a moment of {self.title}, so it must be finite and above 0")
            for lower, other in self._known.items():
                if lower < n and value**lower < other**n:
                    raise ModelError(f"no distribution has {name} = {value} and {self.prefix}_{lower} = {other}")

    @cached_property
    def _law(self) -> Law:
        assert self.given is not None
        return service_law(self.given)

    @cached_property
    def _density(self) -> FamilyDensity | None:
        """The density of a given service time whose transform has no closed form."""
        density = getattr(self._law.terms[0][1], "density", None) if self.given else None
        return density if isinstance(density, FamilyDensity) else None

    @property
    def has_written_form(self) -> bool:
        """Whether its transform is short enough to write out: a sum of closed forms, or the user's own formula."""
        if self.given is None:
            return not self.general
        return bool(self._law.roughness.formulas) or all(isinstance(term, ClosedForm) for _, term in self._law.terms)

    @cached_property
    def _mean(self) -> Value:
        if self.general:
            return self.moment(1)
        name = f"{self.prefix}_1"
        return self.symbols.symbol(name, f"mean of {self.title}", lambda: self._draw_time(name))

    def _draw_time(self, name: str, low: Fraction = _SHORTEST, high: Fraction = _LONGEST) -> Fraction:
        symbols, point = self.symbols, self.symbols.point
        # The arrival rates shrink first. If they are given, this is all that can.
        scale = min(Fraction(1), 4 * symbols.shrink) * point.time_unit * point.stretch(self.prefix, 1)
        knob = self.prefix if symbols.setup.derivation else "service times"
        return symbols.draw(name, low, high) * scale * symbols.scale(knob)

    @cached_property
    def _parts(self) -> Mixture:
        """The mixture that stands for a general service time."""
        symbols, point = self.symbols, self.symbols.point
        count = 2 + self._discrete if point.wide else 2 + 3 * self._discrete + point.seed % 4
        shares = [symbols.draw(self.prefix, Fraction(1, 4 * count), Fraction(1, count)) for _ in range(count - 1)]
        shares.append(1 - sum(shares, Fraction(0)))
        ends = [_SHORTEST + i * (_LONGEST - _SHORTEST) / count for i in range(count + 1)]
        times = [self._draw_time(self.prefix, low, high) for low, high in pairwise(ends)]
        if point.stretched and point.seed % 4 == 2:  # a rare long service
            shares[0], shares[-1], times[-1] = shares[0] + shares[-1] * 99 / 100, shares[-1] / 100, times[-1] * 100
        elif point.discrete and point.seed % 4 == 3:  # nearly constant
            times = [times[-1] + time / 100 for time in times]
        if 1 in self._known:
            times = [time * self._known[1] / sum(p * t for p, t in zip(shares, times, strict=True)) for time in times]
        kind, key = ("discrete", "times") if self._discrete else ("hyperexponential", "means")
        symbols.drawn[self.function] = {"type": kind, "probabilities": shares, key: times}
        return list(zip(shares, times, strict=True))

    @cached_property
    def atoms(self) -> Mixture | None:
        if self.given is not None and (values := self.given.outline.atoms):
            return [(Fraction(1, len(values)), exact(value)) for value in values]
        if self.kind == "deterministic":
            return [(1, self._mean)]
        return self._parts if self.general and self._discrete and not self.symbols.symbolic else None

    @cached_property
    def example(self) -> Evaluator:
        if self.general and self._known.keys() - {1}:
            raise ModelError(f"this needs the whole distribution of {self.title}; give a service, or only its mean")
        if self.atoms is not None:
            return mixture("deterministic", self.atoms)
        if self.general:
            return mixture("exponential", self._parts)
        if self.given is not None:
            return family([self._law])
        if self.kind == "exponential":
            return closed_form("exponential", mean=self._mean)
        assert self.kind == "gamma"  # the last of SYMBOLIC_TYPES
        shape = self.symbols.positive(f"shape_{self.prefix.removeprefix('m_')}", f"gamma shape of {self.title}", 1, 4)
        return closed_form("gamma", mean=self._mean, shape=shape)

    def _drawn(self, n: int, centre: Value) -> Value:
        if centre and not self.has_exponential_moment(-centre):
            return self.symbols.field.infinity
        if centre or not self._known.keys() - {1}:
            return super()._drawn(n, centre)
        return self._fitted(n)

    def _fitted(self, n: int) -> Fraction:
        """A moment that fits those given. The logarithms of moments are convex, as a lognormal's are."""
        if n == 0 or n in self._known:
            return Fraction(self._known.get(n, 1))
        if above := [order for order in self._known if order > n]:
            before, steps = self._fitted(n - 1), min(above) - n + 1
            most = Fraction(float(self._known[min(above)] / before) ** (1 / steps))
            least = most / 2 if n == 1 else before / self._fitted(n - 2)
            return Fraction(
                self.symbols.known.get(f"{self.prefix}_{n}") or before * self.symbols.draw(self.prefix, least, most)
            )
        third, second, first = (self._fitted(n - back) for back in (3, 2, 1))
        return first**2 / second * (first * third / second**2) ** (2 + self.symbols.point.seed % 5)

    def _from_density(self, n: int, centre: Value) -> Value:
        assert self.given and self._density
        given = self._density.parameters.values()
        if centre or any(isinstance(value, Computed) for value in given):
            raise NotExactError(
                f"a {self.given.kind} service has no exact form here; leave {self.title} general, "
                "and put numbers into the formula"
            )
        density = DENSITIES[self._density.name](sp.Dummy(), sp.Integer(n), *(sp.Rational(exact(x)) for x in given))
        if n >= density.limit:
            return math.inf
        value = sp.gammasimp(density.moment.replace(sp.loggamma, lambda z: sp.log(sp.gamma(z))))
        return Fraction(value.p, value.q)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        require_time()
        if self.general:
            return super().evaluate(algebra, row, x)
        if self._density is not None:
            if algebra is self.symbols.series:
                return from_moments(x, self._from_density)
            if self.symbols.symbolic:
                return super().evaluate(algebra, row, x)
        return self.example.evaluate(algebra, 1, x)

    def law(self, row: int) -> Any:
        return self

    def cut_at(self, age: Value, name: str) -> None:
        self._capped.setdefault(age, Capped(self, age, name))

    def capped(self, age: Value) -> Evaluator | None:
        """The lesser of this time and an age that is 0, endless, or one that it was cut at."""
        return None if age == 0 else self if age == math.inf else self._capped[age]

    def piece(self, start: Value, stop: Value) -> Evaluator | None:
        if start == stop or start == 0:
            return None if start == stop else self.capped(stop)
        ends = Rows([self.capped(start), self.capped(stop)])
        return Program(("time_between_ages",), "stretch", {"U": ends, "start": start}, "Z")

    def has_exponential_moment(self, rate: Value) -> bool:
        """Whether E exp(rate·X) is finite. For a symbolic rate that is assumed."""
        finite = self._converges(rate)
        self.symbols.diverges |= not finite
        return finite

    def _converges(self, rate: Value) -> bool:
        if self.atoms is not None or isinstance(rate, Symbolic) or (self.general and self.symbols.symbolic):
            return True
        if self.given is not None:
            return self._law.has_exponential_moment(rate)
        if self.general:
            return bool(Fraction(rate) * max(mean for _, mean in self._parts) < 1)
        decay = self.symbols.known.get(f"shape_{self.prefix.removeprefix('m_')}", 1) / self._mean
        return isinstance(decay, Symbolic) or bool(Fraction(rate) < decay)

    def real_rule(self, algebra: Algebra) -> tuple[list[Value], list[Value]]:
        if self.atoms is None:
            raise NotExactError(f"to check this transform, leave {self.title} general, or make it deterministic")
        return [algebra.number(time) for _, time in self.atoms], [algebra.number(share) for share, _ in self.atoms]


class Capped(General):
    """The lesser of a service time and a threshold."""

    def __init__(self, service: Service, cap: Value, name: str) -> None:
        suffix = name.partition("_")[2]
        super().__init__(service.symbols, f"u_{suffix}", f"U_{suffix}", f"min({service.title}, {name})")
        self.service, self.cap = service, cap
        self.exact = service.atoms is not None and not any(isinstance(x, Symbolic) for x in (cap, service.atoms[0][1]))
        if not (self.exact or service.general):
            raise NotExactError(
                f"the time-based rules have formulas for a general service; leave {service.title} general, "
                "or give it as deterministic or empirical with values for its thresholds"
            )

    @cached_property
    def example(self) -> Evaluator:
        self.service.example  # noqa: B018 - refuses if several moments were given
        return mixture("deterministic", [(share, min(time, self.cap)) for share, time in self.service.atoms or ()])

    def tail(self) -> Value:
        def drawn() -> Value:
            return sum((share for share, time in self.service.atoms or () if time > self.cap), Fraction(0))

        return self.symbols.symbol(f"p{self.prefix[1:]}", "chance to exceed the threshold", drawn)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if self.exact and not self.service.general:
            return self.example.evaluate(algebra, 1, x)
        return super().evaluate(algebra, row, x)
