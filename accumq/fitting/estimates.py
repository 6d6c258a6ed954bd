"""From the observed customers to a model."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from accumq.disciplines.common.discipline import discipline_named
from accumq.errors import ModelError
from accumq.fitting import checks, families, names
from accumq.fitting.cycles import Cycle
from accumq.fitting.evidence import ClassEvidence, busy_servers, servers_needed
from accumq.fitting.patience import fit_patiences
from accumq.fitting.periods import PeriodEvidence, fit_periods
from accumq.fitting.reading import Observations
from accumq.fitting.result import Fit
from accumq.fitting.servers import fit_servers
from accumq.model import disciplines
from accumq.model.classes import MAX_CLASSES, CustomerClass
from accumq.model.fields import shown, suggestion, within
from accumq.model.queue import Model, lasting_load
from accumq.model.services import MAX_SAMPLES, Pareto
from accumq.reporting.text import printable

#: The disciplines that need no more than a log shows: classes with arrivals and services, on some servers.
DISCIPLINES = tuple(name for name, keys in disciplines.DISCIPLINES.items() if "servers" in keys.model)
#: So many warnings are kept in the model.
_MOST_KEPT = 20


@dataclass(frozen=True)
class Choices:
    """What to fit. `servers` is None if the waits are to show them, and `patience_type` if nobody is to leave."""

    service_type: str
    discipline: str
    servers: float | None
    order: Sequence[str]
    patience_type: str | None
    cycle: Cycle | None


def estimate(seen: Observations, source: str, choices: Choices) -> Fit:
    service_type, discipline, order = choices.service_type, choices.discipline, choices.order
    present = np.unique(seen.classes).tolist()
    if len(present) > MAX_CLASSES:
        raise ModelError(
            f"column {shown(seen.columns['class'])} has {len(present):,} different values, and the limit is "
            f"{MAX_CLASSES:,} classes; name another column with --class, or give --one-class"
        )
    classes, evidence, warnings = [], [], list(seen.warnings)
    pooled = seen.services[np.isfinite(seen.services)]
    codes = _ordered(present, seen.class_names, order)
    for code in codes:
        name, members = seen.class_names[code], seen.classes == code
        served = members & np.isfinite(seen.services)
        times, arrivals = seen.services[served], int(members.sum())
        title = f"class {shown(name)}"
        if not times.any():
            raise ModelError(f"{title}: nobody was served, so there is no service time to fit; skip it with --where")
        with within(title):
            if service_type == families.COMMON:
                fit = families.fit_exponential(times, float(pooled.mean()))
            else:
                fit = families.fit_service(times, service_type, MAX_SAMPLES // len(present))
        rate = families.rounded(arrivals / seen.observed_time)
        classes.append(CustomerClass(name, rate, fit.service, **disciplines.neutral_keys(discipline)))  # type: ignore[arg-type]
        mean = float(times.mean())
        evidence.append(ClassEvidence(arrivals, len(times), mean, float(times.std()) / mean, fit))
        warnings += [f"{title}: {warning}" for warning in _class_warnings(evidence[-1])]
        if (longest := checks.outlier(times)) is not None:
            row, ratio = seen.row_numbers[served][longest], times[longest] / np.median(times[times > 0])
            warnings.append(
                f"{title}: the service time in row {row} is {ratio:,.0f} times the median, and alone decides "
                "the waits; if it is a mistake, correct it or skip it with --where"
            )
    if choices.patience_type:
        for position, found in enumerate(fit_patiences(seen.arrivals, codes, choices.patience_type)):
            classes[position] = classes[position].replace(patience=found.patience)
            evidence[position] = replace(evidence[position], patience=found)
    model = Model(discipline, tuple(classes), servers=choices.servers or 1, time_unit=seen.time_unit)
    model, periods = _with_periods_and_servers(model, seen, codes, choices)
    # The warnings so far are about the log. Those that follow are out of date as soon as the file is edited.
    model = with_warnings(model, warnings)
    if discipline_named(discipline).ranks_as_listed and len(order) < len(classes) - 1:
        listed = ", ".join(shown(customer.name) for customer in classes[:10])
        warnings.append(f"static priority serves the classes as listed ({listed}); --order puts them in another order")
    if lasting_load(model) >= 1 - 1e-9:
        warnings.append(
            f"the queue is unstable with {model.servers:,} server{'s' * (model.servers != 1)}, since the work would "
            f"keep {busy_servers(model):.4g} busy; set servers to at least {servers_needed(model):,}"
        )
    elif choices.servers and busy_servers(model) > choices.servers:
        warnings.append(
            f"the work would keep {busy_servers(model):.4g} servers busy, and the model has {choices.servers:,}; "
            "give their number with --servers, or find it from the waits with --servers auto"
        )
    return Fit(
        model, seen.rows, seen.dropped, seen.observed_time, tuple(warnings),
        source, seen.columns, seen.examples, tuple(seen.notes), seen.unserved_share, tuple(evidence), periods,
    )  # fmt: skip


def with_warnings(model: Model, more: Sequence[str]) -> Model:
    texts = [textwrap.shorten(printable(text), 1000) for text in (*model.warnings, *more)]
    rest = [f"{len(texts) - _MOST_KEPT:,} more warnings were given"] * (len(texts) > _MOST_KEPT)
    return model.replace(warnings=texts[:_MOST_KEPT] + rest)


def _with_periods_and_servers(
    model: Model, seen: Observations, codes: list[int], choices: Choices
) -> tuple[Model, tuple[PeriodEvidence, ...]]:
    """Without periods, the evidence for fitted servers is that of one."""
    arrivals = seen.arrivals
    counted = np.isin(arrivals.row_numbers, seen.row_numbers)
    evidence = [PeriodEvidence(seen.observed_time, ())] * (choices.servers is None)
    if choices.cycle:
        named = {code: customer.name for code, customer in zip(codes, model.classes, strict=True)}
        periods, evidence = fit_periods(arrivals, counted, choices.cycle, named)
        model = model.replace(periods=periods)
    if choices.servers is None:
        times = seen.services[np.isfinite(seen.services)]
        service_error = 1.96 * float(times.std() / times.mean()) / len(times) ** 0.5
        model, errors = fit_servers(model, arrivals, np.flatnonzero(counted), service_error)
        evidence = [own._replace(servers_error=error) for own, error in zip(evidence, errors.tolist(), strict=True)]
    return model, tuple(evidence)


def _ordered(present: list[int], labels: list[str], order: Sequence[str]) -> list[int]:
    """The classes that `order` names, then the others by name, with "2" before "10"."""
    by_key = {names.folded(labels[code]): code for code in present}
    for name in order:
        if names.folded(name) not in by_key:
            known = suggestion(name, [labels[code] for code in present])
            raise ModelError(f"--order: there is no class {shown(name)} among the rows in use; {known}")
    natural = sorted(by_key, key=lambda key: re.sub(r"\d+", lambda digits: digits[0].zfill(20), key))
    return [by_key[key] for key in dict.fromkeys([*map(names.folded, order), *natural])]


def _class_warnings(evidence: ClassEvidence) -> Iterator[str]:
    fit = evidence.fit
    if evidence.served < families.FEW:
        yield f"only {evidence.served} service time{'s' * (evidence.served > 1)}, so its figures are rough"
    elif families.misfits(fit.distance, evidence.served):
        yield (
            f"the {fit.service.kind} type fits badly: its distribution function is up to {fit.distance:.2f} from "
            f"the log's, whose times have mean {evidence.mean:.4g} and cv {evidence.cv:.3g}"
        )
    if isinstance(fit.service, Pareto) and fit.service.shape <= 2:
        yield "the pareto fit has an infinite variance, so mean waits are infinite; --service-type empirical avoids it"
