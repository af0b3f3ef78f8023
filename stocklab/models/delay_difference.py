"""The Deriso-Schnute delay-difference model, with constant recruitment."""

import functools
from collections.abc import Sequence

import numpy as np

from stocklab._arguments import choice
from stocklab._fields import columns
from stocklab._jit import Array
from stocklab.inference.definition.interfaces import Draws
from stocklab.inference.definition.parameters import POSITIVE, Domain, Parameter, Setting, middle, parameter
from stocklab.inference.definition.stock import Stock
from stocklab.inference.distributions.priors import LogUniform
from stocklab.models.histories import Population, Start
from stocklab.models.indexed import IndexedModel, PerIndex
from stocklab.models.observed import Observed
from stocklab.models.state_space.dynamics import TIED, UNTIED, Delay, delay_difference, equilibrium
from stocklab.models.state_space.process import Exact, OnBiomass, OnRecruits, with_errors

_PLACES = "biomass", "recruitment"
_FRACTION = Domain(0, 1, closed=(0, 1))


def survival_at(size: Array, rho: Array, omega: Array) -> Array:
    """Return the survival whose `equilibrium` is `size` times R; or 0, if the recruits alone exceed that."""
    middle, excess = size * (1 + rho) - rho * omega, np.maximum(size - 1, 0)
    root = middle + np.sqrt(middle**2 - 4 * size * rho * excess)
    return np.divide(2 * excess, root, out=np.zeros_like(root), where=excess > 0)


def _reference_points(theta: Array, b_final: Array, tied: bool) -> dict[str, Array]:
    R, M, rho, omega = columns(Delay, theta)
    b0 = equilibrium.py_func(R, np.exp(-M), rho, omega)
    s = survival_at(0.4 * equilibrium.py_func(1, np.exp(-M), rho, omega), rho, omega)
    h40 = 1 - s * np.exp(M)
    found = dict(b0=b0, depletion=b_final / b0, b40=0.4 * b0, h40=h40)
    found["yield40"] = h40 * equilibrium.py_func(R, s, rho, omega)
    return found | ({"K": b0} if tied else {})


def _freed(biology: list[Parameter], most: float) -> dict[str, Setting]:
    return {p.name: middle(p.setting) for p in biology} | {"K": LogUniform(most / 10, 1e4 * most)}


def _start(biology: list[Parameter], most: float) -> Start:
    """Return how to free the first biomass, given the largest catch."""
    return Start(
        "K",
        functools.partial(_freed, biology),
        f"Free the first biomass, as with K=sl.LogUniform({most:.3g}, {100 * most:.3g}); or give K='b0' if "
        "you are sure of it.",
    )


class _DelayedStock(Stock):
    def __init__(self, catches: Array, draws: Draws, past: list[Array]) -> None:
        super().__init__(draws, past, draws["b0"])
        t = len(past) - 1
        self.recruits = draws["R"]  # of this year
        self.left = past[-2] - catches[t - 1] if t else past[0]  # by last year's catch

    def _predicted(self, catch: Array) -> tuple[Array, Array]:
        """Return next year's biomass if its recruits are average, and the catch taken."""
        B, (R, M, rho, omega) = self.biomass, (self.draws[name] for name in ("R", "M", "rho", "omega"))
        taken = np.minimum(catch, B)
        after = delay_difference.py_func(B, taken, self.left, self.recruits, np.exp(-M), rho, omega)
        self.left = B - taken
        return after + (R - self.recruits), taken

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        after, taken = self._predicted(catch)
        return after * self.luck(rng), taken


class _RecruitingStock(_DelayedStock):
    def __init__(self, catches: Array, draws: Draws, past: list[Array]) -> None:
        super().__init__(catches, draws, past)
        if "process_error" in draws and (t := len(past) - 1) < (errors := draws["process_error"]).shape[1]:
            self.recruits = draws["R"] * np.exp(errors[:, t] - draws["sigma_process"] ** 2 / 2)
            self.left = self.left if t else self.left - (self.recruits - draws["R"])

    def _surprise(self, rng: np.random.Generator) -> Array:
        """Draw a new year's recruits, and return their excess over the average."""
        self.recruits = self.draws["R"] * self.luck(rng) * np.exp(-(self.draws["sigma_process"] ** 2) / 2)
        return self.recruits - self.draws["R"]

    def take_luck(self, rng: np.random.Generator) -> None:
        self.past[-1] = np.where(self.biomass > 0, np.maximum(self.biomass + self._surprise(rng), 0), 0)

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        after, taken = self._predicted(catch)
        return after + self._surprise(rng), taken


