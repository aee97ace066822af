"""Follows each pair of nearby detections through the other exposures of its night, with a Kalman filter."""

import math
from typing import NamedTuple

import numpy as np

from kilink.astrometry.limits import OBSERVATIONS_PER_TRACKLET
from kilink.astrometry.tracklets.exposures import Exposure, Field, Spot
from kilink.compiling.kernels import inlined, kernel
from kilink.constants import TWO_PI
from kilink.orbits.vectors import Vector, dot, norm, vector_at
from kilink.parameters.astrometry import (
    APPROACH_OVER_CROSSING,
    CROSSING_SPEED_AU_DAY,
    OBSERVER_ACCELERATION_AU_DAY2,
    SAME_NIGHT_DAYS,
)
from kilink.parameters.detections import (
    CERTAIN_DETECTIONS,
    DEEP_DETECTIONS,
    DEEP_EXPOSURES,
    EXPOSURE_DAYS,
    FAINT_SHARE,
    GATE_CHI2,
    LEAST_LOG_ODDS,
    MISSED,
    MOST_MISSES,
    NEIGHBOURS,
    SAME_PLACE_SIGMAS,
    SEEN_AGAIN,
    TYPICAL_RATE_RAD_DAY,
)
from kilink.parameters.evidence import TAIL_DOF

_TAKEN = -1  # in `Work.labels`
_CORNER_SHARE = 0.25  # of its radius, by which a field's corners outreach a few dozen detections
_LARGEST_ERROR_RAD = math.radians(1.0 / 60.0)


class Reach(NamedTuple):
    """Every pair within the sure rate and gap is a track; a faster one has to be likely."""

    sure_rad_day: float
    sure_days: float
    fastest_rad_day: float


class Work(NamedTuple):
    labels: np.ndarray  # by spot: equal for those that a track of three holds together; at first 0
    near: np.ndarray  # the exposures that the one at hand may share a body with
    sees: np.ndarray  # by exposure, for the near ones: whether it shows the place at hand
    members: np.ndarray  # these three: the tracks found since `filled` was cleared
    sizes: np.ndarray
    log_odds: np.ndarray
    filled: np.ndarray  # tracks, members, and the last label


def new_work(field: Field, room: int) -> Work:
    members = np.empty(2 * room + OBSERVATIONS_PER_TRACKLET, np.int64)
    lists = np.zeros(len(field.spots), np.int64), np.empty(len(field.exposures), np.int64)
    sees = np.zeros(len(field.exposures), bool)
    return Work(*lists, sees, members, np.empty(room, np.int64), np.empty(room), np.zeros(3, np.int64))


class _Path(NamedTuple):
    """Place, rate and acceleration at the first detection, and the rows of their covariance on any axis."""

    place: Vector
    rate: Vector
    bend: Vector
    place_row: Vector
    rate_row: Vector
    bend_row: Vector


@inlined
def _variance(spot: Spot, rate: Vector) -> float:
    return float(spot.variance_rad2) + float(spot.timing_day2) * dot(rate, rate)


@inlined
def _density(spot: Spot) -> float:
    """Of its exposure's detections, per steradian."""
    return NEIGHBOURS / (math.pi * float(spot.neighbourhood_rad) ** 2)


@inlined
def _path_through(first: Spot, second: Spot) -> _Path:
    """Along a great circle. The rate bounds the nearness, and so the bend from the Earth's spin."""
    days, place = second.mjd_utc - first.mjd_utc, vector_at(first.direction)
    rate = (vector_at(second.direction) - place) / days
    speed, a, b = norm(rate), _variance(first, rate), _variance(second, rate)
    doubt = (
        speed * (0.5 * OBSERVER_ACCELERATION_AU_DAY2 / CROSSING_SPEED_AU_DAY + APPROACH_OVER_CROSSING * speed)
    ) ** 2
    bend, half = -(speed * speed) * place, 0.5 * days
    rate_row = Vector(-a / days, (a + b) / days**2 + doubt * half**2, -doubt * half)
    return _Path(
        place,
        rate - half * bend,
        bend,
        Vector(a, -a / days, 0.0),
        rate_row,
        Vector(0.0, -doubt * half, doubt),
    )


@inlined
def _predicted(path: _Path, days: float) -> tuple[Vector, float, Vector]:
    """The direction, its variance, and its covariance with the place, rate and acceleration."""
    terms = Vector(1.0, days, 0.5 * days * days)
    shared = Vector(dot(path.place_row, terms), dot(path.rate_row, terms), dot(path.bend_row, terms))
    direction = path.place + terms.y * path.rate + terms.z * path.bend
    return direction / norm(direction), max(0.0, dot(shared, terms)), shared


