"""The spawning potential ratio from the lengths of the catch, after Hordyk et al. (2016)."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from stocklab._arguments import number
from stocklab._display import Summary
from stocklab.data.lengths import effective, length_classes
from stocklab.data.series import listed
from stocklab.errors import DataError
from stocklab.inference.definition.base import require_kind
from stocklab.inference.definition.interfaces import Traits
from stocklab.inference.definition.parameters import POSITIVE, Domain, Setting, middle, parameter
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.distributions.priors import LogNormal, Uniform
from stocklab.inference.methods.mle import mode
from stocklab.inference.own.arrays import Each
from stocklab.inference.own.model import Model
from stocklab.inference.results.fit import Fit, as_sample
from stocklab.inference.results.sample import Sample, weighted_quantile
from stocklab.models import length_equations as equations


def _upper(setting: Setting) -> float:
    return float(setting.quantile(0.99)) if isinstance(setting, Prior) else middle(setting)


class LengthBased(Model):
    """The spawning potential ratio, ``spr``, of a stock known only by the lengths of its catch.

    Fishing leaves fewer large fish than growth and natural mortality alone would. The model measures that
    shortage, with 13 growth types over two SDs of the asymptotic length, and a multinomial likelihood.
    Eggs and weight go as length cubed. It assumes **steady recruitment and fishing, a gear that catches the
    largest fish as well as any, and the right** `linf`. A good fit shows none of those: see chapter 24.

    Parameters
    ----------
    data
        A Series of counts by mid-length, or a list of the lengths of single fish. Or a table, as from
        `read_table`, with ``length`` and perhaps ``year`` and ``count``; or with a column for each year.
        If fish were measured to the centimetre below, add half a centimetre first.
    linf, mk, cv_linf
        The mean asymptotic length, natural mortality over the growth rate K, and the CV of the asymptotic
        length among fish. Give the first two priors, and use `mcmc`, or the intervals will be far too narrow.
    l50, l95
        The lengths at which 50% and 95% of fish are mature.
    sl50, sl95, fm
        The lengths at which the gear takes 50% and 95% as well as it can, and F/M. They are free by default.
        Each year has its own, and its own ``spr``, as if it had always been fished so.
    n_eff
        The effective sample size of each year: one number, or a dict or Series by year. By default it is
        the number of fish, which is too many if they came from a few landings.
    lbspr
        True follows the R package LBSPR, which takes the mortality of a class from below its middle. That
        raises the SPR, by about 0.04 if classes are a twentieth of `linf`. False uses the middle, which is
        more accurate. The default follows LBSPR, and warns if that adds more than 0.02.

    Attributes
    ----------
    data
        The counts as they are fitted: in classes from length zero, and scaled to `n_eff`. Very narrow classes
        are merged, and the last holds all longer fish too.

    Examples
    --------
    >>> linf, mk = sl.Normal(60, 3), sl.LogNormal(median=1.5, log_sd=0.2)
    >>> model = sl.LengthBased(sl.read_table("fish.csv"), linf=linf, mk=mk, l50=34, l95=40, n_eff=300)
    >>> model.size_limits(sl.mcmc(model, seed=1), [30, 35, 40])
    """

    def __init__(
        self,
        data: Any,
        *,
        linf: float | Prior,
        mk: float | Prior,
        l50: float | Prior,
        l95: float | Prior,
        cv_linf: float | Prior = 0.1,
        sl50: Setting = None,
        sl95: Setting = None,
        fm: Setting = None,
        n_eff: float | Mapping[int, float] | pd.Series | None = None,
        lbspr: bool | None = None,
    ) -> None:
        given = {"linf": linf, "mk": mk, "l50": l50, "l95": l95}
        known: dict[str, Any] = {name: parameter(name, x, POSITIVE).setting for name, x in given.items()}
        known["cv_linf"] = parameter("cv_linf", cv_linf, Domain(0, 0.4)).setting
        for name in (name for name, x in known.items() if x is None):
            raise TypeError(f"Give {name} a number or a prior. The lengths cannot supply it.")
        size, (high, cv) = middle(known["linf"]), map(_upper, (known["linf"], known["cv_linf"]))
        counts, self._step = length_classes(data, size, (high * (1 + cv), high * (1 + 2 * cv)))
        counts, self._lbspr = effective(counts, n_eff), lbspr
        any_fm = LogNormal(median=1, log_sd=1, low=0.01, high=20)
        fishery: dict[str, Any] = {
            "sl50": parameter("sl50", sl50, POSITIVE, Uniform(0.02 * size, 1.1 * size)).setting,
            "sl95": parameter("sl95", sl95, POSITIVE, Uniform(0.02 * size, 1.5 * size)).setting,
            "fm": parameter("fm", fm, Domain(0, closed=(0,)), any_fm).setting,
        }
        if not 0.15 * size < (mature := middle(known["l50"])) < size:
            raise DataError(
                f"l50 is {mature:g}, but fish mature at 15 to 100% of linf, {size:g}. Use one unit."
            )
        for half, most in (("l50", "l95"), ("sl50", "sl95")):
            first, second = (known | fishery)[half], (known | fishery)[most]
            if getattr(first, "low", first) >= _upper(second) or middle(second) > 2 * size:
                raise DataError(f"{most} must be above {half}, and both must be in the unit of linf.")
        if several := counts.shape[1] > 1:
            fishery = {k: Each(x, counts.columns) if isinstance(x, Prior) else x for k, x in fishery.items()}
        fishery["lag"] = 0.0 if lbspr is False else self._step
        fixed = " and ".join(name for name in ("linf", "mk") if not isinstance(known[name], Prior))
        super().__init__(
            equations.loglik,
            counts if several else counts.iloc[:, 0].rename("count"),
            derived=equations.derived,
            simulate=equations.counts,
            title="Length-based SPR" + f", with {fixed} taken as known" * bool(fixed),
            **known | fishery,
        )

    def expected(self, result: Fit | Sample) -> Any:
        """Return the counts that a fit expects, or their posterior mean, in the form of `data`."""
        sample = as_sample(result, "expected")
        draws = zip(*sample.representative(200), strict=True)
        names = self.parameter_keywords
        return sum(w * equations.counts(self.data, **{k: sample[k][i] for k in names}) for i, w in draws)

    def size_limits(
        self,
        result: Fit | Sample,
        limits: float | Sequence[float] | np.ndarray,
        *,
        target: float = 0.4,
        release_mortality: float = 0.0,
    ) -> pd.DataFrame:
        """Compare minimum landing sizes, if the last year's effort and gear stay as they are.

        Parameters
        ----------
        result
            A fit or a posterior of this model.
        limits
            The shortest fish that may be kept. A first row, 0, is the fishery as it is.
        target
            The SPR to stay above.
        release_mortality
            The share of undersized fish that die all the same, or are kept against the rule.

        Returns
        -------
        For each limit, the medians of the eventual ``spr``, and of the legal landings by weight ``at first``
        and in the end (``yield``), as multiples of today's. Yield is per recruit, so it leaves out any gain
        from more spawners. A posterior adds the SPR's 95% interval, and the ``risk`` that it is below target.
        """
        sample, L = as_sample(result, "size_limits"), self.data.index.to_numpy()
        require_kind(sample.model, LengthBased, "a result of sl.LengthBased", "size_limits")
        target, dying = number("target", target, 0, 1), number("release_mortality", release_mortality, 0, 1)
        rows, weights = sample.representative(2000)
        biology = {k: sample[k][rows].reshape(len(rows), 1, -1)[..., -1:] for k in self.parameter_keywords}
        sl50, sl95, fm, lag = map(biology.pop, ("sl50", "sl95", "fm", "lag"))
        fishing, eggs = fm * equations.logistic(L - lag, sl50, sl95), equations.eggs_of(L, **biology)
        now, table = (equations.per_recruit(L, fishing, **biology) * fishing).sum(axis=1) * L**3, {}
        for limit in sorted({0.0, *(number("Each limit", x, 0, L[-1]) for x in np.ravel(limits))}):
            legal = np.clip((L - limit) / (L[1] - L[0]) + 0.5, 0, 1)
            N = equations.per_recruit(L, fishing * (legal + dying * (1 - legal)), **biology)
            spr, later = np.sum(N * eggs, axis=(1, 2)), (N * fishing).sum(axis=1) * L**3
            ratios = [x @ legal / now.sum(axis=1) for x in (now, later)]
            table[limit] = [*weighted_quantile(spr, weights, [0.5, 0.025, 0.975]), weights @ (spr < target)]
            table[limit] += [weighted_quantile(x, weights, 0.5) for x in ratios]
        columns = ["spr", "2.5%", "97.5%", "risk", "at first", "yield"]
        found = Summary(list(table.values()), pd.Index(table, name="limit"), columns)
        return found[["spr", "at first", "yield"]] if isinstance(result, Fit) else found

    def target(self, integrate: bool) -> Target:
        """Start from the rising side of the lengths, since most pairs of sl50 and sl95 are impossible."""
        counts, places = pd.DataFrame(self.data), self.theta_places
        start = np.array([*map(middle, self.parameters.values())])
        rising = (counts.cumsum() > 0.2 * counts.sum()).idxmax().to_numpy()
        for name in (name for name in ("sl50", "sl95") if name in self.free_groups):
            sl50, sl95 = start[places["sl50"]], start[places["sl95"]]
            guess = np.minimum(rising, 0.8 * sl95) if name == "sl50" else 1.25 * sl50
            start[places[name]] = np.clip(guess, *self.priors[self.unknowns[places[name][0]]].interval(0.99))
        return dataclasses.replace(super().target(integrate), start=start)

    @functools.cached_property
    def _doubts(self) -> list[str]:
        return list(self._contradicted(mode(self, starts=1, check=False)))

    def _contradicted(self, fit: Fit) -> Iterator[str]:
        seen, mean = pd.DataFrame(self.data), pd.DataFrame(self.expected(fit))
        squares, used = (seen - mean) ** 2 / mean.clip(lower=2), (mean > 2).sum()
        scatter = squares.sum() / (free := (used - 4).clip(lower=1))
        if (poor := (scatter > 1.5) & (special.chdtrc(free, squares.sum()) < 0.002 / len(free))).any():
            years = f" of {listed(poor.index[poor])}" * (len(poor) > 1)
            yield (
                f"The lengths{years} stray from the fit {scatter[poor].median():.2g} times as much as chance "
                "allows, in variance. Plot model.data and model.expected(fit). If the misfit is ragged, "
                f"give n_eff={(seen.sum() / scatter)[poor].median():.0f} or less. If it is a bump or a wrong "
                "tail, suspect a strong year class, the gear or linf, and do not trust the SPR."
            )
        if np.max(fit["fm"]) > 5 and "fm" in self.free_groups:
            yield (
                f"F/M reaches {np.max(fit['fm']):.2g}. Few fisheries are so intense. Too large a linf, or a "
                "gear that misses large fish, looks the same. Rule those out before you trust the SPR."
            )
        if self._lbspr is None and self._step > fit["linf"] / 80:
            centred = mode(self.altered(lag=0.0), starts=1, check=False)
            if (gap := np.max(fit["spr"] - centred["spr"])) > 0.02:
                yield (
                    f"With classes {self._step:g} wide, following the R package LBSPR raises the SPR by "
                    f"{gap:.2f}. Give lbspr=False for the accurate figure, or lbspr=True to keep this one."
                )

    def corrected(self, fit: Fit) -> Fit:
        free = " and ".join(name for name in ("linf", "mk") if name in self.priors)
        if not free or fit.method != "maximum likelihood":
            return fit
        problem = (
            f"Maximum likelihood ignores the prior on {free}, which lengths alone can hardly tell from "
            "fishing. Use sl.mcmc or sl.mode, or give a number."
        )
        return dataclasses.replace(fit, problems=(*fit.problems, problem))

    def traits(self) -> Traits:
        instead = "Use model.expected(sl.mle(model)) to check the fit, and model.size_limits for advice."
        return super().traits()._replace(observed=self.data.to_numpy().ravel(), instead=instead)

    def contradictions(self) -> list[str]:
        return self._doubts

    def remarks(self, posterior: Any) -> list[str]:
        return ["This allows nothing for uneven recruitment, changed fishing, or a domed selectivity."]

    def dynamics(self) -> None:  # type: ignore[override]
        return None

    def peeled(self, years: int) -> NoReturn:
        raise TypeError("Each year's lengths have their own SPR, so there is no retrospective. Use sl.mle.")

    def footnotes(self) -> list[str]:
        width = self.data.index[1] - self.data.index[0]
        return [
            f"Each length is the middle of a class {self._step:g} wide; the fitted classes are {width:g}. "
            f"The effective sample size is {listed(f'{n:.0f}' for n in np.atleast_1d(self.data.sum()))}. "
            "lag is how far below a class's middle its mortality is taken: see lbspr=.",
            *super().footnotes(),
        ]
