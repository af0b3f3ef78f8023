"""From a posterior to advice: policies, projections and decision tables."""

from types import ModuleType

from stocklab._moved import moved_module


def __getattr__(name: str) -> ModuleType:
    return moved_module(__name__, name)
