"""The look that all the course's figures share."""

from typing import Any

import matplotlib.pyplot as plt
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from stocklab._display import brief

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "black": "#222222",
    "grey": "#8A8A8A",
}
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":")

_NAMES = {
    "r": "Growth rate, $r$ (per year)",
    "K": "Unfished biomass, $K$",
    "R": "Recruitment, $R$",
    "q": "Catchability, $q$",
    "sigma": r"Observation error, $\sigma$",
    "msy": "MSY",
    "b_msy": "Biomass at MSY",
    "f_msy": "Harvest rate at MSY",
    "biomass": "Biomass",
    "b_final": "Final biomass",
    "b_next": "Biomass after the last catch",
    "depletion": "Depletion (fraction of unfished)",
    "ssb": "Spawning biomass",
    "fbar": "Mean $F$ (per year)",
    "recruitment": "Recruitment",
    "catch": "Catch",
    "spawners": "Spawners",
    "recruits": "Recruits",
    "N": "Population size, $N$",
}
_IN_CATCH_UNITS = ("K", "R", "msy", "b_msy", "b0", "biomass", "b_final", "b_next", "catch", "mean_catch")


def use_style() -> None:
    """Make every later figure look like the book's."""
    settings: dict[Any, Any] = {
        "figure.figsize": (6.4, 3.6),
        "figure.constrained_layout.use": True,
        "figure.facecolor": "white",
        "font.size": 11,
        "axes.prop_cycle": cycler(color=list(COLOURS.values())),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 11,
        "axes.titlelocation": "left",
        "axes.formatter.useoffset": False,
        "lines.linewidth": 1.8,
        "lines.markersize": 5,
        "legend.frameon": False,
        "legend.fontsize": 10,
        "image.cmap": "cividis",
    }
    plt.rcParams.update(settings)


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def plain(text: object) -> str:
    """Keep a user's label from being read as maths."""
    return str(text).replace("$", r"\$")


def label_axis(axis: Axis, name: str, data: object, scale: float = 1) -> None:
    """Label an axis with a quantity's name and, if the data carry them, its units."""
    name = name.removesuffix("_path")
    attrs = getattr(data, "attrs", {})
    units = attrs.get("catch_units" if name in _IN_CATCH_UNITS else f"{name}_units")
    size = {1: "", 1e3: "thousand", 1e6: "million", 1e9: "billion"}.get(scale, f"× {brief(scale)}")
    detail = " ".join(plain(word) for word in (size, units) if word)
    axis.set_label_text(_NAMES.get(name, plain(name)) + (f" ({detail})" if detail else ""))


def quantity_axis(axis: Axis, name: str, data: object, scale: float | None = None) -> None:
    """Label an axis whose values are already divided by `scale`. Without one, large ticks are shortened."""
    if scale is None:
        largest = max(abs(end) for end in axis.get_data_interval())
        scale = shown = 1e9 if largest >= 2e9 else 1e6 if largest >= 2e6 else 1e3 if largest >= 2e4 else 1
        if shown != 1:
            axis.set_major_formatter(FuncFormatter(lambda x, _: brief(x / shown)))
    label_axis(axis, name, data, scale)


def year_axis(ax: Axes) -> None:
    """Label the x axis in whole years."""
    ax.set_xlabel("Year")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
