"""What other stocks say about a new one: a hierarchical model of the Ricker slope."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from stocklab._fields import fields
from stocklab._jit import Array, Kernel, kernel, pack
from stocklab.data.series import listed, unused_columns
from stocklab.errors import DataError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws, Traits, Uniforms
from stocklab.inference.definition.parameters import ANY, NOT_NEGATIVE, Setting, parameter
from stocklab.inference.distributions.priors import LogNormal, Normal
from stocklab.inference.results.posterior import Posterior
from stocklab.models.spawner_recruit import SpawnerRecruit

_NODES, _LEAST_YEARS = 32, 5


class _Data(NamedTuple):
    estimate: Array
    variance: Array  # (stock, node)
    weight: Array


@kernel
def _loglik(theta: Array, data: Array) -> float:
    """Each stock's estimate is normal about mu, with variance tau² plus its own, which is averaged over."""
    (mu, tau), (estimate, variances, weights), total = theta, fields(_Data, data), 0.0
    variance, weight = variances.reshape(len(estimate), -1), weights.reshape(len(estimate), -1)
    for i in range(len(estimate)):
        squared, density = (estimate[i] - mu) ** 2, 0.0
        widest = squared / (2 * (tau**2 + variance[i, 0]))  # taken out, so that nothing underflows
        for g in range(variance.shape[1]):
            precision = 1 / (tau**2 + variance[i, g])
            peak = np.sqrt(precision / (2 * np.pi))
            density += weight[i, g] * peak * np.exp(widest - squared * precision / 2)
        total += np.log(density) - widest
    return total


def _regressions(data: object) -> pd.DataFrame:
    """Regress ln(R/S) on S for each stock, and return the intercept, its standard error and the years."""
    if not isinstance(data, pd.DataFrame) or not {"stock", "spawners", "recruits"} <= set(data.columns):
        raise DataError("The data must be a table with the columns stock, spawners and recruits.")
    if (unnamed := data["stock"].isna()).any():
        raise DataError(f"Row {listed(data.index[unnamed])} has no stock. Name each row's stock.")
    unused = unused_columns(data, ("stock", "spawners", "recruits"), "MetaAnalysis")
    rows, used = {}, data.rename(columns=str).drop(columns=unused).rename(columns={"brood_year": "year"})
    for name, table in used.groupby("stock", sort=False, observed=True):
        try:
            S, R = SpawnerRecruit(table.drop(columns="stock")).data.to_numpy().T
        except DataError as error:
            raise DataError(f"Stock {name!r}: {error}") from None
        if len(S) < _LEAST_YEARS or np.ptp(S) == 0:
            raise DataError(
                f"Stock {name!r} needs {_LEAST_YEARS} complete years, with differing spawners. Drop it."
            )
        (_, intercept), covariance = np.polyfit(S / S.mean(), np.log(R / S), 1, cov=True)
        if not covariance[1, 1] > 1e-20:
            raise DataError(
                f"Stock {name!r} lies exactly on a Ricker curve, so its error cannot be estimated."
            )
        rows[name] = intercept, np.sqrt(covariance[1, 1]), len(S)
    if len(rows) < 3:
        raise DataError(f"A meta-analysis needs at least 3 stocks, not {len(rows)}.")
    return pd.DataFrame(rows, ["log_a", "se", "years"]).T.astype({"years": int}).rename_axis("stock")


