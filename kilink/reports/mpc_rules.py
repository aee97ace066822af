"""The Minor Planet Center's rules for accepting a link among tracklets of the ITF.

They are those of identifications/acceptance-criteria.md in the MPC's documentation (Smithsonian/mpc-public).
"""

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.fitting.arcs import nights_among
from kilink.linking.results import Link

APPARITION_GAP_DAYS = 237.0


def missed_rules(tracklets: Tracklets, link: Link) -> list[str]:
    """The codes, listed in docs/submitting.md, of the rules for which the MPC would refuse the link."""
    detections = tracklets.offsets[link.tracklets + 1] - tracklets.offsets[link.tracklets]
    apparitions = split_apparitions(tracklets.mjd_utc[link.tracklets])
    is_missed = {
        "under_3_nights": link.nights < 3,
        "under_3_days": link.arc_days < 3.0,
        "3_nights_over_15_days": link.nights == 3 and link.arc_days > 15.0,
        "lone_second_apparition": len(apparitions) == 2 and len(apparitions[1]) == 1,
        "single_detection_ends": detections[0] == 1 and detections[-1] == 1,
        "poor_short_arc": _is_short(link) and link.rms_arcsec > 0.25 and not _is_well_determined(link),
        "thin_apparitions": not _has_enough_nights(apparitions),
        "near_duplicates": tracklets.near_duplicated[link.tracklets].any(),
        "split_tracklet": tracklets.fits["split"][link.tracklets].any(),
    }
    return [rule for rule, missed in is_missed.items() if missed]


def split_apparitions(mjd: np.ndarray) -> list[np.ndarray]:
    return np.split(mjd, np.flatnonzero(np.diff(mjd) > APPARITION_GAP_DAYS) + 1)


def _is_short(link: Link) -> bool:
    return link.arc_days < (15.0 if link.nights <= 3 else 10.0)


def _is_well_determined(link: Link) -> bool:
    variances = link.orbit.covariance.diagonal()[[0, 1, 2, 6]]  # of a, e, i and q
    return bool(link.orbit.elements.e < 0.5 and np.all(variances < np.square([0.05, 0.05, 0.5, 0.05])))


def _has_enough_nights(apparitions: list[np.ndarray]) -> bool:
    if len(apparitions) == 1:
        return True
    nights = map(nights_among, apparitions)
    most, next_most = sorted(nights, reverse=True)[:2]
    if len(apparitions) == 2:
        return bool(most >= 3 and next_most >= 2)
    return bool(most >= 3 or (len(apparitions) >= 5 and next_most >= 2))
