"""Where small bodies are, and how many of each size. docs/population.md describes the model.

It never decides whether an orbit fits: it weighs the orbits that do, against each other and coincidence.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import inlined, kernel, summing_kernel
from kilink.constants import DAYS_PER_YEAR, TWO_PI
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.appearance import dimming
from kilink.orbits.elements import ECLIPTIC_POLE, inverse_axis
from kilink.orbits.vectors import Vector, cross, dot, lane_vector, norm, single
from kilink.parameters.evidence import (
    COMET_BINDING_PER_AU,
    COMET_LAW,
    COMET_SPREAD_PER_AU,
    COMETS_A_YEAR_PER_AU,
    INTERSTELLAR_LAW,
    INTERSTELLAR_MEDIAN_AU_DAY,
    INTERSTELLAR_PER_AU3,
    UNFORESEEN_EXCESS,
    UNFORESEEN_LAW,
    UNFORESEEN_PER_AU3,
    USUAL_MAGNITUDE,
)
from kilink.parameters.population import COMPONENTS, COUNTED_TO_H, SIZE_LAWS

_BRIGHTEST_H, _FAINTEST_H, _H_STEP = -8.0, 36.0, 0.125  # beyond these, numbers stay as they are
_MAGNITUDES = np.arange(_BRIGHTEST_H, _FAINTEST_H + 2.0 * _H_STEP, _H_STEP)
_USUAL_PHASE_DIMMING = 0.6
_LEAST_DENSITY = 1e-100  # where even the power laws underflow

_Component: TypeAlias = tuple[str, float, float, float, float, float, float, float, float]


def _per_magnitude(bends: tuple[float, ...], slopes: tuple[float, ...]) -> np.ndarray:
    """A law at each step of H, for one body brighter than COUNTED_TO_H."""
    h, edges = _MAGNITUDES, np.array([-99, *bends, 99])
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


def _height(component: _Component) -> float:
    """For its law of H. d³r d³v is 4π³ (GM a)^1.5 e chord · d(ln q) de d(chord), by Delaunay's variables."""
    _, number, _, spread, _, e, e_spread, i_deg, i_spread_deg = component
    tilts = _first_moment(_chord(i_deg), math.radians(i_spread_deg), 2.0)
    volume = math.sqrt(TWO_PI) * spread * _first_moment(e, e_spread, 1.0) * tilts
    return number / (4.0 * math.pi**3 * GM**1.5 * volume)


def _shape(component: _Component) -> list[float]:
    """The coefficients of three linear forms in ln q, e and the chord, whose squares add up to its fall."""
    _, _, q_au, spread, shear, e, e_spread, i_deg, i_spread_deg = component
    x, y, z = (math.sqrt(0.5) / width for width in (spread, e_spread, math.radians(i_spread_deg)))
    return [x, x * shear, x * (math.log(q_au) + shear * e), y, y * e, z, z * _chord(i_deg)]


def _on_the_sky(component: _Component) -> np.ndarray:
    """Its number at each step of V."""
    family, number, q_au, _, _, e, *_ = component
    dimmed = _MAGNITUDES + 10.0 * math.log10(q_au / (1.0 - e)) + _USUAL_PHASE_DIMMING
    return number * np.interp(_MAGNITUDES, dimmed, _SIZES[family])


# A row for each step of H, or for each coefficient. A column for each component or law.
_SIZES = {family: _per_magnitude(*law) for family, law in SIZE_LAWS.items()}
COMPONENT_SIZES = np.column_stack([_SIZES[component[0]] for component in COMPONENTS])
_HEIGHTS = np.column_stack([_height(component) * _SIZES[component[0]] for component in COMPONENTS])
_SHAPES = np.column_stack([_shape(component) for component in COMPONENTS])
_SKY = np.sum([_on_the_sky(component) for component in COMPONENTS], axis=0)[:, None]
_LAW_SIZES = np.column_stack(
    [*(_per_magnitude(*law) for law in (COMET_LAW, UNFORESEEN_LAW, INTERSTELLAR_LAW)), *_SIZES.values()]
)
LAWS = _LAW_SIZES.shape[1]
_COMET_LAW, _UNFORESEEN_LAW, _INTERSTELLAR_LAW = range(3)
# For each later law, its components' numbers and heights.
_FAMILIES = [
    [(k, _height(component)) for k, component in enumerate(COMPONENTS) if component[0] == family]
    for family in _SIZES
]

