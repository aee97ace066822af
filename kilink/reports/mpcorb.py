"""Orbits in the one-line format of MPCORB.DAT."""

import math
import string

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.constants import GM_SUN_AU3_DAY2
from kilink.orbits.elements import Elements
from kilink.reports.columns import dates, observations_of
from kilink.reports.layout import Layout, lines_of
from kilink.reports.link_records import FoundLink
from kilink.reports.mpc_rules import split_apparitions
from kilink.text import figure

_PACKED_DIGITS = string.digits + string.ascii_uppercase
_SLOPE_PARAMETER = 0.15


def mpcorb_lines() -> Layout[FoundLink]:
    return Layout(
        lambda found: lines_of([_line(found.tracklets, found)]) if found.link.elements.e < 1.0 else b"",
        leaves_out="MPCORB lines hold only bound orbits",
    )


def mean_motion_deg_day(elements: Elements) -> float:
    return math.degrees(math.sqrt(GM_SUN_AU3_DAY2 / abs(elements.a_au) ** 3))


def _packed_date(mjd: float) -> str:
    year, month, day = map(int, dates(np.array([mjd]))[0].split("-"))
    return f"{_PACKED_DIGITS[year // 100]}{year % 100:02}{_PACKED_DIGITS[month]}{_PACKED_DIGITS[day]}"


def _line(tracklets: Tracklets, found: FoundLink) -> str:
    link, name, magnitude = found.link, found.record["id"], found.record["absolute_magnitude"]
    orbit = link.elements
    mjd_used = observations_of(tracklets, link.tracklets)[0]["mjd_utc"][link.residuals["used"]]
    first, last = dates(np.array([mjd_used.min(), mjd_used.max()]))
    oppositions = len(split_apparitions(tracklets.mjd_utc[link.tracklets]))
    arc = f"{first[:4]}-{last[:4]}" if oppositions > 1 else f"{round(link.arc_days):4} days"
    fields = {  # by first column
        1: name,
        9: "" if magnitude is None else figure(magnitude, 5, 2),
        15: "" if magnitude is None else figure(_SLOPE_PARAMETER, 5, 2),
        21: _packed_date(link.epoch_mjd_tdb),
        27: figure(orbit.mean_anomaly_deg, 9, 5),
        38: figure(orbit.peri_deg, 9, 5),
        49: figure(orbit.node_deg, 9, 5),
        60: figure(orbit.i_deg, 9, 5),
        71: figure(min(orbit.e, 0.9999999), 9, 7),
        81: figure(mean_motion_deg_day(orbit), 11, 8),
        93: figure(orbit.a_au, 11, 7),
        118: figure(len(mjd_used), 5, 0),
        124: figure(oppositions, 3, 0),
        128: arc,
        138: figure(link.rms_arcsec, 4, 2),
        151: "kilink",
        162: "0000",
        176: name,
        195: last.replace("-", ""),
    }
    line = ""
    for column, text in fields.items():
        line = line.ljust(column - 1) + text
    return line
