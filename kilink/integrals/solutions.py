"""From a point of the conic to an orbit, and from a method's orbits to its outcome."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.integrals.conic import radial_velocities
from kilink.integrals.laws import Pair
from kilink.integrals.results import Algebra, MethodResult, Outcome, RootSolution
from kilink.orbits.attributable import Sighting, state_at_range
from kilink.orbits.elements import elements_of, perihelion_of
from kilink.parameters.pairs import HILL_RADIUS_AU


@kernel
def describe_solution(
    second: Sighting, ranges: tuple[float, float], range_rates: tuple[float, float], solution: RootSolution
) -> None:
    state = state_at_range(second, ranges[1], range_rates[1])
    elements = elements_of(state)
    solution.rho1_au, solution.rho2_au = ranges
    solution.rho1_dot_au_day, solution.rho2_dot_au_day = range_rates
    solution.epoch_mjd_tdb, solution.chi4, solution.bound = state.t, math.nan, 0.0 < elements.a_au < math.inf
    solution.perihelion[0], solution.perihelion[1] = perihelion_of(state)
    for k in range(6):
        solution.elements[k] = elements[k]


@kernel
def fill_solution(pair: Pair, rho1: float, rho2: float, solution: RootSolution) -> bool:
    """Fill a SOLUTION record. False if ρ1 is not real and positive, or ρ2 is within the Hill sphere."""
    if not (rho1 > 0.0 and rho2 > HILL_RADIUS_AU):
        return False
    describe_solution(pair.second, (rho1, rho2), radial_velocities(pair, rho1, rho2), solution)
    return True


@inlined
def outcome_of(root_count: int, spurious_count: int, any_far: bool, solutions: np.ndarray) -> Outcome:
    """`any_far` says whether some root that is not spurious lies beyond the Hill sphere."""
    for k in range(len(solutions)):
        if solutions[k].bound:
            return Outcome.BOUND_ORBIT
    if len(solutions) > 0:
        return Outcome.UNBOUND_ONLY
    if root_count > spurious_count:
        return Outcome.NO_POSITIVE_RHO1 if any_far else Outcome.OBSERVER_ONLY
    return Outcome.SPURIOUS_ONLY if spurious_count > 0 else Outcome.NO_POSITIVE_ROOT


@inlined
def add_solution(pair: Pair, rho1: float, rho2: float, method: MethodResult) -> bool:
    """Append the root's solution, if it has one. True if the root lies beyond the Hill sphere."""
    method.solution_count += fill_solution(pair, rho1, rho2, method.solutions[method.solution_count])
    return rho2 > HILL_RADIUS_AU


@inlined
def conclude(method: MethodResult, any_far: bool) -> None:
    solutions = method.solutions[: method.solution_count]
    method.outcome = outcome_of(method.root_count, method.spurious_count, any_far, solutions).value


@inlined
def is_solved(result: Algebra) -> bool:
    """Whether the polynomials of an ALGEBRA record exist."""
    return result.p9.outcome < Outcome.DEGENERATE.value
