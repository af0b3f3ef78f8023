"""The reference points of `AgeStructured`, whose curve is given by R0 and steepness."""

import numpy as np

from stocklab._jit import Array
from stocklab.inference.definition.interfaces import Draws
from stocklab.models.age_structured.biology import scaled
from stocklab.models.age_structured.dynamics import LEAST_RISE, Biology
from stocklab.models.forecast import equilibrium
from stocklab.models.forecast.equilibrium import BEVERTON_HOLT, NO_CURVE, Curve, Fish, yield_and_spawners


def fish_of(draws: Draws, year: Biology, spawn_time: float) -> Fish:
    """Return one year's biology with each draw's M and selectivity, as the equilibrium takes them."""
    s, early = draws["selectivity"][:, 0].copy(), np.full(len(year.M), float(spawn_time))
    return Fish(scaled(year.M, draws), s, year.catch_weight, year.fecundity, early, early, True)


def reference_points(draws: Draws, biology: Biology, spawn_time: float) -> dict[str, Array]:
    """Return each draw's reference points. Their biomass is that at the start of the year.

    The spawner-recruit curve is scaled by the first year's biology, and all else uses the usual one.
    """
    spr0 = yield_and_spawners(0, fish_of(draws, biology.at(0), spawn_time))[1].ravel()
    if "R0" in draws:
        R0, steepness = draws["R0"], draws["steepness"]
        gain = R0 * (1 - steepness) / np.maximum(5 * steepness - 1, LEAST_RISE)  # of the curve's top over R0
        curve = Curve(BEVERTON_HOLT, R0 + gain, gain * spr0)
    else:
        curve = Curve(NO_CURVE, draws["recruits"].mean(axis=1), 0 * spr0)
    spawning, at_start = (fish_of(draws, biology.usual, time) for time in (spawn_time, 0))
    return equilibrium.reference_points(spawning, curve, at_start) | {"spr0": spr0}
