"""Lists the tracklets, in any year, that could lie on the ellipse of a piece of an orbit.

After years, a short arc's place along its orbit is vague, but the ellipse is not. A line of sight meets the
ellipse's surface of revolution at a range in closed form. The point there must lie in the orbit's plane, move
as the tracklet does, and have about the right phase. That takes no Kepler's equation and no branch, so it
runs on many tracklets at once, and first on cones that enclose them.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.arcs import Orbit
from kilink.orbits.elements import eccentricity_vector
from kilink.orbits.vectors import Vector, cross, dot, lane_vector, norm, set_lane, unit, vector_at
from kilink.parameters.links import MOST_SWEEP_HITS, POLE_DRIFT, SWEEP_CHI2
from kilink.search.equinoctial import (
    LOG_LATUS,
    LONGITUDE,
    Equinoctial,
    drift_sigma,
    log_axis_change,
    log_axis_of,
    mean_motion,
)
from kilink.search.lanes import (
    ANGLE_ERROR_RAD,
    HALF,
    LANES,
    NEVER,
    ONE,
    QUARTER,
    TWO,
    ZERO,
    rough_angle,
    single,
    within_a_turn,
)

_RAD_A_DAY = 0.01  # in a cone, a day's motion of the Earth costs as much as this angle
_FARTHEST_OBSERVER_AU = 1.05
_ROOM = 1 << 20

_TINY = single(1e-6)

# Each lane is a tracklet, or a cone around many. A lane whose `days` is NaN is empty.
_LINES = np.dtype(
    [(name, "f4", (3, LANES)) for name in ("e", "q", "e_dot", "q_dot")]
    + [(name, "f4", LANES) for name in ("days", "rate_variance", "spread_rad", "spread_au", "spread_days")]
)
_Lines: TypeAlias = Record

ELLIPSE = np.dtype(
    [("arc", "i4"), ("axes", "f4", (3, 3))]  # by column: to perihelion, along the latus rectum, and the pole
    + [
        (name, "f4")
        for name in (
            *(
                "e",
                "p_au",
                "speed_au_day",
                "motion_rad_day",
                "days",
                "anomaly_rad",
                "first_days",
                "last_days",
            ),
            "root",  # −1 for the nearer crossing, which only an observer outside the ellipse has
            *("pole_sigma", "shape_sigma", "motion_sigma_rad_day"),
        )
    ]
)
Ellipse: TypeAlias = Record
# The body would be at the tracklet's place so many days after its time.
HIT = np.dtype([("ellipse", "i4"), ("row", "i4"), ("ahead_days", "f4")])


class SightLines(NamedTuple):
    """Cone k of cones[c] encloses lines[c * LANES + k]. Days count from `first_mjd`."""

    first_mjd: float
    rows: np.ndarray  # [line, lane]
    lines: np.ndarray
    cones: np.ndarray
    spans_days: np.ndarray  # of each of the cones


def _enclosing(lines: np.ndarray) -> np.ndarray:
    cones = np.zeros(len(lines) // LANES, _LINES)

    def put(name: str, values: np.ndarray) -> None:
        cones[name] = np.moveaxis(values.reshape(len(cones), LANES, *values.shape[1:]), 1, -1)

    for name, spread in (("e", "spread_rad"), ("q", "spread_au")):
        centre = 0.5 * (lines[name].min(axis=2) + lines[name].max(axis=2))
        centre /= np.linalg.norm(centre, axis=1, keepdims=True) + 1e-30 if name == "e" else 1.0
        put(name, centre)
        put(spread, np.linalg.norm(lines[name] - centre[:, :, None], axis=1).max(axis=1))
    first, last = np.fmin.reduce(lines["days"], axis=1), np.fmax.reduce(lines["days"], axis=1)
    put("days", 0.5 * (first + last))
    put("spread_days", 0.5 * (last - first))
    cones["rate_variance"] = np.inf
    return cones


def sight_lines_of(attributables: np.ndarray) -> SightLines:
    """`attributables` are in order of time, and not empty."""
    from scipy.spatial import cKDTree  # slow to import

    days = attributables["mjd_tdb"] - attributables["mjd_tdb"][0]
    rows = np.pad(np.arange(len(days)), (0, -len(days) % LANES**2), "edge").reshape(-1, LANES**2)
    for chunk in rows:  # medians halve it, so each run of LANES is a leaf
        points = np.column_stack([attributables["direction"][chunk], _RAD_A_DAY * days[chunk]])
        chunk[:] = chunk[cKDTree(points, LANES).indices]
    rows, lines = rows.reshape(-1, LANES), np.zeros(rows.size // LANES, _LINES)
    sources = ("direction", "observer_au", "rate_rad_day", "observer_au_day")
    for name, source in zip(("e", "q", "e_dot", "q_dot"), sources, strict=True):
        lines[name] = attributables[source].astype(np.float32)[rows].swapaxes(1, 2)
    lines["days"], lines["rate_variance"] = (
        days[rows],
        attributables["rate_cov_rad2_day2"][:, ::2].max(1)[rows],
    )
    copies = np.nonzero(rows == len(days) - 1)
    lines["days"][copies[0][1:], copies[1][1:]] = np.nan
    spans = np.column_stack([days[:: LANES**2], np.append(days[LANES**2 :: LANES**2], days[-1])])
    return SightLines(float(attributables["mjd_tdb"][0]), rows, lines, _enclosing(lines), spans)


@kernel
def describe_ellipse(orbit: Orbit, elements: Equinoctial, first_mjd: float, ellipse: Ellipse) -> None:
    """`ellipse` comes with its root and its times. Those are emptied if no observer can see it so."""
    r, v = vector_at(orbit.state), vector_at(orbit.state, 3)
    lenz, pole, log_axis = eccentricity_vector(r, v), unit(cross(r, v)), log_axis_of(elements.values)
    e, p_au, motion = norm(lenz), math.exp(elements.values[LOG_LATUS]), mean_motion(log_axis)
    for k, axis in enumerate((unit(lenz), cross(pole, unit(lenz)), pole)):
        set_lane(ellipse.axes, k, axis)
    e_sin, e_cos = dot(r, v) / math.sqrt(GM * math.exp(log_axis)), 1.0 - norm(r) * math.exp(-log_axis)
    ellipse.e, ellipse.p_au, ellipse.speed_au_day = e, p_au, math.sqrt(GM / p_au)
    ellipse.days, ellipse.anomaly_rad = orbit.epoch_mjd_tdb - first_mjd, math.atan2(e_sin, e_cos) - e_sin
    drift = drift_sigma(log_axis, ellipse.last_days - ellipse.first_days) ** 2
    tilt, shape, size = POLE_DRIFT * drift, drift, drift
    for k in range(6):
        offset = elements.offsets[k]
        tilt += 0.5 * (offset[0] ** 2 + offset[1] ** 2)  # on average around the orbit
        shape += offset[2] ** 2 + offset[3] ** 2 + offset[LOG_LATUS] ** 2
        size += log_axis_change(elements.values, offset) ** 2
    ellipse.pole_sigma, ellipse.shape_sigma = math.sqrt(tilt), math.sqrt(shape)
    ellipse.motion_rad_day, ellipse.motion_sigma_rad_day = motion, 1.5 * motion * math.sqrt(size)
    is_inside = p_au / (1.0 + e) > _FARTHEST_OBSERVER_AU
    if math.isnan(elements.values[LONGITUDE]) or (is_inside and ellipse.root < 0.0):
        ellipse.first_days = math.inf


@inlined
def _square(x: float) -> float:
    return x * x


@inlined
def _beyond(miss: float, pad: float) -> float:
    return _square(max(ZERO, abs(miss) - pad))


@inlined
def _in_frame(ellipse: Ellipse, a: Vector) -> Vector:
    axes = ellipse.axes
    return Vector(dot(lane_vector(axes, 0), a), dot(lane_vector(axes, 1), a), dot(lane_vector(axes, 2), a))


class _Crossing(NamedTuple):
    """Where a line of sight meets the ellipse's surface, in the ellipse's frame."""

    e: Vector
    r: Vector
    v: Vector
    rho: float
    rho_sigma: float
    pad_au: float  # how far a cone's own lines may be from its axis there
    pad_rho: float


@inlined
def _crossing(ellipse: Ellipse, lines: _Lines, lane: int) -> _Crossing:
    """|r| = p − e·x for r = q + ρe is a quadratic in ρ."""
    e, q = _in_frame(ellipse, lane_vector(lines.e, lane)), _in_frame(ellipse, lane_vector(lines.q, lane))
    level, tilt = ellipse.p_au - ellipse.e * q.x, ellipse.e * e.x
    square, middle = ONE - tilt * tilt, dot(q, e) + level * tilt
    slope = math.sqrt(max(_TINY, middle * middle - square * (dot(q, q) - level * level)))
    rho = max(_TINY, (ellipse.root * slope - middle) / square)
    r, pad_au = q + rho * e, lines.spread_au[lane] + lines.spread_rad[lane] * rho
    v = (ellipse.speed_au_day / norm(r)) * Vector(-r.y, ellipse.e * norm(r) + r.x, ZERO)
    obliquity = norm(r) / slope
    return _Crossing(e, r, v, rho, obliquity * norm(r) * ellipse.shape_sigma, pad_au, obliquity * pad_au)


@inlined
def _place_chi2(ellipse: Ellipse, at: _Crossing) -> float:
    """Off the surface, which a line may only graze, and off the plane."""
    distance = norm(at.r)
    radial = _beyond(distance + ellipse.e * at.r.x - ellipse.p_au, TWO * at.pad_au)
    tilted, slid = distance * ellipse.pole_sigma, at.e.z * at.rho_sigma
    vertical = _beyond(at.r.z, at.pad_au + abs(at.e.z) * at.pad_rho) / (tilted * tilted + slid * slid)
    return vertical + radial / _square(distance * ellipse.shape_sigma)


@inlined
def _motion_chi2(ellipse: Ellipse, at: _Crossing, lines: _Lines, lane: int) -> float:
    """Across the plane, and within it."""
    e_dot = _in_frame(ellipse, lane_vector(lines.e_dot, lane))
    relative = at.v - _in_frame(ellipse, lane_vector(lines.q_dot, lane))
    miss, v_sigma = (
        relative - dot(relative, at.e) * at.e - at.rho * e_dot,
        ellipse.speed_au_day * ellipse.shape_sigma,
    )
    noise = _square(at.rho) * lines.rate_variance[lane] + _square(ellipse.speed_au_day * ellipse.pole_sigma)
    across = _square(miss.z) / (noise + _square(e_dot.z * at.rho_sigma) + _square(at.e.z * v_sigma))
    noise += _square(v_sigma) + dot(e_dot, e_dot) * _square(at.rho_sigma)
    return across + (_square(miss.x) + _square(miss.y)) / noise


@inlined
def _phase_chi2(ellipse: Ellipse, at: _Crossing, lines: _Lines, lane: int) -> tuple[float, float]:
    """Also, by how many radians of mean anomaly the place is ahead of the body."""
    flattening, days = math.sqrt(ONE - _square(ellipse.e)), lines.days[lane] - ellipse.days
    sine, cosine = flattening * at.r.y / ellipse.p_au, _square(flattening) * at.r.x / ellipse.p_au + ellipse.e
    ahead = rough_angle(sine, cosine) - ellipse.e * sine - ellipse.anomaly_rad - ellipse.motion_rad_day * days
    ahead = within_a_turn(ahead)
    rad_an_au = (ONE + ellipse.e) * flattening / ellipse.p_au
    pad_rad = rad_an_au * (at.pad_au + HALF * at.pad_rho) + ellipse.motion_rad_day * lines.spread_days[lane]
    bent = TWO * ellipse.shape_sigma + HALF * rad_an_au * at.rho_sigma + ANGLE_ERROR_RAD
    chi2 = _beyond(ahead, pad_rad) / (_square(ellipse.motion_sigma_rad_day * days) + _square(bent))
    early, late = ellipse.first_days - lines.days[lane], lines.days[lane] - ellipse.last_days
    return (chi2 if max(early, late) <= lines.spread_days[lane] else NEVER), ahead


@kernel
def _test_cones(ellipse: Ellipse, cones: _Lines, chi2: np.ndarray) -> None:
    for lane in range(LANES):
        at = _crossing(ellipse, cones, lane)
        chi2[lane] = _place_chi2(ellipse, at) + _phase_chi2(ellipse, at, cones, lane)[0]


@kernel
def _test_plane(ellipse: Ellipse, cone: _Crossing, lines: _Lines, chi2: np.ndarray) -> None:
    """Whether lines lie and move in the plane, at their cone's range. It spares most of them the rest."""
    pole, rho_variance = (
        lane_vector(ellipse.axes, 2),
        _square(cone.rho_sigma) + _square(QUARTER * cone.pad_rho),
    )
    v = cone.v.x * lane_vector(ellipse.axes, 0) + cone.v.y * lane_vector(ellipse.axes, 1)
    v_variance = _square(ellipse.speed_au_day) * (
        _square(ellipse.shape_sigma) + _square(HALF * cone.pad_au / norm(cone.r))
    )
    tilted, swung = dot(cone.r, cone.r) * _square(ellipse.pole_sigma), dot(v, v) * _square(ellipse.pole_sigma)
    for lane in range(LANES):
        e, q_dot = lane_vector(lines.e, lane), lane_vector(lines.q_dot, lane)
        rise, rise_rate = dot(pole, e), dot(pole, lane_vector(lines.e_dot, lane))
        z = dot(pole, lane_vector(lines.q, lane)) + cone.rho * rise
        z_dot = dot(pole, q_dot) + cone.rho * rise_rate + dot(v - q_dot, e) * rise
        noise = swung + _square(cone.rho) * lines.rate_variance[lane]
        chi2[lane] = _square(z) / (tilted + _square(rise) * rho_variance) + _square(z_dot) / (
            noise + _square(rise_rate) * rho_variance + _square(rise) * v_variance
        )