# d³r d³v is 4π² GM² dt dq d(1/a) near e = 1, and 1/a is spread as (1 + (offset / spread)²)⁻².
_COMETS = COMETS_A_YEAR_PER_AU / DAYS_PER_YEAR / (2.0 * math.pi**3 * GM**2 * COMET_SPREAD_PER_AU)
# Spread evenly over the velocities under escape, at 1 au.
_UNFORESEEN = UNFORESEEN_PER_AU3 / (4.0 * math.pi / 3.0 * (2.0 * GM) ** 1.5)
# Interstellar: this height times (1 + (v∞ / median)²)⁻³, at infinity and so, by Liouville, everywhere.
_INTERSTELLAR = 4.0 * INTERSTELLAR_PER_AU3 / (math.pi**2 * INTERSTELLAR_MEDIAN_AU_DAY**3)


@inlined
def size_place(absolute_magnitude: float) -> float:
    """In rows of the tables."""
    if not absolute_magnitude > _BRIGHTEST_H:
        return 0.0
    return (min(absolute_magnitude, _FAINTEST_H) - _BRIGHTEST_H) / _H_STEP


@inlined
def read_table(table: np.ndarray, place: float, column: int) -> float:
    row = np.uint64(place)
    above, below = table[row, column], table[row + np.uint64(1), column]
    return above + (place - row) * (below - above)


@inlined
def _isotropic_density(distance: float, inverse_a: float, sizes: Vector) -> float:
    """Long-period comets, the unforeseen, and interstellar bodies, with the values of their laws of H."""
    unbound = max(0.0, -inverse_a)
    comets = _COMETS / (1.0 + ((inverse_a - COMET_BINDING_PER_AU) / COMET_SPREAD_PER_AU) ** 2) ** 2
    excess = 0.5 * unbound * distance / UNFORESEEN_EXCESS
    unforeseen = _UNFORESEEN * distance * math.sqrt(distance) / (1.0 + excess) ** 4
    # Their edge is blurred as the comets' is, so that the sum is continuous at e = 1.
    arrived = unbound / (unbound + COMET_SPREAD_PER_AU)
    interstellar = _INTERSTELLAR * arrived / (1.0 + GM * unbound / INTERSTELLAR_MEDIAN_AU_DAY**2) ** 3
    return dot(Vector(comets, unforeseen, interstellar), sizes) + _LEAST_DENSITY


@inlined
def _bell(fall: float) -> float:
    """exp(−fall), to 0.3 % out to a fall of 4. It ends at 25, and unlike exp it can be vectorised."""
    x = fall * (1.0 / 16.0)
    return max(0.0, 1.0 - x * (1.0 - x * (0.5 - x * (1.0 / 6.0)))) ** 16


@inlined
def _fall(k: int, log_q: float, e: float, chord: float) -> float:
    x = _SHAPES[0, k] * log_q + _SHAPES[1, k] * e - _SHAPES[2, k]
    y, z = _SHAPES[3, k] * e - _SHAPES[4, k], _SHAPES[5, k] * chord - _SHAPES[6, k]
    return x * x + y * y + z * z


@summing_kernel
def _mixture(log_q: float, e: float, chord: float, place: float) -> float:
    total = 0.0
    for k in range(_SHAPES.shape[1]):
        total += read_table(_HEIGHTS, place, k) * _bell(_fall(k, log_q, e, chord))
    return total


