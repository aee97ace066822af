"""Walks the valley of a short arc from several seeds, slice by slice, and draws orbits from all of it."""

import math
from functools import cache
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.determination.slices import (
    ANY_BOUND,
    DRAW,
    PROPOSAL,
    PROPOSALS,
    SLICE,
    Body,
    Slice,
    Vantage,
    draw_orbits,
    propose,
    settle,
    weigh_misfit,
)
from kilink.orbits.attributable import Observation, State
from kilink.orbits.forces import GM_EARTH_AU3_DAY2
from kilink.orbits.integrator import put_state
from kilink.orbits.kepler import propagate
from kilink.orbits.lambert import SHORT_WAY, lambert
from kilink.orbits.vectors import dot, norm, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.orbits import (
    DRAWS_A_PROPOSAL,
    EFFECTIVE_DRAWS,
    HOPELESS_CHI2,
    LEAST_DRAWS,
    LIGHTEST_SLICE,
    MOST_DRAWS,
    NEAREST_RANGE_AU,
    PILOT_DRAWS,
    SEED_LOG_RANGE,
    SEED_RANGES_AU,
    SLICE_LOG_RANGE,
)
from kilink.parameters.pairs import FARTHEST_AU

_SLICES = int(math.log(FARTHEST_AU / NEAREST_RANGE_AU) / SLICE_LOG_RANGE) + 1
_SEEDS, _LOG_LIGHTEST = len(SEED_RANGES_AU) + 1, math.log(LIGHTEST_SLICE)
VALLEY = np.dtype(
    [
        ("slices", SLICE, (_SLICES,)),
        ("seeds", SLICE, (_SEEDS,)),  # the first is the caller's
        ("spare", SLICE),
        ("forecast", PROPOSAL),
        ("log_heaviest", "f8"),
    ]
)
Valley: TypeAlias = Record


def new_draws() -> np.ndarray:
    return np.zeros(MOST_DRAWS + PROPOSALS * _SLICES, DRAW)


@cache
def even_normals() -> np.ndarray:
    """Rows of eight normal deviates, of which any run covers their space evenly: a Kronecker sequence."""
    shares = (0.5 + np.outer(np.arange(1, 2 * MOST_DRAWS), np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]))) % 1.0
    radii, angles = np.sqrt(-2.0 * np.log(shares[:, :4])), 2.0 * np.pi * shares[:, 4:]
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=2).reshape(-1, 8)


@inlined
def _window(number: int) -> tuple[float, float]:
    """Gaussians two σ apart add up to a constant, within 1.5 %."""
    return math.log(NEAREST_RANGE_AU) + number * SLICE_LOG_RANGE, 0.5 * SLICE_LOG_RANGE


@inlined
def _log_range(vantage: Vantage, own: Slice) -> float:
    return math.log(norm(vector_at(own.state) - vantage.observer_au))


@inlined
def _first_normal(number: int, k: int) -> int:
    return 97 * (PROPOSALS * number + k)


@kernel
def _weigh_slice(
    body: Body, vantage: Vantage, own: Slice, number: int, normals: np.ndarray, draws: np.ndarray
) -> None:
    """Roughly, from a few draws."""
    weigh_misfit(vantage, own)
    largest, total = -math.inf, 0.0
    for k in range(PROPOSALS):
        propose(body.fitter.scratch, vantage.observer_au, own, _window(number), k, own.proposals[k])
        largest = max(largest, own.proposals[k].log_integral)
    for k in range(PROPOSALS):
        proposal = own.proposals[k]
        proposal.log_mass = -math.inf
        if proposal.log_integral > largest + _LOG_LIGHTEST:
            weight = draw_orbits(vantage, own, k, normals, _first_normal(number, k), draws[:PILOT_DRAWS])
            proposal.log_mass = proposal.log_integral + math.log(weight)
            total += math.exp(proposal.log_mass - largest)
    own.log_mass = largest + math.log(total)


@shared_kernel
def _extend(
    body: Body,
    vantage: Vantage,
    valley: Valley,
    start: Slice,
    number: int,
    normals: np.ndarray,
    draws: np.ndarray,
) -> bool:
    """Fit a slice from a neighbour's orbit. False if it fails, or the slice has as good an orbit already."""
    if not 0 <= number < _SLICES:
        return False
    own, forecast, known = valley.spare, valley.forecast, valley.slices[number].cost
    cost = propose(body.fitter.scratch, vantage.observer_au, start, _window(number), ANY_BOUND, forecast)[1]
    if not cost * start.variance < known - 4.0:
        return False
    put_state(vector_at(forecast.mean), vector_at(forecast.mean, 3), own.state)
    settle(body, vantage, own, _window(number), math.inf)
    if not own.cost < known - 4.0:
        return False
    _weigh_slice(body, vantage, own, number, normals, draws)
    if not own.log_mass > valley.slices[number].log_mass:
        return False
    valley.slices[number], valley.log_heaviest = own, max(valley.log_heaviest, own.log_mass)
    return True


