"""What the ends of all exported modules share: values as source text, and the functions that their users call.

No text of the user's reaches the code, but for checked names and formulas, as strings.
"""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from accumq.codegen.compiler import Request
from accumq.errors import ModelError
from accumq.export.modules import Module
from accumq.model import expressions, processes, services
from accumq.model.record import Record
from accumq.transforms.custom import custom_law, measured_rounding


class Function(NamedTuple):
    """One that a module offers. A distribution has a method of the same name."""

    argument: str
    options: tuple[str, ...]
    meaning: str


FUNCTIONS = {
    "sf": Function("t", ("tol=1e-9", "return_error=False"), "P(X > t)"),
    "cdf": Function("t", ("tol=1e-9", "return_error=False"), "P(X ≤ t)"),
    "ppf": Function("p", ("tol=1e-9", "return_error=False"), "The least t with P(X ≤ t) ≥ p"),
    "mean": Function("", ("return_error=False",), "E X"),
    "moment": Function("order", ("return_error=False",), "E X^order, or inf"),
    "lst": Function("s", (), "E exp(−sX), for Re s ≥ 0"),
}

_SOURCE = '''"""The model."""

from types import SimpleNamespace

from accumq.export.answers import estimates, transform_values
from accumq.export.stand_ins import GENERATED, OWN_FORMULAS
{imports}

{constants}


{definitions}
'''


def bracketed(start: str, members: list[str], end: str) -> str:
    """On one line if that is short. Otherwise numbers fill the lines, and anything else has a line of its own."""
    line = ", ".join(members) + "," * (start == "(" and len(members) == 1)
    if len(line) <= 72 and "\n" not in line:
        return start + line + end
    filled = textwrap.fill(line + ",", 104) if "(" not in line else "\n".join(f"{member}," for member in members)
    return f"{start}\n{textwrap.indent(filled, '    ')}\n{end}"


def _name_of(argument: str) -> str:
    return argument.partition("=")[0]


class RootSource:
    """The end of an exported module. A subclass says which distributions its functions read."""

    #: The start of the module's docstring, and what X is in its functions.
    title: str
    subject: str
    #: The arguments that choose a distribution: those that may go by position, and those that go by keyword.
    positions: tuple[str, ...] = ()
    choices: tuple[str, ...]

    def __init__(self) -> None:
        self.imports: set[str] = set()
        #: For each keyword, the text of its default and what it means.
        self.keywords: dict[str, tuple[str, str]] = {}
        #: The requests for the user's own service formulas.
        self.own_formulas: list[Request] = []
        #: Generated code of the user's own: what `definitions` imports by name, and what is asked for by a request.
        self.modules: dict[str, Module] = {}
        self.requested: dict[tuple[str, ...], Module] = {}
        self._guarded: dict[str, Any] = {}

    def definitions(self) -> str:
        """Source that ends with the function `distributions`, which takes all the arguments in turn."""
        raise NotImplementedError

    def constant_for(self, keyword: str) -> str:
        return keyword.upper()

    def literal(self, value: Any) -> str:
        match value:
            case None | bool() | int() | str():
                return repr(value)
            case float():
                return repr(float(value)) if math.isfinite(value) else f'float("{value}")'
            case list() | tuple():
                return bracketed("(", [self.literal(member) for member in value], ")")
            case Record():
                kinds = (*services.SERVICE_TYPES.values(), *processes.INPUT_TYPES.values())
                kind = next(kind for kind in kinds if isinstance(value, kind))  # so an Erlang is a Gamma
                self.imports.add(f"from {kind.__module__} import {kind.__name__}")
                fields = [f"{key}={self._field(key, getattr(value, key))}" for key in value.to_dict() if key != "type"]
                return bracketed(f"{kind.__name__}(", fields, ")")
        raise ModelError(f"{type(value).__name__} cannot be exported")

    def _field(self, key: str, value: Any) -> str:
        if key in ("transform", "exponent"):
            (self._guarded[value],) = custom_law(value, key).roughness.formulas
            self.own_formulas = list(dict.fromkeys(guarded.formula.derivation for guarded in self._guarded.values()))
        return self.literal(value)

    def _formula_facts(self) -> Iterator[str]:
        """What only mpmath can work out about each of the user's formulas."""
        for text, guarded in self._guarded.items():
            guarded.refuse_a_jump()
            facts = {
                "near_zero": expressions.near_zero(text, "formula"),
                "rounding": [x.tolist() for x in measured_rounding(guarded)],
            }
            entries = [f"{name}={self.literal(fact)}" for name, fact in facts.items()]
            yield f"OWN_FORMULAS[{text!r}] = {bracketed('dict(', entries, ')')}"

    def _first(self, name: str) -> list[str]:
        """A function's own argument, if it has one. It gives way to a parameter of the same name."""
        return ["_" * (argument in self.keywords) + argument] if (argument := FUNCTIONS[name].argument) else []

    def call_of(self, name: str) -> str:
        return f"{name}({', '.join([*self._first(name), *map(_name_of, self.positions)])})"

    def _function(self, name: str) -> str:
        first, (_, options, meaning) = self._first(name), FUNCTIONS[name]
        defaults = [f"{keyword}={self.constant_for(keyword)}" for keyword in self.keywords]
        arguments = [*first, *self.positions, "*", *self.choices, *options, *defaults]
        chosen = map(_name_of, (*self.positions, *self.choices, *defaults))
        passed = ", ".join([*first, *["tol=tol"] * ("tol" in map(_name_of, options)), "return_error=True"])
        answer = f"estimates(found, lambda X: X.{name}({passed}), return_error)"
        answer = answer if options else f"transform_values(found, {first[0]})"
        return "\n".join(
            [
                f"def {name}(",
                *(f"    {argument}," for argument in arguments),
                "):",
                f'    """{meaning}. X is {self.subject}."""',
                f"    found = distributions({', '.join(chosen)})",
                f"    return {answer}",
            ]
        )

    def text(self, generated: Mapping[tuple[str, ...], tuple[str, list[str]]]) -> str:
        """`generated` has, for each request and back end, the module that holds its code and the names in that."""
        definitions, imports, constants = [self.definitions(), *map(self._function, FUNCTIONS)], [], []
        for number, (key, (module, names)) in enumerate(generated.items()):
            imports += [f"from {module} import {name} as {name}_{number}" for name in names]
            members = ", ".join(f"{name}={name}_{number}" for name in names)
            constants.append(f"GENERATED[{key!r}] = SimpleNamespace({members})")
        constants += self._formula_facts()
        constants += [f"{self.constant_for(name)} = {default}" for name, (default, _) in self.keywords.items()]
        return _SOURCE.format(
            imports="\n".join([*sorted(self.imports), *imports]),
            constants="\n".join(constants),
            definitions="\n\n\n".join(definitions),
        )