@inlined
def _coordinates(momentum: Vector, inverse_a: float) -> Vector:
    """ln q, e and the chord of a bound orbit."""
    semilatus = dot(momentum, momentum) / GM
    e = math.sqrt(max(0.0, 1.0 - semilatus * inverse_a))
    chord = math.sqrt(max(0.0, 2.0 - 2.0 * dot(momentum, ECLIPTIC_POLE) / norm(momentum)))
    return Vector(math.log(semilatus / (1.0 + e)), e, chord)


@kernel
def phase_space_density(r: Vector, v: Vector, absolute_magnitude: float) -> float:
    """Bodies per au³, (au/day)³ and magnitude of H."""
    momentum, inverse_a, place = cross(r, v), inverse_axis(r, v), size_place(absolute_magnitude)
    comets, unforeseen = (
        read_table(_LAW_SIZES, place, _COMET_LAW),
        read_table(_LAW_SIZES, place, _UNFORESEEN_LAW),
    )
    sizes = Vector(comets, unforeseen, read_table(_LAW_SIZES, place, _INTERSTELLAR_LAW))
    density = _isotropic_density(norm(r), inverse_a, sizes)
    if not (inverse_a > 0.0 and dot(momentum, momentum) > 0.0):
        return density
    log_q, e, chord = _coordinates(momentum, inverse_a)
    return density + inverse_a * math.sqrt(inverse_a) * _mixture(log_q, e, chord, place)


@inlined
def set_sizes(sizes: np.ndarray, lane: int, absolute_magnitude: float) -> None:
    """Look up each of the LAWS, for `density_in_lane`."""
    place = size_place(absolute_magnitude)
    for law in range(LAWS):
        sizes[law, lane] = read_table(_LAW_SIZES, place, law)


@inlined
def density_in_lane(r: Vector, v: Vector, sizes: np.ndarray, lane: int) -> float:
    """As `phase_space_density`, for a function that runs in lanes. The bells are in single precision."""
    inverse_a, mixture = inverse_axis(r, v), 0.0
    log_q, e, chord = single(_coordinates(cross(r, v), inverse_a))
    for law, family in enumerate(_FAMILIES, LAWS - len(_FAMILIES)):
        mixture += sizes[law, lane] * sum(height * _bell(_fall(k, log_q, e, chord)) for k, height in family)
    bound = max(0.0, inverse_a * math.sqrt(inverse_a) * mixture)  # the NaN of an unbound orbit gives 0
    return _isotropic_density(norm(r), inverse_a, lane_vector(sizes, lane)) + bound


@inlined
def or_usual(magnitude: float) -> float:
    return USUAL_MAGNITUDE if math.isnan(magnitude) else magnitude


@inlined
def implied_size(magnitude: float, r: Vector, line_of_sight: Vector) -> float:
    """The H of a body at `r` that looks so bright. The magnitude may be NaN."""
    return or_usual(magnitude) - dimming(r, line_of_sight)


@inlined
def interstellar_height(absolute_magnitude: float) -> float:
    """At rest at infinity. The density falls from this as (1 + (v∞ / median)²)⁻³."""
    return _INTERSTELLAR * read_table(_LAW_SIZES, size_place(absolute_magnitude), _INTERSTELLAR_LAW)


@inlined
def _usual_dimming(a_au: float) -> float:
    """V − H averaged over the sky, near enough: as at ρ = r = a, and a phase angle of 10°."""
    return 10.0 * math.log10(a_au) + _USUAL_PHASE_DIMMING


@kernel
def bodies_on_the_sky(magnitude: float) -> float:
    """Per magnitude of V."""
    return read_table(_SKY, size_place(or_usual(magnitude)), 0)


@inlined
def share_of_the_sky(r: Vector, v: Vector, absolute_magnitude: float) -> float:
    """Of the bodies that look as bright as this bound one, the share per au³ and (au/day)³."""
    magnitude = absolute_magnitude + _usual_dimming(1.0 / inverse_axis(r, v))
    return phase_space_density(r, v, absolute_magnitude) / bodies_on_the_sky(magnitude)
