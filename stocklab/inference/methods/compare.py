"""The posterior probabilities of rival models."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stocklab._arguments import number
from stocklab._display import Summary, Tabular
from stocklab._origin import remembered
from stocklab.errors import warn
from stocklab.inference.definition.base import require_kind
from stocklab.inference.results.posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """Rival models and their probabilities. A `decision_table` takes them as its states of nature.

    Attributes
    ----------
    posteriors
        Each model's posterior, by name.
    table
        Each model's prior probability, log marginal likelihood and posterior probability, with the Monte
        Carlo errors of the last two.
    """

    posteriors: Mapping[str, Posterior]
    table: pd.DataFrame

    @property
    def probabilities(self) -> pd.Series:
        """The posterior probability of each model."""
        return self.table["probability"]

    def mean(self, name: str) -> float:
        """Return the posterior mean of a quantity that every model has, averaged over the models."""
        return sum(self.probabilities[model] * post.mean(name) for model, post in self.posteriors.items())

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        caution = "These depend on each model's priors, however vague, and say nothing of models left out."
        table = self.table.rename(columns=lambda name: name.replace("_", " "))  # so that headings can fold
        return "Posterior probabilities of the models", table, [caution]


def _require_comparable(posteriors: Mapping[str, Posterior]) -> None:
    first, reference = next(iter(posteriors.items()))
    for name, post in posteriors.items():
        require_kind(post, Posterior, "posteriors, from sl.sir or sl.grid", "compare")
        if "log_marginal_likelihood" not in post.diagnostics:
            raise TypeError(f"{name!r} has no marginal likelihood. Give a posterior from sl.sir or sl.grid.")
        ours, theirs = ({k for k, x in p.model.parameters.items() if x is None} for p in (post, reference))
        if odd := sorted(ours ^ theirs):
            raise ValueError(
                f"{name!r} and {first!r} do not share the improper 1/x prior on {', '.join(odd)}. Its "
                "constant is arbitrary, and so would their odds be. Give it a proper prior, or leave it "
                "out of both."
            )
        a, b = post.model.traits().observed, reference.model.traits().observed
        if a is None or b is None:
            continue
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"{name!r} and {first!r} are fitted to different observations, so they are not rivals."
            )


@remembered
def compare(posteriors: Mapping[str, Posterior], prior: Mapping[str, float] | None = None) -> Comparison:
    """Weigh rival models of the same observations by their marginal likelihoods.

    Parameters
    ----------
    posteriors
        Each model's posterior from `sir` or `grid`, by name. A log-likelihood of your own must keep every
        constant that differs between the models.
    prior
        Each model's prior probability, by name. By default they are equal.
    """
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise TypeError(
            "compare needs a dict of at least two posteriors, such as {'Fox': ..., 'Schaefer': ...}."
        )
    _require_comparable(posteriors)
    prior = dict.fromkeys(posteriors, 1 / len(posteriors)) if prior is None else prior
    if set(prior.keys()) != posteriors.keys():
        raise ValueError(f"prior needs a probability for each of {', '.join(map(str, posteriors))}.")
    before = np.array([number("A model's prior probability", prior[name], 0, 1) for name in posteriors])
    if abs(before.sum() - 1) > 1e-6:
        raise ValueError(f"The models' prior probabilities must sum to 1, but they sum to {before.sum():g}.")
    evidence = np.array([p.diagnostics["log_marginal_likelihood"] for p in posteriors.values()])
    error = np.array([p.diagnostics.get("log_marginal_likelihood_se", 0.0) for p in posteriors.values()])
    with np.errstate(divide="ignore"):
        after = special.softmax(np.log(before) + evidence)
    spread = np.sqrt((np.diag(after) - np.outer(after, after)) ** 2 @ error**2)  # the delta method
    if error.max() > 0.1:
        worst = list(posteriors)[error.argmax()]
        warn(f"The marginal likelihood of {worst!r} is imprecise. Try more SIR draws.")
    columns = {"prior": before, "log_marginal_likelihood": evidence, "se": error}
    columns |= {"probability": after, "probability_se": spread}
    return Comparison(dict(posteriors), Summary(columns, pd.Index(posteriors, name="model")))
