"""`fit` and `ephem`."""

from collections.abc import Iterable, Iterator

import numpy as np

from kilink.api.arguments import Warnings, checked, checked_samples, runner_for
from kilink.api.inputs import Input, table_of
from kilink.astrometry.formats.sources import Source
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.options import ReadOptions
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.reports.schema import EphemerisRecord, LinkRecord
from kilink.runs.fits import fitted_links
from kilink.runs.stores import as_orbit_source
from kilink.settings import Settings


def fit(
    source: Input,
    settings: Settings | None = None,
    *,
    epoch_mjd_tdb: float | None = None,
    residuals: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    samples: int = 0,
    together: Iterable[str | Iterable[str]] = (),
) -> Iterator[LinkRecord]:
    """Stream the orbit of each name's tracklets, or of each group of names in `together`."""
    settings, runner, progress = checked(settings), runner_for(jobs), progress or Warnings()
    tracklets, samples = table_of(source, ReadOptions(jobs=jobs), progress), checked_samples(samples)
    links = fitted_links(tracklets, settings, epoch_mjd_tdb, runner, progress, residuals, samples, together)
    return (found.record for found in links)


def ephem(
    orbits: Source,
    station: str,
    mjd_utc: Iterable[float],
    settings: Settings | None = None,
    *,
    names: Iterable[str] = (),
    reading: ReadOptions | None = None,
    progress: Progress | None = None,
    samples: int = 0,
) -> Iterator[EphemerisRecord]:
    """Stream where each orbit in a file puts its body at these times, as `kilink ephem` does."""
    from kilink.astrometry.catalogues import orbits_named, read_catalogue
    from kilink.astrometry.orbit_formats.stated import is_readable_date
    from kilink.determination.ephemerides import ephemerides
    from kilink.reports.ephemeris_rows import ephemeris_records

    reading, times = reading or ReadOptions(), np.sort(np.fromiter(mjd_utc, float))
    if not (len(times) and all(map(is_readable_date, times[[0, -1]]))):
        raise KilinkError(f"give one time or more, all between {FIRST_YEAR} and {LAST_YEAR}")
    known, report = read_catalogue(as_orbit_source(orbits), reading.strict)
    for message in report.warnings():
        (progress or Warnings()).note(message)
    found = ephemerides(
        orbits_named(known, list(names)),
        station,
        times,
        checked_samples(samples),
        reading,
        checked(settings).ephemeris,
    )
    return (record for part in found for record in ephemeris_records(part, station, samples > 0))
