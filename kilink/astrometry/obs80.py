"""Reads the MPC's 80-column format."""

from collections.abc import Iterable

import numpy as np

from kilink.astrometry import causes
from kilink.astrometry import obs80_fields as fields
from kilink.astrometry.designations import unpack
from kilink.astrometry.detections import DETECTION, Detections, Labels, narrowed, run_starts
from kilink.astrometry.obs80_pairs import TwoLineRecords
from kilink.astrometry.obs80_repair import diagnose, records_in
from kilink.astrometry.report import Cause, FileLog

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
_COLUMNS = np.dtype(
    {"names": ["name", "station"], "formats": ["S12", "S3"], "offsets": [0, 77], "itemsize": fields.WIDTH}
)


def read_obs80(blocks: Iterable[tuple[int, bytes]], log: FileLog, detections: Detections) -> None:
    """Add the optical observations in numbered blocks of lines to `detections`."""
    two_line = TwoLineRecords()
    for first_line, text in blocks:
        records, kinds, rows = _parse_block(first_line, text, log)
        if kinds.any():
            is_second, optical = kinds == fields.SECOND_LINE, kinds == fields.OPTICAL
            two_line.add_second_lines(records[is_second], rows["line"][is_second])
            records, rows = records[optical], rows.compress(optical)
        if len(rows):
            two_line.add_first_lines(records, len(detections))
            detections.add(rows, _label(records, rows), records)
    two_line.join(log, detections)


def _parse(text: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The records, kinds and detections of all lines, and where each line ends."""
    characters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(characters == ord("\n"))
    records, kinds = np.empty((len(ends), fields.WIDTH), np.uint8), np.empty(len(ends), np.uint8)
    rows = np.zeros(len(ends), DETECTION)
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
        for k in np.flatnonzero(failed).tolist():
            line = text[ends[k - 1] + 1 if k else 0 : ends[k]].decode()
            found = records_in(line)
            if isinstance(found, Cause):
                troubles.append((first_line + k, found, line))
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


def _label(records: np.ndarray, rows: np.ndarray) -> Labels:
    """Name the runs of records, and point each row at its run."""
    columns = records.view(_COLUMNS)[:, 0]
    starts = run_starts(columns["name"], columns["station"])
    rows["label"] = np.cumsum(starts) - 1
    written = columns["name"][starts]
    names = np.strings.strip(written).astype("S24")
    submitted, designated = names.copy(), np.zeros(len(names), bool)
    candidates = np.flatnonzero(_may_be_designation(written))
    distinct, which = np.unique(written[candidates], return_inverse=True)
    unpacked = [unpack(name.decode()) or ("", "") for name in distinct.tolist()]
    readable, packed = np.array(unpacked, "S24").reshape(-1, 2)[which].T
    found = readable != b""
    names[candidates[found]], submitted[candidates[found]] = readable[found], packed[found]
    designated[candidates[found]] = True
    no_ids = np.zeros(len(names), "S1")
    return Labels(narrowed(names), narrowed(submitted), designated, no_ids, columns["station"][starts])


def _may_be_designation(written: np.ndarray) -> np.ndarray:
    """A quick sieve that spares nearly all tracklet names the full test."""
    letters = written.view("S1").reshape(-1, 12)
    dated = np.isin(letters[:, 5], [b"I", b"J", b"K"]) & (letters[:, 11] >= b"A")
    survey = np.isin(letters[:, 5], [b"P", b"T"]) & (letters[:, 7] == b"S")
    return (letters[:, 4] != b" ") | (letters[:, 5] == b"_") | dated | survey
