"""Where small bodies are, and how many of each size. docs/population.md describes the model.

It never decides whether an orbit fits: it weighs the orbits that do, against each other and coincidence.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import AU_KM, DAYS_PER_YEAR, SECONDS_PER_DAY, TWO_PI
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.admissible import ORDINARY, crossing_speed, top_speed, zone_of
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.parameters.evidence import (
    COMET_LAW,
    COMET_SPREAD_PER_AU,
    COMETS_A_YEAR_PER_AU,
    INTERSTELLAR_LAW,
    INTERSTELLAR_MEDIAN_KM_S,
    INTERSTELLAR_PER_AU3,
    UNFORESEEN_EXCESS,
    UNFORESEEN_LAW,
    UNFORESEEN_PER_AU3,
)
from kilink.parameters.pairs import FARTHEST_AU
from kilink.parameters.population import COMPONENTS, COUNTED_TO_H, SIZE_LAWS

_BRIGHTEST_H, _FAINTEST_H, _H_STEP = -8.0, 36.0, 0.125  # beyond these, numbers stay as they are
_FAR = 16.0  # a component counts for nothing where it has fallen by this many factors e
_LEAST_DENSITY = 1e-100  # where even the power laws underflow


def _per_magnitude(bends: tuple[float, ...], slopes: tuple[float, ...]) -> np.ndarray:
    """A law at each step of H, for one body brighter than COUNTED_TO_H."""
    h, edges = np.arange(_BRIGHTEST_H, _FAINTEST_H + 2.0 * _H_STEP, _H_STEP), np.array([-99, *bends, 99])
    numbers = 10.0 ** ((np.clip(h[:, None], edges[:-1], edges[1:]) - edges[:-1]) @ slopes)
    return numbers / (_H_STEP * (numbers[h <= COUNTED_TO_H].sum() - 0.5 * numbers[h == COUNTED_TO_H]))


def _chord(i_deg: float) -> float:
    """2 sin(i/2). Its square is 2 − 2 cos i, and sin i di is chord d(chord)."""
    return 2.0 * math.sin(math.radians(i_deg) / 2.0)


def _first_moment(centre: float, spread: float, end: float) -> float:
    """The integral of x exp(−(x − centre)² / 2 spread²) from 0 to `end`."""
    low, high = -centre / (math.sqrt(2.0) * spread), (end - centre) / (math.sqrt(2.0) * spread)
    even = centre * math.sqrt(0.5 * math.pi) * (math.erf(high) - math.erf(low))
    return spread * (even + spread * (math.exp(-low * low) - math.exp(-high * high)))


def _term(component: tuple[str, float, float, float, float, float, float, float, float]) -> list[float]:
    """d³r d³v is 4π³ (GM a)^1.5 e chord · d(ln q) de d(chord), by Delaunay's variables."""
    _, number, q_au, spread, shear, e, e_spread, i_deg, i_spread_deg = component
    chord, chord_spread = _chord(i_deg), math.radians(i_spread_deg)
    volume = (
        math.sqrt(TWO_PI) * spread * _first_moment(e, e_spread, 1.0) * _first_moment(chord, chord_spread, 2.0)
    )
    height = number / (4.0 * math.pi**3 * GM**1.5 * volume)
    sharpness = [0.5 / width**2 for width in (spread, e_spread, chord_spread)]
    return [height, shear, math.log(q_au) + shear * e, e, chord, *sharpness]


_LAWS = [*SIZE_LAWS.values(), COMET_LAW, UNFORESEEN_LAW, INTERSTELLAR_LAW]
_COMET_LAW, _UNFORESEEN_LAW, _INTERSTELLAR_LAW = range(len(SIZE_LAWS), len(_LAWS))
_SIZES = np.column_stack([_per_magnitude(*law) for law in _LAWS])
_TERMS = np.array([_term(component) for component in COMPONENTS])
_FAMILIES = np.array([list(SIZE_LAWS).index(component[0]) for component in COMPONENTS])

# d³r d³v is 4π² GM² dt dq d(1/a) near e = 1, and 1/a is spread as (1 + (1/a / spread)²)⁻².
_COMETS = COMETS_A_YEAR_PER_AU / DAYS_PER_YEAR / (2.0 * math.pi**3 * GM**2 * COMET_SPREAD_PER_AU)
# Spread evenly over the velocities under escape, at 1 au.
_UNFORESEEN = UNFORESEEN_PER_AU3 / (4.0 * math.pi / 3.0 * (2.0 * GM) ** 1.5)
# Interstellar: this height times (1 + (v∞ / median)²)⁻³, at infinity and so, by Liouville, everywhere.
_MEDIAN_AU_DAY = INTERSTELLAR_MEDIAN_KM_S * SECONDS_PER_DAY / AU_KM
_INTERSTELLAR = 4.0 * INTERSTELLAR_PER_AU3 / (math.pi**2 * _MEDIAN_AU_DAY**3)
# The integral of `attributable_density` over the sky and all rates, near enough.
ALL_DETECTIONS = sum(number * ((1.0 - e) / q_au) ** 4 for _, number, q_au, _, _, e, *_ in COMPONENTS)


