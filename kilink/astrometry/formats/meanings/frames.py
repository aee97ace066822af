"""The frame in which a table gives its positions, and the way from there to the ICRS."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from kilink.text import quoted

ECLIPTIC = "barycentricmeanecliptic"  # the ICRS turned, with no change of origin
# astropy's frames, by the names of FITS, VOTable and headings.
SYSTEMS = {name: name for name in ("icrs", "fk5", "fk4", "galactic", "supergalactic", "gcrs", "cirs", "tete")}
SYSTEMS |= {"icrf": "icrs", "eqfk5": "fk5", "eqfk4": "fk4", "fk4noe": "fk4noeterms"}
SYSTEMS |= dict.fromkeys(("gappt", "apparent", "app"), "tete")
SYSTEMS |= dict.fromkeys(("ecliptic", "eclfk5", "eclfk4"), ECLIPTIC)
EQUINOX = re.compile(r"([jb]?)([12]\d{3}(?:\.\d*)?)|(?:of)?date")
OF_EACH_ROW = "date"  # an equinox or an obstime that is the time of the observation
_FIRST_FK5_YEAR = 1984  # the FITS standard's rule for an equinox with no system
_NOT_DIRECTIONS = re.compile(r"altaz|hadec|itrs|teme|helio|hcrs|galactocentric")


class Frame(NamedTuple):
    """The default says nothing, which means the ICRS."""

    system: str = ""
    equinox: str = ""
    attributes: Mapping[str, Any] | None = None  # of a saved SkyCoord

    def over(self, general: "Frame") -> "Frame":
        """What one column says, completed by what is said of the whole table."""
        if self.attributes is not None or self.equinox:
            return self
        return Frame(self.system or general.system, general.equinox)

    def resolved(self) -> "Frame | None":
        """With astropy's names; None for the ICRS and J2000. Raises ValueError if it is of no use."""
        if self.attributes is not None:
            if _NOT_DIRECTIONS.search(self.system):
                raise ValueError(
                    f"positions in the frame {quoted(self.system)} cannot be read; give ra and dec"
                )
            return None if self.system == "icrs" else self
        system, equinox = (re.sub(r"[\s_-]", "", text.lower()) for text in self[:2])
        if EQUINOX.fullmatch(system):
            system, equinox = "", system
        if system and system not in SYSTEMS:
            raise ValueError(f"the frame {quoted(self.system)} is none that kilink knows")
        name = SYSTEMS.get(system, "")
        if name == "icrs" or equinox in ("", "0", "0.0", "icrs", "icrf"):
            return None if name in ("", "icrs", "fk5") else Frame(name)
        if not (found := EQUINOX.fullmatch(equinox)):
            raise ValueError(f"the equinox {quoted(self.equinox)} is none like J2000 or B1950")
        if not found[2]:
            return Frame(name or "fk5", OF_EACH_ROW)
        is_old = found[1] == "b" or (not found[1] and float(found[2]) < _FIRST_FK5_YEAR)
        name = name or ("fk4" if is_old else "fk5")
        is_besselian = "fk4" in name or (is_old and name != "fk5")
        equinox = (found[1].upper() or "JB"[is_besselian]) + f"{float(found[2]):.10g}"
        return None if (name, equinox) == ("fk5", "J2000") else Frame(name, equinox)

    def __str__(self) -> str:
        shown = "ecliptic" if self.system == ECLIPTIC else self.system
        return f"{shown.upper()} {self.equinox or (self.attributes or {}).get('equinox', '')}".strip()


@contextmanager
def offline_astropy() -> Iterator[None]:
    """With the tables of leap seconds and of the Earth's rotation that are installed, however old."""
    from astropy.utils.iers import conf

    with (
        conf.set_temp("auto_download", False),
        conf.set_temp("auto_max_age", None),
        conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def to_icrs(frame: Frame, lon_deg: np.ndarray, lat_deg: np.ndarray, mjd: np.ndarray) -> tuple[Any, Any]:
    """Right ascensions and declinations in degrees, from a resolved frame. Raises ValueError."""
    from astropy import units
    from astropy.coordinates import ICRS, UnitSphericalRepresentation, frame_transform_graph
    from astropy.time import Time

    if (kind := frame_transform_graph.lookup_name(frame.system)) is None:
        raise ValueError(f"the frame {quoted(frame.system)} is none that kilink knows")
    stated = frame.attributes or {"obstime": OF_EACH_ROW, "equinox": frame.equinox or None}
    with offline_astropy():
        attributes = {
            name: Time(mjd, format="mjd") if isinstance(value, str) and value == OF_EACH_ROW else value
            for name in kind.frame_attributes
            if (value := stated.get(name)) is not None
        }
        try:
            given = kind(UnitSphericalRepresentation(lon_deg * units.deg, lat_deg * units.deg), **attributes)
            icrs = given.transform_to(ICRS())
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"the frame {quoted(str(frame))} cannot be used: {quoted(str(error))}") from None
    return icrs.ra.deg, icrs.dec.deg
