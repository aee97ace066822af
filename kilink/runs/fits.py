"""The run of `fit`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.execution.runner import Runner
from kilink.progress import Progress
from kilink.runs.links import numbered
from kilink.settings import Settings

if TYPE_CHECKING:
    from kilink.reports.link_records import FoundLink


def fitted_links(
    tracklets: Tracklets,
    settings: Settings,
    epoch_mjd_tdb: float | None,
    runner: Runner,
    progress: Progress,
    residuals: bool,
    samples: int = 0,
    together: Iterable[str | Iterable[str]] = (),
) -> Iterator["FoundLink"]:
    from kilink.astrometry.orbit_formats.stated import is_readable_date
    from kilink.determination.fit import fit_objects
    from kilink.orbits.ephemeris import Forces
    from kilink.reports.groups import groups_of, name_of_group
    from kilink.reports.link_records import FoundBlock, sample_records

    if epoch_mjd_tdb is not None and not is_readable_date(epoch_mjd_tdb):
        raise KilinkError(
            f"the epoch must be an MJD between {FIRST_YEAR} and {LAST_YEAR}, not {epoch_mjd_tdb}"
        )
    forces = Forces(tracklets.mjd_utc, settings.ephemeris) if samples and len(tracklets) else None
    groups = groups_of(tracklets, together, progress)
    fitted, blocks = fit_objects(tracklets, groups.arcs, epoch_mjd_tdb, settings.ephemeris, runner, progress)
    numbers = groups.numbers(fitted)
    for places, block in numbered(blocks):
        for k, found in enumerate(FoundBlock(tracklets, numbers[places - 1], block, residuals)):
            found.record["name"] = name_of_group(tracklets, found.link.tracklets, found.number)
            if forces:
                perturbers = forces.reaching(found.record["orbit"]["epoch_mjd_tdb"], precise=True)
                found.record["samples"] = sample_records(block.orbits.select([k]), samples, perturbers)
            yield found
