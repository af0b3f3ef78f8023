"""One chain: where it starts, what a sweep does, and how warm-up tunes it."""

from collections import defaultdict
from typing import Any, Self

import numpy as np

from stocklab._fields import columns, fields
from stocklab._jit import Array
from stocklab.inference.definition.parameters import middle
from stocklab.inference.distributions.prior import Prior, Row, log_density
from stocklab.inference.samplers.steps import steered
from stocklab.models.catch_sampling import blocks
from stocklab.models.catch_sampling.blocks import AS_LOG, AS_LOGIT, LINE, Walker
from stocklab.models.catch_sampling.effects import Spreads, convert, factorise
from stocklab.models.catch_sampling.layout import LEAST_SD, Layout
from stocklab.models.catch_sampling.likelihood import Line, Samples, State, Sums, Tally, draw_fish

_LEAPS = 6, 3  # in a path: for the ages and lengths, and for the weights
_LONGEST_PATH = 2.0  # radians


def _blank_state(layout: Layout, data: Samples) -> State:
    """Return a state in which each single fish has its likeliest class and the middle of its interval."""
    classes, stocks = layout.structure.classes, layout.structure.n_stocks
    layers, hauls = len(layout.parts), len(layout.cell)
    value, gradient = np.zeros((2, classes + 2 * stocks, hauls))
    line, line_gradient = np.ones((2, layers, LINE))
    mean, curvature, unaged = np.zeros((3, classes, hauls))
    g, shift, exposure = np.tile(np.log(data.age), (stocks, 1, 1)), np.zeros((layers, hauls)), np.ones(hauls)
    fish = layout.readings.argmax(axis=1)[data.fish_reading], (data.fish_low + data.fish_high) / 2
    sums = np.zeros((classes, hauls, len(Tally._fields))), np.zeros((stocks, hauls, len(Sums._fields)))
    slopes = gradient, line_gradient, curvature, unaged
    return State(value, line, shift, g, np.zeros(g.shape), mean, exposure, *fish, *sums, *slopes)


