"""Gauss-Newton descent over a pair's two ranges, held under the zone's top speed."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.compiling.lanes import in_four_lanes, on_stack
from kilink.fitting.pair_model import PairProblem, Trial, state_on, transfer_at, trial_at, trial_of
from kilink.orbits.lambert import Branch, short_lambert
from kilink.orbits.vectors import Vector, dot, lane_vector, set_lane
from kilink.parameters.pairs import FARTHEST_AU, TIGHTEST_ESCAPE

_LOG_FARTHEST = math.log(FARTHEST_AU)
PROBE = 1e-7
# A trial and its two probes, a lane each: the three misfits, both velocities and both ranges.
_PROBES = np.dtype([("vectors", "f8", (5, 3, 4)), ("rho1", "f8", 4), ("rho2", "f8", 4)], align=True)
_new_probes = on_stack(_PROBES)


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


@in_four_lanes
def _probe_short(lane: int, problem: PairProblem, u: float, s: float, probes: Record) -> bool:
    log_rho, log_ratio = u + PROBE * (lane == 1), s + PROBE * (lane == 2)
    rho1, rho2 = math.exp(log_rho), math.exp(log_rho + log_ratio)
    v1, v2, is_solved = short_lambert(*transfer_at(problem, rho1, rho2))
    state1, state2 = state_on(problem.first, rho1, v1), state_on(problem.second, rho2, v2)
    trial = trial_of(problem, log_rho, log_ratio, (rho1, rho2), state1, state2)
    for k, vector in enumerate((trial.misfit1, trial.misfit2, trial.escape, v1, v2)):
        set_lane(probes.vectors[k], lane, vector)
    probes.rho1[lane], probes.rho2[lane] = rho1, rho2
    return is_solved


@inlined
def _probe_in(problem: PairProblem, u: float, s: float, probes: Record, lane: int) -> Trial:
    vectors = probes.vectors
    return Trial(
        u,
        s,
        lane_vector(vectors[0], lane),
        lane_vector(vectors[1], lane),
        lane_vector(vectors[2], lane),
        state_on(problem.first, probes.rho1[lane], lane_vector(vectors[3], lane)),
        state_on(problem.second, probes.rho2[lane], lane_vector(vectors[4], lane)),
    )


@shared_kernel
def shape_at(problem: PairProblem, branch: Branch, u: float, s: float) -> tuple[Trial, Quadratic, Quadratic]:
    """The trial at ln ρ1 = u and ln(ρ2/ρ1) = s, and what `shape_between` gives around it."""
    probes = _new_probes()
    if branch.sense == 0 and _probe_short(0b111, problem, u, s, probes) == 0b111:
        trial = _probe_in(problem, u, s, probes, 0)
        at_u, at_s = _probe_in(problem, u, s, probes, 1), _probe_in(problem, u, s, probes, 2)
    else:
        trial = trial_at(problem, branch, u, s)
        at_u, at_s = trial_at(problem, branch, u + PROBE, s), trial_at(problem, branch, u, s + PROBE)
    cost, escape = shape_between(trial, at_u, at_s)
    return trial, cost, escape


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


@inlined
def is_done(cost: Quadratic, escape: Quadratic, expected: float, give_up_above: float) -> bool:
    """The next step is `expected` to gain nearly nothing, or too little ever to reach the limit."""
    if escape.value < 1.0 and cost.value - expected < 0.01 + 1e-3 * expected:
        return True
    return expected > 3.0 * give_up_above and cost.value < 2.0 * expected


@kernel
def descend(problem: PairProblem, branch: Branch, u: float, s: float, give_up_above: float) -> Trial:
    """The best trial met from ln ρ1 = u and ln(ρ2/ρ1) = s.

    Steps may go uphill, which is what crosses a curved valley quickly.
    """
    trial, cost, escape = shape_at(problem, branch, u, s)
    best, reach, previous_cost = trial, 0.6, math.inf
    for iteration in range(30):
        if not cost.ss > 0.0:
            break
        if iteration > 0 and cost.value > 0.9 * previous_cost:
            reach *= 0.5
        previous_cost = cost.value
        u_low = min(0.0, max(-reach, problem.log_floor - trial.log_rho))
        u, s = bound_step(cost, escape, u_low, min(reach, _LOG_FARTHEST - trial.log_rho))
        if is_done(cost, escape, value_at(cost, u, s), give_up_above if iteration > 0 else math.inf):
            break
        fraction = min(1.0, 0.7 / abs(s))
        for _ in range(8):
            moved, cost, escape = shape_at(
                problem, branch, trial.log_rho + fraction * u, trial.log_ratio + fraction * s
            )
            if cost_of(moved) < math.inf:
                break
            fraction *= 0.5
        trial = moved
        if cost_of(trial) < cost_of(best):
            best = trial
    return best
