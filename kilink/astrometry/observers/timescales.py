"""From the time that observers report to TDB, with no table to download."""

import erfa
import numpy as np

from kilink.constants import DAYS_PER_YEAR, SECONDS_PER_DAY

_FIRST_UTC_MJD = 36_934  # 1960 January 1
# TT - UT in seconds, as Skyfield gives it. Before there was UTC, observers reported UT.
_DELTA_T_S = {
    1600: 109, 1630: 66, 1660: 35, 1690: 17, 1720: 12, 1750: 17, 1780: 21, 1790: 21, 1800: 18, 1810: 16,
    1820: 17, 1830: 11, 1840: 8, 1850: 9, 1860: 9, 1865: 8, 1870: 2, 1875: -1, 1880: -3, 1890: -4, 1895: -5,
    1900: -2, 1910: 11, 1920: 22, 1930: 24, 1940: 24, 1950: 29, 1960: 33,
}  # fmt: skip


def tdb_minus_utc_day(days_mjd: np.ndarray) -> np.ndarray:
    """At noon of each whole MJD. It holds all day to 1 ms, and a leap second falls between two days."""
    year, month, day, _ = erfa.jd2cal(erfa.DJM0, days_mjd)
    # The bare ufunc does not warn of a "dubious year": past the last leap second the offset stays as it is.
    tt_minus_utc_s = erfa.ufunc.dat(year, month, day, 0.5)[0] + erfa.TTMTAI
    years = 2000.0 + (days_mjd - erfa.DJM00) / DAYS_PER_YEAR
    delta_t_s = np.interp(years, list(_DELTA_T_S), list(_DELTA_T_S.values()))
    tdb_minus_tt_s = erfa.dtdb(erfa.DJM0, days_mjd + 0.5, 0.0, 0.0, 0.0, 0.0)
    return (np.where(days_mjd < _FIRST_UTC_MJD, delta_t_s, tt_minus_utc_s) + tdb_minus_tt_s) / SECONDS_PER_DAY


def utc_of(mjd: np.ndarray, scale: str) -> np.ndarray:
    """From "utc", "tai", "tt" or "tdb"."""
    utc = mjd
    for _ in range(2 * (scale != "utc")):  # the offset is that of the UTC day, which may be the one before
        days, which = np.unique(np.floor(utc), return_inverse=True)
        tdb_ahead_s = (scale != "tdb") * erfa.dtdb(erfa.DJM0, days + 0.5, 0.0, 0.0, 0.0, 0.0)
        tdb_ahead_s += (scale == "tai") * erfa.TTMTAI
        utc = mjd - (tdb_minus_utc_day(days) - tdb_ahead_s / SECONDS_PER_DAY)[which]
    return utc


def ends_with_leap_second(mjd: int) -> bool:
    today, tomorrow = tdb_minus_utc_day(np.array([mjd, mjd + 1.0])) * SECONDS_PER_DAY
    return bool(tomorrow - today > 0.5)
