"""A report's figures, each as an SVG image that sits inside the page."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from stocklab import plots
from stocklab._display import brief
from stocklab.advice.retrospective import Retrospective
from stocklab.data.aged import AgedStock
from stocklab.models.length_based import LengthBased
from stocklab.plots.style import COLOURS, DASHES, plain
from stocklab.plots.trends import among, bands
from stocklab.reporting.assessment import Assessment
from stocklab.reporting.outlook import Outlook
from stocklab.reporting.record import catches

_BANDS = "Bands show the 50% and 95% ranges."


class Picture(NamedTuple):
    """An image's address, which holds the image itself, and what it shows."""

    source: str
    caption: str


def _panels(count: int, across: int, height: float, **shared: Any) -> list[Axes]:
    rows = math.ceil(count / (across := min(count, across)))
    grid = Figure((7.5, height * rows + 0.3)).subplots(rows, across, squeeze=False, **shared).ravel()
    for spare in grid[count:]:
        spare.remove()
    return list(grid[:count])


def _by_year(ax: Axes, title: str) -> None:
    ax.set_title(plain(title), wrap=True)
    ax.set(xlabel="", ylabel="", ylim=(0, None))
    narrow = ax.get_position().width < 0.3
    ax.xaxis.set_major_locator(MaxNLocator(4 if narrow else 6, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda x, _: brief(x)))


def _picture(ax: Axes, caption: str) -> Picture:
    ax.figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}", caption)


def _fan(ax: Axes, one: Assessment, draws: pd.DataFrame | None, colour: str = "blue") -> None:
    if draws is not None:
        rows, weights = one.sample.representative()
        bands(ax, draws.columns, draws.to_numpy()[rows], weights, COLOURS[colour], None)


def _history(models: list[Assessment], unit: str) -> Iterator[Picture]:
    main, data = models[0], models[0].model.data
    fishing = next((name for name in ("fbar", "F") if main.history(name) is not None), None)
    recruits = next((name for name in ("recruits", "recruitment") if main.history(name) is not None), None)
    titles = {
        main.quantity: main.measure.capitalize() + unit,
        fishing: "Fishing mortality (per year)",
        recruits: f"Recruits (× {brief(data.units)} fish)" if isinstance(data, AgedStock) else "Recruits",
    }
    titles.pop(None, None)
    if not titles:
        return
    caught = catches(data)
    axes = _panels(len(titles) + (caught is not None), 2, 2.5)
    for ax, name in zip(axes, titles, strict=False):
        _fan(ax, main, main.history(name))
    if main.quantity and len(models) > 1:
        lines = [axes[0].lines[0]]
        for i, one in enumerate(models[1:], 1):
            if (history := one.history(one.quantity)) is not None:
                median = one.sample.quantile(history, 0.5)
                lines += axes[0].plot(history.columns, median, f"C{i}", linestyle=DASHES[i % 4], linewidth=1)
        names = [
            plain(m.name) + f" ({m.measure})" * (m.measure != main.measure) for m in models if m.quantity
        ]
        axes[0].legend(lines, names, fontsize="small")
    if caught is not None:
        axes[-1].bar(caught.index, caught, color=COLOURS["grey"])
    for ax, title in zip(axes, [*titles.values(), f"Catch{unit}"], strict=False):
        _by_year(ax, title)
    yield _picture(axes[0], f"The history of the stock. {_BANDS}")


def _status(one: Assessment) -> Iterator[Picture]:
    if one.status is not None and np.isfinite([one.status.biomass, one.status.fishing]).all():
        ax = plots.kobe(one.sample, *_panels(1, 1, 3.2))
        yield _picture(
            ax,
            "The stock's path, from the square to the circle. To the left of 1 it is overfished, and above 1 "
            "it is being fished too hard. The dots show where it may be in the last year.",
        )