@inlined
def _updated(path: _Path, miss: Vector, variance: float, shared: Vector) -> _Path:
    gain = shared / variance
    return _Path(
        path.place + gain.x * miss,
        path.rate + gain.y * miss,
        path.bend + gain.z * miss,
        path.place_row - gain.x * shared,
        path.rate_row - gain.y * shared,
        path.bend_row - gain.z * shared,
    )


@inlined
def _covers(exposure: Exposure, direction: Vector, margin_rad: float) -> bool:
    offset = direction - vector_at(exposure.centre)
    return dot(offset, offset) <= (exposure.radius_rad + margin_rad) ** 2


@inlined
def _strip(field: Field, exposure: Exposure, direction: Vector, radius_rad: float) -> tuple[int, int]:
    """The spots of an exposure that the sorted component leaves within the radius."""
    centre = direction.x if exposure.axis == 0 else direction.y if exposure.axis == 1 else direction.z
    low, high = exposure.start, exposure.stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if field.along[middle] < centre - radius_rad else (low, middle)
    while high < exposure.stop and field.along[high] <= centre + radius_rad:
        high += 1
    return low, high


@kernel
def _best_on_path(field: Field, exposure: Exposure, path: _Path, first: Spot) -> tuple[int, float]:
    """The spot that is likeliest to be the body, and its ln odds; −1 if none is likelier than not."""
    direction, variance, _ = _predicted(path, exposure.mjd_utc - first.mjd_utc)
    # Another detection's error may be thrice the first's, and its time not quite the exposure's.
    radius = math.sqrt(
        GATE_CHI2 * (variance + 9.0 * _variance(first, path.rate))
    ) + 2.0 * EXPOSURE_DAYS * norm(path.rate)
    best, best_gain = -1, 0.0
    if _covers(exposure, direction, radius):
        start, stop = _strip(field, exposure, direction, radius)
        for k in range(start, stop):
            spot = field.spots[k]
            miss = vector_at(spot.direction) - direction
            if dot(miss, miss) < radius * radius:
                place, own, _ = _predicted(path, spot.mjd_utc - first.mjd_utc)
                miss, own = vector_at(spot.direction) - place, own + _variance(spot, path.rate)
                chi2 = dot(miss, miss) / own
                gain = math.log(SEEN_AGAIN / (TWO_PI * own * _density(spot))) - (
                    0.5 * TAIL_DOF + 1.0
                ) * math.log1p(chi2 / TAIL_DOF)
                if chi2 < GATE_CHI2 and gain > best_gain:
                    best, best_gain = k, gain
    return best, best_gain


@kernel
def _follow(field: Field, work: Work, later: np.ndarray, first: int, second: int) -> tuple[int, float]:
    """Write the track of a pair after those found. Returns its size and its ln odds against coincidence."""
    track, origin, partner = work.members[work.filled[1] :], field.spots[first], field.spots[second]
    path, days = _path_through(origin, partner), partner.mjd_utc - origin.mjd_utc
    spread = TYPICAL_RATE_RAD_DAY**2 + path.rate_row.y
    rates = spread / (math.pi * (spread + dot(path.rate, path.rate)) ** 2)
    log_odds = math.log(SEEN_AGAIN * rates / (days * days * _density(partner)))
    track[0], track[1], size, misses = first, second, 2, 0
    for number in later:
        exposure = field.exposures[number]
        if exposure.start <= second < exposure.stop:
            misses = 0
            continue
        if misses >= MOST_MISSES or size == OBSERVATIONS_PER_TRACKLET:
            break
        best, gain = _best_on_path(field, exposure, path, origin)
        if best < 0:
            misses += work.sees[number]
            continue
        spot = field.spots[best]
        direction, variance, shared = _predicted(path, spot.mjd_utc - origin.mjd_utc)
        path = _updated(
            path, vector_at(spot.direction) - direction, variance + _variance(spot, path.rate), shared
        )
        track[size - 1], track[size] = min(best, track[size - 1]), max(best, track[size - 1])
        size, misses, log_odds = size + 1, 0, log_odds + gain
    return size, log_odds


