"""Gauss-Newton descent over a pair's two ranges, held under the zone's top speed."""

import math
from typing import NamedTuple

from kilink.compiling.kernels import inlined, kernel
from kilink.fitting.pair_model import PairProblem, Trial, trial_at
from kilink.orbits.lambert import Branch
from kilink.orbits.vectors import Vector, dot
from kilink.parameters.pairs import FARTHEST_AU, TIGHTEST_ESCAPE

_LOG_FARTHEST = math.log(FARTHEST_AU)
PROBE = 1e-7


class Quadratic(NamedTuple):
    """|w + A u + B s|² as a function of steps u in ln ρ1 and s in ln(ρ2/ρ1)."""

    value: float
    u: float
    s: float
    uu: float
    us: float
    ss: float


@inlined
def square_of(w: Vector, a: Vector, b: Vector) -> Quadratic:
    return Quadratic(dot(w, w), dot(w, a), dot(w, b), dot(a, a), dot(a, b), dot(b, b))


@inlined
def _probed(w: Vector, w_at_u: Vector, w_at_s: Vector) -> Quadratic:
    return square_of(w, (w_at_u - w) / PROBE, (w_at_s - w) / PROBE)


@inlined
def combined(p: Quadratic, weight: float, q: Quadratic) -> Quadratic:
    return Quadratic(
        p.value + weight * q.value,
        p.u + weight * q.u,
        p.s + weight * q.s,
        p.uu + weight * q.uu,
        p.us + weight * q.us,
        p.ss + weight * q.ss,
    )


@inlined
def value_at(p: Quadratic, u: float, s: float) -> float:
    return p.value + u * (2.0 * p.u + u * p.uu + 2.0 * s * p.us) + s * (2.0 * p.s + s * p.ss)


@inlined
def lowest_point(p: Quadratic, u_low: float, u_high: float) -> tuple[float, float]:
    u = -(p.u - p.us * p.s / p.ss) / max(1e-12, p.uu - p.us * p.us / p.ss)
    u = max(u_low, min(u_high, u))
    return u, -(p.s + p.us * u) / p.ss


@inlined
def shape_between(trial: Trial, at_u: Trial, at_s: Trial) -> tuple[Quadratic, Quadratic]:
    """The cost and the squared escape ratio around a trial, from those a PROBE away in u and in s."""
    first = _probed(trial.misfit1, at_u.misfit1, at_s.misfit1)
    second = _probed(trial.misfit2, at_u.misfit2, at_s.misfit2)
    return combined(first, 1.0, second), _probed(trial.escape, at_u.escape, at_s.escape)


@kernel
def local_shape(problem: PairProblem, branch: Branch, trial: Trial) -> tuple[Quadratic, Quadratic]:
    at_u = trial_at(problem, branch, trial.log_rho + PROBE, trial.log_ratio)
    at_s = trial_at(problem, branch, trial.log_rho, trial.log_ratio + PROBE)
    return shape_between(trial, at_u, at_s)


@kernel
def bound_step(cost: Quadratic, escape: Quadratic, u_low: float, u_high: float) -> tuple[float, float]:
    """The lowest cost with the escape ratio within its limit, by bisection on a Lagrange multiplier."""
    u, s = lowest_point(cost, u_low, u_high)
    if value_at(escape, u, s) <= TIGHTEST_ESCAPE:
        return u, s
    multiplier, factor = 1e3, 1e3
    for _ in range(16):
        u, s = lowest_point(combined(cost, multiplier, escape), u_low, u_high)
        multiplier = multiplier * factor if value_at(escape, u, s) > TIGHTEST_ESCAPE else multiplier / factor
        factor = math.sqrt(factor)
    return u, s


@inlined
def cost_of(trial: Trial) -> float:
    """χ² and the roundness term; any bound orbit comes before any other. Infinite with no orbit."""
    escape = dot(trial.escape, trial.escape)
    cost = dot(trial.misfit1, trial.misfit1) + dot(trial.misfit2, trial.misfit2)
    if math.isnan(cost):
        return math.inf
    return cost if escape < 1.0 else 1e15 * escape


@kernel
def descend(problem: PairProblem, branch: Branch, start: Trial, give_up_above: float) -> Trial:
    """The best trial met. Steps may go uphill, which is what crosses a curved valley quickly."""
    best = trial = start
    reach, previous_cost = 0.6, math.inf
    for iteration in range(30):
        cost, escape = local_shape(problem, branch, trial)
        if not cost.ss > 0.0:
            break
        if iteration > 0 and cost.value > 0.9 * previous_cost:
            reach *= 0.5
        previous_cost = cost.value
        u_low = min(0.0, max(-reach, problem.log_floor - trial.log_rho))
        u, s = bound_step(cost, escape, u_low, min(reach, _LOG_FARTHEST - trial.log_rho))
        expected = value_at(cost, u, s)
        if escape.value < 1.0 and cost.value - expected < 0.01 + 1e-3 * expected:
            break
        if iteration > 0 and expected > 3.0 * give_up_above and cost.value < 2.0 * expected:
            break
        fraction = min(1.0, 0.7 / abs(s))
        for _ in range(8):
            moved = trial_at(problem, branch, trial.log_rho + fraction * u, trial.log_ratio + fraction * s)
            if cost_of(moved) < math.inf:
                break
            fraction *= 0.5
        trial = moved
        if cost_of(trial) < cost_of(best):
            best = trial
    return best
