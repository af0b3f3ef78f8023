"""Do the otoliths and the weights agree with the fitted model?

Fish are often picked for ageing by their length, so their lengths at each age prove nothing. Their ages
*given* their lengths do, however they were picked. Each check is a sum over the aged fish of observed minus
expected, over its SD: at the true parameters and haul effects it is about standard normal.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stocklab._display import Summary, Tabular
from stocklab._jit import Array, kernel
from stocklab.errors import warn
from stocklab.inference.results.sample import Sample
from stocklab.models.catch_sampling.layout import Layout
from stocklab.models.catch_sampling.likelihood import Samples, State, lines, normal_tail

CHECKS = pd.Index(["number", "length", "weight"], name="check")
_MOST_Z = 3.0


@kernel
def misfit(data: Samples, state: State, age: Array, chances: Array, middle: Array) -> tuple[Array, Array]:
    """Return, for each age as read, the number of aged fish expected, and the z of each of `CHECKS`.

    `age` is each single fish's place among those ages, or -1. `chances` is (reading, age as read, class):
    the chance of that age along with the rest of the reading. `middle` is each age's mean log length.
    """
    classes, ages, stocks = len(state.mean), data.age.shape[1], len(state.weighed)
    expected, fish, read = np.zeros(len(middle)), np.zeros(classes), np.zeros(len(middle))
    sums, variances = np.zeros((2, 3, len(middle)))
    (more, longer, heavier), (more_var, longer_var, heavier_var) = sums, variances
    (length, weight), shift = lines(state.line), state.shift[-stocks:]
    p = np.exp(state.value[:classes])
    p = np.maximum(p / p.sum(axis=0) * data.sampled - data.added, 1e-9 * p / p.sum(axis=0))
    for i in np.flatnonzero(age >= 0):
        u, low, high = data.fish_haul[i], data.fish_low[i], data.fish_high[i]
        for k in range(classes):
            sd = length.sd_fish[k // ages]
            below, above = (low - state.mean[k, u]) / sd, (high - state.mean[k, u]) / sd
            fish[k] = p[k, u] * (normal_tail(above)[0] - normal_tail(below)[0] + (below <= 0 < above))
        total = 1e-300
        for a in range(len(middle)):
            read[a] = 0.0
            for k in range(classes):
                read[a] += chances[data.fish_reading[i], a, k] * fish[k]
            total += read[a]
        for a in range(len(middle)):
            chance, x = read[a] / total, (low + high) / 2 - middle[a]
            expected[a] += chance
            more[a] += (a == age[i]) - chance
            longer[a] += x * ((a == age[i]) - chance)
            more_var[a] += chance * (1 - chance)
            longer_var[a] += x * x * chance * (1 - chance)
        if not np.isnan(data.fish_weight[i]):
            s = state.true_class[i] // ages
            usual = weight.constant[s] + shift[s, u] + weight.slope[s] * state.true_length[i]
            heavier[age[i]] += (data.fish_weight[i] - usual) / weight.sd_fish[s]
            heavier_var[age[i]] += 1
    more_var += 1  # one more fish's worth, so that a single odd one at a rare age is no alarm
    longer_var += length.sd_fish[0] ** 2
    return expected, (sums / np.sqrt(np.maximum(variances, 1e-300))).T


class Otoliths:
    """The aged fish, arranged for `misfit`."""

    def __init__(self, layout: Layout) -> None:
        self.layout, structure, aged = layout, layout.structure, layout.aged
        self.ages = pd.Index(sorted(set().union(*(m.index for m in structure.errors.values()))), name="age")
        place = self.ages.get_indexer(layout.age)
        self.counts = np.bincount(place[aged], layout.count[aged], len(self.ages))
        lengths = np.bincount(place[aged], (layout.count * layout.length)[aged], len(self.ages))
        seen = self.counts > 0
        self._middle = np.interp(self.ages, self.ages[seen], lengths[seen] / self.counts[seen])
        self._place = np.repeat(place, layout.count * layout.single)
        self._chances = np.array(
            [[structure.chance_of_reading(a, *rest) for a in self.ages] for _, *rest in layout.distinct]
        )

    def misfit(self, data: Samples, state: State, share: Array) -> tuple[Array, Array]:
        """Return `misfit` for one draw, in which each stock has this `share` of certain otoliths."""
        chances = self._chances * self.layout.chance_of_kind(share)[:, None]
        return misfit(data, state, self._place, chances, self._middle)


@dataclass(frozen=True, eq=False, repr=False)
class AgeResiduals(Tabular):
    """Standardised `residuals` for each age as read, and a `table` of them beside the numbers aged."""

    residuals: pd.DataFrame
    table: pd.DataFrame

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [
            "The number expected at each age is for fish of the lengths that were aged, in their own hauls.",
            "A z above 0 means that the fish read at that age are more, longer, or heavier for their length "
            f"than expected. One beyond {_MOST_Z:g} either way is a misfit.",
        ]
        return "Residuals of the aged fish", self.table, notes


def check(otoliths: Otoliths, posterior: Sample) -> AgeResiduals:
    """Return the posterior means of the checks."""
    if "residual" not in posterior:
        raise TypeError("A prediction has no residuals. Check the posterior from sl.mcmc(model).")
    z = posterior.mean("residual")
    counts = pd.DataFrame({"aged": otoliths.counts.astype(int), "expected": posterior.mean("expected_aged")})
    return AgeResiduals(z, Summary(counts.join(z.add_prefix("z of ").rename_axis(columns=None))))


def growth_problems(otoliths: Otoliths, posterior: Sample) -> list[str]:
    """Warn if the otoliths contradict the ages that the model gives to their lengths."""
    found = check(otoliths, posterior)
    z = found.residuals[["number", "length"]].stack()
    if not z.abs().max() > _MOST_Z:
        return []
    age, what = z.abs().idxmax()
    aged, expected = found.table.loc[age, ["aged", "expected"]]
    symptom = f"{aged:.0f} fish were read as age {age}, where their lengths lead it to expect {expected:.0f}"
    if what == "length":
        way = "longer" if z[age, what] > 0 else "shorter"
        symptom = f"the fish read as age {age} are {way} than it expects"
    cure = "Try growth='nonlinear'. If that fails too, try"
    if otoliths.layout.structure.nonlinear:
        cure = "No other growth= is more flexible. Try"
    problem = (
        f"The model's growth curve does not fit the otoliths: {symptom} (z = {z[age, what]:.1f}). The catch "
        f"at age may be further out than its SD says. {cure} the aged fish alone, or age_error=, and compare "
        "with model.design_based(). sl.check_residuals(post) shows every age."
    )
    warn(problem)
    return [problem]
