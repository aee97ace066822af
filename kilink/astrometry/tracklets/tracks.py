"""Tells apart the objects that one station reported under one name in one night."""

import numpy as np

from kilink.astrometry.detections import NOT_DIGITAL, STEPS
from kilink.astrometry.tracklets.parallax import is_one_flight
from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.parameters import astrometry as parameters

_PARTNERS = 8  # later detections that each is paired with, to seed a track
_SEEDS = 6  # grown for each track
_AHEAD = 64  # detections among which a track looks for its next

Rows = np.ndarray | int


class _Points:
    def __init__(self, detections: np.ndarray, sigma_arcsec: float) -> None:
        ra, dec = detections["ra_rad"], detections["dec_rad"]
        self.mjd = detections["mjd_utc"]
        self.directions = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        step_deg = max(15.0 * STEPS[detections["ra_step"]].max(), STEPS[detections["dec_step"]].max())
        era = parameters.OLD_OFF_TRACK_FACTOR if (detections["flags"] & NOT_DIGITAL).any() else 1.0
        slack_arcsec = max(era * parameters.OFF_TRACK_ARCSEC, parameters.OFF_TRACK_SIGMAS * sigma_arcsec)
        self._slack_rad = slack_arcsec * ARCSEC_RAD + np.radians(step_deg)
        noise_arcsec = max(era * parameters.OFF_FLIGHT_ARCSEC, parameters.OFF_FLIGHT_SIGMAS * sigma_arcsec)
        self.noise_rad = noise_arcsec * ARCSEC_RAD + np.radians(step_deg)
        self._slack_days = parameters.OFF_TRACK_S / SECONDS_PER_DAY + STEPS[detections["time_step"]].max()

    def _leg(self, a: Rows, b: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its duration, its chord and the chord's length."""
        chord = self.directions[b] - self.directions[a]
        return np.abs(self.mjd[b] - self.mjd[a]) + 1e-12, chord, np.sqrt((chord * chord).sum(axis=-1))

    def speed_rad_day(self, a: Rows, b: Rows) -> np.ndarray:
        days, _, length = self._leg(a, b)
        return length / days

    def kink(self, a: Rows, b: Rows, c: Rows) -> np.ndarray:
        """How far b is off the line from a to c, over the most that one body and its errors could give.

        The slower leg sets the bend allowed, because a jump to another object looks fast.
        """
        (days1, chord1, length1), (days2, chord2, length2) = self._leg(a, b), self._leg(b, c)
        share = (days1 / (days1 + days2))[..., None]
        off_rad = np.linalg.norm(chord1 - share * (chord1 + chord2), axis=-1)
        speed = np.minimum(length1 / days1, length2 / days2)
        speed = np.minimum(speed, parameters.FASTEST_TRACK_RAD_DAY)
        acceleration = np.maximum(1.0, speed / parameters.HEAD_ON_CROSSING_AU_DAY) * (
            parameters.OBSERVER_ACCELERATION_AU_DAY2 + 2.0 * parameters.FASTEST_APPROACH_AU_DAY * speed
        )
        bend_rad = 0.5 * acceleration * days1 * days2
        turns_back = (chord1 * chord2).sum(axis=-1) < 0.0  # a fast body never does; two objects in turn do
        bend_rad = np.where(turns_back & (speed > parameters.FASTEST_PAIR_RAD_DAY), 0.0, bend_rad)
        return off_rad / (self._slack_rad + speed * self._slack_days + bend_rad)


def tracks_in(detections: np.ndarray, sigma_arcsec: float, station_au: np.ndarray) -> list[np.ndarray] | None:
    """Positions in DETECTION rows that are sorted by time, for each track. None: leave them as they are.

    `station_au` is Earth-fixed.
    """
    points, rows = _Points(detections, sigma_arcsec), np.arange(len(detections))
    worst = points.kink(rows[:-2], rows[1:-1], rows[2:]).max(initial=0.0)
    if worst <= 1.0 or is_one_flight(points.mjd, points.directions, station_au, points.noise_rad):
        return None
    tracks: list[np.ndarray] = []
    while len(tracks) < parameters.MOST_TRACKS and len(track := _longest_track(points, rows)):
        tracks.append(track)
        rows = np.setdiff1d(rows, track)
    proven = [track for track in tracks if len(track) >= 3]
    if worst <= parameters.WILD_KINK:  # noise or an outlier, unless there are two tracks beyond doubt
        return tracks if len(proven) >= 2 else None
    if len(rows) == 1 and len(proven) == len(tracks) == 1:  # the fit leaves one outlier out
        return None
    # Any two points lie on a line, so pairs are believed only where they leave nothing over.
    return proven if len(rows) else tracks


def _longest_track(points: _Points, rows: np.ndarray) -> np.ndarray:
    """Grown from the slowest pairs. Empty if there is none."""
    first = np.repeat(np.arange(len(rows)), _PARTNERS)
    second = first + np.tile(np.arange(1, _PARTNERS + 1), len(rows))
    first, second = rows[first[second < len(rows)]], rows[second[second < len(rows)]]
    speeds = np.where(points.mjd[second] > points.mjd[first], points.speed_rad_day(first, second), np.inf)
    best: list[int] = []
    for k in np.argsort(speeds, kind="stable")[:_SEEDS]:
        a, b = first[k], second[k]
        if speeds[k] > parameters.FASTEST_TRACK_RAD_DAY or (a in best and b in best):
            continue
        track = _extended(points, _extended(points, [b, a], rows[rows < a][::-1])[::-1], rows[rows > b])
        track = _filled(points, track, np.setdiff1d(rows[(rows > track[0]) & (rows < track[-1])], track))
        if len(track) > max(len(best), 0 if speeds[k] < parameters.FASTEST_PAIR_RAD_DAY else 2):
            best = track
    return np.array(best, int)


def _extended(points: _Points, track: list[int], ahead: np.ndarray) -> list[int]:
    while len(near := ahead[:_AHEAD]):
        fits = points.kink(track[-2], track[-1], near) <= 1.0
        fits &= points.mjd[near] != points.mjd[track[-1]]
        if not fits.any():
            break
        track.append(near[fits.argmax()])
        ahead = ahead[fits.argmax() + 1 :]
    return track


def _filled(points: _Points, track: list[int], between: np.ndarray) -> list[int]:
    """With the rows that lie on it between its own."""
    own = np.array(track)
    after = own.searchsorted(between)
    return sorted([*track, *between[points.kink(own[after - 1], between, own[after]) <= 1.0]])
