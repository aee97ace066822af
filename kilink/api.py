"""kilink from Python. The commands run this same code, and print these records as JSON Lines."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets
from kilink.astrometry.report import ReadReport
from kilink.astrometry.selection import Wanted, rows_of_pairs
from kilink.astrometry.table import Tracklets
from kilink.caps import cap_notes
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.execution.runner import Runner
from kilink.integrals.pipeline import resolve_gcd_choice
from kilink.pairing.pairs import PairBlock, judge_pairs
from kilink.parameters.orbits import MOST_SAMPLES
from kilink.progress import Progress
from kilink.reports.pair_records import pair_records
from kilink.reports.schema import (
    EphemerisRecord,
    IdentificationRecord,
    LinkRecord,
    PairRecord,
    TrackletRecord,
)
from kilink.reports.summary import null_test_summary
from kilink.settings import Settings
from kilink.tally import Tally

if TYPE_CHECKING:
    from kilink.determination.results import LinkBlock
    from kilink.identifying.results import Identified
    from kilink.orbits.table import Orbits
    from kilink.reports.link_records import FoundBlock, FoundLink

Path = str | os.PathLike[str]
Input = Tracklets | Path | Iterable[Path]

FEW_PAIRS = 6  # sooner interpreted than compiled
_MOST_PAIRS_ACROSS_FILES = 50_000_000


def read(paths: Path | Iterable[Path], options: ReadOptions | None = None) -> tuple[Tracklets, ReadReport]:
    """Read astrometry into a table of tracklets. The report lists the lines that were set aside."""
    return read_tracklets(paths, options or ReadOptions())


def pair(
    a: Path,
    b: Path,
    settings: Settings | None = None,
    *,
    all_systems: bool = False,
    reading: ReadOptions | None = None,
    jobs: int | None = None,
) -> list[PairRecord]:
    """Judge every tracklet in file `a` against every tracklet in file `b`, as `kilink pair` does."""
    settings, runner = _checked(settings), _runner(jobs)
    tracklets = _table_of([a, b], replace(reading or ReadOptions(jobs=jobs), separate_files=True), Progress())
    rows = rows_across_files(tracklets)
    with small_job(len(rows) <= FEW_PAIRS):
        blocks = pair_blocks(tracklets, rows, settings, runner, Progress(), Tally())
        return [record for block in blocks for record in pair_records(tracklets, block, all_systems)]


def batch(
    source: Input,
    settings: Settings | None = None,
    *,
    pairs: Iterable[tuple[str | TrackletRecord, str | TrackletRecord]] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    orbits: Path | Iterable[Path] | None = None,
) -> Iterator[PairRecord]:
    """Stream the pairs that fit one orbit, as `kilink batch` does, or judge just those in `pairs`."""
    settings, runner, progress = _checked(settings), _runner(jobs), progress or _Warnings()
    tracklets, rows = _table_of(source, ReadOptions(jobs=jobs), progress), None
    if orbits:
        catalogue = catalogue_from(orbits, ReadOptions(), progress)
        tracklets = unidentified(tracklets, catalogue, settings, runner, progress)
    if pairs is not None:
        rows = rows_of_pairs(tracklets, [(_wanted(k, a), _wanted(k, b)) for k, (a, b) in enumerate(pairs)])
    blocks = pair_blocks(tracklets, rows, settings, runner, progress, Tally())
    return (record for block in blocks for record in pair_records(tracklets, block))


def link(
    source: Input,
    settings: Settings | None = None,
    *,
    residuals: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    orbits: Path | Iterable[Path] | None = None,
) -> Iterator[LinkRecord]:
    """Stream the objects seen on three nights or more, as `kilink link` does."""
    settings, runner, progress = _checked(settings), _runner(jobs), progress or _Warnings()
    tracklets = _table_of(source, ReadOptions(jobs=jobs), progress)
    if orbits:
        catalogue = catalogue_from(orbits, ReadOptions(), progress)
        tracklets = unidentified(tracklets, catalogue, settings, runner, progress)

    def records(tally: Tally) -> Iterator[LinkRecord]:
        for block in found_links(tracklets, settings, runner, progress, tally, residuals):
            yield from block.records()
        for note in cap_notes(tally.dropped) + null_test_summary(tally):
            progress.note(note)

    return records(Tally())


def identify(
    source: Input,
    settings: Settings | None = None,
    *,
    orbits: Path | Iterable[Path] | None = None,
    known: Input | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    candidates: int = 0,
) -> Iterator[IdentificationRecord]:
    """Stream the tracklets that are known objects, as `kilink identify` does.

    With `candidates`, so many matches are ranked for each known object, or with `orbits` for each tracklet.
    """
    from kilink.reports.identification_rows import identification_records

    settings, runner, progress = _checked(settings), _runner(jobs), progress or _Warnings()
    if not (isinstance(candidates, int | np.integer) and candidates >= 0):
        raise KilinkError(f"candidates must be a whole number from 0 up, not {candidates!r}")
    reading = ReadOptions(jobs=jobs)
    if known is None and orbits:
        objects: Orbits | Tracklets = catalogue_from(orbits, reading, progress)
    elif known is not None and orbits is None:
        objects = _table_of(known, reading, progress)
    else:
        raise KilinkError("give either `orbits` or `known`")
    return identification_records(
        identified(_table_of(source, reading, progress), objects, settings, runner, progress, candidates)
    )


def fit(
    source: Input,
    settings: Settings | None = None,
    *,
    epoch_mjd_tdb: float | None = None,
    residuals: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    samples: int = 0,
) -> Iterator[LinkRecord]:
    """Stream the orbit of each name's tracklets, as `kilink fit` does."""
    settings, runner, progress = _checked(settings), _runner(jobs), progress or _Warnings()
    tracklets, samples = _table_of(source, ReadOptions(jobs=jobs), progress), _checked_samples(samples)
    return (
        found.record
        for found in fitted_links(tracklets, settings, epoch_mjd_tdb, runner, progress, residuals, samples)
    )


