"""From the observed customers to a model."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from accumq.disciplines.common.discipline import discipline_named
from accumq.errors import ModelError
from accumq.fitting import checks, families, names
from accumq.fitting.reading import Observations
from accumq.fitting.result import ClassEvidence, Fit, servers_needed
from accumq.model import disciplines
from accumq.model.classes import MAX_CLASSES, CustomerClass
from accumq.model.fields import shown, suggestion, within
from accumq.model.queue import Model
from accumq.model.services import MAX_SAMPLES, Pareto

#: The disciplines that need no more than a log shows: classes with arrivals and services, on some servers.
DISCIPLINES = tuple(name for name, keys in disciplines.DISCIPLINES.items() if "servers" in keys.model)


def estimate(
    seen: Observations, source: str, service_type: str, discipline: str, servers: int, order: Sequence[str]
) -> Fit:
    present = np.unique(seen.classes).tolist()
    if len(present) > MAX_CLASSES:
        raise ModelError(
            f"column {shown(seen.columns['class'])} has {len(present):,} different values, and the limit is "
            f"{MAX_CLASSES:,} classes; name another column with --class, or give --one-class"
        )
    classes, evidence, warnings = [], [], list(seen.warnings)
    pooled = seen.services[np.isfinite(seen.services)]
    for code in _ordered(present, seen.class_names, order):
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
                "the waits; if it is a mistake, mend it or skip it with --where"
            )
    model = Model(discipline, tuple(classes), servers=servers, time_unit=seen.time_unit)
    if discipline_named(discipline).ranks_as_listed and len(order) < len(classes) - 1:
        listed = ", ".join(shown(customer.name) for customer in classes[:10])
        warnings.append(f"static priority serves the classes as listed ({listed}); --order puts them in another order")
    if (needed := servers_needed(model)) > servers:
        warnings.append(
            f"the queue is unstable with {servers:,} server{'s' * (servers > 1)}, since the work would keep "
            f"{model.load * servers:.4g} busy; set servers to at least {needed:,}"
        )
    selection = seen.selection
    return Fit(
        model, len(selection.kept), selection.dropped, seen.observed_time, tuple(warnings),
        source, seen.columns, selection.examples, tuple(seen.notes), seen.unserved_share, tuple(evidence),
    )  # fmt: skip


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
