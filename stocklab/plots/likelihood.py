"""Pictures of a likelihood."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from stocklab._arguments import tails
from stocklab.inference.methods.profile import Profile
from stocklab.plots.style import COLOURS, axes, plain, quantity_axis


def profile(
    result: Profile,
    ax: Axes | None = None,
    *,
    level: float | None = 0.95,
    quadratic: bool = False,
    along: str | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw how far the negative log-likelihood rises above its least value.

    Parameters
    ----------
    result
        From `stocklab.profile`.
    level
        Draw the line below which this interval lies.
    quadratic
        Whether to add the quadratic approximation.
    along
        Draw this other quantity along the profile, in place of the likelihood.
    label, **style
        The curve's entry in the legend, and matplotlib's options for a line.
    """
    ax, x, fit = axes(ax), result.values, result.fit
    label = "Profile" if quadratic and label is None else label
    y = result.nll - fit.nll if along is None else result[along]
    ax.plot(x, y, label=None if label is None else plain(label), **style)
    if along is None:
        if quadratic:
            fine = np.linspace(-3.5, 3.5, 200)
            where = fit[result.name] + fine * fit.se(result.name)
            ax.plot(where, fine**2 / 2, "--", color=COLOURS["vermilion"], label="Quadratic")
        if level is not None:
            ax.axhline(special.ndtri(tails(level)[1]) ** 2 / 2, color=COLOURS["grey"], linestyle=":")
        ax.set(ylabel="Rise in negative log-likelihood", ylim=(0, 5))
    else:
        quantity_axis(ax.yaxis, along, fit.model.data)
    quantity_axis(ax.xaxis, result.name, fit.model.data)
    if label is not None:
        ax.legend()
    return ax
