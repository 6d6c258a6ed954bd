"""The headline figures of a solution, as plain data. Tables, JSON, CSV and reports all start from it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from accumq._warnings import collected_warnings, warn
from accumq.algebras.moments import ROOT_LISTENER
from accumq.disciplines.common.discipline import discipline_named
from accumq.distributions.distribution import Distribution
from accumq.distributions.piecewise import FromEquation
from accumq.distributions.result import TIME_TO_SERVICE, ClassResult, Solution, share_who_leave
from accumq.errors import NotExactError
from accumq.model.fields import probability, times_at
from accumq.model.periods import Period, rates_in
from accumq.model.queue import Model, pool_of
from accumq.reporting.targets import compliance

_UNKNOWN = (math.nan, math.nan)


def summarize(
    solution: Solution,
    at: Sequence[float],
    quantiles: Sequence[float],
    tol: float,
    progress: Callable[[float, float], None] | None = None,
) -> dict[str, Any]:
    """A solution's headline figures. One that the method cannot give is NaN, and `notes` says why."""
    times = times_at(at, solution.model.time_unit)
    levels = [probability(q, "a quantile") for q in np.atleast_1d(quantiles)]
    reader = _Reader(times, levels, tol)
    headlines = [name for name in discipline_named(solution.model.discipline).headlines if name in solution.quantities]
    summary: dict[str, Any] = {
        "method": solution.method,
        "reason": solution.reason,
        "discipline": solution.model.discipline,
        "time_unit": solution.model.time_unit,
        "utilization": solution.utilization,
        "classes": [],
        "queue": {},
    }
    with _Progress(progress, len(solution) + len(headlines) + len(solution.periods)) as steps:
        for result in solution:
            summary["classes"].append(reader.of_class(result))
            steps.advance(results=1)
        for name in headlines:
            value = getattr(solution, name)
            summary["queue"][name] = reader.of_distribution(value) if isinstance(value, Distribution) else value
            steps.advance(results=1)
        for period in solution.periods.values():
            summary.setdefault("periods", []).append(reader.of_period(period))
            steps.advance(results=1)
    reader.warn_once()
    warnings = {"warnings": list(solution.model.warnings)} if solution.model.warnings else {}
    return summary | {"notes": list(reader.notes)} | warnings


class _Progress:
    """Calls `report(done, total)` as a summary grows.

    With many classes, most of the time goes on the first one's moments, whose two passes find a root for every class.
    """

    def __init__(self, report: Callable[[float, float], None] | None, total: int) -> None:
        self._report, self._total, self._results, self._roots = report, total, 0, 0

    def __enter__(self) -> "_Progress":
        self.advance()
        self._token = ROOT_LISTENER.set(lambda: self.advance(roots=1))
        return self

    def __exit__(self, *_: object) -> None:
        ROOT_LISTENER.reset(self._token)

    def advance(self, *, results: int = 0, roots: int = 0) -> None:
        self._results, self._roots = self._results + results, self._roots + roots
        if self._report is not None:
            ahead = max(0.0, min(self._roots / 2, self._total) - self._results)
            self._report(self._results + 0.8 * ahead, self._total)


