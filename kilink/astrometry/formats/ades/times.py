"""The time of each row at mid-exposure, in UTC, in whichever form it is given, and how it was rounded."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry import causes
from kilink.astrometry.detections import IN_LEAP_SECOND
from kilink.astrometry.formats.ades.batch import Batch, Faults
from kilink.astrometry.formats.ades.cells import (
    END_MJD,
    FINE_DECIMALS,
    FIRST_MJD,
    decimals_of,
    looks_reformatted,
    stated,
    times,
)
from kilink.astrometry.formats.meanings.clocks import (
    CALENDAR_FORMATS,
    Clock,
    mjd_by_astropy,
    scale_of,
    to_utc,
)
from kilink.constants import SECONDS_PER_DAY

_MJD_ZERO_JD = 2_400_000.5
_MJD_1900 = 15_020.0  # a smaller number under a heading like `time` is seconds, hours or a year
_MJD_2000 = 51_544.0
_FINEST_STEP_DAYS = 1e-8
_LONGEST_EXPOSURE_S = 6 * 3600.0
_DATE_ALONE, _TIME_OF_DAY = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?"), re.compile(r"\d\d?:\d\d")
_SNIFFED_ROWS = 64


def fill_times(batch: Batch, faults: Faults, rows: np.ndarray) -> np.ndarray:
    """Fill in the times. Returns the step of each, in days."""
    mjd, steps, in_leap_second = _utc(batch, faults, "obstime")
    if "endtime" in batch.columns:
        length_s = (_utc(batch, faults, "endtime")[0] - mjd) * SECONDS_PER_DAY
        faults.require((length_s >= 0.0) & (length_s < _LONGEST_EXPOSURE_S), causes.BAD_EXPOSURE, "endtime")
        mjd += 0.5 * length_s / SECONDS_PER_DAY
    elif batch.layout.to_middle:
        length_s = batch.numbers("exptime")
        length_s[~((length_s >= 0.0) & (length_s < _LONGEST_EXPOSURE_S))] = batch.layout.exposure_s or np.nan
        faults.require(np.isfinite(length_s), causes.BAD_EXPOSURE, "exptime")
        mjd += batch.layout.to_middle * length_s / SECONDS_PER_DAY
    rows["mjd_utc"], rows["flags"] = mjd, IN_LEAP_SECOND * in_leap_second
    return steps


def _utc(batch: Batch, faults: Faults, field: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """MJDs (NaN: at fault), their steps, and which are in a leap second."""
    clock, in_leap_second = batch.layout.clocks[field], np.zeros(len(batch), bool)
    if (texts := _calendar_texts(batch, field, clock)) is not None:
        mjd, steps, in_leap_second = _calendar_times(texts, faults, field)
    else:
        mjd, steps = _counted_times(batch, field, clock)
        faults.require(valid := (mjd >= FIRST_MJD) & (mjd < END_MJD), causes.BAD_DAY_NUMBER, field)
        mjd[~valid] = np.nan
    scales, which = batch.distinct("timesys")
    for k, text in enumerate(scales.to_pylist()):
        own = (which == k) & np.isfinite(mjd)
        try:
            mjd[own] = to_utc(mjd[own], scale_of(stated(text) or clock.scale))
        except ValueError:
            faults.require(~own, causes.BAD_TIME_SCALE, "timesys")
    return mjd, steps, in_leap_second


def _calendar_texts(batch: Batch, field: str, clock: Clock) -> pa.Array | None:
    """If the times are dates with a time of day, which may stand in two columns."""
    if not batch.is_text(field) or clock.format not in ("", *CALENDAR_FORMATS):
        return None

    def holds(name: str, pattern: re.Pattern[str], whole: bool) -> bool:
        cells = batch.text(name)[:_SNIFFED_ROWS].to_pylist()
        return any(map(pattern.fullmatch if whole else pattern.match, cells))

    for date, time in (("date", field), (field, "timeofday")):
        if (
            {date, time} <= batch.columns.keys()
            and holds(date, _DATE_ALONE, True)
            and holds(time, _TIME_OF_DAY, False)
        ):
            return pc.binary_join_element_wise(batch.text(date), batch.text(time), "T")
    texts = batch.text(field)
    is_calendar = clock.format or batch.layout.stem(field) == "obstime"
    return texts if is_calendar or pc.any(pc.match_substring(texts[:_SNIFFED_ROWS], ":")).as_py() else None


def _calendar_times(texts: pa.Array, faults: Faults, field: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    coded = texts.dictionary_encode()
    which = coded.indices.to_numpy()
    mjd, in_leap_second, decimals = (values[which] for values in times(coded.dictionary))
    bad = np.flatnonzero(np.isnan(mjd))
    for k, cell in zip(bad.tolist(), texts.take(bad).to_pylist(), strict=True):
        faults.add([k], causes.SPREADSHEET_TIME if looks_reformatted(cell) else causes.BAD_ADES_TIME, field)
    return mjd, (10.0 ** -np.arange(7) / SECONDS_PER_DAY)[decimals], in_leap_second


def _counted_times(batch: Batch, field: str, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """MJDs in the clock's scale, and their steps."""
    if clock.format not in ("", "mjd", "jd"):
        return _other_format(batch, field, clock), np.full(len(batch), _FINEST_STEP_DAYS)
    counts = batch.numbers(field)
    if "timenanos" in batch.columns:
        counts += batch.numbers("timenanos") / (1e9 * SECONDS_PER_DAY)
    if f"{field}.jd2" in batch.columns:
        counts += batch.numbers(f"{field}.jd2")
    counts[np.abs(counts) > 1e18] = np.nan
    # A heading is no guide to a column that the file declares to hold times.
    is_declared = field in batch.layout.columns and batch.layout.columns[field].meaning.role
    kind = clock.format or ("" if is_declared else batch.layout.stem(field))
    mjd = counts - _MJD_ZERO_JD * ("mjd" not in kind and ("jd" in kind or counts > _MJD_ZERO_JD + FIRST_MJD))
    if "jd" not in kind:
        mjd[mjd < _MJD_1900] = np.nan
    if clock.zero_mjd is not None:
        counted = clock.zero_mjd + counts * clock.unit_days
        mjd = np.where(
            clock.may_be_absolute & (np.abs(mjd - _MJD_2000) < np.abs(counted - _MJD_2000)), mjd, counted
        )
    decimals = decimals_of(counts[(mjd >= FIRST_MJD) & (mjd < END_MJD)], ())
    step = min(clock.unit_days * 10.0**-decimals, 10.0**-FINE_DECIMALS)
    return mjd + clock.shift_days, np.full(len(mjd), step)


def _other_format(batch: Batch, field: str, clock: Clock) -> np.ndarray:
    """Such as unix, gps, jyear or yday."""
    values = batch.plain_numbers(field)
    if values is None:
        values = np.array(batch.text(field).to_pylist())
    present, mjd = (
        np.isfinite(values) if values.dtype.kind == "f" else values != "",
        np.full(len(batch), np.nan),
    )
    distinct, which = np.unique(values[present], return_inverse=True)
    mjd[present] = mjd_by_astropy(distinct, clock)[which]
    return mjd
