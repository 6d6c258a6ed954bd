"""The periods of a schedule that repeats, such as the hours of a day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from accumq.errors import ModelError
from accumq.model.classes import MAX_CLASSES, CustomerClass
from accumq.model.fields import as_seen, label, number, shown, suggestion, within
from accumq.model.record import Numbers, Record
from accumq.model.servers import server_count

MAX_PERIODS = 1000
#: Each class has its own figures in each period.
_MOST_FIGURES = 10_000


def _as_rates(table: Any) -> Numbers | None:
    with within("arrival_rates"):
        if not isinstance(table, Mapping) or len(table) > MAX_CLASSES:
            raise ModelError(f"expected a rate for each class by its name, as in {{ calls = 0.5 }}, not {shown(table)}")
        rates = {label(name, "a class's name"): number(rate, shown(name)) for name, rate in table.items()}
        if len(set(map(as_seen, rates))) < len(table):
            raise ModelError("a class is named twice; keep one")
    return Numbers(rates) or None


_READERS = {
    "volume": lambda value: number(value, "volume"),
    "arrival_rates": _as_rates,
    "servers": lambda value: server_count(value, may_be_none=True),
}


@dataclass(frozen=True)
class Period(Record):
    """A stretch of the schedule. What it leaves out is as in the model, and `volume` multiplies every arrival rate."""

    name: str
    length: float
    volume: float | None = None
    arrival_rates: Mapping[str, float] | None = None
    servers: float | None = None

    def __post_init__(self) -> None:
        self._set(name=label(self.name, "a period's name"))
        with within(self.title):
            self._set(length=number(self.length, "length", positive=True))
            self._read_optional(_READERS)

    @property
    def title(self) -> str:
        """How messages name this period."""
        return f"period {shown(self.name)}"


def rates_in(period: Period, classes: Sequence[CustomerClass]) -> list[float]:
    """Each class's arrival rate during the period."""
    own = {as_seen(name): rate for name, rate in (period.arrival_rates or {}).items()}
    volume = 1.0 if period.volume is None else period.volume
    return [volume * own.get(as_seen(customer.name), customer.arrival_rate or 0.0) for customer in classes]


def check_periods(periods: Sequence[Period], classes: Sequence[CustomerClass], *, has_speeds: bool) -> None:
    if len(periods) * len(classes) > _MOST_FIGURES:
        raise ModelError(
            f"{len(periods):,} periods times {len(classes):,} classes is above the limit of {_MOST_FIGURES:,}; "
            "use longer periods or fewer classes"
        )
    known, names = {as_seen(customer.name): customer.name for customer in classes}, set()
    for period in periods:
        if as_seen(period.name) in names:
            raise ModelError(f"duplicate period name {shown(period.name)}; give each period a name of its own")
        names.add(as_seen(period.name))
        with within(period.title):
            if has_speeds and period.servers is not None:
                raise ModelError("servers cannot stand beside the model's server_speeds; keep one")
            for name in period.arrival_rates or ():
                if as_seen(name) not in known:
                    advice = suggestion(name, known.values())
                    raise ModelError(f"arrival_rates: there is no class {shown(name)}; {advice}")