class _Reader:
    def __init__(self, times: list[float], levels: list[float], tol: float) -> None:
        self.times, self.levels, self.tol = times, levels, tol
        self.notes: dict[str, None] = {}
        #: Each warning from an integral equation, after that figure's relative error.
        self._doubts: list[tuple[float, str]] = []

    def _read(self, method: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(method.__self__, FromEquation):
            return method(*arguments, **options, return_error=True)
        with collected_warnings() as messages:
            values, errors = method(*arguments, **options, return_error=True)
        self._doubts += [(float(np.max(errors / np.clip(values, 1e-300, 1e300))), message) for message in messages]
        return values, errors

    def warn_once(self) -> None:
        """Give only the worst warning of the integral equations. They have one cause, and each figure has its error."""
        if self._doubts:
            others = len({message for _, message in self._doubts}) - 1
            warn(max(self._doubts)[1] + f". {others} other figure(s) fell short too, by less" * bool(others))

    def _estimate(self, method: Callable[..., Any]) -> tuple[float, float]:
        try:
            value, error = self._read(method)
        except NotExactError as reason:
            self.notes[str(reason)] = None
            return _UNKNOWN
        return float(value), float(error)

    def _estimates(self, method: Callable[..., Any], points: list[float]) -> dict[str, tuple[float, float]]:
        keys = [f"{point:.15g}" for point in points]
        try:
            values, errors = self._read(method, points, tol=self.tol)
        except NotExactError as reason:
            self.notes[str(reason)] = None
            return dict.fromkeys(keys, _UNKNOWN)
        return {key: (float(value), float(error)) for key, value, error in zip(keys, values, errors, strict=True)}

    def of_distribution(self, distribution: Distribution, *, moments_only: bool = False) -> dict[str, Any]:
        """The figures, and under `errors` their errors in the same shape."""
        figures: dict[str, Any] = {"mean": self._estimate(distribution.mean), "std": self._estimate(distribution.std)}
        if not moments_only:
            figures["probability_positive"] = self._estimates(distribution.sf, [0.0])["0"]
            figures["quantiles"] = self._estimates(distribution.ppf, self.levels)
            figures["sf"] = self._estimates(distribution.sf, self.times)
        return _member(figures, 0) | {"errors": _member(figures, 1)}

    def of_class(self, result: ClassResult, *, wait_only: bool = False) -> dict[str, Any]:
        figures: dict[str, Any] = {"name": result.name, "wait": self.of_distribution(result.wait)}
        for name in () if wait_only else ("flow", "served_wait", "offered_wait"):
            if name in result.quantities:
                figures[name] = self._moments_of(result, name)
        leaving = share_who_leave(result, self.tol)
        if "abandonment_probability" in result.quantities:
            figures |= {"abandonment_probability": leaving[0], "abandonment_error": leaving[1]}
        if result.target is None:
            return figures | {"target": None}
        (in_time,) = self._estimates(getattr(result, TIME_TO_SERVICE).cdf, [result.target.within]).values()
        return figures | {"target": compliance(result.target, in_time, leaving)}

    def _moments_of(self, result: ClassResult, name: str) -> dict[str, Any]:
        try:
            return self.of_distribution(getattr(result, name), moments_only=True)
        except NotExactError as reason:
            self.notes[str(reason)] = None
            return {"mean": math.nan, "std": math.nan, "errors": {"mean": math.nan, "std": math.nan}}

    def of_period(self, solution: Solution) -> dict[str, Any]:
        (period,) = solution.model.periods
        figures = period_facts(solution.model, period) | {"utilization": solution.utilization}
        figures["errors"] = {"utilization": getattr(solution, "errors", {}).get("utilization", 0.0)}
        return figures | {"classes": [self.of_class(result, wait_only=True) for result in solution]}


def period_facts(model: Model, period: Period) -> dict[str, Any]:
    """What the model says of a period. Its `demand` is the number of servers that the arriving work would keep busy."""
    rates = list(zip(model.classes, rates_in(period, model.classes), strict=True))
    return {
        "name": period.name,
        "length": period.length,
        "servers": int(capacity) if (capacity := pool_of(model, period).capacity).is_integer() else capacity,
        "arrival_rates": {customer.name: rate for customer, rate in rates},
        "demand": sum(rate * customer.service.mean for customer, rate in rates if customer.service),
    }


def _member(pairs: dict[str, Any], index: int) -> dict[str, Any]:
    return {key: _member(pair, index) if isinstance(pair, dict) else pair[index] for key, pair in pairs.items()}


def flat_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """One flat row for each class, then one for each result of the whole queue, or for each period and class."""
    simulated = "simulation" in summary
    shared = {"method": summary["method"], "utilization": summary["utilization"]}
    errors = summary.get("errors", {})
    shared |= {"utilization_error": errors["utilization"]} if errors else {}
    rows = [_class_row(figures, simulated) | shared for figures in summary["classes"]]
    if "periods" in summary:
        rows = [{"period": ""} | row for row in rows]
    for period in summary.get("periods", ()):
        own = shared | {key: period[key] for key in ("utilization", "servers", "demand")}
        own |= {"utilization_error": period["errors"]["utilization"]} if errors else {}
        rows += [{"period": period["name"]} | _class_row(figures, simulated) | own for figures in period["classes"]]
    for name, value in summary["queue"].items():
        columns = _columns("", value, simulated) if isinstance(value, dict) else {"value": value}
        columns |= {"value_error": errors[name]} if name in errors else {}
        rows.append({"name": name} | columns | shared)
    return rows


def _class_row(figures: dict[str, Any], simulated: bool) -> dict[str, Any]:
    row = {"name": figures["name"]}
    for name in ("wait", "flow", "served_wait", "offered_wait"):
        row |= _columns(f"{name}_", figures[name], simulated) if name in figures else {}
    leaving = ("abandonment_probability", *["abandonment_error"] * simulated)
    row |= {key: figures[key] for key in leaving if key in figures}
    if target := figures["target"]:
        keys = ("within", "fraction", "achieved", *["error"] * simulated, "abandonment", "met")
        row |= {f"target_{key}": target[key] for key in keys if key in target}
    return row


def _columns(prefix: str, figures: dict[str, Any], with_errors: bool) -> dict[str, float]:
    columns = {}
    for key, error in figures["errors"].items():
        if isinstance(error, dict):
            entries = [(f"{key.removesuffix('s')}_{at}", figures[key][at], error[at]) for at in error]
        else:
            entries = [(key, figures[key], error)]
        for name, value, half_width in entries:
            columns[prefix + name] = value
            if with_errors:
                columns[f"{prefix}{name}_error"] = half_width
    return columns
