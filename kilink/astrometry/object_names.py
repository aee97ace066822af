"""What a survey's column such as ObjID turns out to hold, once all rows are read."""

import numpy as np

from kilink.astrometry.detections import Detections, Labels, narrowed, run_starts
from kilink.astrometry.ordering import sort_keys
from kilink.astrometry.report import ReadReport

_UNIQUE_SHARE = 0.99  # of the rows. A few may have been copied
_SAMPLED_ROWS = 20_000
_FEW_ROWS = 10


def settle_object_names(detections: Detections, report: ReadReport) -> None:
    """A name for each row is an id, one for each exposure is a field's, and an object has one designation."""
    if not detections.object_names:
        return
    labels, label = detections.labels, detections.rows["label"]
    objects = np.zeros(len(labels.names), np.result_type(*(names for _, names in detections.object_names)))
    for first, names in detections.object_names:
        objects[first : first + len(names)] = names
    has_name = objects != b""
    guessed = has_name & ~labels.designated
    rows = np.flatnonzero(guessed[label])
    if len(rows) > 1 and guessed.sum() > _UNIQUE_SHARE * len(rows) and _are_unique(objects[label[rows]]):
        if detections.annotation("id") is None:
            detections.annotate("id", np.where(guessed[label], objects[label], b""), start=0)
        _forget(labels, guessed, "differ from row to row, so they serve as ids", report)
    elif _share_exposures(detections.rows[rows[:_SAMPLED_ROWS]]):
        _forget(labels, guessed, "recur within one exposure, so they are no object's", report)
    elif guessed.any() and (has_name & labels.designated).any():
        detections.labels = _with_designations(labels, objects, guessed)


def warn_of_row_names(detections: Detections, report: ReadReport) -> None:
    """A trkSub is believed, but the user should know if it leaves nothing but single detections."""
    names = detections.labels.names
    is_likely = len(names) == len(detections) >= _FEW_ROWS and _are_unique(names[:_SAMPLED_ROWS])
    if is_likely and not detections.labels.designated.any() and _are_unique(names):
        report.notes.append("each observation has a name of its own; to form tracklets, give --ignore-names")


def _are_unique(names: np.ndarray) -> bool:
    return len(np.unique(sort_keys([names], 62))) > _UNIQUE_SHARE * len(names)


def _share_exposures(rows: np.ndarray) -> bool:
    """Whether a name is mostly at several places at once."""
    rows = rows[np.lexsort((rows["ra_rad"], rows["mjd_utc"], rows["label"]))]
    exposures = run_starts(rows["label"], rows["mjd_utc"]).sum()
    places = run_starts(rows["label"], rows["mjd_utc"], rows["ra_rad"]).sum()
    return bool(len(rows) >= _FEW_ROWS and places > 2 * exposures)


def _forget(labels: Labels, guessed: np.ndarray, reason: str, report: ReadReport) -> None:
    labels.names[guessed], labels.submitted[guessed] = labels.track_ids[guessed], b""
    report.remarks.append(f"the names {reason}; to keep them as names, give --column name=HEADING")


def _with_designations(labels: Labels, objects: np.ndarray, guessed: np.ndarray) -> Labels:
    """Rows with no designation take that of their object's other rows."""
    lenders = np.flatnonzero((objects != b"") & labels.designated)
    # By length, so that a number, which is packed in five characters, wins over a provisional designation.
    lengths = np.strings.str_len(labels.submitted[lenders])
    lenders = lenders[np.lexsort((labels.submitted[lenders], lengths, objects[lenders]))]
    nearest = lenders[objects[lenders].searchsorted(objects).clip(max=len(lenders) - 1)]
    source = np.where(guessed & (objects[nearest] == objects), nearest, np.arange(len(objects)))
    names, submitted = (narrowed(column[source]) for column in (labels.names, labels.submitted))
    return labels._replace(names=names, submitted=submitted, designated=labels.designated[source])
