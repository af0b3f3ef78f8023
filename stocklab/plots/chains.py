"""Pictures of Markov chains."""

from matplotlib.axes import Axes

from stocklab.inference.results.posterior import Posterior
from stocklab.plots.style import axes, quantity_axis


def trace(posterior: Posterior, name: str, ax: Axes | None = None) -> Axes:
    """Draw each chain's kept draws of one quantity, in order. Good chains overlap like one fuzzy band."""
    ax = axes(ax)
    ax.plot(posterior.scalar(name).reshape(posterior.chains, -1).T, linewidth=0.6, alpha=0.8)
    ax.set_xlabel("Draw")
    quantity_axis(ax.yaxis, name, posterior.model.data)
    return ax
