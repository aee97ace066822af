"""The likeliest orbit of a pair: the peak of its likelihood times the population."""

import math

from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.population import implied_size, phase_space_density
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, is_admissible, trial_at
from kilink.orbits.lambert import Branch
from kilink.orbits.vectors import Vector
from kilink.parameters.pairs import FARTHEST_AU

_MOST_STEPS, _LEVEL = 40, 0.02  # the climb ends when its three points are this level, in ln height


@inlined
def size_at(problem: PairProblem, trial: Trial) -> float:
    """The H that the first tracklet and the first range imply."""
    return implied_size(problem.magnitude, trial.state1.r, trial.state1.r - problem.first.q)


@inlined
def height_of(trial: Trial, absolute_magnitude: float) -> float:
    """The posterior density in the first attributable, ln ρ1 and its range rate, but for a constant."""
    bodies = phase_space_density(trial.state1.r, trial.state1.v, absolute_magnitude)
    return bodies * math.exp(5.0 * trial.log_rho - 0.5 * chi2_of(trial))


@kernel
def _point(problem: PairProblem, branch: Branch, place: Vector) -> Vector:
    """x is ln ρ1 and y is ln(ρ2/ρ1). Sets z to the height there: 0 where no orbit is admissible."""
    trial = trial_at(problem, branch, place.x, place.y)
    if not (problem.log_floor <= place.x <= math.log(FARTHEST_AU) and is_admissible(problem, trial)):
        return Vector(place.x, place.y, 0.0)
    return Vector(place.x, place.y, height_of(trial, size_at(problem, trial)))


@inlined
def _highest_first(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    a, b = (b, a) if b.z > a.z else (a, b)
    b, c = (c, b) if c.z > b.z else (b, c)
    return (b, a, c) if b.z > a.z else (a, b, c)


@kernel
def climb_from(problem: PairProblem, branch: Branch, start: Vector, along: Vector, across: Vector) -> Vector:
    """Nelder and Mead's simplex, from a point and two steps. It needs no derivative at the zone's edge."""
    a, b, c = start, _point(problem, branch, start + along), _point(problem, branch, start + across)
    for step in range(_MOST_STEPS):
        a, b, c = _highest_first(a, b, c)
        if step > 3 and not c.z < (1.0 - _LEVEL) * a.z:
            break
        middle = 0.5 * (a + b)
        mirrored = _point(problem, branch, 2.0 * middle - c)
        if mirrored.z > a.z:
            farther = _point(problem, branch, 2.0 * mirrored - middle)
            c = farther if farther.z > mirrored.z else mirrored
        elif mirrored.z > b.z:
            c = mirrored
        else:
            inner = _point(problem, branch, 0.5 * (middle + (mirrored if mirrored.z > c.z else c)))
            if inner.z > c.z:
                c = inner
            else:
                b, c = _point(problem, branch, middle), _point(problem, branch, 0.5 * (a + c))
    return _highest_first(a, b, c)[0]
