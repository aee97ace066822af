"""Whether the bends of a night's track are those that the Earth's spin gives to one near body.

A body that comes nearly head-on moves slowly on the sky however near it is, so its rate does not bound its
parallax, and it may even loop.
"""

import erfa
import numpy as np

from kilink.parameters.astrometry import FASTEST_APPROACH_AU_DAY, NEAREST_FLIGHT_AU

_WIDEST_RAD = 0.1  # from the middle of the track. A longer one is fast, which allows it any bend
_TRIED = np.linspace(-1.0, 1.0, 25)  # range rates: over all that are possible, then around the best
_FEWEST_POINTS, _SPARE_POINTS = 4, 7  # some flight meets almost any three. From seven, one may be an outlier


def is_one_flight(mjd: np.ndarray, directions: np.ndarray, station_au: np.ndarray, slack_rad: float) -> bool:
    """Whether a straight flight past the Earth, seen from the station, misses no point by over the slack."""
    centre = directions[len(mjd) // 2]
    if len(mjd) < _FEWEST_POINTS or mjd[0] == mjd[-1] or not station_au.any():
        return False
    if (directions @ centre).min() < np.cos(_WIDEST_RAD):
        return False
    axes = np.linalg.svd(centre[None])[2][1:].T
    places = directions @ axes / (directions @ centre)[:, None]
    to_earth = erfa.rz(erfa.era00(erfa.DJM0, mjd), erfa.c2i00b(erfa.DJM0, mjd[0]))
    observers = station_au @ to_earth
    points = mjd - mjd.mean(), places, observers @ axes, observers @ centre
    misses = _misses_rad(*points)
    if misses.max() > slack_rad and len(mjd) >= _SPARE_POINTS:
        misses = _misses_rad(*(np.delete(values, misses.argmax(), axis=0) for values in points))
    return bool(misses.max() <= slack_rad)


def _misses_rad(
    days: np.ndarray, places: np.ndarray, across_au: np.ndarray, along_au: np.ndarray
) -> np.ndarray:
    """Of the best flight. place × (range + rate × t − along) + across is linear in t, and so in 1 / range."""
    line = np.linalg.qr(np.column_stack([np.ones(len(days)), days]))[0]
    bends, best, reach = places - line @ (line.T @ places), 0.0, FASTEST_APPROACH_AU_DAY
    for _ in range(2):
        rates = best + reach * _TRIED
        shifts = across_au + places * (rates[:, None] * days - along_au)[..., None]
        shifts -= line @ (line.T @ shifts)
        nearness = -(shifts * bends).sum(axis=(1, 2)) / np.maximum((shifts**2).sum(axis=(1, 2)), 1e-40)
        # The range must stay beyond the nearest all night.
        nearness = nearness.clip(0.0, 1.0 / (NEAREST_FLIGHT_AU + np.abs(rates) * np.abs(days).max()))
        squares = ((bends + nearness[:, None, None] * shifts) ** 2).sum(axis=2)
        squares /= (1.0 + (nearness * rates)[:, None] * days) ** 2
        k = squares.sum(axis=1).argmin()
        best, reach = rates[k], reach * (_TRIED[1] - _TRIED[0])
    return np.sqrt(squares[k])
