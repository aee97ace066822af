"""Systematic ranging (Farnocchia, Chesley and Micheli 2015), as a sum of Gaussians.

The orbits that fit a short arc lie in a long, curved valley. Windows in ln ρ that add up to one cut it
into slices, in each of which the fit of the observations is linear. Broad Gaussians in velocity close what
the observations leave open. Orbits drawn from the result are weighted by the population over those Gaussians.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.population import implied_size, phase_space_density
from kilink.fitting.arc_fit import add_term, planets_shift_rad, take_step
from kilink.fitting.arcs import Arc, Fitter
from kilink.fitting.least_squares import eliminate, solve
from kilink.fitting.observation_fit import FitResults, FitScratch, Observed, linearise
from kilink.orbits.appearance import dimming
from kilink.orbits.attributable import State
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.forces import GM_EARTH_AU3_DAY2
from kilink.orbits.integrator import put_state
from kilink.orbits.vectors import Vector, cross, dot, norm, store, unit, vector_at
from kilink.parameters.evidence import TAIL_DOF
from kilink.parameters.links import PLANETS_NEEDED_RAD, UNBOUND_SPEED_AU_DAY
from kilink.parameters.orbits import SPEED_SPREADS

PROPOSALS = len(SPEED_SPREADS) + 1  # the last is for unbound bodies
ANY_BOUND = len(SPEED_SPREADS) - 1
# A slice's likelihood, times its window, times one Gaussian in velocity.
PROPOSAL = np.dtype(
    [("mean", "f8", 6), ("offsets", "f8", (6, 6)), ("log_integral", "f8"), ("log_mass", "f8")]
)
Proposal: TypeAlias = Record
SLICE = np.dtype(
    [
        ("state", "f8", 6),  # about which it is linear
        ("normal", "f8", (7, 7)),  # of the observations alone
        ("variance", "f8"),  # of their errors, over the assumed one
        ("log_likelihood", "f8"),
        ("cost", "f8"),  # χ², with the window and the prior
        ("log_mass", "f8"),
        ("magnitude", "f8"),  # apparent, brought to the epoch; NaN without photometry
        ("circular_au_day", "f8", 3),
        ("perturbed", "i8"),
        ("proposals", PROPOSAL, (PROPOSALS,)),
    ]
)
Slice: TypeAlias = Record
DRAW = np.dtype(
    [("state", "f8", 6), ("free_state", "f8", 6), ("slice", "i8")]
    + [(name, "f8") for name in ("absolute_magnitude", "density", "weight")]
)
_ZERO = Vector(0.0, 0.0, 0.0)
_AXES = (Vector(1.0, 0.0, 0.0), Vector(0.0, 1.0, 0.0), Vector(0.0, 0.0, 1.0))


class Vantage(NamedTuple):
    """The tracklet at which ranges are measured, and which gives the epoch."""

    observer_au: Vector
    earth: State
    reach_days: float  # to the farthest observation
    measurements: int  # two for each observation in use


class Body(NamedTuple):
    """One arc, and what a fit of its observations needs."""

    fitter: Fitter
    arc: Arc
    seen: Observed
    work: FitScratch
    out: FitResults


@inlined
def free_velocity(vantage: Vantage, r: Vector, v: Vector) -> Vector:
    """Before the Earth sped the body up. By Liouville's theorem, the density was the same there."""
    relative = v - vantage.earth.v
    share = 1.0 - 2.0 * GM_EARTH_AU3_DAY2 / (norm(r - vantage.earth.r) * dot(relative, relative))
    return vantage.earth.v + math.sqrt(max(0.0, share)) * relative


@shared_kernel
def density_at(vantage: Vantage, magnitude: float, r: Vector, v: Vector) -> tuple[float, float]:
    """The population's, at the H that the place implies; and that H."""
    absolute_magnitude = implied_size(magnitude, r, r - vantage.observer_au)
    return phase_space_density(r, free_velocity(vantage, r, v), absolute_magnitude), absolute_magnitude


@kernel
def linearise_slice(body: Body, vantage: Vantage, own: Slice) -> None:
    orbit, solution, r = body.arc.orbit, body.out.solutions[0], vector_at(own.state)
    put_state(r, vector_at(own.state, 3), orbit.state)
    orbit.perturbed, orbit.nearest_au = own.perturbed, norm(r - vantage.observer_au)
    linearise(body.fitter, body.arc, body.seen, body.work, solution, body.out)
    for i in range(7):
        for j in range(i, 7):
            own.normal[i, j] = body.work.normal[i if i < 6 else 9, j if j < 6 else 9]
    own.magnitude = solution.absolute_magnitude + dimming(r, r - vantage.observer_au)
    store(math.sqrt(GM / norm(r)) * unit(cross(ECLIPTIC_POLE, r)), own.circular_au_day)


