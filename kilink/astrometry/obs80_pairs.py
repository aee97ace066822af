"""Joins the two lines of satellite and roving observations, wherever in the file each stands."""

import re
from collections.abc import Iterator

import numpy as np

from kilink.astrometry import causes
from kilink.astrometry.detections import EARTH_FIXED, EXTRA, GEOCENTRIC, Detections
from kilink.astrometry.report import FileLog
from kilink.astrometry.sites import geodetic_to_au
from kilink.orbits.constants import AU_KM

_NOTE = 14
_OPENS_PAIR = np.isin(np.arange(256), list(b"SVWT"))
_AU_PER_UNIT = {b"1": 1.0 / AU_KM, b"2": 1.0}
_NUMBER = re.compile(rb" *([-+]?) *(\d+\.?\d*|\.\d+) *")


class TwoLineRecords:
    """Collects the halves while a file is read."""

    def __init__(self) -> None:
        self._first: list[tuple[np.ndarray, np.ndarray]] = []  # records and their rows among the detections
        self._second: list[tuple[np.ndarray, np.ndarray]] = []  # records and their line numbers

    def add_first_lines(self, records: np.ndarray, first_row: int) -> None:
        opening = np.flatnonzero(_OPENS_PAIR[records[:, _NOTE]])
        self._first.append((records[opening], first_row + opening))

    def add_second_lines(self, records: np.ndarray, lines: np.ndarray) -> None:
        self._second.append((records, lines))

    def join(self, log: FileLog, detections: Detections) -> None:
        """Give each first line its observer's position. Those left without are dropped when grouping."""
        waiting: dict[bytes, list[int]] = {}
        for record, row in _each(self._first):
            waiting.setdefault(_key(record), []).append(row)
        placed: dict[int, tuple[int, tuple[float, ...]]] = {}
        for record, line in _each(self._second):
            rows, position = waiting.get(_key(record)), _position(record)
            if rows is None or position is None:
                log.skip(causes.BAD_OBSERVER if rows else causes.NO_FIRST_LINE, line, record.decode())
            elif rows[0] in placed:
                log.skip(causes.DUPLICATE, line, record.decode())
            else:
                placed.update(dict.fromkeys(rows, position))
                detections.second_lines.update(dict.fromkeys(rows, record))
        if placed:
            extras = np.zeros(len(placed), EXTRA)
            extras["frame"], extras["position_au"] = zip(*placed.values(), strict=True)
            detections.rows["extra"][list(placed)] = detections.add_extras(extras)


def _each(blocks: list[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[bytes, int]]:
    for records, numbers in blocks:
        yield from zip(records.view("S80")[:, 0].tolist(), numbers.tolist(), strict=True)


def _key(record: bytes) -> bytes:
    """Name, kind, date and station. The discovery mark and note 1 may differ between the lines."""
    return record[:12] + record[_NOTE:32].upper().rstrip(b"0 ") + record[77:]


def _position(record: bytes) -> tuple[int, tuple[float, ...]] | None:
    """The frame and the position in au that a second line states."""
    roving = record[_NOTE] in b"vw"
    spans = ((33, 44), (44, 55), (55, 62)) if roving else ((34, 46), (46, 58), (58, 70))
    matches = [_NUMBER.fullmatch(record[start:end]) for start, end in spans]
    values = [float(match[1] + match[2]) for match in matches if match]
    if len(values) < 3:
        return None
    if roving:
        place = geodetic_to_au(*values)
        return (EARTH_FIXED, place) if place else None
    unit_au = _AU_PER_UNIT.get(record[32:33])
    return (GEOCENTRIC, tuple(unit_au * value for value in values)) if unit_au else None
