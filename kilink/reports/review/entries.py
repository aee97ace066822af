"""What the page shows of tracklets and of an orbit, whichever command found them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.orbits.classes import classes_of
from kilink.orbits.elements import Elements
from kilink.reports.columns import observations_of, sky_degrees, tracklet_fields
from kilink.reports.review.page import Entry, mark_key
from kilink.reports.terminal import CLASS_NAMES
from kilink.text import printable

ELEMENT_KEYS = (*Elements._fields, "q_au", "perihelion_mjd_tdb")


def orbit_class(q_au: float, e: float) -> str:
    return CLASS_NAMES[classes_of(np.array([q_au]), np.array([e]))[0]]


def brief(value: float | None, figures: int = 6) -> float | None:
    """Digits that are never shown would double the page's size."""
    return None if value is None else float(f"{value:.{figures}g}")


def _recoil(orbit: Mapping[str, Any]) -> list[tuple[str, float, float | None]]:
    """The name, value and σ of each of A1 to A3 that the orbit has."""
    terms = []
    for k, value in enumerate(orbit["state"][6:], 6):
        variance = orbit["state_covariance"] and orbit["state_covariance"][k][k]
        if value or variance:
            terms.append((f"A{k - 5}", value, brief(variance**0.5, 3) if variance else None))
    return terms


def _members(tracklets: Tracklets, rows: np.ndarray) -> list[tuple[str, str, float, int]]:
    return [
        (printable(name), printable(station), round(mjd_utc, 4), count)
        for name, station, mjd_utc, count in tracklet_fields(tracklets, rows)
    ]


def mark_keys(tracklets: Tracklets, starts: np.ndarray, rows: np.ndarray, owner: str = "") -> list[str]:
    """For each run of rows, from its tracklets and its first place on the sky."""
    members, firsts = _members(tracklets, rows), tracklets.offsets[rows[starts[:-1]]]
    places = np.transpose(sky_degrees(tracklets.observations["direction"][firsts])).tolist()
    return [
        mark_key([owner, *members[start:stop], round(ra_deg, 3), round(dec_deg, 3)])
        for (start, stop), (ra_deg, dec_deg) in zip(pairwise(starts.tolist()), places, strict=True)
    ]


def entry_of(tracklets: Tracklets, rows: np.ndarray, orbit: Mapping[str, Any], owner: str = "") -> Entry:
    """`owner` is the known object to which the tracklets are said to belong."""
    members = _members(tracklets, rows)
    observations, _ = observations_of(tracklets, rows)
    ra_deg, dec_deg = sky_degrees(observations["direction"])
    row = {
        "key": mark_keys(tracklets, np.array([0, len(rows)]), rows, owner)[0],
        "names": [member[0] for member in members],
        "stations": " ".join(dict.fromkeys(member[1] for member in members)),
        "first_mjd": members[0][2],
        "ra_deg": brief(ra_deg[0]),
        "dec_deg": brief(dec_deg[0]),
        "class": orbit_class(orbit["q_au"], orbit["e"]),
        **{element: brief(orbit[element]) for element in ("a_au", "e", "i_deg")},
    }
    seen = {
        "mjd_utc": observations["mjd_utc"].round(4),
        "ra_deg": ra_deg.round(5),
        "dec_deg": dec_deg.round(5),
        "magnitude": observations["magnitude"].round(2),
    }
    shown = {key: orbit[key] and round(orbit[key], 10) for key in ("epoch_mjd_tdb", *ELEMENT_KEYS)}
    shown["sigma"] = orbit["sigma"] and {key: brief(sigma, 2) for key, sigma in orbit["sigma"].items()}
    shown["recoil_au_day2"] = _recoil(orbit)
    return Entry(row, {"tracklets": members, "observations": seen, "orbit": shown}, seen["mjd_utc"])


def add_residuals(entry: Entry, residuals: np.ndarray) -> None:
    entry.detail["observations"].update(
        east_arcsec=residuals["east_arcsec"].round(3),
        north_arcsec=residuals["north_arcsec"].round(3),
        used=residuals["used"].tolist(),
    )
