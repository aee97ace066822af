"""Refits the pair of a body near the Earth: shooting through the planets' field replaces Lambert."""

import math

from kilink.compiling.kernels import inlined, kernel
from kilink.fitting.descent import PROBE, bound_step, cost_of, is_done, shape_between, value_at
from kilink.fitting.minima import Minima, trial_of_minimum
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, trial_at, trial_of
from kilink.orbits.attributable import Attributable, Sighting, State
from kilink.orbits.forces import GM_EARTH_AU3_DAY2, Perturbers
from kilink.orbits.integrator import OrbitPath, integrate, put_state, state_at
from kilink.orbits.lambert import Branch
from kilink.orbits.rate_weights import rate_seen
from kilink.orbits.vectors import Vector, cross, dot, norm, store, vector_at
from kilink.parameters.pairs import (
    CHI2_LIMIT,
    LEAST_PULL_SIGMAS,
    PLANETS_RATE_ERROR_RAD_DAY2,
    PLANETS_SATURATE_DAYS,
    PLANETS_SEEN_FROM_AU,
    PULL_MARGIN,
)

_NEWTON_STEPS, _DESCENT_STEPS = 10, 20
_LARGEST_MISS = 1e-7  # of the second range. What is left is corrected to first order


@inlined
def earth_kick(line: Vector, relative: Vector, days: float) -> float:
    """Roughly the Earth's change of the velocity, au/day, over `days` of straight motion, either way."""
    speed = norm(relative)
    share = max(0.0, min(1.0, -dot(line, relative) / (speed * speed * days)))
    closest = norm(line + (share * days) * relative)
    return GM_EARTH_AU3_DAY2 / closest**2 * min(0.5 * abs(days), 2.0 * closest / speed)


@kernel
def planets_could_matter(problem: PairProblem, trial: Trial) -> bool:
    """Whether they move the rates by more than the weights allow, and far enough to mend the misfit."""
    days = problem.second.t - problem.first.t
    first, second, state1, state2 = problem.first, problem.second, trial.state1, trial.state2
    kick = max(
        earth_kick(state1.r - first.q, state1.v - first.q_dot, days),
        earth_kick(state2.r - second.q, state2.v - second.q_dot, -days),
    )
    nearer_by_au = PLANETS_SEEN_FROM_AU - math.exp(trial.log_rho + min(0.0, trial.log_ratio))
    kick = max(kick, nearer_by_au * PLANETS_RATE_ERROR_RAD_DAY2 * min(days, PLANETS_SATURATE_DAYS))
    sharpness = max(norm(problem.whiten1.first), norm(problem.whiten2.first) / math.exp(trial.log_ratio))
    sigmas = kick * sharpness / math.exp(trial.log_rho)
    return (
        sigmas > LEAST_PULL_SIGMAS
        and math.sqrt(chi2_of(trial)) < math.sqrt(CHI2_LIMIT) + PULL_MARGIN * sigmas
    )


@kernel
def any_could_be_mended(problem: PairProblem, minima: Minima) -> bool:
    mended = False
    for k in range(minima.found):
        mended = mended or planets_could_matter(problem, trial_of_minimum(problem, minima, k))
    return mended


@kernel
def _fly(start: State, t: float, planets: Perturbers, path: OrbitPath) -> State:
    """The first three offsets carry changes of the velocity."""
    path.t = start.t
    put_state(start.r, start.v, path.state)
    for k in range(6):
        for j in range(6):
            path.offsets[k, j] = 1.0 if j == k + 3 else 0.0
    integrate(path, t, planets)
    return state_at(t, path.state)