class DelayDifference(IndexedModel):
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
        sigma² + ln(1 + CV²), and its sigma may be 0. A column with its name and ``_timing`` gives the
        fraction f of the year that had passed at each observation, which then sees B[t]^(1-f) B[t+1]^f. The
        table may end with one row that has an index but no catch. If that was observed after the start of
        its year, fishing is assumed to go on as in the year before, with a warning.
    M
        The natural mortality rate, per year. Default: 0.2.
    rho, omega
        Growth, each from 0 to 1. Each year's gain in weight is `rho` times the last, and `omega` is the
        weight a year before recruitment over the weight at it. Defaults: the paper's 1 and 0.
    K
        The biomass in the first year. With "b0" it is tied to R, as the unfished equilibrium. So it is if
        left out, but then every method warns if the data clearly contradict that.
    R
        The weight of each year's recruits. Default: log-uniform from 0.01 to 100 times the largest catch.
    q, sigma
        Catchability, and the SD of the log observation error. With several indices each has its own: give
        one setting for all, or a dict by column. Left out, they are handled in closed form where one exists.
        Under process error, q is log-uniform over a very wide range. Under process error or with CVs, sigma
        is lognormal with median 0.15 and log SD 0.75.
    sigma_process
        The SD of the log process error. With 0, the default, the dynamics are deterministic.
    error_on
        "biomass", as in the paper and the equations above. The model then takes each error for growth, and
        carries it forward, so a small SD can mean huge swings: print the model to see. With "recruitment",
        only the recruits vary, as R exp(eta - sigma_process² / 2), whose mean is R. Their SD is typically
        several times as large.
    indices
        The columns to fit. By default, those whose names start with "index".

    Notes
    -----
    The derived quantities are ``biomass`` at the start of each year, its last value ``b_final``, the
    prediction ``b_next`` after the last catch, ``b0``, and ``depletion`` (``b_final`` / ``b0``). Recruitment
    does not fall with the stock, so the model has no MSY and flatters a depleted stock. Its reference points
    are ``b40``, which is 40% of ``b0``; the harvest rate ``h40`` that holds the stock there; and ``yield40``.

    Under process error there is also each year's ``process_error``. If an observation bears on
    ``b_next``, that includes its year's error; and ``b_assumed`` is the biomass after an assumed catch. The
    methods work as follows.

    - `mcmc` is exact, and draws the biomasses with the parameters. ``method="gibbs"`` selects the paper's
      sampler, which keeps every sweep unless given `thin`, and stalls if q is free.
    - `mle`, `profile`, `bootstrap`, `grid` and `sir` integrate the biomasses out by Laplace's approximation.
      A fit holds the most probable biomasses, and their standard errors include the process error.
    - Each bootstrap replicate has a new history, so only the parameters' spread measures estimation error.
      A residual bootstrap resamples both kinds of residual, rescaled to their SDs.
    - ``simulate`` draws a history that survives the catches, and adds it as the column ``true_biomass``.
    """

    def __init__(
        self,
        data: object,
        *,
        M: Setting = None,
        rho: Setting = None,
        omega: Setting = None,
        K: str | Setting = None,
        R: Setting = None,
        q: PerIndex = None,
        sigma: PerIndex = None,
        sigma_process: Setting = None,
        error_on: str = "biomass",
        indices: str | Sequence[str] | None = None,
    ) -> None:
        observed = Observed(data, indices, type(self).__name__)
        tied = K is None or (isinstance(K, str) and bool(choice("name for K", K, ("b0",))))
        kind, scale = TIED if tied else UNTIED, observed.largest_catch("R") if R is None else 1.0
        biology = [
            parameter("M", M, Domain(0, 10), 0.2),
            parameter("rho", rho, _FRACTION, 1.0),
            parameter("omega", omega, _FRACTION, 0.0),
        ]
        recruits = parameter("R", R, POSITIVE, LogUniform(scale / 100, 100 * scale))
        dynamics = [recruits, *biology, *([] if tied else [parameter("K", K, POSITIVE)])]
        parameters, noisy = with_errors(observed, kind, dynamics, q, sigma, sigma_process)
        on_recruits = choice("place for the process error", error_on, _PLACES) == "recruitment"
        if on_recruits and sigma_process is None:
            raise ValueError("error_on='recruitment' needs its size too, such as sigma_process=0.5.")
        histories = (Exact if not noisy else OnRecruits if on_recruits else OnBiomass)(observed, kind)
        population = Population(
            functools.partial(_reference_points, tied=tied),
            functools.partial(_RecruitingStock if noisy and on_recruits else _DelayedStock, observed.catch),
            _start(biology, observed.catch.max()) if K is None else None,
            ("b40", "h40", "B40%"),
        )
        given = dict(M=M, rho=rho, omega=omega, K=K, R=R, q=q, sigma=sigma, sigma_process=sigma_process)
        super().__init__(population, histories, parameters, given | dict(error_on=error_on, indices=indices))

    def heading(self) -> str:
        errors: dict[type, str] = {
            OnBiomass: " with process error",
            OnRecruits: " with process error on recruitment",
        }
        return "Delay-difference model" + errors.get(type(self.histories), "")

    def footnotes(self) -> list[str]:
        tied = [] if "K" in self.parameters else ["K is tied to R: the stock starts from b0."]
        implied = [self._what_the_error_implies()] if self.histories.latent else []
        return super().footnotes() + tied + implied

    def _what_the_error_implies(self, years: int = 20, n: int = 10_000) -> str:
        """Say how far an unfished stock would wander, with each free parameter at its prior's median."""
        names, rng = (*Delay._fields, "sigma_process"), np.random.default_rng(0)
        draws = {name: np.full(n, middle(self.parameters[name])) for name in names}
        draws["b0"] = b0 = equilibrium.py_func(draws["R"], np.exp(-draws["M"]), draws["rho"], draws["omega"])
        stock = self.population.stock(draws, [b0])
        for _ in range(years):
            stock.fish(np.zeros(n), rng)
        depletion = stock.biomass / b0
        low, high = np.quantile(depletion, [0.025, 0.975])
        note = (
            f"With no fishing, sigma_process = {draws['sigma_process'][0]:.2g} would leave the stock between "
            f"{low:.2f} and {high:.2f} of b0 after {years} years (95%; SD {depletion.std():.2f})."
        )
        if type(self.histories) is OnBiomass and draws["rho"][0] > 0 and depletion.std() > 0.5:
            note += " Each error is carried forward as growth. For less, see error_on='recruitment'."
        return note
