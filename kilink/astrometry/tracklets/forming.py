"""Forms tracklets from detections with no names. They may share a detection; the links decide among them."""

import math
from typing import NamedTuple

import numpy as np

from kilink.astrometry import causes
from kilink.astrometry.detections import Detections
from kilink.astrometry.options import RATE_RANGE_DEG_DAY, ReadOptions
from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import FORMED
from kilink.astrometry.tracklets.exposures import Field, are_repeated, field_of, spots_of
from kilink.astrometry.tracklets.following import Reach, find_tracks, new_work
from kilink.astrometry.tracklets.grouping import Groups, night_keys, nights_of, set_aside
from kilink.astrometry.tracklets.stationary import are_stationary
from kilink.errors import KilinkError
from kilink.parameters import detections as parameters
from kilink.progress import Progress

_SPOTS_A_STEP = 20_000


class _Tracks(NamedTuple):
    members: np.ndarray  # spots
    sizes: np.ndarray
    log_odds: np.ndarray


def form(
    detections: Detections,
    chosen: np.ndarray,
    sites: np.ndarray,
    site_of_label: np.ndarray,
    options: ReadOptions,
    progress: Progress,
) -> tuple[Groups, np.ndarray] | None:
    """The groups that the chosen rows form, and a FORMED for each. None if all are set aside."""
    progress.begin("forming tracklets", len(chosen), "detections")
    nights = night_keys(detections, sites, site_of_label, options.separate_files)[chosen]
    own_sites = sites[["sigma_arcsec", "imposed"]].astype([("sigma_arcsec", "f8"), ("imposed", "?")])
    spots = spots_of(detections, chosen, nights, own_sites[site_of_label[detections.rows["label"][chosen]]])
    for are_unwanted, cause in ((are_repeated, causes.DUPLICATE), (are_stationary, causes.STATIONARY)):
        if (unwanted := are_unwanted(spots)).any():
            set_aside(detections, np.sort(spots["row"][unwanted]), cause)
            spots = spots.compress(~unwanted)
    if not len(spots):
        return None
    field = field_of(spots)
    tracks = _unsurpassed(_all_tracks(field, _reach_of(options), detections, progress), len(spots))
    return _with_singles(field, tracks)


def _reach_of(options: ReadOptions) -> Reach:
    if options.max_rate_deg_day is not None:
        return Reach(math.radians(options.max_rate_deg_day), math.inf, math.radians(options.max_rate_deg_day))
    sure, fastest = map(math.radians, (parameters.SURE_RATE_DEG_DAY, parameters.FASTEST_RATE_DEG_DAY))
    return Reach(sure, parameters.SURE_GAP_DAYS, fastest)


def _all_tracks(field: Field, reach: Reach, detections: Detections, progress: Progress) -> _Tracks:
    work, parts, done, excess = new_work(field, 4 * parameters.FEW_TRACKS), [], 0, 0
    stops = np.ascontiguousarray(field.exposures["stop"])
    while done < len(field.spots):
        start, stop = done, min(done + _SPOTS_A_STEP, len(field.spots))
        done = find_tracks(field, work, int(stops.searchsorted(start, "right")), start, stop, reach)
        count, members = work.filled[:2].tolist()
        parts.append((work.members[:members].copy(), work.sizes[:count].copy(), work.log_odds[:count].copy()))
        work.filled[:2] = 0
        progress.advance(done - start)
        excess = max(0, excess + count - parameters.MOST_TRACKS_A_DETECTION * (done - start))
        if excess > parameters.FEW_TRACKS:
            raise _too_dense(detections, int(field.spots["row"][done - 1]), count / (done - start), reach)
    return _Tracks(*map(np.concatenate, zip(*parts, strict=True)))


def _too_dense(detections: Detections, row: int, tracks_each: float, reach: Reach) -> KilinkError:
    rate = math.degrees(reach.sure_rad_day)
    enough = rate * math.sqrt(0.25 * parameters.MOST_TRACKS_A_DETECTION / tracks_each)
    return detections.logs[detections.file_of(row)].error(
        f"the field is too dense to pair: up to {rate:g} degrees a day, a detection here starts "
        f"{tracks_each:,.0f} tracklets, and the limit is {parameters.MOST_TRACKS_A_DETECTION}. "
        f"Give --max-rate {max(enough, RATE_RANGE_DEG_DAY[0]):.1g} or less, "
        "or first remove stars and doubtful detections",
        detections.rows["line"][row],
    )


def _unsurpassed(tracks: _Tracks, spots: int) -> _Tracks:
    """Without those that a far likelier track has a better claim on."""
    if not len(tracks.sizes):
        return tracks
    best = np.full(spots, -np.inf)
    np.maximum.at(best, tracks.members, np.repeat(tracks.log_odds, tracks.sizes))
    rival = np.maximum.reduceat(best[tracks.members], np.cumsum(tracks.sizes) - tracks.sizes)
    kept = rival < tracks.log_odds + parameters.OUTCLASSED_LOG_ODDS
    return _Tracks(tracks.members[np.repeat(kept, tracks.sizes)], tracks.sizes[kept], tracks.log_odds[kept])


def _with_singles(field: Field, tracks: _Tracks) -> tuple[Groups, np.ndarray]:
    """Each detection that no certain track holds is also a group of its own."""
    is_certain = (tracks.sizes > 2) & (tracks.log_odds > parameters.CERTAIN_LOG_ODDS)
    is_free = np.ones(len(field.spots), bool)
    is_free[tracks.members[np.repeat(is_certain, tracks.sizes)]] = False
    singles = np.flatnonzero(is_free)
    members = np.append(tracks.members, singles)
    offsets = np.cumsum(np.concatenate([[0], tracks.sizes, np.ones(len(singles), np.int64)]))
    firsts, lasts, stops = members[offsets[:-1]], members[offsets[1:] - 1], field.exposures["stop"]
    formed = np.zeros(len(firsts), FORMED)
    formed["first_exposure"] = stops.searchsorted(firsts, "right")
    formed["stop_exposure"] = stops.searchsorted(lasts, "right") + 1
    formed["spare"][len(tracks.sizes) :] = np.isin(singles, tracks.members)
    formed["doubtful"][: len(tracks.sizes)] = tracks.log_odds < parameters.DOUBTFUL_LOG_ODDS
    nights = nights_of(field.spots["night"][firsts])
    return Groups(field.spots["row"][members], offsets, nights, np.zeros(len(firsts), bool)), formed


def with_named(
    detections: Detections, named: Groups | None, groups: Groups, formed: np.ndarray
) -> tuple[Groups, np.ndarray]:
    """Both kinds together, in order of their middle times."""
    if named is not None:
        groups = groups._replace(offsets=len(named.members) + groups.offsets[1:])
        groups = Groups(*map(np.append, named, groups))
        formed = np.append(np.zeros(len(named.nights), FORMED), formed)
    members, offsets, nights, split = groups
    times = detections.rows["mjd_utc"]
    order = np.argsort(times[members[offsets[:-1]]] + times[members[offsets[1:] - 1]], kind="stable")
    offsets, items = reordered(offsets, order)
    return Groups(members[items], offsets, nights[order], split[order]), formed[order]
