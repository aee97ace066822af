"""Builds 80-column records for observations that came in another format."""

import math

import erfa
import numpy as np

from kilink.astrometry.detections import EARTH_FIXED, Extra
from kilink.constants import AU_KM

_TEMPLATE = b"               YYYY MM DD.ddddddHH MM SS.sss+DD MM SS.ss                        "
_NOTE_OF_FRAME = np.frombuffer(b" VS", np.uint8)


def _put(records: np.ndarray, start: int, width: int, values: np.ndarray) -> None:
    records[:, start : start + width] = values[:, None] // 10 ** np.arange(width)[::-1] % 10 + ord("0")


def _put_sexagesimal(records: np.ndarray, start: int, ticks: np.ndarray, decimals: int) -> None:
    seconds, fraction = np.divmod(ticks, 10**decimals)
    for column, values in enumerate((seconds // 3600, seconds // 60 % 60, seconds % 60)):
        _put(records, start + 3 * column, 2, values)
    _put(records, start + 9, decimals, fraction)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int64)


def first_lines(
    rows: np.ndarray, frames: np.ndarray, label_texts: np.ndarray, letters: np.ndarray, magnitudes: np.ndarray
) -> np.ndarray:
    """A byte matrix from DETECTION rows.

    `label_texts` holds columns 1-12 and 78-80 for each label, and `letters` the discovery mark, note 2, band
    and star catalogue for each row.
    """
    records = np.tile(np.frombuffer(_TEMPLATE, np.uint8), (len(rows), 1))
    records[:, np.r_[0:12, 77:80]] = label_texts.view(np.uint8).reshape(-1, 15)[rows["label"]]
    records[:, 12], records[:, 14] = letters[:, 0], np.where(frames, _NOTE_OF_FRAME[frames], letters[:, 1])
    mjd, millionths = np.divmod(_rounded(rows["mjd_utc"] * 1e6), 10**6)
    year, month, day, _ = erfa.jd2cal(erfa.DJM0, mjd)
    for start, width, values in ((15, 4, year), (20, 2, month), (23, 2, day), (26, 6, millionths)):
        _put(records, start, width, values)
    _put_sexagesimal(records, 32, _rounded(np.degrees(rows["ra_rad"]) * 240_000) % 86_400_000, 3)
    _put_sexagesimal(records, 45, _rounded(np.degrees(np.abs(rows["dec_rad"])) * 360_000), 2)
    records[rows["dec_rad"] < 0.0, 44] = ord("-")
    measured = ~np.isnan(magnitudes)
    distinct, which = np.unique(magnitudes[measured].round(2), return_inverse=True)
    texts = np.array([f"{magnitude:5.2f}" for magnitude in distinct.tolist()], "S5")[which]
    records[measured, 65:70], records[measured, 70] = (
        texts.view(np.uint8).reshape(-1, 5),
        letters[measured, 2],
    )
    records[:, 71] = letters[:, 3]
    return records


def second_line(first: bytes, extra: Extra) -> bytes:
    """The line that places the observer of an EXTRA row."""
    position_km = AU_KM * extra["position_au"]
    if extra["frame"] == EARTH_FIXED:
        longitude, latitude, altitude_m = erfa.gc2gd(erfa.WGS84, 1000.0 * position_km)
        east_deg, north_deg = math.degrees(longitude) % 360.0, math.degrees(latitude)
        place = f"1 {east_deg:10.6f} {north_deg:+010.6f} {altitude_m:5.0f}"
    elif np.abs(position_km).max() < 1e7:
        place = "1 " + " ".join(_signed(value, 4 if abs(value) < 99_999.0 else 2) for value in position_km)
    else:
        place = "2 " + " ".join(_signed(value, 8) for value in extra["position_au"])
    return first[:12] + b"  " + first[14:32].lower() + place.ljust(45).encode() + first[77:]


def _signed(value: float, decimals: int) -> str:
    return "+-"[int(value < 0.0)] + f"{abs(value):10.{decimals}f}"[:10]