@inlined
def _speed_prior(own: Slice, k: int) -> tuple[Vector, float]:
    """The centre and σ of a proposal's Gaussian in velocity."""
    if k == PROPOSALS - 1:
        return _ZERO, UNBOUND_SPEED_AU_DAY
    circular = vector_at(own.circular_au_day)
    return circular, SPEED_SPREADS[k] * norm(circular)


@shared_kernel
def propose(
    scratch: np.ndarray, observer_au: Vector, own: Slice, window: tuple[float, float], k: int, out: Proposal
) -> tuple[float, float]:
    """The least squares in a window, which is a ln ρ and its σ. Gives the cost before the step and after."""
    work, (log_rho, width), (centre, sigma) = scratch[0], window, _speed_prior(own, k)
    normal, row, sight = work.normal, work.equations[0], vector_at(own.state) - observer_au
    for i in range(7):
        for j in range(i, 7):
            normal[i, j] = own.normal[i, j] / own.variance
    add_term(
        sight / (width * dot(sight, sight)), _ZERO, (math.log(norm(sight)) - log_rho) / width, row, normal
    )
    for axis in _AXES:
        add_term(_ZERO, axis / sigma, dot(axis, vector_at(own.state, 3) - centre) / sigma, row, normal)
    before, log_sharpness = normal[6, 6], eliminate(normal, 6)
    solve(normal, out.offsets, work.step)
    for j in range(6):
        out.mean[j] = own.state[j] + work.step[j]
    rise = normal[6, 6] - own.normal[6, 6] / own.variance
    out.log_integral = own.log_likelihood - 0.5 * rise - log_sharpness - 3.0 * math.log(sigma)
    return before, normal[6, 6] + 0.0 * log_sharpness


@shared_kernel
def settle(
    body: Body, vantage: Vantage, own: Slice, window: tuple[float, float], hopeless_cost: float
) -> None:
    """Gauss-Newton from the slice's state. Its cost is infinite if that fails."""
    scratch, proposal = body.fitter.scratch, own.proposals[ANY_BOUND]
    own.perturbed = planets_shift_rad(vantage.reach_days, math.exp(window[0])) > PLANETS_NEEDED_RAD
    own.variance, own.cost = 1.0, math.inf
    for steps in range(16):
        linearise_slice(body, vantage, own)
        before, after = propose(scratch, vantage.observer_au, own, window, ANY_BOUND, proposal)
        if before - after < (0.5 if steps < 8 else 5.0) + 1e-3 * after:
            own.cost = after
            return
        if not after < (hopeless_cost + 1e-3 * before if steps else math.inf):
            return
        take_step(body.arc.orbit, scratch[0].step)
        put_state(vector_at(body.arc.orbit.state), vector_at(body.arc.orbit.state, 3), own.state)


@inlined
def weigh_misfit(vantage: Vantage, own: Slice) -> None:
    """A χ² above the expected one has Student's tail: the errors may all be larger than assumed."""
    fitted = min(5, vantage.measurements)  # the window has fixed the sixth
    chi2, dof = own.normal[6, 6], vantage.measurements - fitted
    own.variance = max(1.0, (TAIL_DOF + chi2) / (TAIL_DOF + dof))
    own.log_likelihood = -0.5 * (min(chi2, dof) + (TAIL_DOF + dof + fitted) * math.log(own.variance))


@shared_kernel
def draw_orbits(
    vantage: Vantage, own: Slice, k: int, normals: np.ndarray, first: int, draws: np.ndarray
) -> float:
    """From one proposal. Gives the mean weight: the population over the sum of all the velocity Gaussians."""
    proposal, total = own.proposals[k], 0.0
    for number in range(len(draws)):
        draw, normal = draws[number], normals[(first + number) % len(normals)]
        r, v, proposed = vector_at(proposal.mean), vector_at(proposal.mean, 3), 0.0
        for j in range(6):
            r += normal[j] * vector_at(proposal.offsets[j])
            v += normal[j] * vector_at(proposal.offsets[j], 3)
        for j in range(PROPOSALS):
            centre, sigma = _speed_prior(own, j)
            proposed += math.exp(-0.5 * dot(v - centre, v - centre) / sigma**2) / sigma**3
        put_state(r, v, draw.state)
        put_state(r, free_velocity(vantage, r, v), draw.free_state)
        draw.density, draw.absolute_magnitude = density_at(vantage, own.magnitude, r, v)
        draw.weight = draw.density / proposed if proposed > 1e-30 else 0.0
        total += draw.weight
    return total / len(draws)
