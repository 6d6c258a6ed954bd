"""The outcome of a fit: the model, and the evidence as a commented file, as tables and as data."""

import math
import os
import textwrap
from dataclasses import dataclass, field
from typing import Any

from accumq._files import write_text
from accumq.fitting.families import COMMON, ServiceFit
from accumq.model.queue import Model
from accumq.model.services import Empirical, Exponential
from accumq.model.writing import FORMAT_VERSION, toml_value
from accumq.reporting.tables import Table, as_html
from accumq.reporting.text import comment_lines

_KEY_COMMENTS = {
    "priority_rate": "equal rates are first come, first served; `accumq tune` finds better ones",
    "due": "the customer with the smallest arrival time + due goes first",
    "priority": "a formula in the time waited, w",
}


@dataclass(frozen=True)
class ClassEvidence:
    arrivals: int
    served: int
    mean: float
    cv: float
    fit: ServiceFit

    @property
    def rate_error(self) -> float:
        """The 95% half-width of the arrival rate, as a share of it."""
        return 1.96 / math.sqrt(self.arrivals)

    @property
    def mean_error(self) -> float:
        return 1.96 * self.cv / math.sqrt(self.served - 1) if self.served > 1 else math.nan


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

    def __repr__(self) -> str:
        return f"<Fit of {len(self.model.classes)} class(es) to {self._used:,} of {self.rows:,} rows>"

    @property
    def _used(self) -> int:
        return self.rows - sum(self.dropped.values())

    def to_toml(self) -> str:
        """The model file, with the evidence and the warnings as comments."""
        model = self.model
        lines = _comments(FitView(self).lines_with_warnings())
        lines += ["", f"format = {FORMAT_VERSION}", f"discipline = {toml_value(model.discipline)}"]
        if model.time_unit:
            lines.append(f"time_unit = {toml_value(model.time_unit)}")
        lines += _comments(self._server_lines())
        lines.append(f"servers = {model.servers}" if model.servers > 1 else f"# servers = {servers_needed(model)}")
        for customer, evidence in zip(model.classes, self._evidence, strict=True):
            table = customer.to_dict()
            lines += ["", "[[classes]]", f"name = {toml_value(table.pop('name'))}"]
            rate = toml_value(table.pop("arrival_rate"))
            lines.append(
                f"arrival_rate = {rate}  # {evidence.arrivals:,} arrivals, so within {evidence.rate_error:.1%}"
            )
            lines += _comments(_service_lines(evidence))
            service = toml_value(table.pop("service"))
            if isinstance(customer.service, Empirical):
                start, _, values = service.removesuffix("] }").partition("[")
                service = "\n".join([start + "[", *(f"  {line}" for line in textwrap.wrap(values, 110)), "] }"])
            lines.append(f"service = {service}")
            lines += [f"{key} = {toml_value(value)}  # {_KEY_COMMENTS[key]}" for key, value in table.items()]
            lines.append(f"# target = {{ within = {toml_value(float(f'{evidence.mean:.1g}'))}, fraction = 0.8 }}")
        return "\n".join(lines) + "\n"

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
        }

    def _server_lines(self) -> list[str]:
        model = self.model
        lines = [f"The work keeps {model.load * model.servers:.4g} servers busy on average."]
        services = {customer.service for customer in model.classes}
        if len(services) > 1 or not isinstance(services.pop(), Exponential):
            lines.append(
                "Several servers are solved exactly only if all classes share one exponential service time, "
                f"which --service-type {COMMON} fits. With the service times below they are simulated."
            )
        return lines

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
        return [*lines, *self.fit._notes]

    def lines_with_warnings(self) -> list[str]:
        return [*self.lines(), *(f"Warning: {warning}." for warning in self.fit.warnings)]

    def tables(self) -> list[Table]:
        unit = self.fit.model.time_unit or "time units"
        rows = [
            [
                customer.name,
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
        return [Table("Classes, with 95% intervals", header, rows)]


def servers_needed(model: Model) -> int:
    """The fewest servers with which the queue is stable."""
    return int(model.load * model.servers + 1e-9) + 1


def _service_lines(evidence: ClassEvidence) -> list[str]:
    fit = evidence.fit
    error = f" (within {evidence.mean_error:.1%})" if evidence.served > 1 else ""
    lines = [f"{evidence.served:,} service times, with mean {evidence.mean:.4g}{error} and cv {evidence.cv:.3g}."]
    if isinstance(fit.service, Empirical):
        kept = len(fit.service.samples)
        thinned = f", thinned to {kept:,} with the same mean and variance" if kept < evidence.served else ""
        lines.append(f"The samples are kept ({fit.reason}){thinned}. A family solves faster and more accurately.")
    else:
        lines.append(f"Type: {fit.service.kind} ({fit.reason}), at distance {fit.distance:.3f} from the log.")
    if others := [c for c in fit.candidates if c.service.kind != fit.service.kind]:
        others = sorted(others, key=lambda candidate: candidate.distance)[:4]
        lines.append(f"Other types: {', '.join(f'{c.service.kind} {c.distance:.3f}' for c in others)}.")
    return lines


def _comments(paragraphs: list[str]) -> list[str]:
    return comment_lines(paragraphs, indent="  ")
