"""The end of an exported module: the model's values, and the functions that take them as keywords.

No text of the user's reaches the code, but for a formula that has passed the whitelist, as a string.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from accumq.codegen.compiler import Request
from accumq.disciplines.common.discipline import Exported
from accumq.errors import ModelError
from accumq.export.answers import KEYWORDS
from accumq.model import expressions, processes, services
from accumq.model.queue import Model, has_patience, has_unequal_servers
from accumq.model.record import Record
from accumq.model.units import unit_named
from accumq.transforms.custom import custom_law, measured_rounding

#: What a class has where its model leaves the key out.
_UNSET = {"delay": 0.0, "restart_probability": 1.0}
_REMARKS = {
    "service": "of the service types that this file defines",
    "input": "of the input types that this file defines",
    "patience": "of the service types that this file defines, or None",
}

_SOURCE = '''"""The model."""

from types import SimpleNamespace

from accumq.disciplines.{module} import DISCIPLINE
from accumq.export.answers import chosen_distributions, tail_values, transform_values
from accumq.export.stand_ins import GENERATED, OWN_FORMULAS
{imports}

{constants}


def queue_of(model):
    return {queue}


def distributions(k, of, {names}):
    lists = {lists}
    return chosen_distributions(DISCIPLINE, queue_of, lists, {keys}, {order}, k, of)


def lst(
    s,
    k=None,
    *,
    of="wait",
{defaults}
):
    """E exp(−sX) for Re s ≥ 0, where X is the "wait" or the "flow" time. It is real for real s."""
    return transform_values(distributions(k, of, {names}), k, s)


def sf(
    t,
    k=None,
    *,
    of="wait",
    tol=1e-9,
    return_error=False,
{defaults}
):
    """P(X > t), where X is the "wait" or the "flow" time; with `return_error`, also a bound on its absolute error.

    An error above `tol` raises an AccuracyWarning. Unstable parameters raise a ValueError.
    """
    values, errors = tail_values(distributions(k, of, {names}), k, t, tol)
    return (values, errors) if return_error else values
'''


def _bracketed(start: str, members: list[str], end: str) -> str:
    """On one line if that is short. Otherwise numbers fill the lines, and anything else has a line of its own."""
    line = ", ".join(members) + "," * (start == "(" and len(members) == 1)
    if len(line) <= 72 and "\n" not in line:
        return start + line + end
    filled = textwrap.fill(line + ",", 104) if "(" not in line else "\n".join(f"{member}," for member in members)
    return f"{start}\n{textwrap.indent(filled, '    ')}\n{end}"


class ModelSource:
    """`model` is the user's. The `exported` one may list the classes in another order."""

    def __init__(self, model: Model, exported: Exported) -> None:
        self._exported, solved = exported, exported.model
        self._imports: set[str] = set()
        #: Our own word for the model's unit of time, if it has a known one.
        self.unit = unit_named(model.time_unit)
        #: The requests for the user's own formulas.
        self.own_formulas: list[Request] = []
        self._guarded: dict[str, Any] = {}
        order = [model.position(customer.name) for customer in solved.classes]
        self._order = order if order != sorted(order) else []
        classes = [solved.classes[solved.position(customer.name)] for customer in model.classes]
        #: For each keyword, the text of its default and what it means.
        self.keywords: dict[str, tuple[str, str]] = {}
        for key, remark in exported.class_keys.items():
            values = [
                _UNSET.get(key) if getattr(customer, key) is None else getattr(customer, key) for customer in classes
            ]
            meaning = "; ".join(filter(None, ["one for each class", remark or _REMARKS.get(key)]))
            self.keywords[KEYWORDS[key]] = self._text(values), meaning
        self.keywords |= {
            key: (self._text(getattr(solved, key)), remark) for key, remark in exported.model_keys.items()
        }

    def _text(self, value: Any) -> str:
        match value:
            case None | bool() | int():
                return repr(value)
            case float():
                return repr(float(value)) if math.isfinite(value) else f'float("{value}")'
            case list() | tuple():
                return _bracketed("(", [self._text(member) for member in value], ")")
            case Record():
                kinds = (*services.SERVICE_TYPES.values(), *processes.INPUT_TYPES.values())
                kind = next(kind for kind in kinds if isinstance(value, kind))  # so an Erlang is a Gamma
                self._imports.add(f"from {kind.__module__} import {kind.__name__}")
                fields = [f"{key}={self._field(key, getattr(value, key))}" for key in value.to_dict() if key != "type"]
                return _bracketed(f"{kind.__name__}(", fields, ")")
        raise ModelError(f"{type(value).__name__} cannot be exported")

    def _field(self, key: str, value: Any) -> str:
        if key not in ("transform", "exponent"):
            return self._text(value)
        (self._guarded[value],) = custom_law(value, key).roughness.formulas
        self.own_formulas = list(dict.fromkeys(guarded.formula.derivation for guarded in self._guarded.values()))
        return repr(value)

    def _formula_facts(self) -> Iterator[str]:
        """What only mpmath can work out about each of the user's formulas."""
        for text, guarded in self._guarded.items():
            facts = {
                "near_zero": expressions.near_zero(text, "formula"),
                "rounding": [x.tolist() for x in measured_rounding(guarded)],
            }
            yield f"OWN_FORMULAS[{text!r}] = " + _bracketed(
                "dict(", [f"{k}={self._text(v)}" for k, v in facts.items()], ")"
            )

    def text(self, generated: Mapping[tuple[str, ...], tuple[str, list[str]]]) -> str:
        """`generated` has, for each request and back end, the module that holds its code and the names in that."""
        exported, imports, constants, queue = self._exported, sorted(self._imports), [], "DISCIPLINE.queue(model)"
        if has_patience(exported.model):
            imports.append("from accumq.disciplines.common.leaving import LeavingQueue")
            queue = "LeavingQueue(model, DISCIPLINE.levels)"
        elif has_unequal_servers(exported.model):
            imports.append("from accumq.disciplines.common.pooled import UnequalServersQueue")
            queue = "UnequalServersQueue(model, DISCIPLINE.queue)"
        for number, (key, (module, names)) in enumerate(generated.items()):
            imports += [f"from {module} import {name} as {name}_{number}" for name in names]
            constants.append(
                f"GENERATED[{key!r}] = SimpleNamespace({', '.join(f'{name}={name}_{number}' for name in names)})"
            )
        constants += self._formula_facts()
        constants += [f"{name.upper()} = {default}" for name, (default, _) in self.keywords.items()]
        # All that is left of the model are words of fixed lists, such as its rule of preemption.
        words = ("preemption", "discretion", "dispatch")
        fixed = {key: repr(value) for key in words if (value := getattr(exported.model, key))}
        fixed |= {"time_unit": repr(self.unit)} if self.unit else {}
        keys = fixed | {key: key for key in exported.model_keys}
        return _SOURCE.format(
            module=exported.model.discipline.replace("-", "_"),
            imports="\n".join(imports),
            queue=queue,
            constants="\n".join(constants),
            names=", ".join(self.keywords),
            lists=f"dict({', '.join(f'{key}={KEYWORDS[key]}' for key in exported.class_keys)})",
            keys=f"dict({', '.join(f'{key}={text}' for key, text in keys.items())})",
            order=tuple(self._order),
            defaults="\n".join(f"    {name}={name.upper()}," for name in self.keywords),
        )
