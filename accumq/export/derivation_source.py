"""The end of a module that is exported from a user's own derivation."""

from collections.abc import Mapping
from typing import Any

from accumq.codegen.compiler import source
from accumq.derivations.language import Derivation
from accumq.distributions.own import own_formulas, plain_inputs, result_rows, solved
from accumq.errors import ModelError
from accumq.export.modules import Module
from accumq.export.writing import RootSource, bracketed

_MEANINGS = {
    "number": "a number",
    "integer": "a whole number",
    "numbers": "a list of numbers",
    "integers": "a list of whole numbers",
    "matrix": "a list of rows",
    "family": "one of the service types that this file defines, or a list of them",
}
#: The other names in the functions of a module.
_TAKEN = {"of", "row", "tol", "return_error", "found", "distributions", "estimates", "transform_values"}
_TAKEN |= {"solved", "dict", "FORMULAS"}


class DerivationSource(RootSource):
    subject = "the result `of`, which may be left out if there is only one"
    choices = ("of=None", "row=1")

    def __init__(self, derivation: Derivation, inputs: Mapping[str, Any]) -> None:
        super().__init__()
        self._formulas = formulas = own_formulas(derivation)
        for name, (row, *_) in result_rows(derivation, 1).items():
            solved(formulas, name, row, inputs)  # which refuses values that are no distribution
        self.title = f"The distributions of a derivation. Its results are: {', '.join(formulas.results)}."
        for name, value in plain_inputs(formulas.inputs, inputs).items():
            if name in _TAKEN:
                raise ModelError(f"an exported module has its own use for the name {name}; rename that input")
            single = formulas.inputs[name] == "family" and len(value) == 1
            self.keywords[name] = self.literal(value[0] if single else value), _MEANINGS[formulas.inputs[name]]
        parts = {("whole", "python"): derivation, ("whole", "numba"): derivation, ("sides", "python"): formulas.sides}
        for key, part in parts.items():
            if part is not None:
                self.requested[key] = Module(f"accumq.generated.{'_'.join(key)}", source(part, key[1]))

    def constant_for(self, keyword: str) -> str:
        """Inputs may differ in their letter case alone."""
        return f"DEFAULT_{keyword}"

    def definitions(self) -> str:
        self.imports.add("from accumq.distributions.own import OwnFormulas, solved")
        formulas, names = self._formulas, list(self.keywords)
        kinds = bracketed("{", [f"{name!r}: {kind!r}" for name, kind in formulas.inputs.items()], "}")
        facts = map(self.literal, (formulas.results, formulas.conditions, formulas.has_delays))
        inputs = bracketed("dict(", [f"{name}={name}" for name in names], ")").replace("\n", "\n    ")
        return (
            f"FORMULAS = {bracketed('OwnFormulas(', [repr(('whole',)), repr(('sides',)), kinds, *facts], ')')}\n\n\n"
            f"def distributions({', '.join(['of', 'row', *names])}):\n"
            f"    return solved(FORMULAS, of, row, {inputs})"
        )
