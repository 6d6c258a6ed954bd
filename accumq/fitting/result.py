"""The outcome of a fit: the model, and the evidence as tables and as data."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

from accumq._files import write_text
from accumq.fitting.backtest_result import Backtest, BacktestView
from accumq.fitting.commented import commented_toml
from accumq.fitting.evidence import ClassEvidence, servers_needed
from accumq.fitting.patience import PatienceFit
from accumq.fitting.periods import PeriodEvidence
from accumq.model.periods import Period
from accumq.model.queue import Model
from accumq.reporting.summary import period_facts
from accumq.reporting.tables import Table, as_html, class_label


@dataclass(frozen=True, repr=False)
class Fit:
    """A model fitted to a log. `dropped` counts rows by reason, and `observed_time` is in the model's time unit."""

    model: Model
    rows: int
    dropped: dict[str, int]
    observed_time: float
    warnings: tuple[str, ...]
    _source: str = field(compare=False)
    _columns: dict[str, str]
    _examples: dict[str, str]
    _notes: tuple[str, ...]
    _unserved_share: float
    _evidence: tuple[ClassEvidence, ...]
    _periods: tuple[PeriodEvidence, ...] = ()
    #: The model against the log's own waits, or those of the days held out. It is None if the log shows no waits.
    backtest: Backtest | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Fit of {len(self.model.classes)} class(es) to {self._used:,} of {self.rows:,} rows>"

    @property
    def _used(self) -> int:
        return self.rows - sum(self.dropped.values())

    def to_toml(self) -> str:
        """The model file, with the evidence and the warnings as comments."""
        return commented_toml(self.model, FitView(self).lines_with_warnings(), self._evidence, self._periods)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file atomically. A name that ends in .json gets JSON, which has no comments."""
        if os.fspath(path).lower().endswith(".json"):
            self.model.save(path)
        else:
            write_text(path, self.to_toml())

    def to_dict(self) -> dict[str, Any]:
        """The model and the evidence, as `accumq fit --json` prints them. Errors are 95% half-widths."""
        classes = [
            {
                "name": customer.name,
                "arrivals": evidence.arrivals,
                "served": evidence.served,
                "arrival_rate": customer.arrival_rate,
                "arrival_rate_error": evidence.rate_error * evidence.arrivals / self.observed_time,
                "service_mean": evidence.mean,
                "service_mean_error": evidence.mean_error * evidence.mean,
                "service_cv": evidence.cv,
                "service_type": evidence.fit.service.kind,
                "distance": evidence.fit.distance,
                "candidates": [
                    {"service": c.service.to_dict(), "distance": c.distance, "bic": c.bic}
                    for c in evidence.fit.candidates
                ],
            }
            | _patience_figures(evidence.patience)
            for customer, evidence in zip(self.model.classes, self._evidence, strict=True)
        ]
        return {
            "model": self.model.to_dict(),
            "columns": dict(self._columns),
            "rows": self.rows,
            "used": self._used,
            "dropped": dict(self.dropped),
            "observed_time": self.observed_time,
            "unserved_share": self._unserved_share,
            "servers_needed": servers_needed(self.model),
            "classes": classes,
            "notes": list(self._notes),
            "warnings": list(self.warnings),
            "servers_error": self._periods[0].servers_error if self._periods and not self.model.periods else math.nan,
            "periods": list(map(self._period_figures, self.model.periods, self._periods)),
            "backtest": self.backtest and self.backtest.to_dict(),
        }

    def _period_figures(self, period: Period, seen: PeriodEvidence) -> dict[str, Any]:
        names = [customer.name for customer in self.model.classes]
        errors = [1.96 * math.sqrt(count + 1) / (seen.observed_time or math.inf) for count in seen.arrivals]
        return period_facts(self.model, period) | {
            "observed_time": seen.observed_time,
            "arrivals": dict(zip(names, seen.arrivals, strict=True)),
            "arrival_rate_errors": dict(zip(names, errors, strict=True)),
            "servers_error": seen.servers_error,
        }

    def _repr_html_(self) -> str:
        view = FitView(self)
        return as_html(view.lines_with_warnings(), view.tables())


@dataclass(frozen=True)
class FitView:
    """The ResultView of a Fit."""

    fit: Fit

    def rows(self) -> list[dict[str, Any]]:
        return [{key: row[key] for key in row if key != "candidates"} for row in self.fit.to_dict()["classes"]]

    def lines(self) -> list[str]:
        columns = ", ".join(f"{role} = {name}" for role, name in self.fit._columns.items())
        lines = [
            f"Fitted to {self.fit._source}, with {columns}.",
            f"Used {self.fit._used:,} of {self.fit.rows:,} rows.",
        ]
        for reason, count in self.fit.dropped.items():
            example = f" (first at {self.fit._examples[reason]})" if reason in self.fit._examples else ""
            lines.append(f"  Dropped {count:,} {reason}{example}.")
        backtest = BacktestView(self.fit.backtest).lines() if self.fit.backtest else []
        return [*lines, *self.fit._notes, *backtest]

    def lines_with_warnings(self) -> list[str]:
        return [*self.lines(), *(f"Warning: {warning}." for warning in self.fit.warnings)]

    def tables(self) -> list[Table]:
        unit = self.fit.model.time_unit or "time units"
        rows = [
            [
                class_label(customer.name),
                f"{evidence.arrivals:,}",
                f"{customer.arrival_rate:.4g} ± {evidence.rate_error:.1%}",
                f"{evidence.mean:.4g}" + (f" ± {evidence.mean_error:.1%}" if evidence.served > 1 else ""),
                f"{evidence.cv:.3g}",
                evidence.fit.service.kind,
                f"{evidence.fit.distance:.3f}",
            ]
            for customer, evidence in zip(self.fit.model.classes, self.fit._evidence, strict=True)
        ]
        header = ["class", "arrivals", f"rate (per {unit[:-1]})", f"mean service ({unit})", "cv", "type", "distance"]
        tables = [Table("Classes, with 95% intervals", header, rows), self._patiences(unit), self._periods()]
        backtest = BacktestView(self.fit.backtest).tables() if self.fit.backtest else []
        return [table for table in (*tables, *backtest) if table.rows]

    def _patiences(self, unit: str) -> Table:
        rows = [
            [class_label(customer.name), f"{found.left:,}", *_patience_cells(found)]
            for customer, evidence in zip(self.fit.model.classes, self.fit._evidence, strict=True)
            if (found := evidence.patience)
        ]
        return Table("Patience", ["class", "left", f"mean ({unit})", "type"], rows)

    def _periods(self) -> Table:
        model, rows = self.fit.model, []
        for period, seen in zip(model.periods or [Period("all", 1.0)], self.fit._periods, strict=False):
            facts, error = period_facts(model, period), seen.servers_error
            servers = f"{facts['servers']:g}" + (
                "" if math.isnan(error) else f" ± {error:.2g}" if error < math.inf else " ± ?"
            )
            rows.append(
                [
                    period.name,
                    f"{sum(seen.arrivals) or self.fit._used * (not model.periods):,}",
                    f"{facts['demand']:.4g}",
                    servers,
                ]
            )
        return Table("Servers", ["period", "arrivals", "demand (servers)", "servers"], rows)


def _patience_figures(found: PatienceFit | None) -> dict[str, Any]:
    if found is None:
        return {}
    mean = found.patience.mean if found.patience else math.inf
    kind = found.patience.kind if found.patience else None
    return {"left": found.left, "patience_mean": mean, "patience_mean_error": found.error * mean, "patience_type": kind}


def _patience_cells(found: PatienceFit) -> list[str]:
    return [f"{found.patience.mean:.4g} ± {found.error:.0%}", found.patience.kind] if found.patience else ["", "none"]