@inlined
def _keep(work: Work, size: int, log_odds: float) -> None:
    tracks, start = work.filled[0], work.filled[1]
    work.sizes[tracks], work.log_odds[tracks] = size, log_odds
    work.filled[0], work.filled[1], work.filled[2] = tracks + 1, start + size, work.filled[2] + 1
    if size > 2:
        for member in work.members[start : start + size]:
            if work.labels[member] != _TAKEN:
                work.labels[member] = _TAKEN if size >= CERTAIN_DETECTIONS else work.filled[2]


@inlined
def _has_room(work: Work, share: float) -> bool:
    return work.filled[0] < share * len(work.sizes) and work.filled[1] < 2.0 * share * len(work.sizes)


@kernel
def _start_tracks(field: Field, work: Work, later: np.ndarray, first: int, depth: int, reach: Reach) -> None:
    """`depth` exposures show the place."""
    least = DEEP_DETECTIONS if depth > DEEP_EXPOSURES else 2
    origin, tried = field.spots[first], 0
    direction, noise_rad = (
        vector_at(origin.direction),
        SAME_PLACE_SIGMAS * math.sqrt(2.0 * origin.variance_rad2),
    )
    for number in later:
        exposure = field.exposures[number]
        days = exposure.mjd_utc - origin.mjd_utc
        sure_rad = reach.sure_rad_day * min(days, reach.sure_days) + noise_rad
        radius = max(sure_rad, min(reach.fastest_rad_day * days, float(origin.neighbourhood_rad)))
        if not _covers(exposure, direction, radius):
            continue
        start, stop = _strip(field, exposure, direction, radius)
        for second in range(start, stop):
            chord = vector_at(field.spots[second].direction) - direction
            if dot(chord, chord) > radius * radius or work.labels[second] == _TAKEN:
                continue
            if work.labels[first] == _TAKEN or not _has_room(work, 1.0):
                return
            if not 0 < work.labels[first] == work.labels[second]:
                size, log_odds = _follow(field, work, later, first, second)
                log_odds += math.log(max(MISSED ** max(0, depth - size), FAINT_SHARE))
                if size >= least and (log_odds > LEAST_LOG_ODDS or norm(chord) < sure_rad):
                    _keep(work, size, log_odds)
        tried += work.sees[number]
        if tried == MOST_MISSES:
            return


@inlined
def _list_near(field: Field, number: int, reach: Reach, near: np.ndarray) -> tuple[int, int]:
    """Returns how many of them are earlier, and how many there are."""
    own, earlier, count = field.exposures[number], 0, 0
    for other in range(own.night_start, own.night_stop):
        days = abs(field.exposures[other].mjd_utc - own.mjd_utc)
        margin_rad = own.radius_rad + reach.fastest_rad_day * days + _LARGEST_ERROR_RAD
        if (
            other != number
            and days < SAME_NIGHT_DAYS
            and _covers(field.exposures[other], vector_at(own.centre), margin_rad)
        ):
            near[count] = other
            earlier, count = earlier + (other < number), count + 1
    return earlier, count


@inlined
def _has_spot_near(field: Field, exposure: Exposure, direction: Vector, radius_rad: float) -> bool:
    start, stop = _strip(field, exposure, direction, radius_rad)
    for k in range(start, stop):
        offset = vector_at(field.spots[k].direction) - direction
        if dot(offset, offset) < radius_rad * radius_rad:
            return True
    return False


@kernel
def _count_seeing(field: Field, work: Work, count: int, spot: Spot) -> int:
    """Fill in `work.sees`. A circle says little of a scattered exposure, so a detection must be near."""
    direction, seeing = vector_at(spot.direction), 0
    for number in work.near[:count]:
        exposure = field.exposures[number]
        sees = _covers(exposure, direction, _CORNER_SHARE * exposure.radius_rad)
        work.sees[number] = sees and _has_spot_near(field, exposure, direction, 0.5 * spot.neighbourhood_rad)
        seeing += work.sees[number]
    return seeing


@kernel
def find_tracks(field: Field, work: Work, number: int, start: int, stop: int, reach: Reach) -> int:
    """From spot `start`, of exposure `number`, to `stop` or until half the room is used. Returns the next."""
    while start < stop:
        earlier, count = _list_near(field, number, reach, work.near)
        for first in range(start, min(stop, field.exposures[number].stop)):
            if not _has_room(work, 0.5):
                return first
            if work.labels[first] != _TAKEN:
                depth = 1 + _count_seeing(field, work, count, field.spots[first])
                _start_tracks(field, work, work.near[earlier:count], first, depth, reach)
        start, number = field.exposures[number].stop, number + 1
    return stop
