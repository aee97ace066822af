"""The time and the angles of each row, in whichever form a table gives them, and how they were rounded."""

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
    number,
    times,
)
from kilink.astrometry.observers.timescales import utc_of
from kilink.constants import SECONDS_PER_DAY

_MJD_ZERO_JD = 2_400_000.5
_MJD_1900 = 15_020.0  # a smaller number under a heading like `time` is seconds, hours or a year
_ZTF_EXPOSURE_S = 30.0
_SEXAGESIMAL = (
    r"^'?(?P<sign>[-+]?)(?P<units>\d{1,3})(?P<mark>[:hd° ]) *(?P<minutes>[0-5]?\d)[:m'′ ] *"
    r"(?P<seconds>[0-5]?\d(?:\.(?P<decimals>\d{0,12}))?)[s\"″]?$"
)


def fill_times(batch: Batch, faults: Faults, rows: np.ndarray) -> np.ndarray:
    """Fill in the times. Returns the step of each, in days."""
    layout, stem = batch.layout, batch.layout.stem("obstime")
    is_iso = batch.is_text("obstime") and (
        stem == "obstime" or pc.any(pc.match_substring(batch.text("obstime")[:64], ":")).as_py()
    )
    mjd, steps = _iso_times(batch, faults, rows) if is_iso else _day_numbers(batch, faults, stem)
    if layout.starts_exposure:
        exposure_s = batch.numbers("exptime")
        mjd += 0.5 * np.where(np.abs(exposure_s) < 3600.0, exposure_s, _ZTF_EXPOSURE_S) / SECONDS_PER_DAY
    known = np.isfinite(mjd)
    mjd[known] = utc_of(mjd[known], layout.time_scale)
    rows["mjd_utc"] = mjd
    return steps


def _iso_times(batch: Batch, faults: Faults, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    texts, which = batch.distinct("obstime")
    mjd, in_leap_second, decimals = (values[which] for values in times(texts))
    rows["flags"] = IN_LEAP_SECOND * in_leap_second
    bad = np.flatnonzero(np.isnan(mjd))
    for k, cell in zip(bad.tolist(), batch.cells("obstime", bad), strict=True):
        faults.add(
            [k], causes.SPREADSHEET_TIME if looks_reformatted(cell) else causes.BAD_ADES_TIME, "obstime"
        )
    return mjd, (10.0 ** -np.arange(7) / SECONDS_PER_DAY)[decimals]


def _day_numbers(batch: Batch, faults: Faults, stem: str) -> tuple[np.ndarray, np.ndarray]:
    """An MJD or a JD, as the heading says or else by its size."""
    days = batch.numbers("obstime")
    if "timenanos" in batch.columns:
        days += batch.numbers("timenanos") / (1e9 * SECONDS_PER_DAY)
    is_jd = "mjd" not in stem and ("jd" in stem or days > _MJD_ZERO_JD + FIRST_MJD)
    mjd = days - _MJD_ZERO_JD * is_jd
    valid = (mjd >= (FIRST_MJD if "jd" in stem else _MJD_1900)) & (mjd < END_MJD)
    faults.require(valid, causes.BAD_DAY_NUMBER, "obstime")
    step = 10.0 ** -max(FINE_DECIMALS, decimals_of(days[valid], ()))
    return np.where(valid, mjd, np.nan), np.full(len(mjd), step)


def angles_deg(batch: Batch, field: str) -> tuple[np.ndarray, np.ndarray]:
    """The values of `ra` or `dec`, and the step of each that is sexagesimal; NaN for the others."""
    factor, steps = batch.layout.factors.get(field), np.full(len(batch), np.nan)
    if (values := batch.plain_numbers(field)) is not None:
        with np.errstate(over="ignore"):
            return values * (factor or 1.0), steps
    parts, values = pc.extract_regex(batch.text(field), _SEXAGESIMAL), steps.copy()
    matched = parts.is_valid().to_numpy(zero_copy_only=False)
    others = np.flatnonzero(~matched)
    values[others] = [number(cell) * (factor or 1.0) for cell in batch.cells(field, others)]
    parts = parts.drop_null()
    units, minutes, seconds = (
        parts.field(name).cast(pa.float64()).to_numpy() for name in ("units", "minutes", "seconds")
    )
    # Right ascension is in hours, whatever a heading says, unless it is marked or has three digits.
    is_degrees = _among(parts.field("mark"), "d", "°") | (
        pc.binary_length(parts.field("units")).to_numpy() > 2
    )
    unit_deg = np.where(is_degrees | (field == "dec"), 1.0, 15.0)
    sign = np.where(_among(parts.field("sign"), "-"), -1.0, 1.0)
    values[matched] = sign * unit_deg * (units + minutes / 60.0 + seconds / 3600.0)
    steps[matched] = (
        unit_deg / 3600.0 / 10.0 ** pc.binary_length(parts.field("decimals")).to_numpy().max(initial=0)
    )
    return values, steps


def _among(texts: pa.Array, *wanted: str) -> np.ndarray:
    return pc.is_in(texts, pa.array(wanted)).to_numpy(zero_copy_only=False)
