"""Modules that pickles of release 0.1 name, and that have moved since. Importing an old name gives the new module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

#: None stands for a package that only has to exist.
_NEW_NAMES = {
    "accumq.planning.fitting": None,
    "accumq.planning.fitting.families": "accumq.fitting.families",
    "accumq.planning.fitting.result": "accumq.fitting.result",
    "accumq.solution": None,
    "accumq.solution.disciplines": None,
    "accumq.solution.disciplines.q_policy": "accumq.disciplines.profit",
    "accumq.solution.result": "accumq.distributions.result",
    "accumq.solution.simulated": None,
    "accumq.solution.simulated.distribution": "accumq.simulation.distribution",
    "accumq.solution.simulated.solution": "accumq.simulation.solution",
    "accumq.symbolic.papers": "accumq.papers.findings",
}


class _MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        if new_name := _NEW_NAMES[module.__name__]:
            sys.modules[module.__name__] = importlib.import_module(new_name)


def keep_old_names() -> None:
    # First in line, since an upgrade in place can leave the old folders behind.
    sys.meta_path.insert(0, _MovedModules())
