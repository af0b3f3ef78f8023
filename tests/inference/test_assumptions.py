"""Every method asks the model, once, whether the data contradict its defaults."""

import warnings

import pytest

import stocklab as sl
from stocklab.inference.definition.base import refitting


class Doubtful(sl.SurplusProduction):
    def contradictions(self):
        sl.mle(self)  # a model may fit itself to find out
        yield "The data say otherwise."


METHODS = {
    "mle": sl.mle,
    "mode": sl.mode,
    "profile": lambda model: sl.profile(model, "r"),
    "bootstrap": lambda model: sl.bootstrap(model, 5, seed=1),
    "grid": lambda model: sl.grid(model, 50),
    "sir": lambda model: sl.sir(model, 2000, seed=1),
    "mcmc": lambda model: sl.mcmc(model, 50, 1, warmup=50, seed=1),
}


def data_warnings(method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        method(Doubtful(sl.load("namibian_hake")))
    return [str(w.message) for w in caught if w.category is sl.DataWarning]


@pytest.mark.parametrize("name", METHODS)
def test_each_method_warns_once(name):
    assert data_warnings(METHODS[name]) == ["The data say otherwise."]


def test_refits_and_unchecked_fits_are_quiet():
    assert not data_warnings(lambda model: sl.mle(model, check=False))
    with refitting():
        assert not data_warnings(sl.mle)


@pytest.mark.parametrize("method", [sl.grid, lambda model: sl.sir(model, 20_000, seed=1, check=False)])
def test_a_posterior_that_follows_the_upper_bound_of_k_says_so(method):
    hake = sl.load("namibian_hake")
    model = sl.SurplusProduction(hake, r=sl.Uniform(0.2, 0.8), sigma=0.2, deplete=1)
    short = model.replace(data=hake.assign(index=hake["index"].loc[1984:]))
    assert "K is pressed against its prior's upper bound" in " ".join(repr(method(short)).split())
    assert "of K is" not in repr(method(model))
