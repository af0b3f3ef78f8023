"""Modules that were released under another name. Importing the old name gives the same module."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

#: For each folder, the modules in it that used to lie in the folder above.
_FOLDERS = {
    "inference.definition": "base density parameters target",
    "inference.distributions": "prior priors",
    "inference.methods": "bootstrap compare elicitation grid mcmc mle profile sir",
    "inference.optimisers": "ascent constrained newton search",
    "inference.own": "compiling model",
    "inference.results": "fit posterior sample signs",
    "inference.samplers": "axes chains diagnostics hmc importance leapfrog metropolis mixture",
    "course.classroom": "server warmup workspace",
    "course.marking": "checking comparing labs tasks",
    "course.publishing": "book chapters instructor pairs prose sliders slides sphinxext typesetting",
    "course.stocks": "mystery perch simulated_cohorts",
    "course.teaching": "grading spreadsheet",
}
MOVED = {
    f"stocklab.{folder.partition('.')[0]}.{name}": f"stocklab.{folder}.{name}"
    for folder, names in _FOLDERS.items()
    for name in names.split()
} | {
    "stocklab.advice.own_stock": "stocklab.inference.own.stock",
    "stocklab.models.stock": "stocklab.inference.definition.stock",
    "stocklab.models.state_space.model": "stocklab.models.indexed",
}


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=name) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])

    def get_code(self, name: str) -> CodeType:
        """Let ``python -m`` run a module by its old name."""
        return compile(f"import runpy; runpy.run_module({MOVED[name]!r}, run_name='__main__')", name, "exec")


sys.meta_path.append(_OldNames())


def moved_module(package: str, name: str) -> ModuleType:
    """Find an old module that is asked for as an attribute, as in ``sl.inference.mle``."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")
