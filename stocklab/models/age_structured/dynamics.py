"""An age-structured population, from its first year to the year after its last catch.

Arrays are (year, age), and the oldest age is a plus group. s is the fishery's selectivity.
"""

from typing import NamedTuple

from stocklab._jit import Array, kernel

MOST_F = 5.0  # a catch that needs more than this cannot be taken
LEAST_RISE = 1e-6  # stands for 5 steepness - 1 at a steepness of 0.2, where a best fit may end

#: Lets the compiler reorder a sum over ages, and so work on several ages in one instruction.
REORDER = {"reassoc", "contract", "nsz", "arcp"}
#: For a kernel that makes no array, and so need not count references to those it is handed.
inner_kernel = kernel(fastmath=REORDER, _nrt=False)


class Biology(NamedTuple):
    """Each as (year, age): the years of the catch, the year after, and last the `usual` values."""

    M: Array  # relative to any parameter M
    weight: Array
    catch_weight: Array
    fecundity: Array  # weight times maturity

    def at(self, t: int) -> "Biology":
        """Return one year's values by age. The last row goes on for ever."""
        return Biology(*(x[min(t, len(x) - 1)] for x in self))

    @property
    def usual(self) -> "Biology":
        """The values for reference points and projections."""
        return self.at(-1)


class Life(NamedTuple):
    """What is given: the `Biology`, the exact catches (NaN where F is a parameter), and the model's form."""

    M: Array
    weight: Array
    catch_weight: Array
    fecundity: Array
    catch: Array
    spawn_time: float
    lag: int  # the years from spawning to recruitment
    has_curve: bool
    free_start: bool


class Scalars(NamedTuple):
    """The numbers that hold for the whole stock; or the log-likelihood's derivative for each."""

    M: float
    R0: float
    steepness: float
    f_initial: float
    sigma_r: float


class History(NamedTuple):
    """Numbers, total mortality and exp(-Z) by year and age; F and spawners by year."""

    N: Array
    Z: Array
    alive: Array
    F: Array
    S: Array


@inner_kernel
def survival(Z: float) -> float:
    """Return exp(-Z) to 13 figures, as a short series to the power 64. Unlike np.exp, this vectorises."""
    x = min(Z, 40.0) * (-1 / 64)
    y = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320))))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * y)))
    for _ in range(6):
        y *= y
    return y


@inner_kernel
def baranov(F: float, N: Array, M: Array, s: Array, w: Array) -> tuple[float, float]:
    """Return the weight caught, the sum of w N (s F / Z) (1 - exp(-Z)); and its derivative for F."""
    per_f, bend = 0.0, 0.0
    for a in range(len(N)):
        Z = M[a] + s[a] * F
        alive = survival(Z)
        present = (1 - alive) / Z  # the fraction alive, on average over the year
        per_f += w[a] * s[a] * N[a] * present
        bend += w[a] * s[a] * N[a] * s[a] * (alive - present) / Z
    return F * per_f, per_f + F * bend


@inner_kernel
def solve_f(catch: float, N: Array, M: Array, s: Array, w: Array) -> float:
    """Return the F that takes this catch, by Newton's method; or MOST_F, if that is not enough."""
    F = 0.0
    while catch > 0:
        taken, slope = baranov(F, N, M, s, w)
        step = (catch - taken) / slope  # the curve bends down, so no step overshoots
        F += step
        if not F < MOST_F:
            return MOST_F
        if step <= 1e-7 * F:
            break
    return F


@inner_kernel
def per_recruit(F: float, M: Array, s: Array, fecundity: Array, spawn_time: float, left: Array) -> float:
    """Return the spawners per recruit at a steady F, and fill `left` with the numbers at age per recruit."""
    spawners, number = 0.0, 1.0
    for a in range(len(M)):
        Z = M[a] + s[a] * F
        left[a] = number if a < len(M) - 1 else number / (1 - survival(Z))
        spawners += left[a] * fecundity[a] * (survival(spawn_time * Z) if spawn_time else 1.0)
        number *= survival(Z)
    return spawners


@inner_kernel
def beverton_holt(S: float, R0: float, spr0: float, steepness: float) -> float:
    """Return the recruits from S spawners: R0 if unfished, and steepness times R0 at a fifth of that S."""
    return 4 * steepness * R0 * S / ((1 - steepness) * R0 * spr0 + (5 * steepness - 1) * S)


@inner_kernel
def steady_recruits(spr: float, R0: float, spr0: float, steepness: float) -> float:
    """Return the recruitment that just replaces itself. It is negative if the stock cannot persist."""
    return R0 * (1 - (1 - steepness) * (spr0 / spr - 1) / max(5 * steepness - 1, LEAST_RISE))


@inner_kernel
def parents(t: int, life: Life, stock: History) -> tuple[float, int]:
    """Return the spawners behind year t's recruits.

    Where no year's S will do, take the mature biomass at the start of a year, and return that year too.
    """
    if 0 < life.lag <= t:
        return stock.S[t - life.lag], -1
    year, mature = 0 if life.lag else t, 0.0
    for a in range(1, stock.N.shape[1]):
        mature += stock.N[year, a] * life.fecundity[year, a]
    return mature, year


@inner_kernel
def forward(scalars: Scalars, s: Array, strength: Array, first: Array, life: Life, stock: History) -> bool:
    """Fill in the history. Return False if no such stock could have given the catches.

    `strength` has a value for each year class, from the oldest in the first year: its recruits if they
    are free, or else their ratio to the curve. `stock.F` arrives holding the Fs that are parameters.
    """
    M, R0, steepness, f_initial, _ = scalars
    N, Z, alive, F, S = stock
    years, plus = len(life.catch), len(s) - 1
    for t in range(years + 1):
        for a in range(plus + 1):
            Z[t, a] = M * life.M[t, a]

    spr0 = per_recruit(0.0, Z[0], s, life.fecundity[0], life.spawn_time, N[0])
    spr = per_recruit(f_initial, Z[0], s, life.fecundity[0], life.spawn_time, N[0])
    R_start = steady_recruits(spr, R0, spr0, steepness) if life.has_curve else strength[plus]
    possible, R_start = R_start > 0, max(R_start, 1e-100)
    for a in range(1, plus + 1):
        N[0, a] = first[a] if life.free_start else N[0, a] * R_start * strength[plus - a]

    for t in range(years + 1):
        N[t, 0] = strength[plus + t]
        if life.has_curve and t < life.lag and not life.free_start:
            N[t, 0] *= R_start
        elif life.has_curve:
            N[t, 0] *= beverton_holt(parents(t, life, stock)[0], R0, spr0, steepness)

        if t == years:
            F[t] = F[t - 1]  # for a survey that runs a year past the catch
        elif life.catch[t] >= 0:
            F[t] = solve_f(life.catch[t], N[t], Z[t], s, life.catch_weight[t])
            possible = possible and F[t] < MOST_F
        f, spawners = F[t], 0.0
        for a in range(plus + 1):
            Z[t, a] += s[a] * f
            alive[t, a] = survival(Z[t, a])
            spawners += N[t, a] * life.fecundity[t, a] * survival(life.spawn_time * Z[t, a])
        S[t] = spawners
        if t < years:
            for a in range(plus):
                N[t + 1, a + 1] = N[t, a] * alive[t, a]
            N[t + 1, plus] += N[t, plus] * alive[t, plus]
    return possible
