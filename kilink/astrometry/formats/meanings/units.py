"""Units of angle, duration and flux. astropy is slow to load, so it is asked only about the rarer ones."""

import math
import warnings
from contextlib import suppress

_AB_ZERO_JY = 3630.780547701014


def _spelled(sizes: dict[str, float]) -> dict[str, float]:
    return {spelling: size for spellings, size in sizes.items() for spelling in spellings.split()}


DEGREES = _spelled(
    {
        "deg degs degree degrees dms d ° º": 1.0,
        "rad rads radian radians": math.degrees(1.0),
        "h hr hrs hour hours hourangle hms": 15.0,
        "arcmin arcminutes ' ′": 1 / 60,
        'arcsec arcsecs arcsecond arcseconds asec as " ″': 1 / 3600,
        "mas milliarcsec": 1 / 3.6e6,
    }
)
SECONDS = _spelled({"s sec secs second seconds": 1.0, "ms": 1e-3, "min minutes": 60.0, "h hours": 3600.0})
SECONDS |= _spelled({"d day days": 86_400.0})
JANSKYS = _spelled({"jy jansky": 1.0, "mjy": 1e-3, "ujy µjy μjy microjy microjansky": 1e-6})
JANSKYS |= _spelled({"njy nanojansky": 1e-9, "nmgy nanomaggy nanomaggies": 1e-9 * _AB_ZERO_JY})
JANSKYS |= _spelled({"mgy maggy maggies": _AB_ZERO_JY})
_SIZES = {"deg": DEGREES, "s": SECONDS, "Jy": JANSKYS}


def size_in(base: str, unit: str) -> float | None:
    """How many "deg", "s" or "Jy" the unit is. None if it is of another kind, or unknown."""
    if not unit:
        return None
    if unit != "MJy" and unit.lower() in _SIZES[base]:
        return _SIZES[base][unit.lower()]
    from astropy.units import Unit

    with warnings.catch_warnings(action="ignore"), suppress(ValueError, TypeError, ArithmeticError):
        return size if 0.0 < (size := float(Unit(unit).to(base))) < math.inf else None
    return None


def ab_magnitude(flux_jy: float) -> float:
    return -2.5 * math.log10(flux_jy / _AB_ZERO_JY)
