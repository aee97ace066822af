"""How a column counts time: in which scale and format, from which day and in which unit."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import erfa
import numpy as np

from kilink.astrometry.formats.meanings.frames import offline_astropy
from kilink.astrometry.formats.meanings.units import size_in
from kilink.astrometry.observers.timescales import utc_of
from kilink.constants import SECONDS_PER_DAY
from kilink.text import quoted

# UT1 is within 0.9 s of UTC, and before 1960 kilink's times are UT.
SCALES = {name: name for name in ("utc", "tai", "tdb", "tt", "gps", "tcg", "tcb")}
SCALES |= {"ut": "utc", "ut1": "utc", "gmt": "utc", "iat": "tai", "tdt": "tt", "et": "tt"}
CALENDAR_FORMATS = ("iso", "isot", "fits", "datetime", "datetime64")
_TAI_MINUS_GPS_S = 19.0
_AT_THE_SUN = re.compile(r"bar|hel|solar", re.IGNORECASE)


class Clock(NamedTuple):
    scale: str = "utc"
    format: str = ""  # astropy's name for it; if empty, the cells and the heading show it
    zero_mjd: float | None = None  # numbers count from this day,
    unit_days: float = 1.0  # in this unit
    may_be_absolute: bool = False  # the heading says MJD or JD, so the zero may be meant for another column
    shift_days: float = 0.0

    def __str__(self) -> str:
        if self.zero_mjd is None or self.may_be_absolute:
            return self.scale.upper()
        unit = {1.0: "days", 1.0 / SECONDS_PER_DAY: "seconds"}.get(self.unit_days, f"{self.unit_days:g} days")
        return f"{self.scale.upper()}, {unit} since MJD {self.zero_mjd:.12g}"


def scale_of(text: str) -> str:
    """Raises ValueError. A realisation, as in TT(BIPM), does not matter here."""
    if (name := text.partition("(")[0].strip().lower()) not in SCALES:
        raise ValueError(f"times in {quoted(text)} cannot be read; see --time-scale")
    return SCALES[name]


def clock_of(
    stem: str, unit: str, scale: str, format_name: str, keywords: Mapping[str, str], imposed: str | None
) -> Clock:
    """From what is said of a column and, by the FITS standard's keywords, of its table. Raises ValueError."""
    if not imposed and _AT_THE_SUN.match(place := keywords.get("TREFPOS") or keywords.get("TIMEREF", "")):
        raise ValueError(
            f"the times are those at the Sun or the barycentre ({quoted(place)}), up to 8 minutes from the "
            "observer's; if they are the observer's after all, give --time-scale"
        )
    scale = imposed or scale_of(scale or keywords.get("TIMESYS") or "utc")
    if format_name:
        return Clock(scale, format_name)
    names_days, zero_mjd = "jd" in stem or "julian" in stem, _zero_mjd(keywords)
    table_unit = keywords.get("TIMEUNIT", "s")
    shift = _number(keywords, "TIMEOFFS") or _number(keywords, "TIMEZERO") or 0.0
    if (fraction := _number(keywords, "TIMEPIXR")) is not None:  # how far into its exposure a time is
        shift += (0.5 - fraction) * (_number(keywords, "TIMEDEL") or 0.0)
    shift_days = shift * _days(table_unit) if shift and not names_days else 0.0
    # A zero of 0 is often written with no meaning; days from it are told by their size.
    is_plain = zero_mjd is None or (zero_mjd in (0.0, -erfa.DJM0) and not (unit or "TIMEUNIT" in keywords))
    if is_plain:
        if unit and _days(unit) != 1.0:
            raise ValueError(f"the times are in {quoted(unit)}, and no MJDREF says since when")
        return Clock(scale, shift_days=shift_days)
    unit_days = _days(unit or ("d" if names_days else table_unit))
    by_size = unit_days == 1.0 and (names_days or zero_mjd in (0.0, -erfa.DJM0))
    return Clock(scale, "", zero_mjd, unit_days, by_size, shift_days)


def _days(unit: str) -> float:
    if (seconds := size_in("s", unit)) is None:
        raise ValueError(f"times in {quoted(unit)} cannot be read; see --time-scale")
    return seconds / SECONDS_PER_DAY


def _number(keywords: Mapping[str, str], name: str) -> float | None:
    if name not in keywords:
        return None
    with suppress(ValueError):
        if math.isfinite(value := float(keywords[name].upper().replace("D", "E"))):
            return value
    raise ValueError(f"{name} is {quoted(keywords[name])}, which is not a number")


def _zero_mjd(keywords: Mapping[str, str]) -> float | None:
    """In the standard's order of precedence."""
    for name, origin in (("MJDREF", 0.0), ("JDREF", erfa.DJM0)):
        if (whole := _number(keywords, f"{name}I")) is not None:
            return whole - origin + (_number(keywords, f"{name}F") or 0.0)
        if (day := _number(keywords, name)) is not None:
            return day - origin
    if "DATEREF" not in keywords:
        return None
    try:
        since = datetime.fromisoformat(keywords["DATEREF"].removesuffix("Z")) - datetime(1858, 11, 17)
    except (ValueError, TypeError):
        raise ValueError(f"DATEREF is {quoted(keywords['DATEREF'])}, which is not a date") from None
    return since.total_seconds() / SECONDS_PER_DAY


def mjd_by_astropy(values: np.ndarray, clock: Clock) -> np.ndarray:
    """In the clock's scale, from any of astropy's formats. NaN where a value is none of that format."""
    from astropy.time import Time

    scale = "tai" if clock.scale == "gps" else clock.scale
    with offline_astropy(), suppress(ValueError, TypeError):
        mjd = Time(values, format=clock.format, scale=scale).mjd
        return mjd - (clock.scale == "gps") * _TAI_MINUS_GPS_S / SECONDS_PER_DAY
    if len(values) <= 1:
        return np.full(len(values), np.nan)
    return np.concatenate([mjd_by_astropy(half, clock) for half in np.array_split(values, 2)])


def to_utc(mjd: np.ndarray, scale: str) -> np.ndarray:
    if scale == "gps":
        return utc_of(mjd + _TAI_MINUS_GPS_S / SECONDS_PER_DAY, "tai")
    if scale in ("tcg", "tcb"):
        convert, scale = (erfa.tcgtt, "tt") if scale == "tcg" else (erfa.tcbtdb, "tdb")
        whole, rest = convert(erfa.DJM0, mjd)
        mjd = whole - erfa.DJM0 + rest
    return utc_of(mjd, scale)
