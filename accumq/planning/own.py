"""A user's own derivation in place of a model: `sweep` takes it, and the others say why they do not."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from accumq.errors import ModelError, NotExactError
from accumq.model.fields import shown, suggestion, within
from accumq.model.queue import Model
from accumq.model.services import as_service


def _is_derivation(given: Any) -> bool:
    """Whether this is a Derivation. `isinstance` would import SymPy."""
    return hasattr(given, "statements")


def require_model(given: Any, command: str) -> None:
    if _is_derivation(given):
        raise ModelError(
            f"{command} needs a Model, with classes and targets, and a derivation of your own has neither; "
            "sweep its inputs, and pick from the rows"
        )
    if not isinstance(given, Model):
        raise ModelError(f"expected a Model, not {type(given).__name__}; read a file with load")


@dataclass(frozen=True)
class _Result:
    """A row of a result, which stands where a sweep has a class."""

    name: str
    result: str
    row: int
    wait: Any = None
    target: None = None
    patience: None = None
    _may_leave = False


@dataclass(frozen=True)
class _Solved:
    results: list[_Result]
    utilization: float
    method: str = "exact"

    def __iter__(self) -> Iterator[_Result]:
        return iter(self.results)


@dataclass(frozen=True)
class SweptDerivation:
    """A derivation with values for its inputs. It has what a sweep asks of a model."""

    derivation: Any
    values: Mapping[str, Any]
    #: For a service input, the service types that it takes in turn.
    choices: Mapping[str, Sequence[Any]]
    classes: Sequence[_Result]
    time_unit: None = None
    discretion: None = None
    periods: tuple[()] = ()

    def path_of(self, name: str) -> tuple[str, ...]:
        """An input, an entry such as lam.2, or a key of a service such as B.mean or K.2.shape."""
        head, *keys = str(name).split(".")
        if head not in self.derivation.inputs:
            raise ModelError(f"the derivation has no input {shown(head)}; {suggestion(head, self.derivation.inputs)}")
        if keys and head not in self.values and head not in self.choices:
            raise ModelError(f"{shown(name)} changes a part of {head}, so give {head} itself in the grid too")
        return ("input", head, *keys)

    def changed(self, paths: Iterable[tuple[str, ...]], values: Iterable[Any]) -> "SweptDerivation":
        from accumq.distributions.own import bound_inputs

        given = dict(self.values)
        for (_, name, *keys), value in sorted(zip(paths, values, strict=True), key=lambda pair: len(pair[0])):
            with within(".".join([name, *keys])):
                chosen = name in self.choices and not keys
                given[name] = self.choices[name][int(value)] if chosen else _with_part(given.get(name), keys, value)
        bound_inputs(self.derivation.inputs, given)
        return replace(self, values=given)

    def solve(self, method: str) -> _Solved:
        from accumq.distributions.own import load_of, own_formulas, solved

        formulas = own_formulas(self.derivation)
        found = [replace(part, wait=solved(formulas, part.result, part.row, self.values)) for part in self.classes]
        return _Solved(found, load_of(formulas, self.values) or float("nan"))

    def simulate(self, *arguments: Any, **options: Any) -> Any:
        raise NotExactError("a derivation has no customers to simulate")

    def to_toml(self) -> str:
        """All that decides its figures, from which a sweep's file gets its mark."""
        derivation = self.derivation
        return repr((derivation.statements, derivation.definitions, derivation.conditions, self.values, self.choices))


def _with_part(whole: Any, keys: Sequence[str], value: Any) -> Any:
    if not keys:
        return value
    key, *rest = keys
    if isinstance(whole, list):
        if key not in map(str, range(1, len(whole) + 1)):
            raise ModelError(f"name an entry by its place, from 1 to {len(whole)}")
        return [_with_part(entry, rest, value) if place == int(key) else entry for place, entry in enumerate(whole, 1)]
    service = as_service(whole)
    if rest or not (key == "mean" or key in service.to_dict()):
        raise ModelError(f"a {service.kind} service has no such key; {suggestion(key, ['mean', *service.to_dict()])}")
    return service.with_mean(value) if key == "mean" else service.replace(**{key: value})


def swept(given: Any, grid: Mapping[str, Any] | None) -> tuple[Any, Mapping[str, Any] | None]:
    """A model and its grid as they are. Of a derivation's grid, the lists and the single services are held fixed."""
    if not _is_derivation(given):
        require_model(given, "sweep")
        return given, grid
    from accumq.derivations.language import has_rows
    from accumq.distributions.own import require_result, result_rows

    require_result(given)
    values, choices, varied = {}, {}, {}
    for name, value in (grid or {}).items():
        kind = given.inputs.get(name, "number")
        listed = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        if kind in ("number", "integer"):
            varied[name] = value
        elif kind == "family" and listed and not has_rows(given, name):
            choices[name] = list(value)
            varied[name] = range(len(choices[name]))
        else:
            values[name] = [list(row) if kind == "matrix" else row for row in value] if listed else value
    count = max((len(value) for value in values.values() if isinstance(value, list)), default=1)
    results = [
        _Result(name if list(rows) == [1] else f"{name}.{row}", name, row)
        for name, rows in result_rows(given, count).items()
        for row in rows
    ]
    return SweptDerivation(given, values, choices, results), varied
