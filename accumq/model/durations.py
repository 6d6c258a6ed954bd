"""Which keys of a model hold times, and so may be given as durations."""

from collections.abc import Mapping
from typing import Any

from accumq.model.fields import spelling
from accumq.model.units import without_units

#: The keys that lead from a model or a class to a value, as ("service", "mean").
Path = tuple[str, ...]

_TIMES = ("within", "delay", "due", "mean", "means", "low", "mode", "high", "samples", "length")
#: A key lies at most this many tables deep, as input.service.mean does.
_DEEPEST = 3


def holds_times(path: Path, discretion: str | None) -> bool:
    if path[0] in ("thresholds", "group_thresholds"):
        return discretion in ("front-end", "tail-end")
    # An input's mean is a load, and the jumps of a driver are changes of level.
    return path[-1] in _TIMES and path[:-1] != ("input",) and path[0] not in ("driver", "constants", "arrival_rates")


def with_plain_times(value: Any, path: Path, unit: str | None, discretion: str | None) -> Any:
    """The value or table at `path`, with the durations that stand for times as numbers of `unit`."""
    if unit is None:
        return value
    if isinstance(value, Mapping) and len(path) < _DEEPEST:
        return {k: with_plain_times(v, (*path, spelling(k, "_")), unit, discretion) for k, v in value.items()}
    return without_units(value, path[-1], unit) if path and holds_times(path, discretion) else value
