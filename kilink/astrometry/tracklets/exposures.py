"""Lays out detections with no names by station, night and exposure, for tracks to be sought among them."""

from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.detections import STEPS, Detections, run_starts
from kilink.compiling.kernels import Record
from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY
from kilink.orbits.vectors import lengths
from kilink.parameters.astrometry import CLOCK_JITTER_S
from kilink.parameters.detections import (
    EXPOSURE_DAYS,
    NARROWEST_FIELD_RAD,
    NEIGHBOURS,
    NIGHT_NEIGHBOURS,
    WIDEST_FIELD_RAD,
)

_OBLIQUE = np.array([0.48, 0.6, 0.64])  # sorted along it, neighbours on the sky are mostly neighbours
_NEAR_RAD, _INSTANT_DAYS = (
    10.0 * ARCSEC_RAD,
    0.005 / SECONDS_PER_DAY,
)  # any shutter crosses that angle in that time

SPOT = np.dtype(
    [
        ("direction", "f8", 3),
        ("mjd_utc", "f8"),
        ("night", "i8"),  # the key of its station and night
        ("row", "i4"),  # among the detections
        ("variance_rad2", "f4"),  # of one coordinate
        ("timing_day2", "f4"),
        ("neighbourhood_rad", "f4"),  # the circle that holds NEIGHBOURS others of its exposure
    ],
    align=True,
)
Spot: TypeAlias = Record
EXPOSURE = np.dtype(
    [
        ("mjd_utc", "f8"),
        ("centre", "f8", 3),  # these two: a circle around its detections
        ("radius_rad", "f8"),
        ("start", "i8"),  # its spots, which are sorted by one component of their direction
        ("stop", "i8"),
        ("axis", "i8"),
        ("night_start", "i8"),  # the exposures of its station and night
        ("night_stop", "i8"),
    ]
)
Exposure: TypeAlias = Record


class Field(NamedTuple):
    spots: np.ndarray  # SPOT
    along: np.ndarray  # the component by which each is sorted
    exposures: np.ndarray  # EXPOSURE


