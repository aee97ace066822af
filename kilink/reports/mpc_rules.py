"""The Minor Planet Center's rules for accepting a link among tracklets, or to a designated object.

They are those of acceptance-criteria.md and index.md, under identifications/ in Smithsonian/mpc-public.
"""

from collections.abc import Iterator

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.determination.results import LinkBlock
from kilink.fitting.arcs import nights_among
from kilink.fitting.observation_fit import are_consistent
from kilink.identifying.results import Identified
from kilink.parameters.identify import DISTANT_PERIHELION_AU, MPC_APPARITION_DAYS, MPC_NIGHT_DAYS
from kilink.parameters.orbits import NEO_PERIHELION_AU
from kilink.reports.link_ids import is_link_id, link_id

RENAMED = "renamed"
_PACKED_NUMBER_BYTES = 5


def missed_rules(tracklets: Tracklets, block: LinkBlock) -> dict[str, np.ndarray]:
    """For each code listed in docs/submitting.md, a mask of the links that the MPC would refuse for it."""
    figures, (starts, rows) = block.figures, block.standing_rows
    firsts, stops = starts[:-1], starts[1:]
    nights, days, mjd = figures["nights"], figures["arc_days"], tracklets.mjd_utc[rows]
    is_single = tracklets.offsets[rows + 1] - tracklets.offsets[rows] == 1
    is_poor = (days < np.where(nights <= 3, 15.0, 10.0)) & (figures["rms_arcsec"] > 0.25)
    is_lone, is_thin = np.zeros((2, len(block)), bool)
    for k in np.flatnonzero(mjd[stops - 1] - mjd[firsts] > MPC_APPARITION_DAYS):
        apparitions = split_apparitions(mjd[firsts[k] : stops[k]])
        is_lone[k] = len(apparitions) == 2 and len(apparitions[1]) == 1
        is_thin[k] = not _has_enough_nights(apparitions)
    among_isolated = {
        "under_3_nights": nights < 3,
        "under_3_days": days < 3.0,
        "3_nights_over_15_days": (nights == 3) & (days > 15.0),
        "lone_second_apparition": is_lone,
        "single_detection_ends": is_single[firsts] & is_single[stops - 1],
        "poor_short_arc": is_poor & ~_are_well_determined(figures),
        "thin_apparitions": is_thin,
    }
    is_isolated = ~np.logical_or.reduceat(tracklets.on_neocp[rows], firsts)
    return {
        **{code: missed & is_isolated for code, missed in among_isolated.items()},
        "near_duplicates": np.logical_or.reduceat(tracklets.near_duplicated[rows], firsts),
        "split_tracklet": np.logical_or.reduceat(tracklets.fits["split"][rows], firsts),
        "unbound_orbit": figures["elements"][:, 1] >= 1.0,
        "distant_extension": _extend_distant_objects(tracklets, block),
        "poor_fit": np.isnan(figures["chance"]) & ~_fit_well(figures),
        RENAMED: _are_renamed(tracklets, block),
    }


def _fit_well(figures: np.ndarray) -> np.ndarray:
    """The test that a search's links have passed already."""
    columns = figures["chi2"], figures["dof"], np.ones(len(figures))
    return are_consistent(np.rec.fromarrays(columns, [("chi2", "f8"), ("dof", "f8"), ("converged", "f8")]))


def _are_renamed(tracklets: Tracklets, block: LinkBlock) -> np.ndarray:
    """True where tracklets go by the id of an earlier link, as `--format obs80` and ADES write them.

    A real trkSub can have that shape too, so it must recur. In a search's link, all must have the shape.
    """
    (starts, rows), renamed = block.standing_rows, np.zeros(len(block), bool)
    initials = (names := tracklets.submitted_names[rows]).astype("S1")
    may_be = (initials >= b"L") & (initials <= b"Z") & (np.strings.str_len(names) == len(link_id(1)))
    for k in np.flatnonzero(np.add.reduceat(may_be.astype(int), starts[:-1]) > 1):
        ids = [name for name in names[starts[k] : starts[k + 1]].tolist() if is_link_id(name.decode())]
        are_enough = np.isnan(block.figures["chance"][k]) or len(ids) == starts[k + 1] - starts[k]
        renamed[k] = are_enough and len(set(ids)) < len(ids)
    return renamed


