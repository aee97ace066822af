"""A table of tracklets as a sheet, and back."""

import numpy as np

from kilink.astrometry.detections import EXTRA, narrowed
from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import FIT, FORMED, Origins, Records, Tracklets
from kilink.execution.units import Arrays
from kilink.orbits.attributable import ATTRIBUTABLE, OBSERVATION
from kilink.store.sheets import TEXT, Sheet, as_type, days_of

TRACKLETS = "tracklets"
_PLAIN = ("names", "stations", "mjd_utc", "submitted_names", "designated", "on_neocp")
_LINE, _SECOND_LINE, _EXTRA, _BAND, _ADES = (
    f"{TEXT}.{name}" for name in ("line", "second_line", "extra", "band", "ades.")
)
# Far finer than any astrometry, and far coarser than the rounding of its conversion.
_STEPS_A_DAY, _STEPS_A_RADIAN = 2.0**20, 2.0**24
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)


def observation_keys(observations: np.ndarray, stations: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A number that is the same for each report of one station, time and place."""
    keys = np.repeat(stations.astype("S4").view("<u4"), sizes).astype(np.uint64)
    places = (_STEPS_A_RADIAN * observations["direction"][:, axis] for axis in range(3))
    for steps in (_STEPS_A_DAY * observations["mjd_utc"], *places):
        keys = (keys ^ (keys >> np.uint64(29))) * _SCRAMBLER + np.rint(steps).astype(np.int64).view(np.uint64)
    return (keys ^ (keys >> np.uint64(29))) * _SCRAMBLER


def keys_in(sheet: Sheet) -> np.ndarray:
    if not len(sheet):
        return np.empty(0, np.uint64)
    return observation_keys(sheet.items["observations"], sheet.groups["stations"], sheet.groups["size"])


def are_formed(sheet: Sheet) -> np.ndarray:
    return (
        sheet.groups["formed"]["stop_exposure"] > 0
        if "formed" in sheet.groups
        else np.zeros(len(sheet), bool)
    )


def _text_of(records: Records, items: np.ndarray) -> Arrays:
    rows = records.rows[items]
    text = {_LINE: records.first_lines[rows]}
    if len(places := np.flatnonzero(np.isin(rows, list(records.second_lines)))):
        text[_SECOND_LINE] = np.zeros(len(rows), "S80")
        text[_SECOND_LINE][places] = [records.second_lines[row] for row in rows[places].tolist()]
    if records.extra_of_row is not None and records.extra_of_row[rows].any():
        text[_EXTRA] = records.extras_of(rows)
    if records.bands is not None:
        text[_BAND] = records.bands[rows]
    return text | {_ADES + name: column[rows] for name, column in records.ades.items()}


def _lasting_ids(origins: Origins, items: np.ndarray) -> np.ndarray:
    """A row's number means nothing among many files, so it is given with its file."""
    rows = origins.rows[items]
    if (origins.ids[rows] != b"").all():
        return origins.ids[rows]
    files = np.strings.encode(np.array(origins.files), "utf-8", "replace")
    own = files[np.searchsorted(origins.first_rows, rows, "right") - 1]
    numbered = np.strings.add(np.strings.add(own, b":"), origins.numbers[rows].astype("S10"))
    return narrowed(np.where(origins.ids[rows] == b"", numbered, origins.ids[rows]))


def sheet_of(tracklets: Tracklets, rows: np.ndarray, with_text: bool) -> Sheet:
    offsets, places = reordered(tracklets.offsets, rows)
    groups = {name: getattr(tracklets, name).take(rows) for name in (*_PLAIN, "attributables", "fits")}
    groups |= {"size": np.diff(offsets), "day": days_of(groups["attributables"]["mjd_tdb"])}
    items = {"observations": tracklets.observations.take(places)}
    if tracklets.origins is not None:
        groups["formed"] = tracklets.origins.formed.take(rows)
    if with_text:
        items |= _text_of(tracklets.kept_records, places)
        items |= {} if tracklets.origins is None else {"ids": _lasting_ids(tracklets.origins, places)}
    return Sheet(groups, items)


def _formed_in(sheet: Sheet) -> np.ndarray:
    """Each input has numbered its own exposures. These are numbered through all the days."""
    formed = as_type(sheet.groups["formed"], FORMED).copy()
    rows, ends = np.flatnonzero(formed["stop_exposure"]), ("first_exposure", "stop_exposure")
    keys = np.concatenate([(sheet.groups["day"][rows] << 32) + formed[end][rows] for end in ends])
    for end, ranks in zip(ends, np.split(np.unique(keys, return_inverse=True)[1], 2), strict=True):
        formed[end][rows] = ranks
    return formed


def _origins_in(sheet: Sheet) -> Origins:
    """A detection of a tracklet that came with no ids goes by the tracklet's number."""
    _, firsts, rows = np.unique(keys_in(sheet), return_index=True, return_inverse=True)
    numbers = np.repeat(sheet.groups["number"], sheet.groups["size"])[firsts]
    return Origins(rows, sheet.items["ids"][firsts], numbers, ["tracklet"], [0], _formed_in(sheet))


def _records_in(text: Arrays) -> Records:
    rows, seconds = np.arange(len(text[_LINE])), text.get(_SECOND_LINE, np.empty(0, "S1"))
    return Records(
        text[_LINE],
        {row: bytes(seconds[row]) for row in np.flatnonzero(seconds != b"").tolist()},
        rows,
        as_type(text[_EXTRA], EXTRA) if _EXTRA in text else None,
        rows if _EXTRA in text else None,
        text.get(_BAND),
        {name.removeprefix(_ADES): column for name, column in text.items() if name.startswith(_ADES)},
    )


def tracklets_in(sheet: Sheet) -> Tracklets:
    """The sheet is not empty."""
    groups, items = sheet.groups, sheet.items
    return Tracklets(
        **{name: groups[name] for name in _PLAIN},  # type: ignore[arg-type]
        attributables=as_type(groups["attributables"], ATTRIBUTABLE),
        offsets=sheet.offsets,
        observations=as_type(items["observations"], OBSERVATION),
        files=np.zeros(len(sheet), np.int32),
        fits=as_type(groups["fits"], FIT),
        records=_records_in(items) if _LINE in items else None,
        origins=_origins_in(sheet) if "formed" in groups else None,
    )


def places_of(numbers: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each number stands among others, or −1."""
    order = np.argsort(among)
    places = np.append(order, -1)[np.searchsorted(among[order], numbers)]
    return np.where(np.append(among, -1)[places] == numbers, places, -1)
