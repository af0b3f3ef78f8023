"""NumPyro on the model of drift.cpp. Usage: python numpyro_drift.py FIT.npz. Prints one line of JSON.

It is given every help: it starts at Laplace's estimates, and tries both its own diagonal metric and the
dense one that Laplace's approximation implies. The better of the two is reported.
"""

import json
import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from numpyro.diagnostics import effective_sample_size
from numpyro.infer.hmc import hmc

jax.config.update("jax_enable_x64", True)
given = np.load(sys.argv[1])
catch, survey, start, DRAWS = given["catch"], given["survey"], given["start"], 5000
d = 5 + catch.shape[1]


def potential(x: jax.Array) -> jax.Array:
    sd, log_q, (log_N, log_F) = jnp.exp(x[:5]), x[5:d], x[d:].reshape(2, *catch.shape)
    F = jnp.exp(log_F)
    Z = F + 0.2
    left = log_N - Z
    older = jnp.column_stack([left[:-1, :-2], jnp.logaddexp(left[:-1, -2], left[:-1, -1])])
    terms = [
        (log_N[1:, 0], log_N[:-1, 0]),
        (log_N[1:, 1:], older),
        (log_F[1:], log_F[:-1]),
        (catch, log_N + jnp.log(F / Z * (1 - jnp.exp(-Z)))),
        (survey, log_q + log_N - Z / 2),
    ]
    return -sum(norm.logpdf(y, mean, sd[i]).sum() for i, (y, mean) in enumerate(terms))


def run(metric: np.ndarray | None) -> dict[str, object]:
    begin, step = hmc(potential)
    options = {} if metric is None else {"dense_mass": True, "inverse_mass_matrix": metric}
    state = begin(start, 500, adapt_mass_matrix=metric is None, rng_key=jax.random.key(1), **options)

    def advance(state: object, _: None) -> tuple[object, jax.Array]:
        return (state := step(state)), state.z[:d]

    scan = jax.jit(lambda state: jax.lax.scan(advance, state, None, 500))
    state, parts = jax.block_until_ready(scan(state))[0], []  # warm-up, and compiling
    began = time.process_time()
    for _ in range(DRAWS // 500):
        state, rows = jax.block_until_ready(scan(state))
        parts.append(rows)
    seconds, draws = time.process_time() - began, np.concatenate(parts)
    rate = float(effective_sample_size(draws[None]).min() / seconds)
    return {"ess_per_second": rate, "mean": draws.mean(axis=0).tolist(), "dense": metric is not None}


H = np.array(jax.hessian(potential)(start))
J = np.vstack([np.eye(d), -np.linalg.solve(H[d:, d:], H[d:, :d])])
covariance = J @ given["covariance"] @ J.T
covariance[d:, d:] += np.linalg.inv(H[d:, d:])
print(json.dumps(max(run(None), run(covariance), key=lambda found: found["ess_per_second"])))
