"""The named numbers of a priority formula, such as a cap, which `tune` and `sweep` can change."""

import ast
import keyword
from collections.abc import Mapping
from typing import Any

from accumq.errors import ModelError
from accumq.model import expressions
from accumq.model.fields import number, shown, within
from accumq.model.record import Numbers

_MOST = 50


class Constants(Numbers):
    def __init__(self, table: Any) -> None:
        with within("constants"):
            if not isinstance(table, Mapping) or len(table) > _MOST:
                raise ModelError(f"expected a table of up to {_MOST} numbers, as in {{ cap = 60 }}, not {shown(table)}")
            super().__init__({_name(name): number(value, name) for name, value in table.items()})

    def put_into(self, text: str) -> str:
        """A checked formula with the numbers in place of their names. Each must occur in it."""
        unused, values = set(self), self._values

        class Filler(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                unused.discard(node.id)
                return ast.parse(repr(values[node.id]), mode="eval").body if node.id in values else node

        filled = ast.unparse(Filler().visit(ast.parse(text, mode="eval").body))
        if unused:
            raise ModelError(f"constants: {min(unused)} would be ignored, as priority does not use it; remove it")
        return expressions.checked(filled, "priority", ["w"], expressions.REAL)


def _name(name: Any) -> str:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name.islower() and name[0] != "_"):
        raise ModelError(f"{shown(name)} is not a name; use lower-case letters, digits and _, as in cap_1")
    if name in ("w", *expressions.CONSTANTS, *expressions.REAL) or keyword.iskeyword(name):
        raise ModelError(f"{name} already has a meaning in a formula; choose another name")
    if name in ("volume", "servers", "constants", "discipline", "preemption", "priority", "arrival_rate"):
        raise ModelError(f"{name} is already the name of something to vary; choose another name")
    return name
