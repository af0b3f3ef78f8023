"""The Deriso-Schnute delay-difference model, with constant recruitment."""

from collections.abc import Mapping, Sequence

import numpy as np

from stocklab._jit import Array
from stocklab.inference.parameters import POSITIVE, Domain, Setting, parameter
from stocklab.inference.priors import LogUniform
from stocklab.models.indexed import PerIndex
from stocklab.models.state_space.dynamics import TIED, UNTIED, delay_difference, equilibrium
from stocklab.models.state_space.model import StateSpaceModel
from stocklab.models.stock import Stock, luck

_FRACTION = Domain(0, 1, closed=(0, 1))


def survival_at(size: Array, rho: Array, omega: Array) -> Array:
    """Return the survival whose `equilibrium` is `size` times R; or 0, if the recruits alone exceed that."""
    middle, excess = size * (1 + rho) - rho * omega, np.maximum(size - 1, 0)
    root = middle + np.sqrt(middle**2 - 4 * size * rho * excess)
    return np.divide(2 * excess, root, out=np.zeros_like(root), where=excess > 0)


class _DelayedStock(Stock):
    left: Array  # by last year's catch

    def _step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        B, (R, M, rho, omega) = self.biomass, (self.draws[name] for name in ("R", "M", "rho", "omega"))
        taken = np.minimum(catch, B)
        after = delay_difference.py_func(B, taken, self.left, R, np.exp(-M), rho, omega)
        self.left = B - taken
        return after * luck(self.draws, rng), taken


class DelayDifference(StateSpaceModel):
    r"""The biomass of an age-structured stock, followed without its ages (Campillo and Rakotozafy 2004).

    .. math::

        B_{t+1} &= \left[(1 + \rho) s_t B_t - \rho s_t s_{t-1} B_{t-1} + R (1 - \rho \omega s_t)\right]
        e^{\eta_{t+1}} \\
        s_t &= e^{-M} (1 - C_t / B_t), \qquad B_1 = K e^{\eta_1}, \qquad I_t = q B_t e^{\varepsilon_t} \\
        \eta_t &\sim N(0, \sigma_p^2), \quad \varepsilon_t \sim N(0, \sigma^2)

    The stock is unfished and steady before the first year, and every catch must be less than the biomass.
    For each parameter, a number fixes it and a prior frees it.

    Parameters
    ----------
    data
        A table by year with ``catch`` and ``index``. Biomass comes out in the units of the catch. An index
        may have yearly CVs, in a column with its name and ``_cv``; its variance is then
        sigma² + ln(1 + CV²), and its sigma may be 0.
    M
        The natural mortality rate, per year. Default: 0.2.
    rho, omega
        Growth, each from 0 to 1. Each year's gain in weight is `rho` times the last, and `omega` is the
        weight a year before recruitment over the weight at it. Defaults: the paper's 1 and 0.
    K
        The biomass in the first year. Left out, it is tied to R: it is the unfished equilibrium ``b0``.
    R
        The weight of each year's recruits. Default: log-uniform from 0.01 to 100 times the largest catch.
    q, sigma
        Catchability, and the SD of the log observation error. With several indices each has its own: give
        one setting for all, or a dict by column. Left out, they are handled in closed form where one exists.
        Under process error, q is log-uniform over a very wide range. Under process error or with CVs, sigma
        is lognormal with median 0.15 and log SD 0.75.
    sigma_process
        The SD of the log process error. With 0, the dynamics are deterministic.
    indices
        The columns to fit. By default, those whose names start with "index".

    Notes
    -----
    The derived quantities are ``biomass`` at the start of each year, its last value ``b_final``, the
    prediction ``b_next`` after the last catch, ``b0``, and ``depletion`` (``b_final`` / ``b0``). Recruitment
    does not fall with the stock, so the model has no MSY and flatters a depleted stock. Its reference points
    are ``b40``, which is 40% of ``b0``; the harvest rate ``h40`` that holds the stock there; and ``yield40``.

    Under process error there is also each year's ``process_error``, and the methods work as follows.

    - `mcmc` is exact, and draws the biomasses with the parameters. ``method="gibbs"`` selects the paper's
      sampler, which keeps every sweep unless given `thin`, and stalls if q is free.
    - `mle`, `profile`, `bootstrap`, `grid` and `sir` integrate the biomasses out by Laplace's approximation.
      A fit holds the most probable biomasses, and their standard errors include the process error.
    - Each bootstrap replicate has a new history, so only the parameters' spread measures estimation error.
      A residual bootstrap resamples both kinds of residual, rescaled to their SDs.
    - ``simulate`` draws a history that survives the catches, and adds it as the column ``true_biomass``.
    """

    _targets = "b40", "h40", "B40%"

    def __init__(
        self,
        data: object,
        *,
        M: Setting = None,
        rho: Setting = None,
        omega: Setting = None,
        K: Setting = None,
        R: Setting = None,
        q: PerIndex = None,
        sigma: PerIndex = None,
        sigma_process: Setting = 0,
        indices: str | Sequence[str] | None = None,
        **extra: object,
    ) -> None:
        self._refuse(extra)
        table = self._read(data, indices)
        self._kind, scale = TIED if K is None else UNTIED, self._largest_catch("R") if R is None else 1.0
        dynamics = [
            parameter("R", R, POSITIVE, LogUniform(scale / 100, 100 * scale)),
            parameter("M", M, Domain(0, 10), 0.2),
            parameter("rho", rho, _FRACTION, 1.0),
            parameter("omega", omega, _FRACTION, 0.0),
            *([] if K is None else [parameter("K", K, POSITIVE)]),
        ]
        given = dict(M=M, rho=rho, omega=omega, K=K, R=R, q=q, sigma=sigma, sigma_process=sigma_process)
        self._remember(
            table, given | {"indices": indices}, self._with_errors(dynamics, q, sigma, sigma_process)
        )

    def _title(self) -> str:
        return "Delay-difference model" + " with process error" * self._noisy

    def _notes(self) -> list[str]:
        return super()._notes() + ["K is tied to R: the stock starts from b0."] * (self._kind == TIED)

    def _reference_points(self, theta: Array, b_final: Array) -> dict[str, Array]:
        R, M, rho, omega = theta.T[:4]
        b0 = equilibrium.py_func(R, np.exp(-M), rho, omega)
        s = survival_at(0.4 * equilibrium.py_func(1, np.exp(-M), rho, omega), rho, omega)
        h40 = 1 - s * np.exp(M)
        found = dict(b0=b0, depletion=b_final / b0, b40=0.4 * b0, h40=h40)
        found["yield40"] = h40 * equilibrium.py_func(R, s, rho, omega)
        return found | ({"K": b0} if self._kind == TIED else {})

    def _stock_from(self, draws: Mapping[str, Array], past: list[Array]) -> Stock:
        stock = _DelayedStock(draws, past, draws["b0"])
        stock.left = past[-2] - self._catch[len(past) - 2] if len(past) > 1 else past[0]
        return stock
