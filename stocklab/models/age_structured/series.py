"""An age-structured model as the model checks and plots see it: yearly series with lognormal errors."""

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.errors import DataError
from stocklab.inference.definition.interfaces import Draws, Observations
from stocklab.models.age_structured.fitting import AgeModel
from stocklab.models.age_structured.part import FISHERY


def observations(model: AgeModel) -> Observations:
    """Return a series for each index, for each age of a table of numbers, and for each composition's mean."""
    ahead = any(model.longer[-1] in p.observed.index for p in model.data.values() if p.of != FISHERY)
    years = model.longer if ahead else model.years
    scored = (model.data[name] for name in model.scored)
    parts = sorted(scored, key=lambda part: part.of == FISHERY)  # a survey first, for the plots
    if not parts:
        raise DataError("The model has nothing to fit but an exact catch. Add an index or ages.")
    tables = [part.series().reindex(years) for part in parts]
    everything = pd.concat(tables, axis=1)
    kept = everything.notna().any().to_numpy()

    def predict(draws: Draws, rows: Array) -> tuple[Array, Array]:
        theta = model.join_theta(draws, rows)
        bins = {name: x[:, : len(years)] for name, x in model.expected(theta).items()}
        found = [p.predicted_series(bins[p.name], model.scatter(theta, p.name), years) for p in parts]
        expected, sd = (np.concatenate(x, axis=2)[:, :, kept] for x in zip(*found, strict=True))
        return np.log(np.where(expected > 0, expected, np.nan)).swapaxes(1, 2), sd.swapaxes(1, 2)

    def hiding_last_year() -> AgeModel:
        """Return the model without its last year's surveys. It keeps all that is known of the catch."""
        hidden = []
        for part in model.data.values():
            table = part.observed.copy()
            table.loc[(table.index == years[-1]) & (part.of != FISHERY)] = np.nan
            hidden.append(part.with_table(table))
        return model.shortened(hidden)

    names, logs = list(everything.columns[kept]), np.log(everything.loc[:, kept].to_numpy().T)
    given = tuple(name for p, table in zip(parts, tables, strict=True) if p.of == FISHERY for name in table)
    return Observations(years, names, logs, logs, predict, model.peeled, hiding_last_year, given)