def _priors(layout: Layout, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Return whether each of these parameters is free, as (layer, name), and the row of its prior."""
    free = np.zeros((len(layout.parts), len(names)), bool)
    rows = np.zeros((*free.shape, len(Row._fields)))
    for layer, i in np.ndindex(free.shape):
        if isinstance(prior := layout.settings.get((layer, names[i])), Prior):
            free[layer, i], rows[layer, i] = True, prior.row
    return free, rows


class BlockChain:
    """A chain for the whole posterior; or, given a `leader`, one that takes its length model from that chain.

    The leader of a cut sees only the hauls that have ages.
    """

    def __init__(
        self, layout: Layout, rng: np.random.Generator, leads: bool = False, leader: Self | None = None
    ) -> None:
        self.layout, self.rng, self.leader = layout, rng, leader
        self.h, self.data = h, data = layout.hierarchy(), layout.samples(aged_hauls_only=leads)
        classes, stocks, layers = layout.structure.classes, layout.structure.n_stocks, len(layout.parts)
        self.state = _blank_state(layout, data)
        self.blocks = (0, 1 + stocks), (1 + stocks, layers)
        z, effects, force = np.zeros((3, len(h.w), layout.shared + len(h.cell)))
        priors = *_priors(layout, Line._fields), *_priors(layout, Spreads._fields)
        held, (centre, scale) = np.zeros(len(z), int), np.full((2, *h.spread.shape), 0.3)
        self.at = Walker(h, data, self.state, z, effects, force, held, *priors, centre, scale)
        self.steps, self.chances, self.jumps = np.full(2, 0.1), np.zeros(2), 0.0
        self.r = np.zeros(self.state.mean.shape)  # the ages' parabolas, for an exposure of 1
        self.prior_precision = np.zeros((layers, LINE))
        self.share = np.array([middle(x) for x in layout.shares])
        self._start()
        if leader:
            self.at.free_spread[1 : 1 + stocks], held[classes : classes + stocks] = False, layout.shared
        self.sums: dict[str, Any] = defaultdict(float)
        self.visited: list[Array] = []

    def _near(self, layer: int, name: str, guess: float) -> float:
        """Return a start that suits a parameter's setting. For a line's prior, note its rough precision."""
        setting: Any = self.layout.settings.get((layer, name), guess)
        if not isinstance(setting, Prior):
            return setting
        least, low, high, most = np.clip(setting.quantile([0.02, 0.16, 0.84, 0.98]), -1e100, 1e100)
        if name in Line._fields:
            i = Line._fields.index(name)
            width = np.log(high / max(low, 1e-100)) if AS_LOG[i] else high - low
            self.prior_precision[layer, i] = 4 / max(width, 1e-6) ** 2
        return np.clip(guess, least, most)

    def _start(self) -> None:
        """Start from rough fits to the pooled fish, disturbed at random."""
        layout, structure, at, rng = self.layout, self.layout.structure, self.at, self.rng
        for layer, name in layout.settings:
            if name in Spreads._fields:
                guess = rng.uniform(0.2, 0.8) * (0.1 if layer and name != "phi" else 1)
                i = Spreads._fields.index(name)
                at.h.spread[layer, i] = max(self._near(layer, name, guess), LEAST_SD)
        ages, aged = structure.ages, layout.aged
        age = np.clip(layout.age[aged] - ages[0], 0, len(ages) - 1)
        for layer in range(1, len(layout.parts)):
            gamma = self._near(layer, "gamma", rng.uniform(0.1, 0.3))
            x, y = layout.length[layout.weighed], layout.weight[layout.weighed]
            if layout.parts[layer] == "length":
                g = structure.g(slice(None), gamma)
                x, y = g[layout.season[layout.haul[aged]], age], layout.length[aged]
            slope = self._near(layer, "slope", np.mean((x - x.mean()) * y) / (x.var() + 1e-6))
            constant = self._near(layer, "constant", np.mean(y - slope * x))
            sd = self._near(layer, "sd_fish", np.sqrt(np.mean((y - constant - slope * x) ** 2)) + 0.01)
            at.state.line[layer] = Line(constant, slope, gamma, sd)
        lines = np.log(at.state.line, out=at.state.line.copy(), where=AS_LOG)
        at.effects[structure.classes :, :LINE] = (lines * at.free_line)[1:]
        pooled = np.log(np.tile(np.bincount(age, layout.count[aged], len(ages)) + 0.5, structure.n_stocks))
        disturbed = pooled - pooled.mean() + rng.normal(0, 0.3, len(pooled))
        places, _ = layout.blocks["age"]["constant"]
        at.effects[: structure.classes, places] = disturbed[:, None]
        for layer in range(len(layout.parts)):
            self._find_z(layer)
            blocks.place(at, layer)

    def _find_z(self, layer: int) -> None:
        factorise(self.h, layer)
        convert(self.h, layer, self.at.z, self.at.effects, self.state.value, True)

    def _follow(self, leader: Self) -> None:
        """Take the leader's length model. The hauls' own effects keep their z, and so adjust at once."""
        shared = self.layout.shared
        for layer in range(1, 1 + self.layout.structure.n_stocks):
            j = self.h.start[layer]
            own = self.at.z[j, shared:].copy()
            self.h.spread[layer] = leader.h.spread[layer]
            self.at.effects[j, :shared] = leader.at.effects[j, :shared]
            self._find_z(layer)
            self.at.z[j, shared:] = own
            blocks.place(self.at, layer)

    def _draw_fish(self) -> None:
        """Draw the fish's true classes and lengths, and each stock's share of certain otoliths."""
        layout, rng = self.layout, self.rng
        draw_fish(self.data, self.state, layout.readings * layout.chance_of_kind(self.share), rng)
        for stock, prior in enumerate(layout.shares):
            if isinstance(prior, Prior):  # a Gibbs step if the prior is uniform
                own = self.data.fish_reading[self.state.true_class // len(layout.structure.ages) == stock]
                certain, uncertain, _ = np.bincount(layout.reading_kind[own], minlength=3)
                trial = rng.beta(1 + certain, 1 + uncertain)
                loss = log_density(self.share[stock], prior.row)[0] - log_density(trial, prior.row)[0]
                if loss < rng.exponential():
                    self.share[stock] = trial

    def sweep(self, learn: bool = False) -> None:
        """Update everything once. With `learn`, gather what `refit` needs."""
        h, state, at, rng, classes = self.h, self.state, self.at, self.rng, len(self.r)
        if self.leader:
            self.leader.sweep(learn)
        self._draw_fish()
        blocks.draw_levels(at, rng)
        log_exposure = np.log(state.exposure)
        h.r[:classes] = self.r - h.w[:classes] * log_exposure
        for layer in range(len(h.size)):
            self._find_z(layer)
        if self.leader:
            self._follow(self.leader)
        misfits = [blocks.misfit(at, *block) for block in self.blocks]
        if learn:
            seen = {"value": state.value[:classes] + log_exposure, "line": at.effects[classes:, :LINE]}
            for name, x in (state._asdict() | seen).items():
                self.sums[name] += x
            self.visited.append(h.spread.copy())
        for i, block in enumerate(self.blocks):
            step = self.steps[i] * rng.uniform(0.6, 1.2)
            now, self.chances[i] = blocks.move_effects(at, *block, misfits[i], step, _LEAPS[i], rng)
            blocks.move_spreads(at, *block, now, self.jumps, rng)

    def tune_steps(self, target: float, gain: float) -> None:
        """Lengthen or shorten the steps, towards an acceptance rate of `target`."""
        if self.leader:
            self.leader.tune_steps(target, gain)
        longest = _LONGEST_PATH / np.array(_LEAPS)
        self.steps = np.minimum(steered(self.steps, gain, self.chances - target), longest)

    def refit(self) -> None:
        """Match the parabolas to the likelihood's average slope and curvature since the last refit."""
        if self.leader:
            self.leader.refit()
        h, at, n, classes = self.h, self.at, len(self.visited), len(self.r)
        # Here the values include the exposures, and the lines are the coefficients of layers 1 onwards.
        mean = State(**{name: total / n for name, total in self.sums.items()})
        h.w[:classes] = np.maximum(mean.curvature, 0.05 * np.exp(mean.value))
        self.r = h.w[:classes] * mean.value + mean.gradient[:classes]
        for layer, t in enumerate(mean.line, 1):
            j, free, sd = h.start[layer], at.free_line[layer], fields(Line, self.state.line[layer]).sd_fish
            moments = self._moments(layer, mean) / sd**2
            with_constant = columns(Line, moments).constant.T  # the sum of d, since its first element is 1
            h.w[j] = w = columns(Line, with_constant).constant
            # Each haul's value is its line at the middle of its own fish, where the slope does not matter.
            h.by_haul[layer, :, :LINE] = middle = free * with_constant / (w[:, None] + 1e-12)
            of_sd = Line(constant=0, slope=0, gamma=0, sd_fish=2 * w.sum() * sd**2)
            B = moments.sum(axis=0) - (w * middle.T) @ middle + np.diag(of_sd)
            B = B * np.outer(free, free) + np.diag(np.where(free, self.prior_precision[layer] + 1e-3, 1))
            h.r[j], h.B[layer, :LINE, :LINE] = w * (mean.shift[layer] + middle @ t) + mean.gradient[j], B
            h.s[layer, :LINE] = free * (B @ t + mean.line_gradient[layer] - mean.gradient[j] @ middle)
        if n >= 15:
            x = np.array(self.visited)
            x[..., AS_LOGIT] /= 1 - x[..., AS_LOGIT]
            x = np.log(np.maximum(x, LEAST_SD))
            at.centre[:], at.scale[:] = x.mean(axis=0), np.sqrt(1.3 * x.var(axis=0) + 3 * at.scale**2 / n)
            self.jumps = 0.75 if n >= 30 else 0.3
        self.sums, self.visited, self.steps = defaultdict(float), [], np.maximum(self.steps, 0.1)

    def _moments(self, layer: int, mean: State) -> Array:
        """Return each haul's sum of d d', where d is the derivative of a fish's mean by the line."""
        state, stocks, stock = self.state, len(mean.weighed), (layer - 1) % len(mean.weighed)
        if self.layout.parts[layer] == "weight":  # only the constant and the slope count
            sums = columns(Sums, mean.weighed[stock])
            return np.pad(np.transpose([[sums.n, sums.x], [sums.x, sums.xx]]), [(0, 0), (0, 2), (0, 2)])
        single, unaged = (np.hsplit(x, stocks)[stock] for x in (columns(Tally, mean.tally).n, mean.unaged.T))
        g, bend = state.g[stock, self.data.season], state.bend[stock, self.data.season]
        line, p = fields(Line, state.line[layer]), np.abs(unaged) + 1e-9
        p /= p.sum(axis=1, keepdims=True)
        between = line.slope**2 * (np.sum(p * g**2, axis=1) - np.sum(p * g, axis=1) ** 2)
        worth = 1 / np.sqrt(1 + between / line.sd_fish**2)  # roughly, of an unaged fish beside an aged one
        d = np.broadcast_arrays(*Line(constant=1, slope=g, gamma=line.slope * bend, sd_fish=0))
        return np.einsum("ua,iua,jua->uij", np.maximum(single + worth[:, None] * unaged, 0), d, d)
