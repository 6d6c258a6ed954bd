"""The known model that a custom one amounts to."""

from collections.abc import Iterable
from typing import Any

from accumq.disciplines.findings import findings
from accumq.model.classes import priority_formula
from accumq.model.fields import shown
from accumq.model.queue import Model

_MOST_NAMED = 12


def equivalent_model(model: Model) -> tuple[Model, str] | None:
    """A model without formulas that serves in the same order, and a sentence that says so; or None."""
    if not all(customer.priority for customer in model.classes) or not model.classes:
        return None
    finding = findings(list(map(priority_formula, model.classes))).get("same_as")
    found = finding and _build(model, finding)
    return (found[0], f"These priority functions serve in the same order as {found[1]}.") if found else None


def _build(model: Model, finding: dict[str, Any]) -> tuple[Model, str] | None:
    classes = [customer.replace(priority=None, constants=None) for customer in model.classes]

    def listed(values: Iterable[float]) -> str:
        return _joined([f"{shown(c.name)}: {value:.6g}" for c, value in zip(classes, values, strict=True)], ", ")

    match finding["discipline"]:
        case "fcfs":
            plain = [customer.replace(restart_probability=None) for customer in classes]
            return model.replace(discipline="fcfs", preemption="none", classes=plain), "first come, first served"
        case "static":
            return _static(model, finding["levels"])
        case "due-date":
            dated = [customer.replace(due=due) for customer, due in zip(classes, finding["dues"], strict=True)]
            words = f"due dates ({listed(finding['dues'])})"
            return model.replace(discipline="due-date", classes=dated), words
        case "accumulating":
            rates, delays = finding["rates"], finding["delays"]
            linear = [
                c.replace(priority_rate=b, delay=d or None) for c, b, d in zip(classes, rates, delays, strict=True)
            ]
            words = f"accumulating priority with rates ({listed(rates)})"
            words += f" and delays ({listed(delays)})" if any(delays) else ""
            return model.replace(discipline="accumulating", classes=linear), words
    raise ValueError(f"no model is built from the finding {finding!r}")


def _static(model: Model, levels: list[int]) -> tuple[Model, str] | None:
    """Classes on one level are served in order of arrival, which the static discipline cannot say."""
    ranked = sorted(
        zip(levels, (c.replace(priority=None, constants=None) for c in model.classes), strict=True), key=lambda p: -p[0]
    )
    groups = [[shown(c.name) for own, c in ranked if own == level] for level in range(max(levels), -1, -1)]
    words = f"static priority ({_joined([_joined(group, ' = ') for group in groups], ' before ')})"
    highest_tie = max((level for level in set(levels) if levels.count(level) > 1), default=None)
    if highest_tie is None:
        return model.replace(discipline="static", classes=[customer for _, customer in ranked]), words
    # A priority rate of 1 is always ahead of a rate of 0, and urgent classes are ahead of both.
    if max(levels) == 1:
        classes = [customer.replace(priority_rate=level) for level, customer in ranked]
        return model.replace(discipline="accumulating", classes=classes), words
    if highest_tie > {"none": 1, "resume": 0 if model.servers == 1 else -1}.get(model.preemption, -1):
        return None
    classes = [c.replace(urgent=True) if level > highest_tie else c.replace(priority_rate=level) for level, c in ranked]
    distance = len(classes) if model.preemption == "none" else None
    return model.replace(discipline="mixed", preemption="none", preemption_distance=distance, classes=classes), words


def _joined(entries: list[str], separator: str) -> str:
    return separator.join(entries if len(entries) <= _MOST_NAMED else [*entries[:_MOST_NAMED], "..."])