def _extend_distant_objects(tracklets: Tracklets, block: LinkBlock) -> np.ndarray:
    """True where a link extends a distant object, of which the input shows no number and one apparition."""
    (starts, rows), extends = block.standing_rows, np.zeros(len(block), bool)
    is_distant = block.figures["elements"][:, 6] > DISTANT_PERIHELION_AU
    for k in np.flatnonzero(is_distant & np.logical_or.reduceat(tracklets.designated[rows], starts[:-1])):
        own = rows[starts[k] : starts[k + 1]]
        names, mjd = tracklets.submitted_names[own], tracklets.mjd_utc[own]
        known = set(names[tracklets.designated[own]].tolist())
        extends[k] = (len(known) > 1 or not tracklets.designated[own[[0, -1]]].all()) and all(
            len(name) != _PACKED_NUMBER_BYTES and len(split_apparitions(mjd[names == name])) == 1
            for name in known
        )
    return extends


def split_apparitions(mjd: np.ndarray) -> list[np.ndarray]:
    return np.split(mjd, np.flatnonzero(np.diff(mjd) > MPC_APPARITION_DAYS) + 1)


def _are_well_determined(figures: np.ndarray) -> np.ndarray:
    variances = figures["covariance"].diagonal(0, 1, 2)[:, [0, 1, 2, 6]]  # of a, e, i and q
    return (figures["elements"][:, 1] < 0.5) & np.all(variances < np.square([0.05, 0.05, 0.5, 0.05]), axis=1)


def _has_enough_nights(apparitions: list[np.ndarray]) -> bool:
    if len(apparitions) == 1:
        return True
    nights = map(nights_among, apparitions)
    most, next_most = sorted(nights, reverse=True)[:2]
    if len(apparitions) == 2:
        return bool(most >= 3 and next_most >= 2)
    return bool(most >= 3 or (len(apparitions) >= 5 and next_most >= 2))


def _are_lone_recoveries(found: Identified, sure: np.ndarray) -> np.ndarray:
    """True for the matches that alone would give an object, other than a NEO, its second apparition."""
    numbers, rows = found.matches["entry"], found.matches["row"]
    entries, mjd, lone = found.catalogue.entries, found.tracklets.mjd_utc[rows], np.zeros(len(rows), bool)
    young = (entries["apparitions"] == 1) & (entries["q_au"] >= NEO_PERIHELION_AU)
    order = np.flatnonzero(young[numbers] & sure)
    order = order[np.argsort(numbers[order], kind="stable")]
    for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
        first, last = entries[["first_mjd", "last_mjd"]][numbers[own[0]]].tolist()
        times = np.sort(np.append(mjd[own], np.linspace(first, last, 12)))  # the known arc has no gap
        new = [part for part in split_apparitions(times) if part[0] > last or part[-1] < first]
        if len(new) == 1 and np.ptp(new[0]) < MPC_NIGHT_DAYS:
            lone[own[np.isin(mjd[own], new[0])]] = True
    return lone


def neocp_candidates(found: Identified) -> dict[int, np.ndarray]:
    """For each known object that is on the NEO Confirmation Page, by its entry: its rows in `found.known`."""
    if (known := found.known) is None:
        return {}
    names = found.catalogue.names
    listed = np.isin(names, known.names[known.on_neocp & ~known.designated])
    return {entry: np.flatnonzero(known.names == names[entry]) for entry in np.flatnonzero(listed).tolist()}


def missed_identification_rules(found: Identified) -> Iterator[list[str]]:
    """For each match, the codes of the rules for which it should not be submitted."""
    tracklets, rows, numbers = found.tracklets, found.matches["row"], found.matches["entry"]
    entries, has_second = found.catalogue.entries, found.matches["second"] >= 0
    other_object = tracklets.designated[rows] & (
        tracklets.submitted_names[rows] != found.catalogue.packed[numbers]
    )
    distant = (entries["apparitions"][numbers] == 1) & (entries["q_au"][numbers] > DISTANT_PERIHELION_AU)
    is_missed = {
        "near_duplicates": tracklets.near_duplicated[rows],
        "split_tracklet": tracklets.fits["split"][rows],
        "close_second": has_second,
        "distant_one_apparition": other_object & distant,
    }
    is_candidate = np.isin(numbers, list(neocp_candidates(found)))
    sure = ~np.any(list(is_missed.values()), axis=0)
    is_missed["lone_recovery"] = _are_lone_recoveries(found, sure & ~is_candidate)
    is_missed["unbound_orbit"] = entries["e"][numbers] >= 1.0
    first, last, mjd = entries["first_mjd"][numbers], entries["last_mjd"][numbers], tracklets.mjd_utc[rows]
    is_within = (mjd > first - 1.0) & (mjd < last + 1.0)  # a catalogue gives whole days
    is_missed["distant_extension"] = distant & ~is_within & ~tracklets.designated[rows] & ~is_candidate
    for marks in zip(*(column.tolist() for column in is_missed.values()), strict=True):
        yield [rule for rule, missed in zip(is_missed, marks, strict=True) if missed]
