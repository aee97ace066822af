"""Links as records."""

import math
import re
from typing import NamedTuple, cast

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.linking.results import FittedOrbit, Link
from kilink.orbits.elements import Elements
from kilink.reports.columns import listed, observations_of, tracklet_records
from kilink.reports.mpc_rules import missed_rules
from kilink.reports.schema import LinkOrbit, LinkRecord, ResidualRecord


class FoundLink(NamedTuple):
    """A link, and the record that the user sees of it."""

    tracklets: Tracklets  # the whole table, whose rows the link names
    number: int  # from 1, in the order found
    link: Link
    record: LinkRecord


def link_id(number: int) -> str:
    """L000001, L000002, ... M000000: seven characters that serve as a temporary designation."""
    millions, rest = divmod(number, 1_000_000)
    return f"{chr(ord('L') + millions)}{rest:06}"


def link_number(text: str) -> int:
    """The inverse of `link_id`. Raises ValueError for any other text."""
    if not re.fullmatch(r"[L-Z][0-9]{6}", text):
        raise ValueError(text)
    return 1_000_000 * (ord(text[0]) - ord("L")) + int(text[1:])


def link_record(tracklets: Tracklets, link: Link, number: int, residuals: bool = False) -> LinkRecord:
    missed = missed_rules(tracklets, link)
    record: LinkRecord = {
        "id": link_id(number),
        "tracklets": tracklet_records(tracklets, link.tracklets),
        "nights": int(link.nights),
        "arc_days": float(link.arc_days),
        "rms_arcsec": float(link.rms_arcsec),
        "chi2": float(link.chi2),
        "dof": int(link.dof),
        "orbit": _orbit(link.orbit),
        "absolute_magnitude": _known(link.absolute_magnitude),
        "chance": _known(link.chance),
        "close_rival": bool(link.close_rival),
        "mpc_rules": {"met": not missed, "missed": missed},
        "same_object_as": list(map(link_id, link.same_object_as)),
    }
    if residuals:
        record["residuals"] = _residuals(tracklets, link)
    return record


def _known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _orbit(orbit: FittedOrbit) -> LinkOrbit:
    sigmas = listed(np.sqrt(np.abs(orbit.covariance.diagonal())))
    record = {
        "epoch_mjd_tdb": orbit.epoch_mjd_tdb,
        **dict(zip(Elements._fields, map(_known, orbit.elements), strict=True)),
        "sigma": dict(zip((*Elements._fields, "q_au", "perihelion_mjd_tdb"), sigmas, strict=True)),
        "covariance": listed(orbit.covariance[:6, :6]),
        "perturbed": orbit.perturbed,
        "q_au": orbit.q_au,
        "perihelion_mjd_tdb": orbit.perihelion_mjd_tdb,
        "recoil": orbit.law.name.lower() if orbit.law else None,
        "state": orbit.state.tolist(),
        "state_covariance": orbit.state_covariance.tolist(),
    }
    return cast(LinkOrbit, record)


def _residuals(tracklets: Tracklets, link: Link) -> list[ResidualRecord]:
    observations, owners = observations_of(tracklets, link.tracklets)
    return [
        {"tracklet": owner, "mjd_utc": mjd_utc, "east_arcsec": east, "north_arcsec": north, "used": used}
        for owner, mjd_utc, east, north, used in zip(
            owners.tolist(),
            observations["mjd_utc"].tolist(),
            listed(link.residuals["east_arcsec"].astype(float).round(4)),
            listed(link.residuals["north_arcsec"].astype(float).round(4)),
            link.residuals["used"].tolist(),
            strict=True,
        )
    ]
