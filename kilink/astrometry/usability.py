"""Sets aside detections whose fault shows only once all files are read."""

import numpy as np

from kilink.astrometry import causes
from kilink.astrometry.detections import AT_STATION, NEEDS_SECOND_LINE, Detections
from kilink.astrometry.report import Cause, printable


def set_aside(detections: Detections, rows: np.ndarray, cause: Cause) -> None:
    """Enter rows, given in rising order, in the logs of their files."""
    for log, own in zip(
        detections.logs, np.split(rows, rows.searchsorted(detections.first_rows[1:])), strict=True
    ):
        log.skip_many(cause, len(own), lambda k, own=own: example_of(detections, own[k]))  # type: ignore[misc]


def example_of(detections: Detections, row: int) -> tuple[int, str]:
    line, label = detections.rows[row][["line", "label"]]
    return (
        line,
        f"{detections.labels.names[label].decode()} from {detections.labels.stations[label].decode()}",
    )


def usable_rows(detections: Detections, sites: np.ndarray, site_of_label: np.ndarray) -> np.ndarray:
    """True for the detections whose observer can be placed. The others are logged."""
    rows = detections.rows
    placed = (detections.extras["frame"] != AT_STATION)[rows["extra"]]
    orphan = ~placed & (rows["flags"] & NEEDS_SECOND_LINE != 0)
    adrift = np.flatnonzero(~placed & ~orphan & ~sites["fixed"][site_of_label][rows["label"]])
    site = sites[site_of_label[rows["label"][adrift]]]
    unknown_codes = [printable(code.decode()) for code in np.unique(site["code"][~site["known"]])]
    set_aside(detections, np.flatnonzero(orphan), causes.NO_SECOND_LINE)
    set_aside(detections, adrift[site["known"]], causes.NO_OBSERVER)
    set_aside(detections, adrift[~site["known"]], causes.unknown_station(unknown_codes))
    orphan[adrift] = True
    return ~orphan
