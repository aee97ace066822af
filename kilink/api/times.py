"""Times, in any of the forms that NumPy, pandas, astropy and Python have for them."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np

from kilink.astrometry.formats.meanings.frames import offline_astropy
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.errors import KilinkError
from kilink.quantities import shown

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_LEAST_JD = 2e6


def mjds_of(times: Any, name: str, scale: str = "utc") -> np.ndarray:
    """One or more, in the order given. A Time is brought to `scale`, and all else is taken to be in it."""
    from kilink.astrometry.orbit_formats.stated import is_readable_date

    try:
        mjds = np.ravel(_mjds(times, scale)).astype(float)
    except (ValueError, TypeError, OverflowError):
        raise KilinkError(
            f"{name} must be a Time, an MJD, a datetime or an ISO date, or several of one, not {shown(times)}"
        ) from None
    if np.isnan(mjds).any():
        raise KilinkError(f"{name}: the time at position {np.isnan(mjds).argmax()} is missing")
    if not (len(mjds) and is_readable_date(mjds.min()) and is_readable_date(mjds.max())):
        hint = "; a number is an MJD, which is the JD less 2400000.5" * bool((mjds > _LEAST_JD).any())
        raise KilinkError(f"{name}: give one time or more, all between {FIRST_YEAR} and {LAST_YEAR}{hint}")
    return mjds


def mjd_of(time: Any, name: str, scale: str = "utc") -> float:
    if len(mjds := mjds_of(time, name, scale)) > 1:
        raise KilinkError(f"{name} must be one time, not {len(mjds):,}")
    return float(mjds[0])


def _mjds(times: Any, scale: str) -> Any:
    """NaN for one that is masked. Raises ValueError or TypeError for what is no time."""
    if hasattr(times, "jd1") and hasattr(times, "mjd"):
        with offline_astropy():
            if times.scale != "local":
                mjd = getattr(times, scale).mjd
                return np.where(times.mask, np.nan, getattr(mjd, "unmasked", mjd))
    elif isinstance(times, str | bytes):
        return _mjd_in(times if isinstance(times, str) else times.decode())
    elif isinstance(times, date):
        moment = times if isinstance(times, datetime) else datetime(times.year, times.month, times.day)
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)
    elif (unit := getattr(times, "unit", None)) is not None and isinstance(times, np.ndarray):
        if unit == "d":  # an MJD, as kilink's Parquet gives it to astropy
            return np.where(getattr(times, "mask", False), np.nan, np.asarray(times, float))
    elif isinstance(times, np.ndarray | np.generic) and times.dtype.kind in "Mfiu":
        if times.dtype.kind == "M":
            times = (times.astype("M8[us]") - np.datetime64("1858-11-17")) / np.timedelta64(1, "D")
        return np.ma.filled(times.astype(float), np.nan)
    elif isinstance(times, Real) and not isinstance(times, bool | np.timedelta64):
        return float(times)
    elif hasattr(times, "to_pylist"):
        return _mjds(times.to_pylist(), scale)
    elif isinstance(times, Iterable) and not hasattr(times, "columns"):
        return np.concatenate([[], *(np.ravel(_mjds(own, scale)) for own in times)])
    raise TypeError


def _mjd_in(text: str) -> float:
    """As the commands read --start."""
    if text.lower() == "now":
        return (datetime.now(UTC) - _MJD_ZERO) / timedelta(days=1)
    if "-" in text[1:] or (len(text) == 8 and text.isdigit()):
        return _mjds(datetime.fromisoformat(text), "utc")
    return float(text)
