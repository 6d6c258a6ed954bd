"""`derive`: the transform and the moments of any quantity, as formulas."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from accumq._lazy import cached_property
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr
from accumq.disciplines.common.queue import MeanOnly
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError, NotExactError
from accumq.model.fields import shown, suggestion, whole_number
from accumq.model.queue import Model
from accumq.symbolic.every_count.queue import EveryCount
from accumq.symbolic.every_count.writing import with_sums
from accumq.symbolic.field import Formulas
from accumq.symbolic.formulas import Formula, Transform, title_of
from accumq.symbolic.models import setup_of
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.setups import checked_setup
from accumq.symbolic.sources import MOST_ORDER
from accumq.symbolic.subjects import EVERY_COUNT, EVERY_ROW, ONLY_THE_MEAN, Subject
from accumq.symbolic.writing import formula_of, transform_of


class Quantity:
    """A random variable of a derived queue."""

    def __init__(self, derived: "Derived", row: int, name: str) -> None:
        self._derived, self._row, self._name = derived, row, name

    def _subject(self, order: int | str) -> Subject:
        if order != "variance" and order != "transform":
            order = whole_number(order, "the order of a moment", least=0, most=MOST_ORDER)
        if order not in (0, 1) and isinstance(self._derived._offered[self._row, self._name], MeanOnly):
            raise NotExactError(ONLY_THE_MEAN)
        return Subject(self._derived._setup, self._row, self._name, order)

    def formula(self, order: int | str = 1) -> Formula:
        """The moment of this order, or the "variance", in the form for reading."""
        if order == "transform":
            raise ModelError("the transform is the attribute lst")
        return self._derived._formula(self._subject(order))

    def moment(self, order: int) -> Expr:
        """E X^order as one SymPy expression in the symbols."""
        return self.formula(whole_number(order, "the order of a moment", least=0, most=MOST_ORDER)).expression

    def mean(self) -> Expr:
        return self.moment(1)

    def var(self) -> Expr:
        return self.formula("variance").expression

    @cached_property
    def lst(self) -> Transform:
        """The transform. It renders as LaTeX in a notebook."""
        return self._derived._transform(self._subject("transform"))

    def title(self, order: int | str = 1) -> str:
        """How formulas call this moment, as in E[wait_1]."""
        return title_of(self._subject(order))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantity, (self._derived, self._row, self._name)

    def __repr__(self) -> str:
        return f"<{self._name}{f' of class {self._row}' if self._row else ''}: moment(n), formula(n), lst>"


class _Quantities:
    """Random variables, and constants as SymPy expressions, by attribute."""

    _derived: "Derived"
    _row: int

    @property
    def quantities(self) -> tuple[str, ...]:
        return tuple(name for row, name in self._derived._offered if row == self._row)

    def formula(self, name: str, order: int | str = 1) -> Formula:
        """A constant, or a moment of a random variable, in the form for reading."""
        found = self.quantity(name)
        return found if isinstance(found, Formula) else found.formula(order)

    def quantity(self, name: str) -> Quantity | Formula:
        """A random variable, or a constant in the form for reading."""
        if name not in self.quantities:
            whose = f"class {self._row}" if self._row else "the queue as a whole"
            elsewhere = any(other == name for _, other in self._derived._offered)
            advice = "it belongs to another class, or to the queue" if elsewhere else suggestion(name, self.quantities)
            raise _NoQuantity(f"{whose} has no quantity {shown(name)}; {advice}")
        if callable(self._derived._offered[self._row, name]):
            return self._derived._formula(Subject(self._derived._setup, self._row, name, "constant"))
        return Quantity(self._derived, self._row, name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = self.quantity(name)
        return found.expression if isinstance(found, Formula) else found

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.quantities]


class _NoQuantity(NotExactError, AttributeError):
    pass


class DerivedClass(_Quantities):
    def __init__(self, derived: "Derived", row: int) -> None:
        self._derived, self._row = derived, row

    @property
    def class_number(self) -> int | str:
        """Its number in the symbols, which count from 1, or "k"."""
        return self._row

    def __repr__(self) -> str:
        return f"<Class {self._row}: {', '.join(self.quantities)}>"


class Derived(_Quantities):
    """Index it for a class. Its own attributes are the quantities of the queue as a whole."""

    def __init__(self, setup: Setup, rows: Mapping[str, int] | None = None) -> None:
        self._derived, self._row, self._setup = self, 0, setup
        self._queue = queue_in(SymbolicParameters(setup, Formulas(trusting=setup.derivation is None), naming=True))
        self._offered: Mapping[tuple[int, str], Any] = self._queue.quantities
        self._named = rows or {}
        self._rows = list(self._named.values()) or sorted({row for row, _ in self._queue.quantities if row})
        self._formulas: dict[tuple[int, str, int | str], Formula] = {}
        known = self._queue.parameters.known
        for name in setup.values:
            if name not in known and not any(service.order_named(name) for service in self._queue.parameters.services):
                self._require_cumulant(name)
        for name in setup.free:
            if not any(name == other or other.startswith(f"{name}_") for other in known):
                raise ModelError(f"there is no parameter {shown(name)} to leave free; {suggestion(name, known)}")

    def _require_cumulant(self, name: str) -> None:
        if re.fullmatch(r"kappa_\d+_\d+", name) and self._queue.value_of(name) == self._setup.values[name] > 0:
            return
        raise ModelError(
            f"there is no parameter {shown(name)} to give a value; {suggestion(name, self._queue.parameters.known)}"
        )

    def _formula(self, subject: Subject) -> Formula:
        if (key := (subject.row, subject.name, subject.order)) not in self._formulas:
            self._formulas[key] = formula_of(subject, self._queue)
        return self._formulas[key]

    def _transform(self, subject: Subject) -> Transform:
        return transform_of(subject, self._queue)

    @property
    def class_numbers(self) -> dict[str, int]:
        """If a model was given, the number that each of its classes has in the symbols."""
        return dict(self._named)

    def __reduce__(self) -> tuple[Any, ...]:
        """What has been derived is derived again."""
        return type(self), (self._setup, self._named)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[DerivedClass]:
        return (DerivedClass(self, row) for row in self._rows)

    def __getitem__(self, key: int | str) -> DerivedClass:
        """By position from 0, or by name if a model was given."""
        if isinstance(key, str):
            if key not in self._named:
                raise ModelError(
                    f"no class is named {shown(key)}; "
                    + (suggestion(key, self._named) if self._named else "use its position, from 0")
                )
            return DerivedClass(self, self._named[key])
        if not -len(self) <= key < len(self):
            raise IndexError(f"there are {len(self)} classes, counted from 0")
        return DerivedClass(self, self._rows[key])

    def __repr__(self) -> str:
        return f"<Formulas for {self._setup.discipline}, with {len(self)} class(es)>"


class DerivedForEveryCount(Derived):
    """Formulas for any number of classes N. Its one class, d["k"], stands for each."""

    def __init__(self, setup: Setup, rows: Mapping[str, int] | None = None) -> None:
        self._derived, self._row, self._setup = self, 0, setup
        self._every, self._named, self._rows = EveryCount(setup), {}, [EVERY_ROW]
        self._offered = {(EVERY_ROW, name): None for name in self._every.quantities}

    def _formula(self, subject: Subject) -> Formula:
        return with_sums(subject, self._every)

    def _transform(self, subject: Subject) -> Transform:
        raise NotExactError("for every N there are formulas for moments only; give a number of classes")

    def __getitem__(self, key: int | str) -> DerivedClass:
        if key != EVERY_ROW:
            raise ModelError(f'for every N there is one class, d["k"], which stands for each; not {shown(key)}')
        return DerivedClass(self, EVERY_ROW)

    def __repr__(self) -> str:
        return f"<Formulas for {self._setup.discipline}, with any number of classes>"


def derive(
    discipline: str | Model | Derivation,
    classes: int | str | None = None,
    *,
    preemption: str | None = None,
    servers: int | None = None,
    urgent: int | None = None,
    discretion: str | None = None,
    driver: str | None = None,
    services: Any = None,
    first_service: Any = None,
    values: Mapping[Any, Any] | None = None,
    free: Sequence[str] = (),
) -> Derived:
    """Formulas for a discipline, for a model, or for a derivation of your own. docs/formulas.md lists the symbols.

    `values` gives numbers to some symbols, and they stay exact. `free` names parameters that are to be symbols
    although they have a default, or a value in the model. With `classes="N"`, the formulas hold for any number.
    """
    options = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent}
    options |= {"discretion": discretion, "driver": driver, "services": services, "first_service": first_service}
    if isinstance(discipline, Model):
        if given := [key for key, value in options.items() if value is not None]:
            raise ModelError(f"the model settles {given[0]}; leave it out")
        return Derived(*setup_of(discipline, values, free))
    setup = checked_setup(discipline, options, values, free)
    return DerivedForEveryCount(setup) if setup.classes == EVERY_COUNT else Derived(setup)
