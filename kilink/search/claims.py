"""The detections that each tracklet of a search holds. Formed tracklets may hold the same ones."""

from dataclasses import dataclass

import numpy as np

from kilink.astrometry.ordering import reordered
from kilink.astrometry.table import Tracklets


@dataclass(frozen=True)
class Claims:
    """Tracklet k holds detections[offsets[k]:offsets[k + 1]]. If none is shared, it stands for its own."""

    count: int  # of detections
    offsets: np.ndarray | None = None
    detections: np.ndarray | None = None

    def of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each tracklet's detections start, and all of them."""
        if self.offsets is None or self.detections is None:
            return np.arange(len(rows)), rows
        offsets, items = reordered(self.offsets, rows)
        return offsets[:-1], self.detections[items]

    def touching(self, rows: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """Which of the tracklets hold a detection that a mask marks."""
        starts, detections = self.of(rows)
        return np.logical_or.reduceat(marked[detections], starts) if len(rows) else np.zeros(0, bool)

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """For each detection, how many of the tracklets hold it."""
        return np.bincount(self.of(rows)[1], minlength=self.count)


def claims_of(tracklets: Tracklets, rows: np.ndarray) -> Claims:
    if tracklets.origins is None or not tracklets.formed.any():
        return Claims(len(rows))
    offsets, items = reordered(tracklets.offsets, rows)
    return Claims(len(tracklets.origins.ids), offsets, tracklets.origins.rows[items])