@inlined
def _aim(path: OrbitPath, miss: Vector) -> tuple[Vector, Vector]:
    """The changes of the first and last velocity that move the path's end by `miss`, by Cramer's rule."""
    x, y, z = vector_at(path.offsets[0]), vector_at(path.offsets[1]), vector_at(path.offsets[2])
    first = Vector(dot(miss, cross(y, z)), dot(miss, cross(z, x)), dot(miss, cross(x, y))) / dot(
        x, cross(y, z)
    )
    x, y, z = vector_at(path.offsets[0], 3), vector_at(path.offsets[1], 3), vector_at(path.offsets[2], 3)
    return first, first.x * x + first.y * y + first.z * z


@kernel
def shoot(
    problem: PairProblem,
    branch: Branch,
    u: float,
    s: float,
    near: Trial,
    planets: Perturbers,
    path: OrbitPath,
) -> Trial:
    """The perturbed trial at ln ρ1 = u and ln(ρ2/ρ1) = s, aimed at first as `near` was. NaN if it misses."""
    plain, ranges = trial_at(problem, branch, u, s), (math.exp(u), math.exp(u + s))
    (t1, r1, v1), (t2, r2, v2) = plain.state1, plain.state2
    v1 += near.state1.v - trial_at(problem, branch, near.log_rho, near.log_ratio).state1.v
    for _ in range(_NEWTON_STEPS):
        if not dot(v1, v1) < 1.0:
            break
        end = _fly(State(t1, r1, v1), t2, planets, path)
        change1, change2 = _aim(path, r2 - end.r)
        v1, v2 = v1 + change1, end.v + change2
        if norm(r2 - end.r) < _LARGEST_MISS * ranges[1]:
            return trial_of(problem, u, s, ranges, State(t1, r1, v1), State(t2, r2, v2))
    return trial_of(problem, u, s, ranges, State(t1, r1, math.nan * v1), plain.state2)


@kernel
def descend_with_planets(
    problem: PairProblem, branch: Branch, start: Trial, planets: Perturbers, path: OrbitPath
) -> Trial:
    """From a two-body minimum. Each trial is costly and the valley is short, so steps only go downhill."""
    best, fraction = shoot(problem, branch, start.log_rho, start.log_ratio, start, planets, path), 1.0
    gain = math.inf
    for _ in range(_DESCENT_STEPS):
        u, s = best.log_rho, best.log_ratio
        if gain > 0.0:
            cost, escape = shape_between(
                best,
                shoot(problem, branch, u + PROBE, s, best, planets, path),
                shoot(problem, branch, u, s + PROBE, best, planets, path),
            )
        du, ds = bound_step(cost, escape, -0.3 * fraction, 0.3 * fraction)
        if not cost.ss > 0.0 or fraction < 0.02:
            break
        # It never gives up: across a flyby, the orbit that fits can be far from the two-body minimum.
        if is_done(cost, escape, value_at(cost, du, ds), math.inf):
            break
        share = min(1.0, 0.3 * fraction / abs(ds))
        moved = shoot(problem, branch, u + share * du, s + share * ds, best, planets, path)
        gain = cost_of(best) - cost_of(moved)
        best, fraction = (moved, min(1.0, 2.0 * fraction)) if gain > 0.0 else (best, 0.3 * fraction)
        if abs(gain) < 0.01:
            break
    return best


@inlined
def _shift_rate(attributable: Attributable, seen: Sighting, rho: float, felt: State, plain: State) -> None:
    store(
        vector_at(attributable.rate_rad_day) + rate_seen(seen, rho, plain.v) - rate_seen(seen, rho, felt.v),
        attributable.rate_rad_day,
    )


@kernel
def take_out_pull(
    problem: PairProblem, branch: Branch, felt: Trial, a: Attributable, b: Attributable
) -> None:
    """Change the rates of `a` and `b` to what they would be at these ranges with no planets."""
    plain = trial_at(problem, branch, felt.log_rho, felt.log_ratio)
    _shift_rate(a, problem.first, math.exp(felt.log_rho), felt.state1, plain.state1)
    _shift_rate(b, problem.second, math.exp(felt.log_rho + felt.log_ratio), felt.state2, plain.state2)
