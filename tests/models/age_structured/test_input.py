"""Bad input to the age-structured model gets an error that names the cause."""

import numpy as np
import pandas as pd
import pytest

import stocklab as sl
from stocklab import parts
from stocklab.course.stocks.perch import simulated_perch

P = simulated_perch()
CATCH, INDEX, AGES, ERROR = (
    parts.Catch(P.catch),
    parts.Index(P.survey, cv=0.2),
    P.fishery_ages,
    P.ageing_error,
)
BY_YEAR = pd.DataFrame([P.weight] * len(P.catch), P.catch.index)


def adding(part):
    return P.model(data=[CATCH, INDEX, part])


def with_row(value):
    return AGES.astype(float).apply(lambda column: column.mask(column.index == 1970, value))


BAD = {
    "maturity has no value for age 25": lambda: P.model(maturity=P.maturity.loc[:24]),
    "weight has no value for year 1956, 1957": lambda: P.model(weight=BY_YEAR.loc[1958:]),
    "looks transposed: it has years": lambda: P.model(weight=BY_YEAR.T),
    "M has shape": lambda: P.model(M=[0.1, 0.2]),
    "M must be above 0": lambda: P.model(M=0),
    "maturity is above 1": lambda: P.model(maturity=100 * P.maturity),
    "or else say ages": lambda: P.model(weight=1),
    "year 2000: the catches cover only 1956 to 1998": lambda: adding(parts.Index({2000: 5}, name="late")),
    "year 1999: the catches cover only": lambda: adding(parts.Ages(AGES.rename({1998: 1999}))),
    "has age 26": lambda: adding(parts.Ages(AGES.rename(columns=lambda age: age + 1))),
    "does not cover the ages up to 25": lambda: adding(parts.Ages(AGES.loc[:, :15])),
    "fishery ages: Composition 1970 has nothing in it": lambda: parts.Ages(with_row(0)),
    "Every composition is missing": lambda: parts.Ages(AGES * np.nan),
    "give its sample size": lambda: parts.Ages(AGES / 100),
    "year 1966.*n must be": lambda: parts.Ages(AGES, n=pd.Series({1998: 50})),
    "steepness must be above 0.2 and at most 1, not 1.2": lambda: P.model(steepness=1.2),
    "steepness must be above 0.2 and at most 1, not 0.1": lambda: P.model(steepness=0.1),
    "prior for steepness.*impossible": lambda: P.model(steepness=sl.Uniform(0, 1)),
    "matrix looks transposed": lambda: parts.Ages(AGES, ageing_error=ERROR.T),
    "must sum to 1": lambda: parts.Ages(AGES, ageing_error=0.9 * ERROR),
    "no column for true age 25": lambda: adding(parts.Ages(AGES, ageing_error=ERROR.loc[:, :24])),
    "Did you mean 'survey'": lambda: adding(parts.Ages(AGES, of="survy")),
    "Two parts are called 'survey'": lambda: adding(INDEX),
    "skips year 1970": lambda: P.model(data=[parts.Catch(P.catch.drop(1970)), INDEX]),
    "year 1956.*negative": lambda: parts.Catch(-P.catch),
    "no logarithm": lambda: parts.Index(0 * P.survey),
    "cv must be a number above 0": lambda: parts.Index(P.survey, cv=-1),
    "give it one Catch": lambda: P.model(data=[INDEX]),
    "year 1970: it has fish, but that year's catch is 0": lambda: P.model(
        data=[parts.Catch(P.catch.mask(P.catch.index == 1970, 0)), parts.Ages(AGES)]
    ),
    "sigma_r needs recruitment='deviations'": lambda: P.model(recruitment="deterministic"),
    "no such stock could have yielded": lambda: sl.mle(P.model(R0=sl.Uniform(1, 2), sigma_r=0.5)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(ValueError, match=message):
        BAD[message]()


def test_tables_line_up_by_label():
    values = {
        "R0": 9000,
        "steepness": 0.6,
        "M": 0.07,
        "q": 0.7,
        "a50": 7,
        "width": 3,
        "sigma_r": 0.5,
        "deviation": 0,
    }
    plain = adding(parts.Ages(AGES.drop(1970), ageing_error=ERROR))
    shuffled = with_row(np.nan).iloc[::-1, ::-1].rename(columns=str)
    data = [parts.Ages(shuffled, ageing_error=ERROR.iloc[::-1, ::-1]), INDEX, parts.Catch(P.catch[::-1])]
    other = P.model(data=data, weight=BY_YEAR.iloc[::-1, ::-1], maturity=P.maturity[::-1])
    assert other.loglik(**values) == pytest.approx(plain.loglik(**values))
    young = AGES.loc[:, :14].assign(**{"15+": AGES.loc[:, 15:].sum(axis=1)})
    np.testing.assert_allclose(
        adding(parts.Ages(young, ageing_error=ERROR)).keys["fishery ages"].sum(axis=0), 1
    )


def test_a_year_of_zeros_at_age_has_no_fishing():
    table = pd.DataFrame(50.0, P.catch.index, P.weight.index).mul(P.catch.index != 1970, axis=0)
    model = P.model(data=[parts.CatchAtAge(table), INDEX], sigma_r=0.5)
    fit = sl.mle(model, starts=1, check=False)
    assert fit["F"][1970] == 0 and "f[1970]" not in model.parameters and np.isfinite(fit.nll)
