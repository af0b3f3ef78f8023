"""One HTML file that says what an assessment found, and how far to trust it."""

import contextlib
import dataclasses
import datetime
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from stocklab._arguments import whole
from stocklab._display import brief, figures
from stocklab._origin import origin_of
from stocklab.advice.policies import Policies, by_name
from stocklab.data.files import FilePath
from stocklab.errors import ConvergenceWarning, DataWarning, warn
from stocklab.inference.methods.compare import Comparison
from stocklab.reporting import record
from stocklab.reporting.assessment import assessments
from stocklab.reporting.checklist import Checklist
from stocklab.reporting.outlook import outlook, percent, state


class _Warnings(dict[str, str]):
    """Each different warning, with the step that first gave it."""

    @contextlib.contextmanager
    def during(self, step: str) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            for category in (ConvergenceWarning, DataWarning):
                warnings.simplefilter("always", category)
            yield
        for found in caught:
            self.setdefault(str(found.message), step)


def _page(**content: Any) -> str:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    pages.filters |= {"figures": figures, "percent": percent}
    pages.filters["as_given"] = lambda x: brief(x) if isinstance(x, float) else x
    return pages.get_template("page.html").render(content)


def report(
    result: Any,
    policies: Policies | None = None,
    path: FilePath = "report.html",
    *,
    first_year: int | None = None,
    years: int | None = None,
    title: str | None = None,
    units: str | None = None,
    peels: int = 5,
    method: Callable[..., Any] | None = None,
    seed: int = 1,
    **table: Any,
) -> Path:
    """Write an assessment as one HTML file, which needs no other file and no network, and return its path.

    Any failed check comes first. Then come the state of the stock, the options and their risks, the
    checklist, every warning, the data and the fit, and the settings. Warnings given while the report is made
    go into it, and are not raised.

    Parameters
    ----------
    result
        A fit, a posterior, a `forecast` or a plain VPA. Or rival models: a dict of results by name, of
        which the first is the assessment; or a `Comparison`, whose models are averaged.
    policies, first_year, years
        The options, as for `decision_table`. Without them there is no forecast.
    path
        The file to write, in place of any that is there.
    title, units
        The name of the stock, and the units of its catch and biomass. By default, what the data say.
    peels
        The years that the retrospective and the hindcast go back. Each refits the model once for every year,
        which is most of the work. With 0, both are shown as not checked.
    method
        How to refit, such as ``sl.mle``. By default, in just the way that the result was made.
    seed
        For the projections, for the draws about a fit, and for refits that had none.
    **table
        Further arguments of `decision_table`, such as ``limit=0.4``, ``by="msy"`` or ``interim=``. By default
        the states of nature are thirds of the latest stock.

    Examples
    --------
    >>> sl.report({"Our model": post, "Fox shape": fox}, [sl.Quota(200e3), sl.Quota(300e3)], "hake.html",
    ...           first_year=1989, years=5, limit=0.4)
    """
    from stocklab.reporting.pictures import pictures  # matplotlib is slow to load

    path, peels, seed = Path(path).expanduser(), whole("peels", peels, 0), whole("seed", seed, 0)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so its name must end in .html; not {path.name!r}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to write the report in.")
    if policies is None and (table or first_year is not None or years is not None):
        raise TypeError(f"Without policies there is no use for {', '.join(table) or 'first_year or years'}.")
    if policies is not None and (first_year is None or years is None):
        raise TypeError("Say when the policies apply, as in first_year=2026, years=5.")

    said, future = _Warnings(), None
    with said.during("Preparing the forecast"):
        models = assessments(result, seed)
        data = (main := models[0]).model.data
        units = record.described(data, "catch_units") if units is None else units
        stock = list(state(models, units))
        by_model = {one.name: dict(state([dataclasses.replace(one, weight=1)], units)) for one in models}
        if policies is not None and all(one.has_future for one in models if one.weight):
            settings = {"first_year": first_year, "years": years, "seed": seed} | table
            future = outlook(result, models, by_name(policies), settings, units)
    if policies is not None and future is None:
        problem = "The model cannot be run into the future, so the policies are not used."
        said[problem] = "Forecasting"
        warn(f"{problem} Leave them out.", DataWarning)

    earlier, lists = _Warnings(), {}
    for one in models:
        whose = f" ({one.name})" * (len(models) > 1)
        for step, message in record.warnings_of(one):
            earlier.setdefault(message, step + whose)
        with said.during(f"Checking{whose}"):
            lists[one] = Checklist(one, peels if one.weight else 0, method, seed)
    if isinstance(result, Comparison):
        earlier |= {str(x): "Comparing the models" for x in origin_of(result).warnings}

    title = title or record.described(data, "title") or record.described(data, "file")
    page = _page(
        title=title or "Stock assessment",
        source=record.described(data, "source"),
        date=datetime.date.today().isoformat(),
        models=models,
        checks={one: made.checks for one, made in lists.items()},
        stock=stock,
        by_model=pd.DataFrame(by_model).fillna("–"),
        future=future,
        warnings=said | earlier,
        pictures=pictures(models, future, lists[main].peeled, units),
        tables=list(record.tables(data)),
        readings=record.readings(data),
        call=record.call,
        versions=record.versions(),
        seed=seed,
        method=getattr(method, "__name__", method),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
    return path
