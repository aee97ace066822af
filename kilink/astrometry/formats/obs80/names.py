"""Names 80-column records. Columns 1-12 hold a packed designation or a trkSub, and do not say which."""

import numpy as np

from kilink.astrometry.designations import unpack
from kilink.astrometry.detections import Labels, narrowed, run_starts
from kilink.astrometry.formats.obs80.fields import WIDTH
from kilink.astrometry.report import FileLog
from kilink.parameters.astrometry import CHANCE_DESIGNATION_SHARE, MARKED_DESIGNATION_SHARE
from kilink.text import counted

_COLUMNS = np.dtype(
    {"names": ["name", "station"], "formats": ["S12", "S3"], "offsets": [0, 77], "itemsize": WIDTH}
)
_CATALOGUE, _REFERENCE, _BLANK = 71, 72, ord(" ")


class Namer:
    """For one file. The ITF holds no designated object, so there a name of that shape is a trkSub.

    The MPC gives each published record a reference. The guess concerns only the records without one.
    """

    def __init__(self, designations: bool | None) -> None:
        self._designations = designations
        self._unpublished = self._catalogued = self._numbered = 0  # runs of records
        self._doubtful: list[tuple[Labels, np.ndarray]] = []

    def label(self, records: np.ndarray, rows: np.ndarray) -> Labels:
        """Name the runs of records, and point each row at its run."""
        columns = records.view(_COLUMNS)[:, 0]
        starts = run_starts(columns["name"], columns["station"])
        rows["label"] = np.cumsum(starts) - 1
        written = columns["name"][starts]
        names = np.strings.strip(written).astype("S24")
        submitted, designated = names.copy(), np.zeros(len(names), bool)
        candidates = np.flatnonzero(_may_be_designation(written) & (self._designations is not False))
        distinct, which = np.unique(written[candidates], return_inverse=True)
        unpacked = [unpack(name.decode()) or ("", "") for name in distinct.tolist()]
        readable, packed = np.array(unpacked, "S24").reshape(-1, 2)[which].T
        found = readable != b""
        names[candidates[found]], submitted[candidates[found]] = readable[found], packed[found]
        designated[candidates[found]] = True
        no_ids = np.zeros(len(names), "S1")
        labels = Labels(narrowed(names), narrowed(submitted), designated, no_ids, columns["station"][starts])
        if self._designations is None:
            self._count(labels, records, np.flatnonzero(starts))
        return labels

    def _count(self, labels: Labels, records: np.ndarray, firsts: np.ndarray) -> None:
        unpublished = records[firsts, _REFERENCE] == _BLANK
        doubtful = np.flatnonzero(unpublished & labels.designated)
        self._unpublished += int(unpublished.sum())
        self._catalogued += int((unpublished & (records[firsts, _CATALOGUE] != _BLANK)).sum())
        self._numbered += int((records[firsts[doubtful], 0] != _BLANK).sum())
        if len(doubtful):
            self._doubtful.append((labels, doubtful))

    def finish(self, log: FileLog) -> None:
        """If the file is like the ITF, put the names back as they were written."""
        is_marked = 2 * self._catalogued > self._unpublished  # as the ITF's records are
        share = MARKED_DESIGNATION_SHARE if is_marked else CHANCE_DESIGNATION_SHARE
        if self._numbered or not 0 < sum(len(rows) for _, rows in self._doubtful) < share * self._unpublished:
            return
        names: set[bytes] = set()
        for labels, rows in self._doubtful:
            labels.names[rows], labels.designated[rows] = labels.submitted[rows], False
            names.update(labels.names[rows].tolist())
        log.report.notes.append(
            f"{log.file} looks like the ITF, which holds no designated objects: took "
            f"{counted(len(names), 'name')} shaped like a packed designation, such as {min(names).decode()}, "
            "for a trkSub (--designations overrides this)"
        )


def _may_be_designation(written: np.ndarray) -> np.ndarray:
    """A quick sieve that spares nearly all tracklet names the full test."""
    letters = written.view("S1").reshape(-1, 12)
    dated = np.isin(letters[:, 5], [b"I", b"J", b"K"]) & (letters[:, 11] >= b"A")
    survey = np.isin(letters[:, 5], [b"P", b"T"]) & (letters[:, 7] == b"S")
    return (letters[:, 4] != b" ") | (letters[:, 5] == b"_") | dated | survey
