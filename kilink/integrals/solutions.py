"""From a point of the conic to an orbit, and from a method's orbits to its outcome."""

import math
from typing import Any

import numpy as np

from kilink.compiling import inlined, kernel
from kilink.integrals.conic import radial_velocities
from kilink.integrals.laws import Pair
from kilink.integrals.results import Outcome
from kilink.orbits.attributable import state_at_range
from kilink.orbits.constants import LIGHT_SPEED_AU_DAY
from kilink.orbits.elements import elements_of


@kernel
def fill_solution(pair: Pair, rho1: float, rho2: float, solution: Any) -> bool:
    """Fill a SOLUTION record. False if there is no orbit: ρ1 is not real and positive, or light is outrun."""
    rho1_dot, rho2_dot = radial_velocities(pair, rho1, rho2)
    if not (rho1 > 0.0 and abs(rho1_dot) < LIGHT_SPEED_AU_DAY and abs(rho2_dot) < LIGHT_SPEED_AU_DAY):
        return False
    state = state_at_range(pair.second, rho2, rho2_dot)
    elements = elements_of(state)
    solution.rho1_au, solution.rho2_au = rho1, rho2
    solution.rho1_dot_au_day, solution.rho2_dot_au_day = rho1_dot, rho2_dot
    solution.epoch_mjd_tdb, solution.chi4, solution.bound = state.t, math.nan, elements.a_au > 0.0
    for k in range(6):
        solution.elements[k] = elements[k]
    return True


@inlined
def outcome_of(root_count: int, spurious_count: int, solutions: np.ndarray) -> Outcome:
    for k in range(len(solutions)):
        if solutions[k].bound:
            return Outcome.BOUND_ORBIT
    if len(solutions) > 0:
        return Outcome.UNBOUND_ONLY
    if root_count > spurious_count:
        return Outcome.NO_POSITIVE_RHO1
    return Outcome.SPURIOUS_ONLY if spurious_count > 0 else Outcome.NO_POSITIVE_ROOT
