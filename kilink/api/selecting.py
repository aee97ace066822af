"""`select`."""

import math
from collections.abc import Iterable
from typing import Any

from kilink.api.arguments import call_with, names_of, whole_number
from kilink.api.inputs import Input, table_of
from kilink.api.messages import public
from kilink.api.times import mjd_of
from kilink.astrometry.formats.meanings.frames import offline_astropy
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.selection import Selection
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.quantities import number_of, shown


@public
def select(
    source: Input | Orbits,
    *,
    names: str | Iterable[str] | None = None,
    stations: str | Iterable[str] | None = None,
    since: Any = None,
    before: Any = None,
    near: Any = None,
    radius: Any = None,
    min_observations: int = 1,
    reading: ReadOptions | None = None,
) -> Any:
    """Take the tracklets that meet every condition, as `kilink tracklets` does; or take orbits by name.

    Parameters
    ----------
    source : path, table, a list of those, Tracklets or Orbits
    names : str or iterable of str, optional
        A designation may be packed or not. For tracklets, * and ? are wildcards.
    stations : str or iterable of str, optional
    since, before : Time, float or date, optional
        Bounds on a tracklet's mean time. A number is an MJD in UTC.
    near : SkyCoord, optional
        The centre of a circle on the sky. Two numbers are a right ascension and a declination, in degrees.
    radius : float or Quantity, optional
        That circle's radius, in degrees.
    min_observations : int
    reading : ReadOptions, optional

    Returns
    -------
    Tracklets or Orbits

    Examples
    --------
    >>> spot = SkyCoord("14h16m -15d24m")
    >>> kilink.select(["examples/a.obs", "examples/b.obs"], near=spot, radius=10 * u.arcmin)
    <Tracklets: 1 tracklet, 2024-04-16 to 2024-04-16, from F52>
    """
    named = None if names is None else names_of(names, "names")
    if isinstance(source, Orbits):
        from kilink.astrometry.catalogues import orbits_named

        if named is None or any(own is not None for own in (stations, since, before, near, radius)):
            raise KilinkError("orbits are selected by `names` alone")
        return orbits_named(source, named) if named else source[:0]
    codes = None if stations is None else [code.upper().zfill(3) for code in names_of(stations, "stations")]
    selection = Selection(
        named or (),
        codes or (),
        -math.inf if since is None else mjd_of(since, "since"),
        math.inf if before is None else mjd_of(before, "before"),
        _cone_deg(near, radius),
        whole_number(min_observations, "min_observations", least=1),
    )
    tracklets = table_of(source, call_with(reading=reading), keep_records=True)
    return tracklets[:0] if [] in (named, codes) else tracklets.select(selection.rows(tracklets))


def _cone_deg(near: Any, radius: Any) -> tuple[float, float, float] | None:
    if near is None and radius is None:
        return None
    if near is None or radius is None:
        raise KilinkError("`near` and `radius` go together")
    try:
        with offline_astropy():
            ra, dec = (near.icrs.spherical.lon, near.icrs.spherical.lat) if hasattr(near, "icrs") else near
    except (TypeError, ValueError):
        raise KilinkError(
            f"near must be a SkyCoord, or a right ascension and a declination, not {shown(near)}"
        ) from None
    ra, dec, radius = (
        number_of(ra, "deg", "near"),
        number_of(dec, "deg", "near"),
        number_of(radius, "deg", "radius"),
    )
    if not (math.isfinite(ra) and abs(dec) <= 90.0 and 0.0 <= radius <= 180.0):
        raise KilinkError("near must be a place on the sky, and radius between 0 and 180 degrees")
    return ra, dec, radius
