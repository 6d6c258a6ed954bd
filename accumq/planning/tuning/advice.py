"""Sentences that say whether priorities are needed, and what they mean to whoever picks the next customer."""

import math
from collections.abc import Sequence
from itertools import pairwise

from accumq._arithmetic import rounded
from accumq.model.classes import CustomerClass, limits_wait
from accumq.model.queue import Model
from accumq.reporting.tables import class_label

_MOST_PAIRS = 8


def simple_rule(fcfs_will_do: bool, static_order: Sequence[str] | None, how: str) -> list[str]:
    """`static_order` is given if static priority will do. `how` ends the sentence."""
    if fcfs_will_do:
        return [f"First come, first served meets every target{how}, so no priorities are needed."]
    if static_order:
        return [f"Static priority meets every target{how}, in the order {', '.join(map(class_label, static_order))}."]
    return []


def at_the_desk(model: Model) -> list[str]:
    """For each class, the wait at which one of the class above it ranks the same."""
    rated = sorted((c for c in model.classes if c.priority_rate is not None), key=lambda c: -(c.priority_rate or 0))
    dated = sorted((c for c in model.classes if c.due is not None), key=lambda c: c.due or 0)
    unit = f" {model.time_unit}" if model.time_unit else ""
    lines = [_in_words(upper, lower, unit) for upper, lower in pairwise(rated or dated)]
    return [line for line in lines if line][:_MOST_PAIRS]


def _named(customer: CustomerClass) -> str:
    label = class_label(customer.name)
    return f'class "{label}"' if label == customer.name else label


def _in_words(upper: CustomerClass, lower: CustomerClass, unit: str) -> str:
    above, below = _named(upper), _named(lower)
    if (upper.priority_rate, upper.delay, upper.due) == (lower.priority_rate, lower.delay, lower.due):
        return ""
    if lower.priority_rate == 0 or lower.due == math.inf:
        return f"Serve {below} only when nobody of {above} is waiting."
    if lower.due is not None:
        return f"A customer of {above} has a head start of {lower.due - (upper.due or 0):.4g}{unit} on one of {below}."
    usual = lower.target.within if lower.target and limits_wait(lower.target) else 0.0
    delay, ratio = lower.delay or 0.0, (lower.priority_rate or 0.0) / (upper.priority_rate or 1.0)
    wait = usual if usual > delay else rounded(2 * delay or (lower.service.mean if lower.service else 1.0), 1)
    level = rounded((upper.delay or 0.0) + ratio * (wait - delay), 2)
    return f"A customer of {below} who has waited {wait:g}{unit} ranks with one of {above} who has waited {level:g}."
