"""Biomass models with process error. `process` is the way in, and the rest are its kernels and samplers."""

from types import ModuleType

from stocklab._moved import moved_module


def __getattr__(name: str) -> ModuleType:
    return moved_module(__name__, name)
