"""The block sampler, as `mcmc` runs it, and the naming of its draws."""

import numpy as np

from stocklab._fields import columns
from stocklab._jit import Array
from stocklab.inference.samplers.chains import Chain, ChainResult, Settings, thinning, windows
from stocklab.models.catch_sampling.blocks import LINE
from stocklab.models.catch_sampling.chain import BlockChain
from stocklab.models.catch_sampling.effects import Spreads
from stocklab.models.catch_sampling.layout import Layout
from stocklab.models.catch_sampling.likelihood import Line
from stocklab.models.catch_sampling.residuals import CHECKS, Otoliths

_THINNING = 2, 20  # the least and the most that warm-up may choose


def _record(layout: Layout, otoliths: Otoliths) -> np.dtype:
    """Return the fields of a kept draw. It leaves out the hauls' own effects."""
    shapes = {
        "expected_aged": (len(otoliths.ages),),
        "residual": (len(otoliths.ages), len(CHECKS)),
        "spread": (len(layout.parts), len(Spreads._fields)),
        "line": (len(layout.parts), LINE),
        "share": (len(layout.shares),),
        "effects": (layout.structure.classes + 2 * layout.structure.n_stocks, layout.shared),
    }
    return np.dtype([(name, float, shape) for name, shape in shapes.items()])


def _telltales(chain: BlockChain) -> Array:
    """Return the numbers by which to judge how fast the chain forgets."""
    at, values = chain.at, chain.state.value[: len(chain.r)].mean(axis=1)
    return np.r_[values - values.mean(), at.h.spread[at.free_spread], at.state.line[at.free_line]]


def block_chain(
    layout: Layout, otoliths: Otoliths, cut: bool, rng: np.random.Generator, settings: Settings
) -> Chain:
    """Run one chain. A unit of warm-up is one sweep."""
    cut = cut and not layout.has_ages.all()
    chain = BlockChain(layout, rng, leader=BlockChain(layout, rng, leads=True) if cut else None)
    target, last = settings.acceptance or 0.8, settings.warmup // 5
    refits, history = set(np.cumsum(windows(settings.warmup - last, 2))), []
    done = settings.warmup / (settings.warmup + settings.draws * (settings.thin or 2))  # after warm-up
    for i in range(1, settings.warmup + 1):
        settling = i - (settings.warmup - last)  # above 0 once the parabolas are final
        chain.sweep(learn=settling <= 0)
        chain.tune_steps(target, 0.8 if i < 40 else 0.3 if settling <= 0 else 3 / (10 + settling))
        if i in refits:
            chain.refit()
        if 2 * i > settings.warmup:
            history.append(_telltales(chain))
        yield done * i / settings.warmup
    thin = settings.thin or int(np.clip(thinning(np.array(history), per_draw=0.15), *_THINNING))
    rows, accepted = np.empty((settings.draws, 1), _record(layout, otoliths)), 0.0
    for i in range(settings.draws):
        for _ in range(thin):
            chain.sweep()
            accepted += chain.chances[0] / (thin * settings.draws)
        checks = otoliths.misfit(chain.data, chain.state, chain.share)
        rows[i] = *checks, chain.h.spread, chain.state.line, chain.share, chain.at.effects[:, : layout.shared]
        yield done + (1 - done) * i / settings.draws
    return ChainResult(rows.view(float), {"acceptance": accepted, "step": chain.steps[0], "thin": thin})


def _all_regions(layout: Layout, sampled: Array, spreads: Array, rng: np.random.Generator) -> Array:
    """Draw every region given the sampled ones: draw the whole map from the prior, then correct it."""
    V, known, spread = layout.structure.eigenvectors, layout.regions, columns(Spreads, spreads)
    if len(known) == len(V):
        return sampled
    variances = layout.structure.region_variances(spread.sd_region, spread.phi)[..., None]
    prior = V @ (np.sqrt(variances) * rng.standard_normal((len(sampled), len(V), sampled.shape[2])))
    covariance = V @ (variances * V[known].T)
    return prior + covariance @ np.linalg.solve(covariance[:, known], sampled - prior[:, known])


def named_draws(
    layout: Layout, otoliths: Otoliths, rows: Array, rng: np.random.Generator
) -> tuple[Array, dict[str, Array]]:
    """Return the parameters as (draw, parameter); and by name, the effects and the residual checks."""
    structure, kept = layout.structure, rows.view(_record(layout, otoliths))[:, 0]
    spreads, found = kept["spread"], {}
    values = columns(Spreads, spreads)._asdict() | columns(Line, kept["line"])._asdict()
    theta = np.column_stack([*(values[name][layer] for layer, name in layout.settings), kept["share"]])
    by_part = np.split(kept["effects"].swapaxes(1, 2), [structure.classes, -structure.n_stocks], axis=2)
    for part, x in zip(structure.terms, by_part, strict=True):  # x is (draw, effect, column)
        terms = {term: basis @ x[:, places] for term, (places, basis) in layout.blocks[part].items()}
        if "region" in terms:
            layers = [layer for layer, name in enumerate(layout.parts) if name == part]
            pieces = zip(np.dsplit(terms["region"], len(layers)), layers, strict=True)
            terms["region"] = np.dstack([_all_regions(layout, y, spreads[:, i], rng) for y, i in pieces])
        if "cell" in structure.terms[part]:
            terms["cell"] = x[:, -len(layout.cells) :].copy()
        for term, y in terms.items():
            found[f"{part}_{term}"] = y - y.mean(axis=2, keepdims=True) if part == "age" else y
    return theta, found | {name: kept[name].copy() for name in ("expected_aged", "residual")}
