"""NumPyro's NUTS on the age-structured model of benchmarks/age_structured.py, which runs this script.

Usage: python numpyro_age_structured.py DATA.npz DRAWS.npz ACCEPTANCE LENGTH

It is given every advantage that we know of: 64-bit floats, one compiled scan with no compilation in the
timing, XLA's setting for small loops, a gradient that skips the Newton iterations for F, deviations as far
from centred as suits each, and a start at the mode with the dense metric of the Hessian there.
"""

import os
import sys
import time

os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"
)

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro.infer import NUTS, init_to_value
from numpyro.infer.util import initialize_model
from scipy import optimize

numpyro.enable_x64()
given = dict(np.load(sys.argv[1]))
ages, weight, catch, power = (given[name] for name in ("ages", "weight", "catch", "power"))
fecundity, lag = weight * given["maturity"], int(ages[0])
CHAINS, WARMUP, DRAWS = 4, 250, int(sys.argv[4])
NAMES = ["R0", "steepness", "M", "sigma_r", "q", "a50[fishery]", "a50[survey]", "b_final"]


def logistic(fleet: str) -> jax.Array:
    a50 = numpyro.sample(f"a50[{fleet}]", dist.Uniform(ages[0] - 1.0, float(ages[-1])))
    width = jnp.exp(numpyro.sample(f"log_width[{fleet}]", dist.Uniform(np.log(0.2), np.log(len(ages)))))
    return jax.nn.sigmoid(np.log(19) * (ages - a50) / width)


def model() -> None:
    R0 = numpyro.deterministic(
        "R0", jnp.exp(numpyro.sample("log_R0", dist.Uniform(np.log(1e3), np.log(1e5))))
    )
    h = numpyro.deterministic("steepness", 0.2 + 0.8 * numpyro.sample("h", dist.Beta(*given["beta"])))
    M = numpyro.sample("M", dist.LogNormal(np.log(0.05), 0.25))
    sigma = numpyro.sample("sigma_r", dist.LogNormal(np.log(0.6), 0.3))
    q = numpyro.sample("q", dist.LogNormal(np.log(0.8), 0.4))
    s, survey = logistic("fishery"), logistic("survey")
    deviation = numpyro.sample("raw", dist.Normal(jnp.zeros(len(power)), sigma ** (1 - power))) * sigma**power
    unfished = (R0 * jnp.exp(-M * (ages - lag))).at[-1].divide(1 - jnp.exp(-M))
    b0 = unfished @ fecundity

    def newton(F: jax.Array, fish: jax.Array, s: jax.Array, M: jax.Array, C: jax.Array) -> jax.Array:
        Z = M + s * F
        alive = jnp.exp(-Z)
        present = (1 - alive) / Z
        slope = jax.lax.stop_gradient(fish @ (present + F * s * (alive - present) / Z))
        return F + (C - F * (fish @ present)) / slope

    def year(state: tuple, now: tuple) -> tuple:
        (N, S), (C, strength) = state, now
        N = N.at[0].set(strength * 4 * h * R0 * S[0] / ((1 - h) * b0 + (5 * h - 1) * S[0]))
        fish = N * weight * s
        frozen = jax.lax.stop_gradient((fish, s, M))
        F = C / frozen[0].sum()
        for _ in range(2):
            F = newton(F, *frozen, C)
        F = jnp.clip(newton(F, fish, s, M, C), 0, 5)  # one step from the root carries its exact gradient
        left = N * jnp.exp(-M - s * F)
        return (jnp.roll(left, 1).at[-1].add(left[-1]), jnp.append(S[1:], N @ fecundity)), (N, F)

    strength = jnp.exp(deviation[:-1] - sigma**2 / 2)
    N, F = jax.lax.scan(year, (unfished, jnp.full(lag, b0)), (catch, strength))[1]
    t, u = given["survey_years"], given["fishery_years"]
    met, Z = N[t] * survey * jnp.exp(-(M + F[t, None] * s) / 2), M + F[u, None] * s
    total = (
        dist.Normal(jnp.log(q * met @ weight), np.sqrt(np.log1p(0.25**2))).log_prob(given["log_index"]).sum()
    )
    for fish, counts in (
        (met, given["survey_ages"]),
        (N[u] * s * (1 - jnp.exp(-Z)) / Z, given["fishery_ages"]),
    ):
        read = fish @ given["ageing_error"].T
        total += jnp.sum(counts * jnp.log(read / read.sum(axis=1, keepdims=True)))
    numpyro.factor("fit", jnp.where(F.max() < 5, total, -jnp.inf))
    numpyro.deterministic("b_final", N[-1] @ fecundity)


def main() -> None:
    guess = {"log_R0": 9.3, "h": 0.6, "M": 0.06, "sigma_r": 0.6, "q": 0.7, "raw": np.zeros(len(power))}
    for fleet in ("fishery", "survey"):
        guess |= {f"a50[{fleet}]": 7.0, f"log_width[{fleet}]": 1.0}
    info = initialize_model(jax.random.PRNGKey(0), model, init_strategy=init_to_value(values=guess))
    z, unravel = ravel_pytree(info.param_info.z)
    both = jax.jit(jax.value_and_grad(lambda z: info.potential_fn(unravel(z))))
    z = optimize.minimize(lambda z: jax.tree.map(np.array, both(z)), z, jac=True, method="BFGS").x
    H = np.array([both(z + step)[1] - both(z - step)[1] for step in 1e-5 * np.eye(len(z))]) / 2e-5
    metric = np.linalg.inv((H + H.T) / 2)
    kernel = NUTS(
        potential_fn=info.potential_fn,
        dense_mass=True,
        inverse_mass_matrix=metric,
        adapt_mass_matrix=False,
        target_accept_prob=float(sys.argv[3]),
    )
    start = kernel.init(jax.random.PRNGKey(1), WARMUP, unravel(z), (), {})

    def step(state: tuple, _: None) -> tuple:
        state = kernel.sample(state, (), {})
        values = info.postprocess_fn(state.z)
        return state, jnp.stack([values[name] for name in NAMES] + [state.diverging, state.num_steps])

    advance = jax.jit(lambda state: jax.lax.scan(step, state, length=WARMUP)).lower(start).compile()
    began, keys = time.process_time(), jax.random.split(jax.random.PRNGKey(1), CHAINS)
    states = jax.block_until_ready([advance(start._replace(rng_key=key))[0] for key in keys])
    warm, blocks = time.process_time(), []
    for state in states:
        for _ in range(DRAWS // WARMUP):
            state, values = advance(state)
            blocks.append(np.asarray(values))
    seconds = [began, warm - began, time.process_time() - warm]  # setting up, warming up, sampling
    *draws, diverged, gradients = np.concatenate(blocks).T
    np.savez(sys.argv[2], names=NAMES, draws=draws, seconds=seconds, gradients=gradients, diverged=diverged)


main()
