"""The probability that an accepted pair is two unrelated objects."""

import math
from typing import Any

import numpy as np

from kilink.compiling import inlined, kernel
from kilink.linking.population import attributable_density, dimming
from kilink.linking.results import Verdict
from kilink.linking.search.background import REDETECTION, brightness_odds
from kilink.orbits.attributable import sighting_of
from kilink.orbits.constants import ARCSEC_RAD
from kilink.orbits.vectors import norm


@inlined
def absolute_magnitude(attributable: Any, rho: float) -> float:
    seen = sighting_of(attributable)
    return attributable.magnitude - dimming(seen.q + rho * seen.e, rho * seen.e)


@inlined
def _could_be_one_body(b: Any, c: Any, rho: float) -> bool:
    """Two tracklets of a night on one track do not compete. Parallax and curvature blur the track."""
    first, second = sighting_of(b), sighting_of(c)
    days = second.t - first.t
    miss = norm(second.e - first.e - 0.5 * days * (first.e_dot + second.e_dot))
    parallax = norm(second.q - first.q - 0.5 * days * (first.q_dot + second.q_dot)) / rho
    drift_rad_day = 30.0 * ARCSEC_RAD + 0.02 * norm(first.e_dot)
    return miss < 3.0 * ARCSEC_RAD + 2.0 * parallax + drift_rad_day * abs(days)


@kernel
def _odds(attributables: np.ndarray, background: np.ndarray, pair: Any, density: float) -> float:
    best = pair.minima[0]
    surprise = absolute_magnitude(attributables[pair.b], best.rho2_au) - absolute_magnitude(
        attributables[pair.a], best.rho1_au
    )
    partner = background[pair.b]
    return (
        REDETECTION / (1.0 - REDETECTION) * density / partner.density * brightness_odds(surprise, 1, partner)
    )


@kernel
def write_chances(
    attributables: np.ndarray, background: np.ndarray, pairs: np.ndarray, odds: np.ndarray
) -> None:
    """`pairs` are sorted by rows; `odds` comes in as the model's density of each pair, and is overwritten.

    On each night, a tracklet's body is one of its accepted partners or was not seen.
    """
    row, expected = -1, 1.0
    for k in range(len(pairs)):
        if pairs[k].verdict != Verdict.ACCEPT.value:
            odds[k] = 0.0
            continue
        if pairs[k].a != row:
            row, expected = pairs[k].a, attributable_density(attributables[pairs[k].a])
        value = _odds(attributables, background, pairs[k], odds[k] / expected)
        odds[k] = value if value > 0.0 else 0.0
    for k in range(len(pairs)):
        pairs[k].chance = math.nan
        if pairs[k].verdict == Verdict.ACCEPT.value:
            b, against = attributables[pairs[k].b], 1.0
            for step in (-1, 1):
                other = k + step
                while 0 <= other < len(pairs) and pairs[other].a == pairs[k].a:
                    rival = attributables[pairs[other].b]
                    if abs(rival.mjd_tdb - b.mjd_tdb) > 0.5:
                        break
                    if odds[other] > 0.0 and not _could_be_one_body(b, rival, pairs[k].minima[0].rho2_au):
                        against += odds[other]
                    other += step
            pairs[k].chance = against / (against + odds[k])
