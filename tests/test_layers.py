"""Imports run one way, module by module, and only a discipline's own homes know its name."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import accumq as aq
from accumq.model.disciplines import DISCIPLINES

PACKAGE = Path(aq.__file__).parent
#: Each package may import only those before it. The private modules at the top come before all.
LAYERS = [
    "model", "derivations", "algebras", "kernels", "codegen", "transforms", "inversion", "frontier", "distributions",
    "simulation", "disciplines", "symbolic", "papers", "export", "reporting", "fitting", "planning", "cli",
]  # fmt: skip
#: The convenience methods that hand their object to a later package, and import that when they are called.
UPWARD_CALLS = {
    ("model.queue", "Model.solve", "disciplines.solve"),
    ("model.queue", "Model.simulate", "disciplines.solve"),
    ("model.queue", "TYPE_CHECKING", "distributions.result"),  # what those two return
    ("derivations.language", "Derivation._repr_latex_", "codegen.latex"),
    ("distributions.distribution", "Distribution.plot", "reporting.plots"),
    ("distributions.result", "Solution.plot", "reporting.plots"),
    ("distributions.result", "Solution.to_dict", "reporting.summary"),
    ("distributions.result", "Solution.to_frame", "reporting.summary"),
    ("distributions.result", "Solution._repr_html_", "reporting.tables"),
    ("symbolic.verification", "verify", "papers.findings"),  # for an id of the catalogue
}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def imports_in(node, place=()):
    """(place, module) for every import, wherever it stands. The place is a function's name, or empty."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((".".join(place), alias.name) for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            assert child.level == 0
            for name in (f"{child.module}.{alias.name}" for alias in child.names):
                yield ".".join(place), name if name.removeprefix("accumq.") in TREES else child.module
        elif isinstance(child, ast.FunctionDef | ast.ClassDef):
            yield from imports_in(child, (*place, child.name))
        else:
            for_types = isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"
            yield from imports_in(child, ("TYPE_CHECKING",) if for_types else place)


IMPORTS = {(module, place, target) for module, tree in TREES.items() for place, target in imports_in(tree)}
OWN_IMPORTS = {(m, place, t.removeprefix("accumq.")) for m, place, t in IMPORTS if t.partition(".")[0] == "accumq"}


def rank(module):
    package = module.partition(".")[0]
    if package in ("accumq", "__init__", "__main__"):
        return len(LAYERS)
    return -1 if package.startswith("_") or package == "errors" else LAYERS.index(package)


def test_only_the_listed_methods_call_upward():
    assert {
        (module, place, target) for module, place, target in OWN_IMPORTS if rank(target) > rank(module)
    } == UPWARD_CALLS


def test_no_modules_import_one_another():
    graph = graphlib.TopologicalSorter()
    for module, _, target in OWN_IMPORTS - UPWARD_CALLS:
        graph.add(module, target)
    assert len(list(graph.static_order())) > 200  # a cycle raises, and is named


@pytest.mark.parametrize("package", ["model", "algebras", "kernels", "transforms", "inversion", "disciplines"])
def test_the_way_of_a_warm_run_has_no_sympy(package):
    imported = {target.partition(".")[0] for module, _, target in IMPORTS if module.partition(".")[0] == package}
    assert "sympy" not in imported
    assert "numpy" in imported


def test_no_other_package_branches_on_a_disciplines_name():
    def names_one(node):
        return any(isinstance(part, ast.Constant) and part.value in DISCIPLINES for part in ast.walk(node))

    branches = [
        f"{module}:{node.lineno}"
        for module, tree in TREES.items()
        if module.partition(".")[0] not in ("model", "disciplines")
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.Match | ast.Subscript)
        and "discipline" in ast.unparse(node)
        and names_one(node)
    ]
    assert branches == []


def test_every_public_name_exists_and_is_documented():
    docs = "".join(path.read_text(encoding="utf-8") for path in (PACKAGE.parent / "docs").rglob("*.md"))
    for name in set(aq.__all__) - {"__version__"}:
        assert getattr(aq, name).__name__ == name
        assert re.search(rf"\b{name}\b", docs), name
