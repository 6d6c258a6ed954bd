"""What the model's frozen dataclasses share: building from a table of keys, and turning back into one."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, TypeVar, cast

from accumq.errors import ModelError
from accumq.model.fields import keyword, shown, spelling, suggestion, within


@dataclasses.dataclass(frozen=True)
class Record:
    """A table of a model file. Subclasses check and tidy their fields in `__post_init__`."""

    #: The value of the table's `type` key, where several kinds of table can stand in one place.
    kind: ClassVar[str] = ""

    def _set(self, **values: object) -> None:
        vars(self).update(values)

    def _read_optional(self, readers: Mapping[str, Callable[[Any], object]]) -> None:
        """Check and tidy those of these fields that are given."""
        fields = vars(self)
        for key, read in readers.items():
            if (value := fields[key]) is not None:
                fields[key] = read(value)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        known = [field.name for field in dataclasses.fields(self)]
        for key in changes.keys() - set(known):
            raise ModelError(f"unknown key {shown(key)}; {suggestion(key, known)}")
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The shape that a model file has, without the keys that hold their default."""
        table: dict[str, Any] = {"type": self.kind} if self.kind else {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value != field.default and _is_written(field):
                table[field.name] = _plain(value)
        return table


class Numbers(Mapping[str, float]):
    """A table of names and numbers that cannot change, so that a model stays hashable."""

    def __init__(self, values: dict[str, float]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


AnyRecord = TypeVar("AnyRecord", bound=Record)


def _is_written(field: dataclasses.Field[Any]) -> bool:
    """A file cannot hold a function."""
    return not field.metadata.get("is_function")


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, Mapping):
        return dict(value)
    return [_plain(member) for member in value] if isinstance(value, tuple) else value


#: Keys that are known to have their usual spelling.
_TIDY = {"type"}


@functools.cache
def _keys(cls: type) -> dict[str, bool]:
    """Each key that a table may have, and whether it must."""
    keys = {f.name: f.default is dataclasses.MISSING for f in dataclasses.fields(cls) if _is_written(f)}
    _TIDY.update(keys)
    return keys


def tidy_keys(table: Any) -> dict[str, Any]:
    """The table with its keys in their usual spelling."""
    if type(table) is dict and table.keys() <= _TIDY:
        return table.copy()
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table of keys and values, not {shown(table)}")
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        name = (
            key
            if isinstance(key, str) and key.isascii() and key.isidentifier() and key.islower()
            else spelling(key, "_")
        )
        if name in tidy:
            raise ModelError(f"the key {name!r} is given twice; keep one")
        tidy[name] = value
    return tidy


def build(cls: type[AnyRecord], table: Any) -> AnyRecord:
    """An instance of `cls` from its table. An instance passes through."""
    if isinstance(table, cls):
        return table
    values, known = tidy_keys(table), _keys(cast(type, cls))
    for key in () if values.keys() <= known.keys() else values:
        if key == "rate" and "mean" in known:
            raise ModelError("unknown key 'rate'; give the mean, which is 1/rate")
        if key not in known:
            raise ModelError(f"unknown key {shown(key)}; {suggestion(key, known)}")
    for key, required in known.items():
        if required and key not in values:
            raise ModelError(f"{key} is missing; add it")
    return cls(**values)


def listed_in(kinds: dict[str, Any]) -> Callable[[type[AnyRecord]], type[AnyRecord]]:
    """A decorator that enters a record in a table for `build_kind`."""

    def enter(cls: type[AnyRecord]) -> type[AnyRecord]:
        kinds[cls.kind] = cls
        return cls

    return enter


def build_kind(kinds: Mapping[str, type[AnyRecord]], table: Any, key: str) -> AnyRecord:
    """The record that the `type` key of the table under `key` selects."""
    if table is None:
        raise ModelError(f'{key} is missing; add it, as in {key} = {{ type = "{next(iter(kinds))}", ... }}')
    if isinstance(table, Record) and isinstance(table, tuple(kinds.values())):
        return cast(AnyRecord, table)
    with within(key):
        if not isinstance(table, Mapping):
            raise ModelError(f'expected a table such as {{ type = "{next(iter(kinds))}", ... }}, not {shown(table)}')
        values = tidy_keys(table)
        return build(kinds[keyword(values.pop("type", None), "type", kinds)], values)
