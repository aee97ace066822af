"""The run of `identify`, which also sets known objects aside before a search."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from kilink.astrometry.formats.sources import Source
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.table import Tracklets
from kilink.execution.runner import Runner
from kilink.progress import Progress
from kilink.runs.stores import as_orbit_source
from kilink.settings import Settings

if TYPE_CHECKING:
    from kilink.identifying.results import Identified
    from kilink.orbits.table import Orbits
    from kilink.store.intake import Recogniser
    from kilink.store.updating import Search


def catalogue_from(paths: Source | Iterable[Source], reading: ReadOptions, progress: Progress) -> "Orbits":
    from kilink.astrometry.catalogues import read_catalogue

    sources = map(as_orbit_source, [paths] if isinstance(paths, str | os.PathLike) else paths)
    catalogue, report = read_catalogue(sources, reading.strict, progress, reading.digest)
    for warning in report.warnings():
        progress.note(f"warning: {warning}")
    return catalogue


def identified(
    tracklets: Tracklets,
    objects: "Orbits | Tracklets",
    settings: Settings,
    runner: Runner,
    progress: Progress,
    candidates: int = 0,
) -> "Identified":
    if isinstance(objects, Tracklets):
        from kilink.identifying.by_observations import identify_by_observations

        found = identify_by_observations(tracklets, objects, settings, runner, progress, candidates)
        found = replace(found, known=objects)
    else:
        from kilink.identifying.by_orbits import identify_in_catalogue

        found = identify_in_catalogue(tracklets, objects, settings.ephemeris, runner, progress, candidates)
    return found.within(settings.max_chance)


def recognised(
    tracklets: Tracklets, catalogue: "Orbits", settings: Settings, runner: Runner, progress: Progress
) -> "Identified":
    """The matches that a search sets aside, of which the user is told."""
    from kilink.reports.identification_rows import identification_summary

    found = identified(tracklets, catalogue, replace(settings, max_chance=1.0), runner, progress)
    progress.note(f"set aside: {identification_summary(found)}")
    return found


def recogniser(catalogue: "Orbits | None", search: "Search") -> "Recogniser | None":
    """What sets known objects aside from the input of a store."""
    if not catalogue:
        return None
    return lambda tracklets: recognised(tracklets, catalogue, search.settings, search.runner, search.progress)


def unidentified(
    tracklets: Tracklets, catalogue: "Orbits | None", settings: Settings, runner: Runner, progress: Progress
) -> Tracklets:
    """Without the catalogue's objects."""
    if catalogue is None:
        return tracklets
    from kilink.astrometry.subsets import without

    return without(tracklets, recognised(tracklets, catalogue, settings, runner, progress).matches["row"])
