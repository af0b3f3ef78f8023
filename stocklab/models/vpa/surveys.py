"""Surveys lined up with a VPA's cells, as one series for each survey and age."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.aged import Survey, span
from stocklab.errors import DataError
from stocklab.inference.parameters import Parameter, Setting, per_label
from stocklab.models.vpa.deterministic import Layout


class SurveySeries:
    """The observations that a model can use. `usable` marks, by year and age, the cells that it predicts.

    Attributes
    ----------
    surveys, names
        The name of each survey, and of each series.
    survey, age, timing
        For each series: the places of its survey and its age, and its time of year.
    logs
        The log of the index as (series, year), with NaN where there is none.
    """

    def __init__(self, surveys: Mapping[str, Survey], layout: Layout, usable: Array) -> None:
        years = pd.RangeIndex(layout.years[0], layout.years[0] + len(usable), name="year")
        self.notes, found = [], []
        for i, (name, survey) in enumerate(surveys.items()):
            table = survey.table.reindex(index=years, columns=layout.ages).where(usable)
            if layout.plus and survey.table.columns[-1] > layout.ages[-1]:
                table[layout.ages[-1]] = np.nan  # one true age in the survey, and many in the catch
            logs = np.log(table.where(table > 0))
            if not (used := logs.count().sum()):
                raise DataError(
                    f"The survey {name!r} has years {span(survey.table.index)} and ages "
                    f"{span(survey.table.columns)}, and no value above zero within the catch's years, "
                    f"{span(layout.years)}, and ages, {span(layout.ages)}. Correct it, or leave it out."
                )
            found += [(f"{name} {age}", i, a, logs[age]) for a, age in enumerate(logs) if logs[age].count()]
            outside = (survey.table > 0).sum(axis=None) - used
            self.notes.append(
                f"{name}: {used} values used; left out, {survey.zeros} zeros and {outside} outside the "
                "cohorts."
            )
        self.years, self.surveys = years, pd.Index(list(surveys), name="survey")
        self.names = pd.Index([x[0] for x in found], name="series")
        self.survey, self.age = (np.array([x[k] for x in found], dtype=np.int64) for k in (1, 2))
        self.timing = np.array([survey.timing for survey in surveys.values()])[self.survey]
        self.logs = np.array([x[3] for x in found]).reshape(len(found), len(years))

    def catchabilities(self, name: str, given: Any, default: Setting = None) -> list[Parameter]:
        """Make a parameter for each series, from one setting for all or a dict of settings by survey."""
        by_survey = per_label(name, given, self.surveys, default)
        pairs = zip(self.names, (by_survey[i] for i in self.survey), strict=True)
        return [Parameter(f"{name}[{label}]", p.setting, p.domain, p.by_default) for label, p in pairs]
