"""Targets as people say them, such as "urgent=90% within 30" or "5% leave"."""

import re
from collections.abc import Iterable
from typing import Any

from accumq.errors import ModelError
from accumq.model.fields import number, probability, shown, within
from accumq.model.queue import Model
from accumq.model.units import SECONDS, unit_named

_OF_WAIT = re.compile(r"(?P<share>[\d.]+ *%?) *(?:/|@|within|in) *(?P<time>[\d.]+(?:e[-+]?\d+)?) *(?P<unit>[a-z]*)")
_OF_LEAVING = re.compile(r"(?:at most )?(?P<share>[\d.]+ *%?) *(?:leave|abandon|abandonment)")


def with_targets(model: Model, texts: str | Iterable[str]) -> Model:
    """A text without a class is for every class, or if it limits leaving, for every class that has a patience.

    It replaces that goal of the class's target, and keeps the other.
    """
    for text in [texts] if isinstance(texts, str) else texts:
        name, _, goal = str(text).rpartition("=")
        with within(f"target {shown(text)}"):
            keys = _keys(goal.strip().lower(), model)
            concerned = [i for i, customer in enumerate(model.classes) if customer.patience or "within" in keys]
            for position in [model.position(name.strip())] if name else concerned or [0]:
                known = model.classes[position].target if model.classes else None
                model = model.replace_class(position, target=(known.to_dict() if known else {}) | keys)
    return model


def _keys(goal: str, model: Model) -> dict[str, Any]:
    if not model.classes:
        raise ModelError("this model has no classes")
    if found := _OF_LEAVING.fullmatch(goal):
        return {"abandonment": probability(found["share"], "the share")}
    if not (found := _OF_WAIT.fullmatch(goal)):
        raise ModelError('write it as "urgent=90% within 30", as 80/20 for every class, or as "5% leave"')
    share, time = number(found["share"], "the share"), number(found["time"], "the time")
    if found["unit"]:
        given, own = unit_named(found["unit"]), unit_named(model.time_unit)
        if not (given and own):
            lacking = f"{shown(found['unit'])} is no unit of time" if own else "the model's time_unit names no unit"
            raise ModelError(f"{lacking}; give a plain number")
        time *= SECONDS[given] / SECONDS[own]
    is_percentage = share > 1 and "%" not in found["share"]  # as in the 80/20 of call centres
    return {"within": time, "fraction": probability(found["share"] + "%" * is_percentage, "the share")}
