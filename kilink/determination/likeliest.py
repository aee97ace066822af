"""The likeliest orbit: the peak of likelihood × population × ρ⁵, a density in direction, rate, ln ρ and ρ̇."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.determination.slices import Body, Slice, Vantage, density_at, linearise_slice
from kilink.determination.walk import Valley
from kilink.fitting.arc_fit import take_step
from kilink.fitting.least_squares import eliminate, solve
from kilink.orbits.integrator import put_state
from kilink.orbits.vectors import norm, vector_at

_PROBE, _STRIDE = 1e-3, 0.1  # shares of the range and of the circular speed
_MOST_STEPS = 25


@inlined
def _linear_chi2(own: Slice, state: np.ndarray) -> float:
    """Above the slice's own."""
    total = 0.0
    for i in range(6):
        row = own.normal[i, 6] + 0.5 * own.normal[i, i] * (state[i] - own.state[i])
        for j in range(i + 1, 6):
            row += own.normal[i, j] * (state[j] - own.state[j])
        total += 2.0 * row * (state[i] - own.state[i])
    return total / own.variance


@inlined
def _best_draw(vantage: Vantage, valley: Valley, draws: np.ndarray) -> int:
    best, highest = 0, -math.inf
    for k in range(len(draws)):
        draw, own = draws[k], valley.slices[draws[k].slice]
        prior = draw.density * norm(vector_at(draw.state) - vantage.observer_au) ** 5
        height = own.log_likelihood - 0.5 * _linear_chi2(own, draw.state) + math.log(prior)
        if height > highest:
            best, highest = k, height
    return best


@inlined
def _scale(vantage: Vantage, own: Slice, axis: int) -> float:
    return norm(vector_at(own.state) - vantage.observer_au if axis < 3 else vector_at(own.circular_au_day))


@kernel
def _rarity(vantage: Vantage, own: Slice, probe: np.ndarray, i: int, j: int, way: float) -> float:
    """−ln of the prior, a small step along axes i and j from the slice's state. Axis −1 is no step."""
    for k in range(6):
        probe[k] = own.state[k] + way * _PROBE * _scale(vantage, own, k) * (int(k == i) + int(k == j))
    r, v = vector_at(probe), vector_at(probe, 3)
    return -math.log(density_at(vantage, own.magnitude, r, v)[0] * norm(r - vantage.observer_au) ** 5)


@kernel
def _add_prior(vantage: Vantage, own: Slice, probe: np.ndarray, ahead: np.ndarray) -> None:
    """The slice's normal equations become those of the whole cost, by finite differences."""
    here = _rarity(vantage, own, probe, -1, -1, 0.0)
    for i in range(6):
        ahead[i], behind = _rarity(vantage, own, probe, i, -1, 1.0), _rarity(vantage, own, probe, i, -1, -1.0)
        step = _PROBE * _scale(vantage, own, i)
        own.normal[i, 6] = own.normal[i, 6] / own.variance + 0.5 * (ahead[i] - behind) / step
        own.normal[i, i] = own.normal[i, i] / own.variance + (ahead[i] + behind - 2.0 * here) / step**2
        for j in range(i):
            bend = _rarity(vantage, own, probe, i, j, 1.0) - ahead[i] - ahead[j] + here
            own.normal[j, i] = own.normal[j, i] / own.variance + bend / (
                step * _PROBE * _scale(vantage, own, j)
            )
    own.normal[6, 6] = own.normal[6, 6] / own.variance + 2.0 * here


@inlined
def _damped_step(body: Body, vantage: Vantage, own: Slice, damping: float) -> float:
    """Levenberg's. Gives the cost that it promises, which is NaN if it needs more damping."""
    work = body.fitter.scratch[0]
    for i in range(7):
        for j in range(i, 7):
            work.normal[i, j] = own.normal[i, j]
    for i in range(6):
        work.normal[i, i] += damping / (_STRIDE * _scale(vantage, own, i)) ** 2
    log_sharpness = eliminate(work.normal, 6)
    solve(work.normal, body.arc.orbit.offsets, work.step)
    return work.normal[6, 6] + 0.0 * log_sharpness


@kernel
def find_likeliest(body: Body, vantage: Vantage, valley: Valley, draws: np.ndarray, perturbed: bool) -> None:
    """Newton's method from the best draw. It leaves the arc, the solution and the residuals at the peak."""
    start, own, best = draws[_best_draw(vantage, valley, draws)], valley.spare, valley.forecast.mean
    work, orbit = body.fitter.scratch[0], body.arc.orbit
    valley.spare = valley.slices[start.slice]
    put_state(vector_at(start.state), vector_at(start.state, 3), own.state)
    put_state(vector_at(start.state), vector_at(start.state, 3), best)
    own.perturbed, damping, least = own.perturbed or perturbed, 1.0, math.inf
    for _ in range(_MOST_STEPS):
        linearise_slice(body, vantage, own)
        _add_prior(vantage, own, work.equations[0], work.equations[1])
        cost, promised = own.normal[6, 6], _damped_step(body, vantage, own, damping)
        while math.isnan(promised) and damping < 1e6:
            damping *= 4.0
            promised = _damped_step(body, vantage, own, damping)
        damping *= 0.3 if promised < least else 10.0
        if cost < least:
            least = cost
            put_state(vector_at(own.state), vector_at(own.state, 3), best)
        if not cost - promised > 1e-4:
            break
        take_step(orbit, work.step)
        put_state(vector_at(orbit.state), vector_at(orbit.state, 3), own.state)
    put_state(vector_at(best), vector_at(best, 3), own.state)
    linearise_slice(body, vantage, own)