@inlined
def _size_place(absolute_magnitude: float) -> float:
    """In rows of _SIZES."""
    if not absolute_magnitude > _BRIGHTEST_H:
        return 0.0
    return (min(absolute_magnitude, _FAINTEST_H) - _BRIGHTEST_H) / _H_STEP


@inlined
def _size_share(law: int, place: float) -> float:
    row = int(place)
    return _SIZES[row, law] + (place - row) * (_SIZES[row + 1, law] - _SIZES[row, law])


@inlined
def _isotropic_density(distance: float, inverse_a: float, place: float) -> float:
    """Long-period comets, the unforeseen, and interstellar bodies."""
    unbound = max(0.0, -inverse_a)
    comets = _COMETS / (1.0 + (inverse_a / COMET_SPREAD_PER_AU) ** 2) ** 2
    excess = 0.5 * unbound * distance / UNFORESEEN_EXCESS
    unforeseen = _UNFORESEEN * distance * math.sqrt(distance) / (1.0 + excess) ** 4
    # Their edge is blurred as the comets' is, so that the sum is continuous at e = 1.
    arrived = unbound / (unbound + COMET_SPREAD_PER_AU)
    interstellar = _INTERSTELLAR * arrived / (1.0 + GM * unbound / _MEDIAN_AU_DAY**2) ** 3
    return (
        comets * _size_share(_COMET_LAW, place)
        + unforeseen * _size_share(_UNFORESEEN_LAW, place)
        + interstellar * _size_share(_INTERSTELLAR_LAW, place)
    )


@inlined
def _mixture(log_q: float, e: float, chord: float, place: float) -> float:
    total = 0.0
    for k in range(len(_TERMS)):
        term = _TERMS[k]
        fall = term[5] * (log_q + term[1] * e - term[2]) ** 2
        fall += term[6] * (e - term[3]) ** 2 + term[7] * (chord - term[4]) ** 2
        if fall < _FAR:
            total += term[0] * _size_share(_FAMILIES[k], place) * math.exp(-fall)
    return total


@kernel
def phase_space_density(r: Vector, v: Vector, absolute_magnitude: float) -> float:
    """Bodies per au³, (au/day)³ and magnitude of H."""
    distance, momentum, place = norm(r), cross(r, v), _size_place(absolute_magnitude)
    inverse_a, semilatus = 2.0 / distance - dot(v, v) / GM, dot(momentum, momentum) / GM
    density = _isotropic_density(distance, inverse_a, place) + _LEAST_DENSITY
    if not (inverse_a > 0.0 and semilatus > 0.0):
        return density
    e = math.sqrt(max(0.0, 1.0 - semilatus * inverse_a))
    chord = math.sqrt(max(0.0, 2.0 - 2.0 * dot(momentum, ECLIPTIC_POLE) / norm(momentum)))
    mixture = _mixture(math.log(semilatus / (1.0 + e)), e, chord, place)
    return density + inverse_a * math.sqrt(inverse_a) * mixture


@inlined
def visibility(r: Vector, rho: float) -> float:
    return 1.0 / (dot(r, r) * rho * rho)


@inlined
def _interstellar_density(seen: Sighting, nearest_au: float) -> float:
    """The integral over the speed along the line of sight has a closed form."""
    rows, total, rho = 16, 0.0, nearest_au
    factor = (FARTHEST_AU / nearest_au) ** (1.0 / rows)
    for _ in range(rows):
        excess = max(0.0, crossing_speed(seen, rho) ** 2 - top_speed(seen, rho, ORDINARY) ** 2)
        width = 1.0 + excess / _MEDIAN_AU_DAY**2
        total += rho**5 * visibility(seen.q + rho * seen.e, rho) / (width * width * math.sqrt(width))
        rho *= factor
    return 0.375 * math.pi * _MEDIAN_AU_DAY * _INTERSTELLAR * 0.7 * math.log(factor) * total


@kernel
def attributable_density(attributable: Attributable) -> float:
    """Detections per steradian and (rad/day)² that the model expects at an attributable."""
    seen, (_, nearest, farthest) = sighting_of(attributable), zone_of(attributable, ORDINARY)
    rows, columns, total = 32, 12, _interstellar_density(seen, nearest)
    step = math.log(farthest / nearest) / rows
    for row in range(rows):
        rho = nearest * math.exp((row + 0.5) * step)
        escape, r = top_speed(seen, rho, ORDINARY), seen.q + rho * seen.e
        reach = math.sqrt(max(0.05 * escape**2, escape**2 - crossing_speed(seen, rho) ** 2))
        crossing = seen.q_dot - dot(seen.q_dot, seen.e) * seen.e + rho * seen.e_dot
        cell = rho**5 * step * 2.0 * reach / columns * visibility(r, rho)
        for column in range(columns):
            along = reach * ((2.0 * column + 1.0) / columns - 1.0)
            total += cell * phase_space_density(r, crossing + along * seen.e, COUNTED_TO_H)
    return max(total, 1e-3)
