"""A derivation as a Numba module. `kernels/blocks.py` describes how its `kernel` is called."""

import re

import sympy as sp

from accumq.codegen.lowering import Lowering
from accumq.codegen.numba_printer import RESULT_ROW, RUNTIME
from accumq.codegen.printer import families_under, header, wrapped
from accumq.derivations import nodes
from accumq.derivations.calculus import differentiated
from accumq.derivations.language import Derivation
from accumq.errors import ModelError

_READERS = {
    "integer": "inputs[{}]",
    "number": "pointer_to(inputs[{}])[0]",
    "numbers": "pointer_to(inputs[{}] - 8)",
    "integers": "pointer_to(inputs[{}] - 8)",
    "matrix": "pointer_to(inputs[{}] - 8)",
    "family": "structure(inputs[{}])",
}


def _fields(derivation: Derivation) -> dict[str, str]:
    """The kernel's inputs: the derivation's own, and what the runtime works out from them."""
    fields = {f"{name}_width": "integer" for name, kind in derivation.inputs.items() if kind == "matrix"}
    fields |= {f"{family}_mean": "numbers" for family in families_under(derivation, nodes.Mean, 0)}
    for family in families_under(derivation, nodes.Expectation, 2):
        fields |= {str(part): "numbers" for part in Lowering.rule(family)}
    if clashes := sorted(fields.keys() & derivation.inputs.keys()):
        raise ModelError(f"the compiled kernel needs the name {clashes[0]!r} for itself; give that input another name")
    return derivation.inputs | fields


def _workspace(kernel: Lowering) -> dict[str, str]:
    """The size in slots of each name that lives in the workspace."""
    d = kernel.derivation
    scalars = sorted(kernel.varying - set(kernel.slots) - set(d.tables) - {d.argument.name, RESULT_ROW})
    sizes = {kernel.name(name): "1" for name in scalars if name.removesuffix("_slope") in d.taken}
    for name, table_sizes in d.tables.items():
        entries = kernel(sp.prod(size + 1 for size in table_sizes))
        sizes[kernel.name(name)] = entries if name in kernel.varying else f"reals({entries})"
    return sizes | kernel.slots


def numba_source(derivation: Derivation, *, slopes: bool) -> str:
    """With `slopes`, the kernel also gives its results' derivatives, so that it can be a family under a root."""
    body = Lowering(differentiated(derivation) if slopes else derivation)
    body.depth = 1
    body.statements(body.derivation.statements)
    statements, body.lines = body.lines, []
    for name in body.zeroed:
        body.assign([name], [sp.S.Zero])
    body.lines += statements
    fields, sizes = _fields(derivation), _workspace(body)

    out = Lowering(derivation)
    for name, (indices, value) in derivation.definitions.items():
        out.lines += ["", "", "@inline"]
        with out.block(f"def {out.name(name)}({', '.join([*map(out, indices), *out.parameters_of(name)])})"):
            out.line(f"return {out.value(value)}")
    out.lines += ["", ""]
    local = {name: out.name(name) if name in derivation.inputs else name for name in fields}
    counts = [local[name] for name, kind in fields.items() if kind in ("integer", "family")]
    with out.block(f"def workspace({', '.join(counts)})"):
        out.line('"""The slots that the kernel needs. A family stands here for its size."""')
        terms = [re.sub(r"size_of\((\w+)\)", r"\1", size) for size in sizes.values() if size != "1"]
        out.line(f"return {' + '.join([str(list(sizes.values()).count('1')), *terms])}".replace("reals(", "("))
    out.lines += ["", "", "@native(KERNEL)"]
    with out.block(f"def kernel(inputs, first, last, {out.name(derivation.argument)}, out, work, count)"):
        for position, (name, kind) in enumerate(fields.items(), start=2):
            out.line(f"{local[name]} = {_READERS[kind].format(position)}")
        if any("wanted &" in line for line in body.lines):
            out.line(f"wanted = inputs[{len(fields) + 2}]")
        for name, size in sizes.items():
            out.line(f"{name}, work = work, slot(work, {size})")
    text = "\n".join([*out.lines, "", *body.lines])

    code = re.sub(r'""".*?"""|#.*', "", text)
    imports = ["import math", ""] if "math." in text else []
    for module, names in RUNTIME.items():
        if used := [name for name in names if re.search(rf"\b{name}\b", code)]:
            imports.append(f"from accumq.kernels.{module} import {', '.join(used)}")
    docstring, *description = header(derivation, "a vector kernel")
    return "\n".join([docstring, "", *imports, *description, *wrapped(f"FIELDS = {fields!r}"), text]) + "\n"