def _futures(one: Assessment, future: Outlook | None, unit: str) -> Iterator[Picture]:
    if future is None:
        return
    name, what, past = "biomass", one.measure.capitalize() + unit, one.history(one.quantity)
    if future.risk_of == "depletion":
        name, what = "depletion", "The stock as a fraction of its unfished size,"
        past = None if past is None else past.div(one.sample["b0" if "b0" in one.sample else "K"], axis=0)
    axes = _panels(count := len(future.futures), 2 if count == 4 else 3, 1.8, sharey=True)
    for ax, each in zip(axes, future.futures.values(), strict=True):
        _fan(ax, one, None if past is None else past.iloc[:, -15:])
        _fan(ax, one, pd.DataFrame(each[f"{name}_path"], columns=each.years), "vermilion")
        if future.risk_of == name:
            ax.axhline(future.limit, color=COLOURS["black"], linestyle=":", linewidth=1)
    for ax, title in zip(axes, future.futures, strict=True):
        _by_year(ax, title)
    line = " The dotted line is the limit." * (future.risk_of == name)
    yield _picture(axes[0], f"{what} in the past (blue) and under each option (orange).{line} {_BANDS}")


def _revisions(one: Assessment, peeled: Retrospective | None, unit: str) -> Iterator[Picture]:
    if peeled is not None:
        ax = plots.retrospective(peeled, *_panels(1, 1, 2.4))
        _by_year(ax, one.measure.capitalize() + unit)
        yield _picture(
            ax, "Each dot is what this model would have said in that year, with the data of the time."
        )


def _lengths(one: Assessment) -> Iterator[Picture]:
    if isinstance(model := one.model, LengthBased):
        seen, expected = (pd.DataFrame(x).iloc[:, -9:] for x in (model.data, model.expected(one.result)))
        axes = _panels(seen.shape[1], 3, 2.2)
        for i, (ax, name) in enumerate(zip(axes, seen, strict=True)):
            ax.plot(expected.iloc[:, i], color=COLOURS["blue"])
            ax.plot(seen[name], ".", color=COLOURS["black"])
            ax.set(xlabel="Length", ylabel="Fish measured", title=plain(name) * (len(axes) > 1))
        yield _picture(axes[0], "The latest lengths in the catch (dots), and what the model expects.")


def _fit(one: Assessment) -> Iterator[Picture]:
    if (seen := one.model.observations()) is None:
        return
    rows, weights = one.sample.representative(500)
    expected = np.exp(seen.predict(one.sample.draws, rows)[0])
    for i, observed in enumerate(np.isfinite(seen.logs)):  # each band runs only as far as its data
        years = seen.years[observed]
        expected[:, i, (seen.years < years.min()) | (seen.years > years.max())] = np.nan
    caption = "The data (dots) and the model's estimate of them. Dots should fall on both sides of the line."
    for start in range(0, len(seen.names), 15):  # as many as a printed page holds
        names = seen.names[start : start + 15]
        axes = _panels(len(names), 3, 2.4 if len(names) < 3 else 1.6)
        for ax, name in zip(axes, names, strict=True):
            among(ax, seen, name, expected, weights, "Model", ".")
            _by_year(ax, name)
        yield _picture(axes[0], caption)


def pictures(
    models: list[Assessment], future: Outlook | None, peeled: Retrospective | None, units: str
) -> dict[str, list[Picture]]:
    """Draw the figures of each section. The user's own matplotlib settings are neither used nor changed."""
    main, unit = models[0], f" ({units})" * bool(units)
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        mpl.rcdefaults()
        plots.use_style()
        mpl.rcParams.update(dict.fromkeys(("font.size", "axes.titlesize", "legend.fontsize"), 9))
        mpl.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": ""})
        return {
            "stock": [*_history(models, unit), *_status(main)],
            "options": list(_futures(main, future, unit)),
            "checks": list(_revisions(main, peeled, unit)),
            "fit": [*_fit(main), *_lengths(main)],
        }
