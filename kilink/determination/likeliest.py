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
from kilink.parameters.orbits import PEAK_WIDTH, PEAKS_TRIED

_PROBE, _STRIDE = 1e-3, 0.1  # shares of the range and of the circular speed
_MOST_STEPS = 25


@inlined
def _copy(state: np.ndarray, target: np.ndarray) -> None:
    put_state(vector_at(state), vector_at(state, 3), target)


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
    """−1 if all have been struck out."""
    best, highest = -1, -math.inf
    for k in range(len(draws)):
        draw, own = draws[k], valley.slices[draws[k].slice]
        if draw.density > 0.0:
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
def _strike_out_near(vantage: Vantage, own: Slice, state: np.ndarray, draws: np.ndarray) -> None:
    for draw in draws:
        place, motion = (
            norm(vector_at(draw.state) - vector_at(state)) / _scale(vantage, own, 0),
            norm(vector_at(draw.state, 3) - vector_at(state, 3)) / _scale(vantage, own, 3),
        )
        draw.density = 0.0 if place * place + motion * motion < PEAK_WIDTH**2 else draw.density


@inlined
def _climb(body: Body, vantage: Vantage, own: Slice, best: np.ndarray) -> float:
    """Newton's method, from the slice's state to the `best`. Gives the ln of the density there."""
    work, orbit, damping, least = body.fitter.scratch[0], body.arc.orbit, 1.0, math.inf
    offset = own.log_likelihood + 0.5 * own.normal[6, 6] / own.variance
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
            _copy(own.state, best)
        if not cost - promised > 1e-4:
            break
        take_step(orbit, work.step)
        _copy(orbit.state, own.state)
    return offset - 0.5 * least


@kernel
def find_likeliest(body: Body, vantage: Vantage, valley: Valley, draws: np.ndarray, perturbed: bool) -> None:
    """From the best draws, which it spoils. It leaves the arc, the solution and the residuals at the peak.

    One or two tracklets span several of the population's peaks.
    """
    own, peak, found, highest = valley.spare, valley.seeds[0], valley.forecast.mean, -math.inf
    peak.state[0] = math.nan
    for _ in range(PEAKS_TRIED if body.arc.size <= 2 else 1):
        k = _best_draw(vantage, valley, draws)
        if k < 0:
            break
        valley.spare = valley.slices[draws[k].slice]
        own.perturbed = own.perturbed or perturbed
        _copy(draws[k].state, own.state)
        height = _climb(body, vantage, own, found)
        if height > highest:
            _copy(found, own.state)
            valley.seeds[0], highest = own, height
        _strike_out_near(vantage, own, found, draws)
        _strike_out_near(vantage, own, draws[k].state, draws)
    linearise_slice(body, vantage, peak)