def ephem(
    orbits: Path,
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
    known, report = read_catalogue(orbits, reading.strict)
    for message in report.warnings():
        (progress or _Warnings()).note(message)
    found = ephemerides(
        orbits_named(known, list(names)),
        station,
        times,
        _checked_samples(samples),
        reading,
        _checked(settings).ephemeris,
    )
    return (record for part in found for record in ephemeris_records(part, station, samples > 0))


def report(
    links: Path,
    source: Input,
    settings: Settings | None = None,
    *,
    ids: Iterable[str] | None = None,
    residuals: bool = False,
    progress: Progress | None = None,
) -> Iterator[LinkRecord]:
    """Stream the links saved in a file from a search of `source`, as `kilink report` does."""
    settings, progress = _checked(settings), progress or _Warnings()
    tracklets = _table_of(source, ReadOptions(), progress)
    return (
        found.record
        for found in restored_links(links, tracklets, settings, ids, progress, Tally(), residuals)
    )


# The rest is not public. The commands enter here, with their own runner, to format whole blocks at once.


def rows_across_files(tracklets: Tracklets) -> np.ndarray:
    """Each tracklet of the first file with each of the second."""
    first, second = np.flatnonzero(tracklets.files == 0), np.flatnonzero(tracklets.files == 1)
    if len(first) * len(second) > _MOST_PAIRS_ACROSS_FILES:
        raise KilinkError(
            f"{len(first):,} tracklets against {len(second):,} are too many pairs to judge one by one; "
            "`kilink batch` searches files of this size"
        )
    return np.column_stack([np.repeat(first, len(second)), np.tile(second, len(first))])


def pair_blocks(
    tracklets: Tracklets,
    rows: np.ndarray | None,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    tally: Tally,
) -> Iterator[PairBlock]:
    """The pairs in `rows` or, for None, those that a search finds."""
    if rows is None:
        from kilink.pairing.batch import search_pairs  # a pair should not wait for this import

        return search_pairs(tracklets, settings, runner, progress, tally)
    return judge_pairs(tracklets, rows, settings, runner, progress, tally)


def found_links(
    tracklets: Tracklets,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    tally: Tally,
    residuals: bool,
) -> Iterator["FoundBlock"]:
    from kilink.linking.links import find_links  # a pair should not wait for this import
    from kilink.linking.null_test import NullTest
    from kilink.reports.link_records import FoundBlock

    if control := NullTest(tracklets, settings.max_gap_days) if settings.null_test else None:
        tracklets, tally.decoys = control.tracklets, control.counts
    for numbers, block in _numbered(find_links(tracklets, settings, runner, progress, tally)):
        # After numbering, so that the filters change no id.
        wanted = control.count_decoys(block) if control else True
        shown = np.flatnonzero(wanted & ~(block.figures["chance"] > settings.max_chance))
        if len(shown):
            links = block if len(shown) == len(block) else block.select(shown)
            yield FoundBlock(tracklets, numbers[shown], links, residuals)


def _numbered(blocks: Iterable["LinkBlock"]) -> Iterator[tuple[np.ndarray, "LinkBlock"]]:
    first = 1
    for block in blocks:
        yield np.arange(first, first + len(block)), block
        first += len(block)


def catalogue_from(paths: Path | Iterable[Path], reading: ReadOptions, progress: Progress) -> "Orbits":
    from kilink.astrometry.catalogues import read_catalogue

    catalogue, report = read_catalogue(paths, reading.strict, progress, reading.digest)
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


def unidentified(
    tracklets: Tracklets, catalogue: "Orbits | None", settings: Settings, runner: Runner, progress: Progress
) -> Tracklets:
    """Without the catalogue's objects, of which the user is told."""
    if catalogue is None:
        return tracklets
    from kilink.astrometry.subsets import without
    from kilink.reports.identification_rows import identification_summary

    found = identified(tracklets, catalogue, replace(settings, max_chance=1.0), runner, progress)
    progress.note(f"set aside: {identification_summary(found)}")
    return without(tracklets, found.matches["row"])


def fitted_links(
    tracklets: Tracklets,
    settings: Settings,
    epoch_mjd_tdb: float | None,
    runner: Runner,
    progress: Progress,
    residuals: bool,
    samples: int = 0,
) -> Iterator["FoundLink"]:
    from kilink.astrometry.orbit_formats.stated import is_readable_date
    from kilink.determination.fit import fit_objects
    from kilink.orbits.ephemeris import Forces
    from kilink.reports.link_records import FoundBlock, sample_records

    if epoch_mjd_tdb is not None and not is_readable_date(epoch_mjd_tdb):
        raise KilinkError(
            f"the epoch must be an MJD between {FIRST_YEAR} and {LAST_YEAR}, not {epoch_mjd_tdb}"
        )
    forces = Forces(tracklets.mjd_utc, settings.ephemeris) if samples and len(tracklets) else None
    for numbers, block in _numbered(
        fit_objects(tracklets, epoch_mjd_tdb, settings.ephemeris, runner, progress)
    ):
        for k, found in enumerate(FoundBlock(tracklets, numbers, block, residuals)):
            found.record["name"] = found.record["tracklets"][0]["name"]
            if forces:
                perturbers = forces.reaching(found.record["orbit"]["epoch_mjd_tdb"], precise=True)
                found.record["samples"] = sample_records(block.orbits.select([k]), samples, perturbers)
            yield found


def restored_links(
    links: Path,
    tracklets: Tracklets,
    settings: Settings,
    ids: Iterable[str] | None,
    progress: Progress,
    tally: Tally,
    residuals: bool,
    strict: bool = False,
) -> Iterator["FoundLink"]:
    from kilink.reports.saved_links import links_with_ids, saved_links

    saved = saved_links(links, tracklets, progress, residuals, strict, settings.ephemeris)
    for found in saved if ids is None else links_with_ids(saved, ids):
        tally.links += 1
        if (found.record["chance"] or 0.0) <= settings.max_chance:
            yield found


class _Warnings(Progress):
    def note(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)


def _table_of(source: Input, reading: ReadOptions, progress: Progress) -> Tracklets:
    if isinstance(source, Tracklets):
        return source
    tracklets, report = read_tracklets(source, replace(reading, keep_records=False), progress)
    for message in report.warnings():
        warnings.warn(message, stacklevel=3)
    return tracklets


def _wanted(number: int, tracklet: str | TrackletRecord) -> Wanted:
    if isinstance(tracklet, str):
        return Wanted(f"pairs[{number}]", tracklet)
    return Wanted(f"pairs[{number}]", tracklet["name"], tracklet.get("station"), tracklet.get("mjd_utc"))


def _runner(jobs: int | None) -> Runner:
    if jobs is not None and jobs < 1:
        raise KilinkError(f"jobs must be at least 1, not {jobs}")
    return Runner(jobs)


def _checked_samples(samples: int) -> int:
    if not (isinstance(samples, int | np.integer) and 0 <= samples <= MOST_SAMPLES):
        raise KilinkError(f"samples must be a whole number from 0 to {MOST_SAMPLES:,}, not {samples!r}")
    return int(samples)


def _checked(settings: Settings | None) -> Settings:
    settings = settings or Settings()
    resolve_gcd_choice(settings.gcd_method, settings.epsilon)
    requirements = {
        "max_gap_days": (0.0 < settings.max_gap_days < math.inf, "a positive number"),
        "max_chance": (0.0 <= settings.max_chance <= 1.0, "between 0 and 1"),
        "decide": (settings.decide in ("fit", "gcd", "p9"), "'fit', 'gcd' or 'p9'"),
        "chains": (settings.chains in ("auto", "always", "never"), "'auto', 'always' or 'never'"),
    }
    for name, (is_valid, requirement) in requirements.items():
        if not is_valid:
            raise KilinkError(f"{name} must be {requirement}, not {getattr(settings, name)!r}")
    return settings
