"""Biomass models with process error. `model` is the way in; the other files are its kernels and samplers."""

from types import ModuleType

from stocklab._moved import moved_module


def __getattr__(name: str) -> ModuleType:
    return moved_module(__name__, name)
