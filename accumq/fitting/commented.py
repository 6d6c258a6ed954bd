"""A fitted model as a file, with the evidence for each value in a comment."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from accumq.fitting.evidence import ClassEvidence, busy_servers, servers_needed
from accumq.fitting.families import COMMON
from accumq.fitting.patience import PatienceFit
from accumq.fitting.periods import PeriodEvidence
from accumq.model.classes import CustomerClass
from accumq.model.queue import Model
from accumq.model.services import Empirical, Exponential
from accumq.model.writing import FORMAT_VERSION, toml_value, warning_lines
from accumq.reporting.text import comment_lines

_KEY_COMMENTS = {
    "priority_rate": "  # equal rates are first come, first served; `accumq tune` finds better ones",
    "due": "  # the customer with the smallest arrival time + due goes first",
    "priority": "  # a formula in the time waited, w",
}


def commented_toml(
    model: Model, summary: list[str], classes: Sequence[ClassEvidence], periods: Sequence[PeriodEvidence]
) -> str:
    lines = [*_comments(summary), "", f"format = {FORMAT_VERSION}", f"discipline = {toml_value(model.discipline)}"]
    if model.time_unit:
        lines.append(f"time_unit = {toml_value(model.time_unit)}")
    lines += _comments(_server_remarks(model, periods))
    if periods and not model.periods:
        lines.append(f"servers = {model.servers}{_within(periods[0].servers_error)}")
    elif model.servers != 1:
        lines.append(f"servers = {model.servers}")
    elif not any(period.servers for period in model.periods if period.arrival_rates):
        lines.append(f"# servers = {servers_needed(model)}")
    if model.warnings:
        lines += ["# solve, tune and the report repeat these. Delete any that no longer applies."]
        lines += warning_lines(model.warnings)
    for customer, evidence in zip(model.classes, classes, strict=True):
        lines += _class_lines(customer, evidence)
    for period, seen in zip(model.periods, periods, strict=False):
        remarks = {"arrival_rates": f"  # {sum(seen.arrivals):,} arrivals", "servers": _within(seen.servers_error)}
        lines += ["", "[[periods]]"]
        lines += [f"{key} = {toml_value(value)}{remarks.get(key, '')}" for key, value in period.to_dict().items()]
    return "\n".join(lines) + "\n"


def _class_lines(customer: CustomerClass, evidence: ClassEvidence) -> Iterator[str]:
    table = customer.to_dict()
    yield from ("", "[[classes]]", f"name = {toml_value(table.pop('name'))}")
    rate = toml_value(table.pop("arrival_rate"))
    yield f"arrival_rate = {rate}  # {evidence.arrivals:,} arrivals, so within {evidence.rate_error:.1%}"
    yield from _comments(_service_lines(evidence))
    service = toml_value(table.pop("service"))
    if isinstance(customer.service, Empirical):
        start, _, values = service.removesuffix("] }").partition("[")
        service = "\n".join([start + "[", *(f"  {line}" for line in textwrap.wrap(values, 110)), "] }"])
    yield f"service = {service}"
    yield from _comments(_patience_lines(evidence.patience))
    if customer.patience:
        yield f"patience = {toml_value(table.pop('patience'))}"
    yield from (f"{key} = {toml_value(value)}{_KEY_COMMENTS.get(key, '')}" for key, value in table.items())
    if customer.target is None:
        yield f"# target = {{ within = {toml_value(float(f'{evidence.mean:.1g}'))}, fraction = 0.8 }}"


def _server_remarks(model: Model, periods: Sequence[PeriodEvidence]) -> list[str]:
    lines = [f"The work keeps {busy_servers(model):.4g} servers busy on average."]
    if any(not math.isnan(seen.servers_error) for seen in periods):
        lines.append("The servers are those with which the model's waits match the log's. A head count is higher.")
    services = {customer.service for customer in model.classes}
    if not model.periods and (len(services) > 1 or not isinstance(services.pop(), Exponential)):
        lines.append(
            "Several servers are solved exactly only if all classes share one exponential service time, "
            f"which --service-type {COMMON} fits. With the service times below they are simulated."
        )
    return lines


def _within(error: float) -> str:
    return "" if math.isnan(error) else f"  # within {error:.2g}" if error < math.inf else "  # too few waits to tell"


def _patience_lines(found: PatienceFit | None) -> list[str]:
    if found is None or found.patience is None:
        return [f"No patience: {found.reason}."] if found else []
    return [
        f"{found.left:,} left. Patience: {found.patience.kind} ({found.reason}), with a mean within {found.error:.0%}."
    ]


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
