"""What a converged posterior can still owe to its priors: a bound, or the split between the two errors."""

from collections.abc import Iterator

import numpy as np

from stocklab._display import brief, figures
from stocklab._jit import Array
from stocklab.errors import warn
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import spread_evenly

_PRESSED, _PILED = 0.02, 0.2  # shares of the posterior within a tenth of its own width of a bound


def pressed_bounds(posterior: Posterior, quiet: bool = False) -> Iterator[str]:
    """Name each bound that cuts off the posterior, and warn of one that the data pile up against."""
    for p in posterior.model.theta_elements:
        if not isinstance(prior := p.setting, Prior):
            continue
        scale = np.log if prior.logarithmic or prior.low > 0 else np.asarray
        x = scale(posterior[p.name])
        reach = np.ptp(posterior.interval(x)) / 10
        for side, bound, natural in (
            ("lower", prior.low, p.domain.low),
            ("upper", prior.high, p.domain.high),
        ):
            if bound == natural or (share := posterior.weights @ (abs(x - scale(bound)) < reach)) < _PRESSED:
                continue
            note = (
                f"The posterior of {p.name} is {'piled up' if share > _PILED else 'pressed'} against its "
                f"prior's {side} bound, {brief(bound)}, so that bound shapes the result. Justify it, or move "
                "it and see whether the advice changes."
            )
            if share > _PILED and not quiet:
                warn(note)
            yield note


def unsaid_bounds(posterior: Posterior) -> list[str]:
    """Return the `pressed_bounds` that the method has not already noted."""
    return [note for note in pressed_bounds(posterior, quiet=True) if note not in posterior.notes]


def inseparable_errors(posterior: Posterior, known: Array) -> Iterator[str]:
    """Say if the data leave the ratio of the SDs vague, or much as the priors had it.

    The most precise index is the one judged. `known` is each index's typical variance from its CVs.
    """
    model, priors = posterior.model, posterior.model.priors
    sds = np.sqrt(posterior["sigma"].reshape(len(posterior), -1) ** 2 + known)
    name = model.theta_elements[model.theta_places["sigma"][i := np.median(sds, axis=0).argmin()]].name
    if name not in priors or "sigma_process" not in priors:
        return
    process, sigma = (
        priors[x].quantile(spread_evenly(1000, k)) for k, x in enumerate(("sigma_process", name))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        before = np.quantile(process / np.sqrt(sigma**2 + known[i]), [0.025, 0.975])
        low, high = np.quantile(posterior["sigma_process"] / sds[:, i], [0.025, 0.975])
        unmoved = np.log(high / low) > 0.7 * np.log(before[1] / before[0])
    if unmoved or (high > 5 * low and low < 2 and high > 0.5):
        yield (
            f"The data do little to separate sigma_process from {name}: the ratio of process to observation "
            f"error has a 95% interval of {figures(low, 2)} to {figures(high, 2)}, and the priors alone gave "
            f"{figures(before[0], 2)} to {figures(before[1], 2)}. Try other priors on both, or add a "
            "second index."
        )
