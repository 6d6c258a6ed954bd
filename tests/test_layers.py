"""Imports run one way, and the public names are all there."""

import ast
import re
from pathlib import Path

import pytest

import accumq as aq

PACKAGE = Path(aq.__file__).parent
#: Each package may import only those of a lower rank.
RANKS = {
    "cli": 6,
    "planning": 5,
    "symbolic": 5,
    "solution": 4,
    "codegen": 3,
    "derivations": 2,
    "kernels": 1,
    "algebras": 1,
    "model": 0,
}
#: Methods that hand their object to a higher layer, and import it when called.
HAND_OVERS = {("model/queue.py", "solution"), ("derivations/language.py", "codegen")}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, node.col_offset) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module, node.col_offset


@pytest.mark.parametrize("package", RANKS)
def test_imports_run_one_way(package):
    paths = list((PACKAGE / package).rglob("*.py"))
    assert paths
    for path in paths:
        for module, indented in imports_of(path):
            top, _, rest = module.partition(".")
            other = rest.partition(".")[0] if top == "accumq" else None
            if other in RANKS and other != package:
                excused = indented and (path.relative_to(PACKAGE).as_posix(), other) in HAND_OVERS
                assert RANKS[other] < RANKS[package] or excused, f"{path} imports {module}"
            assert not (top == "sympy" and RANKS[package] <= 1), f"{path} imports SymPy"


def test_every_public_name_exists_and_is_documented():
    docs = "".join(path.read_text(encoding="utf-8") for path in (PACKAGE.parent / "docs").rglob("*.md"))
    for name in set(aq.__all__) - {"__version__"}:
        assert getattr(aq, name).__name__ == name
        assert re.search(rf"\b{name}\b", docs), name