@kernel
def _sweep_cone(sky: SightLines, ellipse: Ellipse, number: int, chi2: np.ndarray, hits: np.ndarray) -> int:
    lines, count = sky.lines[number], 0
    _test_plane(ellipse, _crossing(ellipse, sky.cones[number // LANES], number % LANES), lines, chi2)
    for lane in range(LANES):
        if chi2[lane] < SWEEP_CHI2:
            at = _crossing(ellipse, lines, lane)
            total = _place_chi2(ellipse, at) + _motion_chi2(ellipse, at, lines, lane)
            if total < SWEEP_CHI2:
                late, ahead = _phase_chi2(ellipse, at, lines, lane)
                hits[count].row, hits[count].ahead_days = (
                    sky.rows[number, lane],
                    ahead / ellipse.motion_rad_day,
                )
                count += total + late < SWEEP_CHI2
    return count


@kernel
def _sweep(
    sky: SightLines, ellipses: np.ndarray, allowed: np.ndarray, done: int, chi2: np.ndarray, hits: np.ndarray
) -> tuple[int, int]:
    """All the ellipses on a stretch of the sky while it is in the cache. Stops when the hits may not fit."""
    count = 0
    for step in range(done, len(sky.cones) * len(ellipses)):
        if count + LANES**2 > len(hits):
            return step, count
        chunk, number = divmod(step, len(ellipses))
        ellipse = ellipses[number]
        if ellipse.first_days > sky.spans_days[chunk, 1] or ellipse.last_days < sky.spans_days[chunk, 0]:
            continue
        if allowed[ellipse.arc] <= 0:
            continue
        _test_cones(ellipse, sky.cones[chunk], chi2[0])
        for cone in range(LANES):
            if chi2[0, cone] < SWEEP_CHI2:
                for _ in range(_sweep_cone(sky, ellipse, chunk * LANES + cone, chi2[1], hits[count:])):
                    hits[count].ellipse, count = number, count + 1
                    allowed[ellipse.arc] -= 1
    return len(sky.cones) * len(ellipses), count


def sweep(sky: SightLines, ellipses: np.ndarray) -> tuple[np.ndarray, int]:
    """HITs, in order of their ellipses. Also counts the arcs that met too many to be swept to the end."""
    allowed = np.full(ellipses["arc"].max(initial=0) + 1, MOST_SWEEP_HITS)
    chi2, room, found, done = np.empty((2, LANES), np.float32), np.empty(_ROOM, HIT), [], 0
    while done < len(sky.cones) * len(ellipses):
        done, count = _sweep(sky, ellipses, allowed, done, chi2, room)
        found.append(room[:count].copy())
    hits = np.concatenate([room[:0], *found])
    return hits[np.argsort(hits["ellipse"], kind="stable")], int(np.count_nonzero(allowed <= 0))