@inlined
def _walk(
    body: Body, vantage: Vantage, valley: Valley, seed: Slice, normals: np.ndarray, draws: np.ndarray
) -> None:
    """Both ways, until the slices are light and getting lighter."""
    slices, first = valley.slices, round((_log_range(vantage, seed) - _window(0)[0]) / SLICE_LOG_RANGE)
    if not _extend(body, vantage, valley, seed, first, normals, draws):
        return
    for way in (1, -1):
        last = first
        while _extend(body, vantage, valley, slices[last], last + way, normals, draws):
            last += way
            if slices[last].log_mass < min(valley.log_heaviest + _LOG_LIGHTEST, slices[last - way].log_mass):
                break


@kernel
def _plant(vantage: Vantage, first: Observation, last: Observation, rho: float, seed: Slice) -> bool:
    """An orbit through two observations at one range. False if it would circle the Earth between them."""
    r1 = vector_at(first.observer_au) + rho * vector_at(first.direction)
    r2 = vector_at(last.observer_au) + rho * vector_at(last.direction)
    v1 = lambert(r1, r2, last.mjd_tdb - first.mjd_tdb, SHORT_WAY)[0]
    state = propagate(State(first.mjd_tdb, r1, v1), vantage.earth.t)
    put_state(state.r, state.v, seed.state)
    relative = state.v - vantage.earth.v
    return vantage.reach_days < SAME_NIGHT_DAYS or rho * dot(relative, relative) > 2.0 * GM_EARTH_AU3_DAY2


@inlined
def _find_slices(
    body: Body, vantage: Vantage, ends: np.ndarray, valley: Valley, normals: np.ndarray, draws: np.ndarray
) -> None:
    valley.log_heaviest, hopeless = -math.inf, math.inf
    for own in valley.slices:
        own.cost, own.log_mass = math.inf, -math.inf
    for k in range(_SEEDS):
        seed = valley.seeds[k]
        seed.cost = math.inf
        if k == 0 or _plant(vantage, ends[0], ends[1], SEED_RANGES_AU[k - 1], seed):
            settle(body, vantage, seed, (_log_range(vantage, seed), SEED_LOG_RANGE), hopeless)
            hopeless = min(hopeless, 2.0 * seed.cost + HOPELESS_CHI2)
    for seed in valley.seeds:
        if seed.cost < hopeless:
            _walk(body, vantage, valley, seed, normals, draws)


@inlined
def _mass(valley: Valley, own: Slice, k: int) -> float:
    """Of a proposal, over that of the heaviest slice. 0 if it does not count."""
    if not own.log_mass > valley.log_heaviest + _LOG_LIGHTEST:
        return 0.0
    return math.exp(own.proposals[k].log_mass - valley.log_heaviest)


@kernel
def _draw_all(
    vantage: Vantage, valley: Valley, least: float, normals: np.ndarray, draws: np.ndarray
) -> tuple[int, float]:
    """Half go by the proposals' masses, and half by their roots, which favours the tails.

    Gives their number, and that of the equal draws that they are worth. Each mass becomes what its
    weights would have if they all had their rms, so that uneven proposals get more next time.
    """
    masses, roots, filled, total, squares = 0.0, 0.0, 0, 0.0, 0.0
    for own in valley.slices:
        for k in range(PROPOSALS):
            masses, roots = masses + _mass(valley, own, k), roots + math.sqrt(_mass(valley, own, k))
    wanted = min(MOST_DRAWS, max(least, DRAWS_A_PROPOSAL * roots * roots / masses))
    for number in range(_SLICES):
        own = valley.slices[number]
        for k in range(PROPOSALS):
            mass, proposal, own_squares = _mass(valley, own, k), own.proposals[k], 0.0
            if mass > 0.0:
                count = math.ceil(0.5 * wanted * (mass / masses + math.sqrt(mass) / roots))
                fresh = draws[filled : filled + count]
                draw_orbits(vantage, own, k, normals, _first_normal(number, k) + PILOT_DRAWS, fresh)
                scale = math.exp(proposal.log_integral - valley.log_heaviest) / count
                for draw in fresh:
                    draw.slice, draw.weight = number, scale * draw.weight
                    total, own_squares = total + draw.weight, own_squares + draw.weight**2
                filled, squares = filled + count, squares + own_squares
                proposal.log_mass = valley.log_heaviest + math.log(max(mass, math.sqrt(count * own_squares)))
    return filled, total * total / squares


@kernel
def walk_valley(
    body: Body, vantage: Vantage, ends: np.ndarray, valley: Valley, normals: np.ndarray, draws: np.ndarray
) -> int:
    """Gives the number of weighted draws, in order of range. `ends` are the first and last observation."""
    _find_slices(body, vantage, ends, valley, normals, draws)
    count, worth = _draw_all(vantage, valley, LEAST_DRAWS, normals, draws)
    if worth < EFFECTIVE_DRAWS:
        return _draw_all(vantage, valley, 1.5 * count * EFFECTIVE_DRAWS / worth, normals, draws)[0]
    return count
