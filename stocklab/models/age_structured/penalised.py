"""What a best fit with recruitment deviations needs, and a posterior does not.

Recruits are the curve times exp(deviation - sigma²/2), whose *mean* is the curve. A best fit takes no mean:
it leaves an unseen deviation at the centre of its penalty, and with a centre of 0 that year class would be
too small. Methot and Taylor (2011) therefore subtract only b sigma²/2, where b = 1 - SE²/sigma² is the
share of the deviation's variance that the data explain. Centring its penalty on (1 - b) sigma²/2 gives the
same recruits, and lets a deviation mean the same in every result.
"""

import dataclasses

import numpy as np

from stocklab._jit import Array
from stocklab.inference.methods.mle import fitted
from stocklab.inference.results.fit import Fit
from stocklab.models.age_structured import likelihood
from stocklab.models.age_structured.fitting import AgeModel


def corrected(model: AgeModel, fit: Fit) -> Fit:
    """Return the fit again, with each deviation's penalty centred on half its squared standard error."""
    if model.is_recentred or "deviation" not in model.theta_places:
        return fit
    search, root = fit.quadratic.search, fit.quadratic.root
    free, sigma = search.target.free, fit["sigma_r"]
    variance = np.sum(root[np.isin(free, model.theta_places["deviation"])] ** 2, axis=1)
    other = model.recentred(np.minimum(variance, sigma**2) / 2)
    search = search.on(other.whole_target)
    summits = search.climb_all(list(search.to_u(fit.summits[:, free])))
    return dataclasses.replace(fitted(other, search, summits, fit.method), model=model)


def new_centres(model: AgeModel, theta: Array, rng: np.random.Generator) -> Array:
    """Return the centres of the penalties for one bootstrap replicate of the fit `theta`.

    A penalty acts as one more observation of its deviation, with SD sigma, so it is redrawn like the others.
    Without that, a year class that no sample has seen would come out the same in every replicate. They are
    drawn about where the data alone pull each deviation: replicates vary, so they need no `corrected` centre.
    """
    if "deviation" not in model.theta_places:
        return np.zeros(0)
    places, (sigma,) = model.theta_places["deviation"], theta[model.theta_places["sigma_r"]]
    likelihood.gradient(np.array(theta), model.whole_target.data, slope := np.zeros(len(theta)))
    return theta[places] + sigma**2 * slope[places] + sigma * rng.standard_normal(len(places))


def replicate(model: AgeModel, theta: Array, rng: np.random.Generator) -> AgeModel:
    """Return the model with new centres and new observations."""
    return model.recentred(new_centres(model, theta, rng), model.new_data(theta, rng))
