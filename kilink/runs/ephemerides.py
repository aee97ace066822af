"""The run of `ephem`."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from kilink.astrometry.catalogues import orbits_named
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.orbit_formats.stated import is_readable_date
from kilink.determination.ephemerides import ephemerides
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.reports.ephemeris_rows import ephemeris_records
from kilink.reports.schema import EphemerisRecord
from kilink.settings import Settings


def predicted(
    orbits: Orbits,
    names: list[str],
    station: str,
    mjd_utc: np.ndarray,
    samples: int,
    settings: Settings,
    reading: ReadOptions,
) -> Iterator[EphemerisRecord]:
    """Orbit after orbit, each at the times in the order given."""
    order = np.argsort(mjd_utc, kind="stable")
    if not all(map(is_readable_date, mjd_utc[order[[0, -1]]])):
        raise KilinkError(f"give one time or more, all between {FIRST_YEAR} and {LAST_YEAR}")
    parts = ephemerides(
        orbits_named(orbits, names), station, mjd_utc[order], samples, reading, settings.ephemeris
    )
    records = (record for part in parts for record in ephemeris_records(part, station, samples > 0))
    return records if (np.diff(mjd_utc) >= 0.0).all() else _reordered(records, np.argsort(order).tolist())


def _reordered(records: Iterator[EphemerisRecord], places: list[int]) -> Iterator[EphemerisRecord]:
    while of_one_orbit := list(islice(records, len(places))):
        yield from map(of_one_orbit.__getitem__, places)
