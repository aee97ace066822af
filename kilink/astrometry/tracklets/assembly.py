"""Builds the table of tracklets from grouped detections."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from kilink.astrometry.detections import ON_NEOCP, Detections, narrowed
from kilink.astrometry.observers.earth import earth_days
from kilink.astrometry.ordering import reorder_in_place
from kilink.astrometry.table import FIT, FORMED, Origins, Records, Tracklets
from kilink.astrometry.tracklets.attributables import fit_attributable, rough_rate
from kilink.astrometry.tracklets.grouping import Groups
from kilink.astrometry.tracklets.polynomial import POINT
from kilink.astrometry.tracklets.weights import place, weigh
from kilink.compiling.kernels import kernel
from kilink.orbits.attributable import ATTRIBUTABLE, OBSERVATION
from kilink.orbits.vectors import store
from kilink.parameters.astrometry import CLOCK_OFFSET_S
from kilink.progress import Progress

_TRACKLETS_PER_BLOCK = 20_000


def assemble(
    detections: Detections,
    groups: Groups,
    sites: np.ndarray,
    site_of_label: np.ndarray,
    jobs: int | None,
    progress: Progress,
    formed: np.ndarray | None = None,
) -> Tracklets:
    """Reduce and fit the tracklets, and put them in order of their epochs. `formed` has a FORMED for each."""
    rows, count = detections.rows, len(groups.nights)
    progress.begin("fitting tracklets", count, "tracklets")
    days, day_of_mjd, first_mjd = _earth_table(rows["mjd_utc"])
    firsts = groups.members[groups.offsets[:-1]]
    site = site_of_label[rows["label"][firsts]]
    observations = np.zeros(len(groups.members), OBSERVATION)
    attributables, fits = np.zeros(count, ATTRIBUTABLE), np.zeros(count, FIT)

    def fill(start: int) -> int:
        block = slice(start, start + _TRACKLETS_PER_BLOCK)
        offsets = groups.offsets[start : block.stop + 1]
        scratch = np.empty(np.diff(offsets).max(), POINT)
        _fill(
            rows, detections.extras, groups.members, offsets, sites.take(site[block]), days, day_of_mjd,
            first_mjd, scratch, observations, attributables[block], fits[block],
        )  # fmt: skip
        return len(offsets) - 1

    starts = range(0, count, _TRACKLETS_PER_BLOCK)
    progress.advance(fill(starts[0]))  # compiles in this thread, where Ctrl-C reaches it
    with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
        for done in pool.map(fill, starts[1:]):
            progress.advance(done)
    attributables["night"], fits["split"] = groups.nights, groups.split
    # The fitted epochs differ a little from the middle times by which the groups were sorted.
    order = np.argsort(attributables["mjd_tdb"], kind="stable")
    reorder_in_place(order, groups.offsets, [attributables, fits, firsts], [observations, groups.members])
    heads, labels, label = groups.offsets[:-1], detections.labels, rows["label"][firsts]
    tracklets = Tracklets(
        names=labels.names[label],
        stations=labels.stations[label],
        mjd_utc=attributables["mjd_tdb"] + (observations["mjd_utc"][heads] - observations["mjd_tdb"][heads]),
        attributables=attributables,
        offsets=groups.offsets,
        observations=observations,
        submitted_names=labels.submitted[label],
        designated=labels.designated[label],
        files=detections.source_of(firsts).astype(np.int32),
        fits=fits,
        records=_records(detections, groups.members) if detections.keep_records else None,
        origins=_origins(detections, groups, None if formed is None else formed[order]),
        on_neocp=np.logical_or.reduceat(rows["flags"][groups.members] & ON_NEOCP > 0, heads),
    )
    return tracklets if formed is None else _with_own_names(tracklets)


def _records(detections: Detections, members: np.ndarray) -> Records:
    bands, ades = detections.annotation("band"), detections.annotations("ades.")
    records = Records(detections.records, detections.second_lines, members, bands=bands, ades=ades)
    files = [log.file for log in detections.logs]
    records = replace(records, numbers=_numbers(detections), files=files, first_rows=detections.first_rows)
    if len(detections.extras) == 1:
        return records
    return replace(records, extras=detections.extras, extra_of_row=detections.rows["extra"].copy())


def _numbers(detections: Detections) -> np.ndarray:
    numbers, lines = detections.annotation("number"), detections.rows["line"]
    return lines.copy() if numbers is None else np.where(numbers > 0, numbers, lines)


def _origins(detections: Detections, groups: Groups, formed: np.ndarray | None) -> Origins | None:
    ids = detections.annotation("id")
    if ids is None and formed is None:
        return None
    return Origins(
        groups.members,
        np.zeros(len(detections), "S1") if ids is None else ids,
        _numbers(detections),
        [log.file for log in detections.logs],
        detections.first_rows,
        np.zeros(len(groups.nights), FORMED) if formed is None else formed,
    )


def _with_own_names(tracklets: Tracklets) -> Tracklets:
    """d000001 and so on, in order of time, the spares last. The MPC knows none of them."""
    formed = tracklets.formed
    rows = np.append(np.flatnonzero(formed & ~tracklets.spare), np.flatnonzero(tracklets.spare))
    own = narrowed(np.strings.add(b"d", np.strings.zfill(np.arange(1, len(rows) + 1).astype("S10"), 6)))
    names = tracklets.names.astype(np.result_type(tracklets.names, own))
    names[rows] = own
    submitted = np.where(formed, b"", tracklets.submitted_names)
    return replace(
        tracklets, names=names, submitted_names=submitted, designated=tracklets.designated & ~formed
    )


def _earth_table(mjd_utc: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The days in use, the row of each day since the first, and that first MJD."""
    first_mjd = int(np.floor(mjd_utc.min()))
    used = np.zeros(int(np.floor(mjd_utc.max())) - first_mjd + 1, bool)
    used[np.floor(mjd_utc).astype(np.int32) - first_mjd] = True
    return earth_days(np.flatnonzero(used) + float(first_mjd)), np.cumsum(used) - 1, first_mjd


@kernel
def _fill(
    rows: np.ndarray,
    extras: np.ndarray,
    members: np.ndarray,
    offsets: np.ndarray,
    sites: np.ndarray,
    days: np.ndarray,
    day_of_mjd: np.ndarray,
    first_mjd: int,
    scratch: np.ndarray,
    observations: np.ndarray,
    attributables: np.ndarray,
    fits: np.ndarray,
) -> None:
    for k in range(len(attributables)):
        own = observations[offsets[k] : offsets[k + 1]]
        for j in range(len(own)):
            row = rows[members[offsets[k] + j]]
            day = days[day_of_mjd[int(np.floor(row.mjd_utc)) - first_mjd]]
            store(place(row, extras[row.extra], sites[k], day, own[j]), attributables[k].observer_au_day)
        rate, clock_offset_s = rough_rate(own), 0.0
        for j in range(len(own)):
            row = rows[members[offsets[k] + j]]
            weigh(row, extras[row.extra], sites[k], rate, own[j])
            stated_s = float(extras[row.extra].clock_offset_s)
            clock_offset_s = max(clock_offset_s, stated_s if stated_s > 0.0 else CLOCK_OFFSET_S)
        fit_attributable(own, clock_offset_s, scratch, attributables[k], fits[k])