def spots_of(detections: Detections, chosen: np.ndarray, nights: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """In order of night and time. `nights` and `sites` are those of the chosen rows."""
    rows, spots = detections.rows[chosen], np.zeros(len(chosen), SPOT)
    ra, dec, extras = rows["ra_rad"], rows["dec_rad"], detections.extras
    spots["direction"] = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    spots["mjd_utc"], spots["night"], spots["row"] = rows["mjd_utc"], nights, chosen
    # A centroid's stated error leaves out the exposure's calibration, so it can only widen the station's.
    stated_arcsec = np.maximum(extras["rms_east_arcsec"], extras["rms_north_arcsec"])[rows["extra"]]
    sigma_arcsec = np.maximum(sites["sigma_arcsec"], stated_arcsec * ~sites["imposed"])
    step_rad = np.radians(np.maximum(15.0 * STEPS[rows["ra_step"]], STEPS[rows["dec_step"]]))
    spots["variance_rad2"] = (sigma_arcsec * ARCSEC_RAD) ** 2 + step_rad**2 / 12.0
    jitter_s = np.maximum(extras["rms_time_s"], CLOCK_JITTER_S)[rows["extra"]]
    spots["timing_day2"] = (jitter_s / SECONDS_PER_DAY) ** 2 + STEPS[rows["time_step"]] ** 2 / 12.0
    return spots.take(np.lexsort((dec, ra, rows["mjd_utc"], nights)))


def _exposure_starts(spots: np.ndarray) -> np.ndarray:
    mjd, gaps = spots["mjd_utc"], np.diff(spots["mjd_utc"], prepend=spots["mjd_utc"][0])
    starts = run_starts(spots["night"]) | (gaps > EXPOSURE_DAYS)
    run = np.cumsum(starts) - 1
    is_burst = _are_bursts(spots, starts, run, gaps > _INSTANT_DAYS)[run]
    stretches = (mjd - mjd[starts][run]) // (2.0 * EXPOSURE_DAYS)
    return starts | np.where(is_burst, gaps > _INSTANT_DAYS, run_starts(stretches))


def _are_bursts(spots: np.ndarray, starts: np.ndarray, run: np.ndarray, is_later: np.ndarray) -> np.ndarray:
    """Which runs of close times are several exposures: those that show one place at different times.

    In the others, the times differ by the shutter's travel across the field.
    """
    bursts, times = (
        np.zeros(run[-1] + 1, bool),
        1 + np.bincount(run[is_later & ~starts], minlength=run[-1] + 1),
    )
    suspects = np.flatnonzero(times[run] > 1)
    order = suspects[np.lexsort((spots["direction"][suspects] @ _OBLIQUE, run[suspects]))]
    later, earlier, own = spots.take(order[1:]), spots.take(order[:-1]), run[order[1:]]
    together = (own == run[order[:-1]]) & (lengths(later["direction"] - earlier["direction"]) < _NEAR_RAD)
    # Two times may be one, reported twice with its errors.
    apart = np.where(
        times[own] > 2,
        np.abs(later["mjd_utc"] - earlier["mjd_utc"]) > _INSTANT_DAYS,
        ~_at_once(later, earlier),
    )
    bursts[own[together & apart]] = True
    return bursts


def _at_once(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a["mjd_utc"] - b["mjd_utc"]) ** 2 <= 12.0 * np.maximum(a["timing_day2"], b["timing_day2"])


def are_repeated(spots: np.ndarray) -> np.ndarray:
    """True for each further report of one detection: no exposure resolves two sources within their error."""
    exposure = np.cumsum(_exposure_starts(spots))
    order = np.lexsort((spots["direction"] @ _OBLIQUE, exposure))
    later, earlier, repeated = spots.take(order[1:]), spots.take(order[:-1]), np.zeros(len(spots), bool)
    together = lengths(later["direction"] - earlier["direction"]) ** 2 < later["variance_rad2"]
    repeated[order[1:]] = _at_once(later, earlier) & together & (exposure[order[1:]] == exposure[order[:-1]])
    return repeated


def _radii_holding(
    count: int, directions: np.ndarray, groups: np.ndarray, asking: np.ndarray | slice
) -> np.ndarray:
    """So many others of the same group. Infinite beyond the widest field."""
    from scipy.spatial import cKDTree  # slow to import

    apart = np.column_stack([directions, groups])  # groups are a radian apart on the fourth axis
    tree = cKDTree(apart, balanced_tree=False)
    return tree.query(apart[asking], [count + 1], eps=0.1, distance_upper_bound=WIDEST_FIELD_RAD)[0][:, 0]


def field_of(spots: np.ndarray) -> Field:
    is_start = _exposure_starts(spots)
    starts, own, directions = np.flatnonzero(is_start), np.cumsum(is_start) - 1, spots["direction"]
    exposures = np.zeros(len(starts), EXPOSURE)
    exposures["start"], exposures["stop"] = starts, np.append(starts[1:], len(spots))
    exposures["mjd_utc"], nights = spots["mjd_utc"][starts], spots["night"][starts]
    exposures["night_start"], exposures["night_stop"] = (
        nights.searchsorted(nights, s) for s in ("left", "right")
    )
    low, high = np.minimum.reduceat(directions, starts), np.maximum.reduceat(directions, starts)
    exposures["centre"], exposures["axis"] = 0.5 * (low + high), (high - low).argmax(axis=1)
    exposures["radius_rad"] = np.maximum.reduceat(lengths(directions - exposures["centre"][own]), starts)
    along = directions[np.arange(len(spots)), exposures["axis"][own]]
    order = np.lexsort((along, own))
    spots = spots.take(order)
    radii = _radii_holding(NEIGHBOURS, spots["direction"], own, slice(None))
    # A few detections at a time of their own say nothing of how many could be taken for their partners.
    if (sparse := np.isinf(radii)).any():
        night = exposures["night_start"][own]
        radii[sparse] = _radii_holding(NIGHT_NEIGHBOURS, spots["direction"], night, sparse).clip(
            NARROWEST_FIELD_RAD
        )
    spots["neighbourhood_rad"] = radii.clip(ARCSEC_RAD, WIDEST_FIELD_RAD)
    return Field(spots, along[order], exposures)