class MetaAnalysis(BaseModel):
    r"""Many stocks, each with its own Ricker curve, whose slopes come from one distribution.

    .. math::

        \ln(R_{it} / S_{it}) &= \ln a_i - b_i S_{it} + \varepsilon_{it} \\
        \varepsilon_{it} &\sim N(0, \sigma_i^2), \qquad \ln a_i \sim N(\mu, \tau^2)

    Each stock's a, b (flat prior, of either sign) and sigma (1/x prior) are integrated out. That leaves
    two parameters, which any method can fit. Errors are taken to be independent between years and stocks,
    and spawners to be known exactly; failures of either tend to inflate the slopes.

    Parameters
    ----------
    data
        A table with ``stock``, ``spawners`` and ``recruits``, and perhaps ``year``. Within a stock,
        spawners and recruits must be in the same units.
    mu, tau
        The mean and SD of ln a among stocks. Defaults: Normal(0, 5), and Normal(0, 1) above 0.

    Attributes
    ----------
    stocks
        Each stock's own least-squares ``log_a``, its ``se``, and its number of ``years``.

    Notes
    -----
    The derived quantities are ``a``, the slope of each stock, and ``a_new``, that of a stock yet unseen.
    Bayesian methods draw them; `mle` gives their typical values.
    """

    def __init__(self, data: object, *, mu: Setting = None, tau: Setting = None) -> None:
        self.stocks = _regressions(data)
        # A stock's true sampling variance is se² times dof over a chi-square: sum over its log by nodes.
        dof = self.stocks["years"].to_numpy()[:, None] - 2.0
        nodes = np.geomspace(special.chdtri(dof, 1 - 1e-8)[:, 0], special.chdtri(dof, 1e-8)[:, 0], _NODES).T
        self._weight = special.softmax(dof / 2 * np.log(nodes) - nodes / 2, axis=1)
        self._variance = self.stocks["se"].to_numpy()[:, None] ** 2 * dof / nodes
        self.labels = {"a": (self.stocks.index,)}
        parameters = [
            parameter("mu", mu, ANY, Normal(0, 5)),
            parameter("tau", tau, NOT_NEGATIVE, Normal(0, 1, low=0)),
        ]
        self.declare(data.copy(), dict(mu=mu, tau=tau), parameters)  # type: ignore[attr-defined]

    def prior(self, posterior: Posterior) -> LogNormal:
        """Return a prior for a new stock's ``a``, which must not be one of the stocks analysed.

        Its log has the mean and variance of the prediction: the spread among stocks, plus the doubt about mu.
        """
        if not isinstance(posterior, Posterior) or not isinstance(posterior.model, MetaAnalysis):
            raise TypeError("Give the posterior of the meta-analysis, as in meta.prior(sl.mcmc(meta)).")
        variance = posterior.mean(posterior["tau"] ** 2) + posterior.sd("mu") ** 2
        return LogNormal(median=np.exp(posterior.mean("mu")), log_sd=np.sqrt(variance))

    def heading(self) -> str:
        return f"Meta-analysis of the Ricker slope in {len(self.stocks)} stocks"

    def footnotes(self) -> list[str]:
        left_out = len(self.data) - self.stocks["years"].sum()
        return [f"{left_out} years that lack spawners or recruits were left out."] if left_out else []

    def traits(self) -> Traits:
        slopes = np.sort(self.stocks["log_a"])
        return Traits(observed=slopes, size=len(slopes))

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return _loglik, pack(*_Data(self.stocks["log_a"], self._variance, self._weight))

    def derive(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        (mu, tau), slopes = theta.T, []
        stocks = zip(self.stocks["log_a"], self._variance[:, :, None], self._weight[:, :, None], strict=True)
        for i, (estimate, own, weight) in enumerate(stocks):  # arrays in here are (node, row of theta)
            variance, gap = tau**2 + own, estimate - mu
            chance = special.softmax(np.log(weight) - (np.log(variance) + gap**2 / variance) / 2, axis=0)
            trust = tau**2 / variance  # how far a stock's own data are believed
            if uniform is None:
                slopes.append(mu + gap * np.sum(chance * trust, axis=0))
                continue
            node = (chance.cumsum(axis=0)[:-1] < uniform(2 * i + 1)).sum(axis=0)
            share, noise = trust[node, np.arange(len(theta))], special.ndtri(uniform(2 * i + 2))
            slopes.append(mu + share * gap + np.sqrt(share * own[node, 0]) * noise)
        new = mu if uniform is None else mu + tau * special.ndtri(uniform(0))
        return {"a": np.exp(np.column_stack(slopes)), "a_new": np.exp(new)}

    def quantities(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        return self.split_theta(theta) | self.derive(theta, uniform)

    def from_priors(self, n: int, rng: np.random.Generator, feasible: bool) -> tuple[Draws, float]:
        found, share = super().from_priors(n, rng, feasible)
        a_new, *a = np.exp(found["mu"] + found["tau"] * rng.standard_normal((n, len(self.stocks) + 1)).T)
        return {**found, "a": np.column_stack(a), "a_new": a_new}, share

    def new_data(self, theta: Array, rng: np.random.Generator) -> pd.DataFrame:
        """Give each stock a new slope and new errors, keeping its spawners and its fitted b and sigma."""
        (mu, tau), table = theta, self.data.dropna(subset=["spawners", "recruits"]).reset_index(drop=True)
        S, R = table[["spawners", "recruits"]].to_numpy(dtype=float, copy=True).T
        for rows in table.groupby("stock", sort=False, observed=True).indices.values():
            x, y = S[rows] / S[rows].mean(), np.log(R[rows] / S[rows])
            slope, intercept = np.polyfit(x, y, 1)
            errors = rng.normal(0, np.std(y - intercept - slope * x, ddof=2), len(rows))
            R[rows] = S[rows] * np.exp(rng.normal(mu, tau) + slope * x + errors)
        return table.assign(recruits=R)
