"""Reads the MPC's 80-column format. The two lines of a satellite or roving record may stand anywhere."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from kilink.astrometry import causes, limits
from kilink.astrometry.detections import DETECTION, EARTH_FIXED, EXTRA, GEOCENTRIC, ON_NEOCP, Detections
from kilink.astrometry.formats.mail import MAIL
from kilink.astrometry.formats.obs80 import fields
from kilink.astrometry.formats.obs80.names import Namer
from kilink.astrometry.formats.obs80.repair import diagnose, records_in
from kilink.astrometry.formats.sources import Block
from kilink.astrometry.observers.stations import geodetic_to_au
from kilink.astrometry.report import Cause, FileLog
from kilink.compiling.kernels import small_job
from kilink.constants import AU_KM

_NOTE = 14
_OPENS_PAIR = np.isin(np.arange(256), list(b"SVWT"))
_AU_PER_UNIT = {b"1": 1.0 / AU_KM, b"2": 1.0}
_NUMBER = re.compile(rb" *([-+]?) *(\d+\.?\d*|\.\d+) *")

_CAUSES = {
    fields.RADAR: causes.RADAR,
    fields.OFFSET: causes.OFFSET,
    fields.DELETED: causes.DELETED,
    fields.MISSHAPEN: causes.ODD_CHARACTER,
    fields.BAD_DATE: causes.BAD_DATE,
    fields.BAD_RA: causes.BAD_RA,
    fields.BAD_DEC: causes.BAD_DEC,
    fields.BAD_MAGNITUDE: causes.BAD_MAGNITUDE,
    fields.BAD_STATION: causes.BAD_STATION,
    fields.NO_NAME: causes.NO_NAME,
    fields.NAME_OVERFLOW: causes.NAME_OVERFLOW,
}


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


class Obs80Reader:
    """Adds the optical observations in the 80-column sections of one file to `detections`."""

    def __init__(self, log: FileLog, detections: Detections, designations: bool | None) -> None:
        self._log, self._detections = log, detections
        self._two_line, self._namer = TwoLineRecords(), Namer(designations)

    def read(self, blocks: Iterable[Block]) -> None:
        for first_line, text in blocks:
            records, kinds, rows = _parse_block(first_line, text, self._log)
            if kinds.any():
                is_second, optical = kinds == fields.SECOND_LINE, kinds == fields.OPTICAL
                self._two_line.add_second_lines(records[is_second], rows["line"][is_second])
                records, rows = records[optical], rows.compress(optical)
            if b"NEOCP" in text:  # the page's records have it for their reference
                rows["flags"][(records[:, 72:77] == list(b"NEOCP")).all(axis=1)] |= ON_NEOCP
            if len(rows):
                self._two_line.add_first_lines(records, len(self._detections))
                self._detections.add(rows, self._namer.label(records, rows), records)

    def finish(self) -> None:
        self._two_line.join(self._log, self._detections)
        self._namer.finish(self._log)


def _parse(text: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The records, kinds and detections of all lines, and where each line ends."""
    characters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(characters == ord("\n"))
    records, kinds = np.empty((len(ends), fields.WIDTH), np.uint8), np.empty(len(ends), np.uint8)
    rows = np.zeros(len(ends), DETECTION)
    with small_job(len(text) < limits.FEW_OBSERVATIONS * fields.WIDTH):
        fields.split_lines(characters, ends, records, kinds)
        fields.parse_records(records, kinds, rows)
    return records, kinds, rows, ends


def _parse_block(first_line: int, text: bytes, log: FileLog) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lines that fail as they stand are tidied one by one and parsed again. What still fails is logged."""
    records, kinds, rows, ends = _parse(text)
    rows["line"] = np.arange(first_line, first_line + len(rows))
    troubles: list[tuple[int, Cause, str]] = []
    failed = kinds >= fields.MISSHAPEN
    if failed.any():
        tidied: list[tuple[int, str]] = []
        is_mail = (b">" in text or b": " in text) and MAIL.search(text)
        for k in np.flatnonzero(failed).tolist():
            line = text[ends[k - 1] + 1 if k else 0 : ends[k]].decode()
            found = records_in(line)
            if isinstance(found, Cause):
                cause = causes.MAIL_TEXT if is_mail and found == causes.NOT_A_RECORD else found
                troubles.append((first_line + k, cause, line))
            else:
                tidied += [(first_line + k, record) for record in found]
        more = _parse("".join(f"{record}\n" for _, record in tidied).encode())
        more[2]["line"] = [number for number, _ in tidied]
        records, kinds, rows = (
            np.concatenate([old.compress(~failed, axis=0), new])
            for old, new in zip((records, kinds, rows), more, strict=False)
        )
    for k in np.flatnonzero(kinds > fields.SECOND_LINE).tolist():
        record = records[k].tobytes().decode()
        troubles.append((int(rows["line"][k]), diagnose(record, _CAUSES[kinds[k]]), record))
    for number, cause, line in sorted(troubles):
        log.skip(cause, number, line)
    return records, kinds, rows
