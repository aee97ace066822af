"""Orbits as lines of MPCORB.DAT or, where those cannot hold them, of the MPC's file of comets."""

import math
import string

import numpy as np

from kilink.constants import GM_SUN_AU3_DAY2
from kilink.orbits.appearance import USUAL_PHASE_SLOPE
from kilink.reports.columns import dates, observations_of
from kilink.reports.layout import Layout, lines_of
from kilink.reports.link_records import FoundLink
from kilink.reports.mpc_rules import split_apparitions
from kilink.text import figure, printable

_PACKED_DIGITS = string.digits + string.ascii_uppercase
_LARGEST_AXIS_AU = 999.0


def mpcorb_lines() -> Layout[FoundLink]:
    def body(found: FoundLink) -> bytes:
        line, fits_columns = "", 0.0 < (found.record["orbit"]["a_au"] or 0.0) < _LARGEST_AXIS_AU
        for column, text in (_minor_planet_fields if fits_columns else _comet_fields)(found).items():
            line = line.ljust(column - 1) + text
        return lines_of([line])

    return Layout(body)


def _packed_date(mjd: float) -> str:
    year, month, day = map(int, dates(np.array([mjd]))[0].split("-"))
    return f"{_PACKED_DIGITS[year // 100]}{year % 100:02}{_PACKED_DIGITS[month]}{_PACKED_DIGITS[day]}"


def _minor_planet_fields(found: FoundLink) -> dict[int, str]:
    """By first column."""
    tracklets = found.tracklets
    link, name, magnitude = found.link, found.record["id"], found.record["absolute_magnitude"]
    orbit = found.record["orbit"]
    mjd_used = observations_of(tracklets, link.tracklets)[0]["mjd_utc"][link.residuals["used"]]
    first, last = dates(np.array([mjd_used.min(), mjd_used.max()]))
    oppositions = len(split_apparitions(tracklets.mjd_utc[link.standing]))
    arc = f"{first[:4]}-{last[:4]}" if oppositions > 1 else f"{round(found.record['arc_days']):4} days"
    return {
        1: name,
        9: "" if magnitude is None else figure(magnitude, 5, 2),
        15: "" if magnitude is None else figure(USUAL_PHASE_SLOPE, 5, 2),
        21: _packed_date(orbit["epoch_mjd_tdb"]),
        27: figure(orbit["mean_anomaly_deg"], 9, 5),
        38: figure(orbit["peri_deg"], 9, 5),
        49: figure(orbit["node_deg"], 9, 5),
        60: figure(orbit["i_deg"], 9, 5),
        71: figure(min(orbit["e"], 0.9999999), 9, 7),
        81: figure(math.degrees(math.sqrt(GM_SUN_AU3_DAY2 / orbit["a_au"] ** 3)), 11, 8),
        93: figure(orbit["a_au"], 11, 7),
        118: figure(len(mjd_used), 5, 0),
        124: figure(oppositions, 3, 0),
        128: arc,
        138: figure(found.record["rms_arcsec"], 4, 2),
        151: "kilink",
        162: "0000",
        176: printable(found.record.get("name", name))[:19],
        195: last.replace("-", ""),
    }


def _comet_fields(found: FoundLink) -> dict[int, str]:
    """Of type A, an asteroid on a comet's orbit: it fades with the square of its distance from the Sun."""
    orbit, name, magnitude = found.record["orbit"], found.record["id"], found.record["absolute_magnitude"]
    perihelion = round(orbit["perihelion_mjd_tdb"], 4)
    (year, month, day), epoch = (
        date.split("-") for date in dates(np.array([perihelion, orbit["epoch_mjd_tdb"]]))
    )
    return {
        5: f"A{name}",
        15: f"{year} {month} {int(day) + perihelion % 1.0:7.4f}",
        31: figure(orbit["q_au"], 9, 6),
        42: figure(orbit["e"], 8, 6),
        52: figure(orbit["peri_deg"], 8, 4),
        62: figure(orbit["node_deg"], 8, 4),
        72: figure(orbit["i_deg"], 8, 4),
        82: "".join(epoch),
        92: "" if magnitude is None else f"{figure(magnitude, 4, 1)}  2.0",
        103: printable(found.record.get("name", name))[:56],
        160: "kilink",
    }
