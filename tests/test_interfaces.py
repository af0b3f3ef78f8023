"""Every model meets the rest of the package through public names alone."""

import pickle

import numpy as np
import pytest

import stocklab as sl
from stocklab.inference.definition.base import BaseModel

MODELS = [x for name in sl.__all__ if isinstance(x := getattr(sl, name), type) and issubclass(x, BaseModel)]
HAKE = sl.load("namibian_hake")


def private_overrides(model):
    """Return the underscore methods that one of a model's classes replaces in another."""
    classes = model.__mro__[: model.__mro__.index(BaseModel)]
    return {
        name
        for i, own in enumerate(classes)
        for name in vars(own)
        if name.startswith("_") and not name.startswith("__")
        if any(name in vars(parent) for parent in model.__mro__[i + 1 :])
    }


@pytest.mark.parametrize("model", MODELS)
def test_no_model_has_a_private_hook(model):
    assert not private_overrides(model)
    start = sl.Model if issubclass(model, sl.Model) else BaseModel
    assert model.__mro__.index(start) <= 2


def test_a_private_hook_would_be_seen():
    class Hooked(sl.SurplusProduction):
        def _status(self, draws):
            return None

    assert len(MODELS) > 12 and private_overrides(Hooked) == {"_status"}


@pytest.mark.parametrize(
    "model",
    [
        sl.SurplusProduction(HAKE),
        sl.SurplusProduction(HAKE, sigma_process=0.05),
        sl.DelayDifference(HAKE),
        sl.DelayDifference(HAKE, sigma_process=0.5, error_on="recruitment"),
        sl.ConstantRecruitment(HAKE, error="process"),
        sl.SpawnerRecruit(sl.load("skeena_sockeye")),
    ],
    ids=lambda model: model.heading(),
)
def test_a_model_survives_pickling(model):
    values = {name: prior.quantile(0.8) for name, prior in model.priors.items()}
    assert np.isfinite(before := model.loglik(**values))
    assert pickle.loads(pickle.dumps(model)).loglik(**values) == before


def test_a_misspelt_keyword_is_named_with_the_nearest():
    class Mine(sl.SurplusProduction):
        def __init__(self, data, growth=0.3):
            super().__init__(data, r=growth)

    with pytest.raises(TypeError, match="no parameter of Mine called 'growht'. Did you mean 'growth'"):
        Mine(HAKE, growht=0.2)
    with pytest.raises(TypeError, match="no parameter of DelayDifference called 'sigma_proces'"):
        sl.DelayDifference(HAKE, sigma_proces=0.2)
