"""`fit` and `ephem`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from kilink.api.arguments import call_with, items_of, names_of, whole_number
from kilink.api.catalogues import OrbitInput, required_orbits
from kilink.api.inputs import Input, table_of
from kilink.api.messages import public
from kilink.api.pairs import wanted
from kilink.api.results import Results, kind_of, unwrapped, whole_records
from kilink.api.times import mjd_of, mjds_of
from kilink.astrometry.formats.sources import Held
from kilink.astrometry.observers.stations import parallax_to_au
from kilink.astrometry.options import ReadOptions, station_code
from kilink.constants import EARTH_RADIUS_KM
from kilink.errors import KilinkError
from kilink.parameters.orbits import MOST_SAMPLES
from kilink.progress import Progress
from kilink.reports.columns import dates
from kilink.reports.schema import EphemerisRecord, LinkRecord
from kilink.runs.fits import fitted_links
from kilink.settings import Settings

_OWN_SITE = "site"


@public
def fit(
    source: Input,
    settings: Settings | None = None,
    *,
    epoch_mjd_tdb: Any = None,
    residuals: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    samples: int = 0,
    together: Any = None,
    reading: ReadOptions | None = None,
) -> Results[LinkRecord]:
    """Fit an orbit to the tracklets of each name, or to chosen ones, as `kilink fit` does.

    Parameters
    ----------
    source : path, table, a list of those, or Tracklets
        Astrometry, in any form that `read` takes or gives.
    settings : Settings, optional
    epoch_mjd_tdb : float, Time or date, optional
        Of the elements. All but a Time is taken to be in TDB. By default it is near the middle of the arc.
    residuals : bool
        Give each observation's residuals, in arcsec.
    jobs : int, optional
        Threads. By default there is one a core.
    progress : Progress, optional
    samples : int
        Also give so many equally likely orbits of each object.
    together : iterable, optional
        Fit just these groups, each as one object. A group is a link, which keeps its id; a pair; a list of
        names or of tracklets from earlier results; or text such as "NAME,NAME@STATION".
    reading : ReadOptions, optional

    Returns
    -------
    iterator of LinkRecord
        Dictionaries, whose keys end in their units. Each has a "name", and no "chance".

    Examples
    --------
    >>> (orbit,) = kilink.fit("examples/a.obs", epoch_mjd_tdb=Time("2024-04-16", scale="tdb"))
    >>> orbit["name"], orbit["orbit"]["epoch_mjd_tdb"]
    ('simA', 60416.0)
    """
    call, samples = (
        call_with(settings, reading, jobs, progress),
        whole_number(samples, "samples", 0, MOST_SAMPLES),
    )
    epoch = None if epoch_mjd_tdb is None else mjd_of(epoch_mjd_tdb, "epoch_mjd_tdb", "tdb")
    tracklets = table_of(source, call)
    given = unwrapped(together, "together")
    listed = (
        [given] if isinstance(given, str) else items_of(() if given is None else given, "together", "groups")
    )
    with whole_records():
        groups = [_labels(group) for group in listed]
    if together is not None and not groups:
        return Results("links", ())
    links = fitted_links(
        tracklets, call.settings, epoch, call.runner, call.progress, residuals, samples, groups
    )
    return Results("links", (found.record for found in links))


def _labels(group: Any) -> str | list[str]:
    """As --together takes them."""
    if isinstance(group, str):
        return group
    if (kind := kind_of(group)) not in (None, "links", "pairs"):
        raise KilinkError(f"together must be links, pairs or lists of names, not {kind}")
    members = group["tracklets"] if kind == "links" else (group["a"], group["b"]) if kind else group
    labels = []
    for member in items_of(members, "each group to fit together", "a list of names"):
        _, name, station, mjd_utc = wanted(member, "together")
        marks = [station, None if mjd_utc is None else dates(np.array([mjd_utc]))[0]] * ("@" not in name)
        labels.append("@".join([name, *filter(None, marks)]))
    return [f"{group['id']}={labels[0]}", *labels[1:]] if kind == "links" else labels


@public
def ephem(
    orbits: OrbitInput,
    station: Any,
    mjd_utc: Any,
    settings: Settings | None = None,
    *,
    names: str | Iterable[str] = (),
    reading: ReadOptions | None = None,
    progress: Progress | None = None,
    samples: int = 0,
    jobs: int | None = None,
) -> Results[EphemerisRecord]:
    """Predict where orbits put their objects on the sky, as `kilink ephem` does.

    Parameters
    ----------
    orbits : path, table, links, a list of those, or Orbits
        In any form that `read_orbits` takes or gives, such as the results of `link` or `fit`.
    station : str or EarthLocation
        The observer's MPC code, or place. "500" is the geocentre.
    mjd_utc : Time, float, datetime, datetime64 or str, or several of one
        A number is an MJD, and text an ISO date. All but a Time, or a time with a zone, is taken to be UTC.
    settings : Settings, optional
    names : str or iterable of str
        Only these links or objects.
    reading : ReadOptions, optional
        Only `strict` and `obscodes` bear on it.
    progress : Progress, optional
    samples : int
        Also give the places of so many equally likely orbits.
    jobs : int, optional
        Threads. By default there is one a core.

    Returns
    -------
    iterator of EphemerisRecord
        Dictionaries, whose keys end in their units: orbit after orbit, at the times in the order given.

    Examples
    --------
    >>> times = Time("2024-04-17 10:00") + [1, 0] * u.day
    >>> places = kilink.to_table(kilink.ephem(kilink.fit("examples/a.obs"), "F52", times))
    >>> places["mjd_utc"][0].iso, places["ra_deg"].unit
    ('2024-04-18 10:00:00.000', Unit("deg"))
    """
    from kilink.runs.ephemerides import predicted

    call, samples = (
        call_with(settings, reading, jobs, progress),
        whole_number(samples, "samples", 0, MOST_SAMPLES),
    )
    (code, reading), times = _observer(station, call.reading), mjds_of(mjd_utc, "mjd_utc")
    known = required_orbits(orbits, call)
    return Results(
        "ephemeris", predicted(known, names_of(names, "names"), code, times, samples, call.settings, reading)
    )


def _observer(station: Any, reading: ReadOptions) -> tuple[str, ReadOptions]:
    """An EarthLocation becomes a list of stations with one line."""
    if not hasattr(station, "geocentric"):
        code = station_code(station)
        return code if reading.obscodes else code.upper(), reading
    if station.shape:
        raise KilinkError(f"station must be one place, not {station.size:,}")
    x, y, z = (own.to_value("km") / EARTH_RADIUS_KM for own in station.geocentric)
    place = math.degrees(math.atan2(y, x)), math.hypot(x, y), z
    if not parallax_to_au(*place):
        raise KilinkError("station must be a place on the Earth's surface")
    line = " ".join([_OWN_SITE, *(f"{own:.12f}" for own in place)])
    return _OWN_SITE, replace(reading, obscodes=Held("<station>", line.encode()))
