"""An orbit as a file states it, and the reasons for which one is refused."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kilink.astrometry.designations import designation
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR, NAME_BYTES
from kilink.astrometry.report import Cause
from kilink.constants import DAYS_PER_YEAR
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.table import Orbits
from kilink.parameters.identify import MPC_APPARITION_DAYS

MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
MJD_ZERO, MJD_ZERO_JD = date(1858, 11, 17), 2_400_000.5
# A1 in au/day² of 1 m²/kg: sunlight's 1361 W/m² over the speed of light.
SUNLIGHT_AU_DAY2 = 2.265e-7

UNKNOWN = Cause("not an orbit in a format that kilink reads; docs/orbits.md lists them")
DAMAGED = Cause("not an orbit: a field is missing, or has an impossible value")
OUT_OF_YEARS = Cause(f"the orbit's epoch is outside the years {FIRST_YEAR} to {LAST_YEAR}")
OTHER_SYSTEM = Cause(
    "the orbit has a centre, frame, time scale or kind of elements that kilink does not read"
)


class Refusal(Exception):
    """Its arguments are a Cause, and what is at fault in this orbit."""


class Kind(IntEnum):
    """What the six values are. Units are au, days and degrees."""

    KEPLERIAN = 0  # a, e, i, node, argument of perihelion, mean anomaly
    COMETARY = 1  # q, e, i, node, argument of perihelion, MJD of perihelion
    EQUINOCTIAL = 2  # a, e sin ϖ, e cos ϖ, tan(i/2) sin Ω, tan(i/2) cos Ω, mean longitude
    CARTESIAN = 3
    TRUE_ANOMALY = 4  # as cometary, with the true anomaly for the time


class Stated(NamedTuple):
    """Heliocentric, and in the ecliptic of J2000, unless it says otherwise."""

    name: str
    packed: str
    epoch_mjd_tdb: float
    kind: Kind
    values: Sequence[float]
    fields: Mapping[str, float]  # of ENTRY
    equatorial: bool = False
    barycentric: bool = False
    recoil_au_day2: Sequence[float] = (0.0, 0.0, 0.0)  # A1 to A3, under the `law` among the fields
    covariance: np.ndarray | None = None  # of the values, and A1 to A3
    solution: "Stated | None" = None  # the same orbit at the epoch of its covariance, if that is another
    unmodelled: Sequence[str] = ()  # its parameters for forces that kilink lacks


class Found(NamedTuple):
    """A place in a file that should hold an orbit. A `str` that it gives is a line in MPCORB's columns."""

    line: int
    text: str
    read: Callable[[], Stated | Orbits | str]  # raises Refusal, or one of MALFORMED


def refused(line: int, text: str, cause: Cause, fault: str = "") -> Found:
    def read() -> Stated:
        raise Refusal(cause, fault)

    return Found(line, text, read)


def mjd_of(year: int, month: int, day: float) -> float:
    return (date(year, month, 1) - MJD_ZERO).days + day - 1.0


_FIRST_MJD, _END_MJD = mjd_of(FIRST_YEAR, 1, 1.0), mjd_of(LAST_YEAR + 1, 1, 1.0)


def is_readable_date(mjd: float) -> bool:
    return _FIRST_MJD <= mjd < _END_MJD


def require_year(year: int) -> int:
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise Refusal(OUT_OF_YEARS, f"it is in the year {year}")
    return year


def require_epoch(mjd: float) -> None:
    if not is_readable_date(mjd):
        near = abs(mjd) < 6e5
        require_year((MJD_ZERO + timedelta(mjd // 1)).year if near else round(1858.9 + mjd / DAYS_PER_YEAR))


def as_mjd(days: float) -> float:
    """No JD of the last four millennia could be an MJD."""
    return days - MJD_ZERO_JD if days > 1e6 else days


def number_in(value: Any) -> float:
    """JSON has null for NaN, and a table an empty cell."""
    return math.nan if value is None or (isinstance(value, str) and not value.strip()) else float(value)


def names_of(text: str) -> tuple[str, str]:
    """The name to show and the packed designation, of "433 Eros (A898 PA)", "(2015 AB)", "1P/Halley"..."""
    text = " ".join(text.split())
    if not (0 < len(text.encode()) <= NAME_BYTES and text.isprintable()):
        raise Refusal(DAMAGED, f"its name must have 1 to {NAME_BYTES} printable characters")
    if found := designation(text) or (text[0] == "(" and designation(text[1:-1])):
        return found
    if match := re.fullmatch(r"(\d+[PDI](?:-[A-Z]+)?)/(.*?)(?:(?<=\d)(-[A-Z]{1,2}))?", text):
        number = match[1] + (match[3] or "")  # JPL puts a fragment's letter last
        return f"{number}/{match[2]}", (designation(number) or (text, text))[1]
    if (
        (match := re.fullmatch(r"([^(]+) \(.+\)", text))
        and (found := designation(match[1]))
        and "/" in found[0]
    ):
        return text, found[1]
    if (match := re.fullmatch(r"\(?(\d+)\)? (?:= )?(?:\((.+)\)|([^(]+?)(?: \(.+\))?)", text)) and (
        found := designation(match[1])
    ):
        return f"{found[0]} {match[2] or match[3]}", found[1]
    if (match := re.fullmatch(r".+ \((.+)\)", text)) and (found := designation(match[1])):
        return text, found[1]
    return text, text


def is_comet(name: str) -> bool:
    return bool(re.match(r"\d+[PD]\b|[CPDX]/", name))


def arc_fields(first_mjd: float, last_mjd: float) -> dict[str, float]:
    """Only a short arc tells its number of apparitions."""
    if not (is_readable_date(first_mjd) and is_readable_date(last_mjd) and first_mjd <= last_mjd):
        return {}
    apparitions = 1.0 if last_mjd - first_mjd <= MPC_APPARITION_DAYS else math.nan
    return {"first_mjd": first_mjd, "last_mjd": last_mjd, "apparitions": apparitions}


def with_forces(
    orbit: Stated,
    parameters: Mapping[str, float],
    axes: Mapping[str, tuple[int, float]],
    water_ice: bool,
    covariance: Any = None,
    solved: Sequence[str] = (),
) -> Stated:
    """Add the non-gravitational parameters, and the covariance of the six values and those `solved` for.

    `axes` says which of A1 to A3 a parameter adds to, and by what factor.
    They fall with the distance as 1/r², or as the sublimation of `water_ice`.
    """
    recoil, to_recoil = np.zeros(3), np.eye(9, 6 + len(solved)) * (np.arange(9) < 6)[:, None]
    for name in axes.keys() & parameters.keys():
        axis, factor = axes[name]
        recoil[axis] += factor * parameters[name]
        if name in solved:
            to_recoil[6 + axis, 6 + solved.index(name)] = factor
    inverse_square = RecoilLaw.DISTANT_COMET if orbit.fields.get("comet") else RecoilLaw.THERMAL
    law = (RecoilLaw.COMET if water_ice else inverse_square) if recoil.any() else RecoilLaw.NONE
    to_recoil[6:] *= bool(law)
    return orbit._replace(
        fields={**orbit.fields, "law": law},
        recoil_au_day2=recoil.tolist(),
        covariance=None if covariance is None else to_recoil @ np.array(covariance, float) @ to_recoil.T,
        unmodelled=[name for name, value in parameters.items() if name not in axes and value],
    )


RECOIL_AXES = {"A1": (0, 1.0), "A2": (1, 1.0), "A3": (2, 1.0)}
