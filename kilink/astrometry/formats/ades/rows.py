"""Turns rows of ADES fields, from PSV, CSV or XML, into detections."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from kilink.astrometry import causes
from kilink.astrometry.detections import (
    DETECTION,
    EXTRA,
    IN_LEAP_SECOND,
    NO_STEP,
    NOT_DIGITAL,
    Detections,
    Labels,
    nearest_step,
)
from kilink.astrometry.formats.ades.catalogues import catalogue_letter
from kilink.astrometry.formats.ades.cells import (
    MALFORMED,
    Batch,
    Faults,
    decimals_of,
    is_set,
    looks_reformatted,
    stated,
    times,
)
from kilink.astrometry.formats.ades.labels import LABEL_FIELDS, OBSERVER_FIELDS, Label, label_of, observer_of
from kilink.astrometry.formats.obs80.writing import first_lines, second_line
from kilink.astrometry.photometry import V_MINUS_BAND_BY_BYTE, band_letter
from kilink.astrometry.report import Cause, FileLog
from kilink.constants import SECONDS_PER_DAY

_RMS_FIELDS = {
    "rmsra": "rms_east_arcsec",
    "rmsdec": "rms_north_arcsec",
    "rmstime": "rms_time_s",
    "unctime": "clock_offset_s",
}
_LARGEST_RMS = 1e6
_STEP_FIELDS = {
    "prectime": ("time_step", 1e-6),
    "precra": ("ra_step", 1 / 3600),
    "precdec": ("dec_step", 1 / 3600),
}
_OTHER_KINDS = {
    **dict.fromkeys(("delay", "doppler"), causes.RADAR),
    **dict.fromkeys(("deltara", "dist"), causes.OFFSET),
}
_NOTE_OF_MODE = {
    "PHO": "P",
    "ENC": "e",
    "MER": "T",
    "MIC": "M",
    "NOR": "N",
    "UNK": " ",
    "CMO": "B",
    "VID": "n",
}
# In lower case, as are the keys of a Batch.
FIELDS = (
    *("obstime", "ra", "dec", "mag", "band", "mode", "disc", "rmscorr", "astcat", "deprecated"),
    *(*LABEL_FIELDS, *OBSERVER_FIELDS, *_RMS_FIELDS, *_STEP_FIELDS, *_OTHER_KINDS),
)


def read_ades(batches: Iterable[Batch], log: FileLog, detections: Detections) -> None:
    """Add the optical observations to `detections`."""
    first_row, second_decimals, degree_decimals = len(detections), 0, 0
    for batch in batches:
        seconds, degrees = _add(batch, log, detections)
        second_decimals, degree_decimals = max(second_decimals, seconds), max(degree_decimals, degrees)
    # A spreadsheet drops trailing zeros, so only the file as a whole shows how it was rounded.
    rows, degree = detections.rows[first_row:], 10.0**-degree_decimals
    steps = {
        "time_step": 10.0**-second_decimals / SECONDS_PER_DAY,
        "ra_step": degree / 15.0,
        "dec_step": degree,
    }
    for name, step in steps.items():
        rows[name][rows[name] == NO_STEP] = nearest_step(np.array([step]))


def _add(batch: Batch, log: FileLog, detections: Detections) -> tuple[int, int]:
    """Returns the most decimals that seconds of time, and degrees, are written with."""
    faults, rows = Faults(batch), np.zeros(len(batch.lines), DETECTION)
    flags = batch.cells("deprecated")
    faults.add([k for k in batch.rows_stating("deprecated") if is_set(flags[k])], causes.DELETED)
    for field, cause in _OTHER_KINDS.items():
        faults.add(batch.rows_stating(field), cause)
    rows["line"] = batch.lines
    second_decimals = _fill_times(batch, faults, rows)
    ra_deg, dec_deg, magnitudes = batch.numbers("ra"), batch.numbers("dec"), batch.numbers("mag")
    faults.require((ra_deg >= 0.0) & (ra_deg <= 360.0), causes.BAD_ADES_RA, "ra")
    faults.require(np.abs(dec_deg) <= 90.0, causes.BAD_ADES_DEC, "dec")
    faults.require(magnitudes != MALFORMED, causes.BAD_MAGNITUDE, "mag")
    magnitudes[~((magnitudes != 0.0) & (np.abs(magnitudes) < 40.0))] = np.nan
    bands, notes = _letters(batch.cells("band"), band_letter), _letters(batch.cells("mode"), _note_of_mode)
    rows["ra_rad"], rows["dec_rad"] = np.radians(ra_deg), np.radians(dec_deg)
    rows["magnitude"] = magnitudes + V_MINUS_BAND_BY_BYTE[bands]
    rows["flags"] |= np.isin(notes, list(b"PeTMN ")) * np.uint8(NOT_DIGITAL)
    labels, extras = _labels(batch, faults, rows), _extras(batch, faults)

    sound = faults.log(log)
    if len(sound) == 0:
        return 0, 0
    rows, extras = rows.take(sound), extras.take(sound)
    stating = np.flatnonzero(extras.view(np.uint8).reshape(len(extras), -1).any(axis=1))
    rows["extra"][stating] = detections.add_extras(extras.take(stating))
    records = np.empty((0, 80), np.uint8)
    if detections.keep_records:
        ends = [label.columns for label in labels]
        discovery = _letters(batch.cells("disc"), lambda cell: "*" if is_set(cell) and cell != "+" else " ")
        catalogues = _letters(batch.cells("astcat"), catalogue_letter)
        letters = np.column_stack([discovery, notes, bands, catalogues])[sound]
        records = first_lines(rows, extras["frame"], np.array(ends, "S15"), letters, magnitudes[sound])
        for k in np.flatnonzero(extras["frame"]).tolist():
            detections.second_lines[len(detections) + k] = second_line(records[k].tobytes(), extras[k])
    detections.add(rows, _as_columns(labels), records)
    degree_decimals = decimals_of(
        np.append(ra_deg[sound], dec_deg[sound]), chain(batch.cells("ra"), batch.cells("dec"))
    )
    return int(second_decimals[sound].max()), degree_decimals


def _as_columns(labels: list[Label]) -> Labels:
    names, submitted, designated, track_ids, stations = zip(*labels, strict=True)
    texts = [
        np.array([text.encode() for text in column]) for column in (names, submitted, track_ids, stations)
    ]
    return Labels(texts[0], texts[1], np.array(designated), texts[2], texts[3])


def _note_of_mode(mode: str) -> str:
    return _NOTE_OF_MODE.get(mode.upper(), "C")


def _letters(cells: Sequence[str], letter_of: Callable[[str], str]) -> np.ndarray:
    known = {cell: ord(letter_of(stated(cell))) for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), np.uint8, len(cells))


def _fill_times(batch: Batch, faults: Faults, rows: np.ndarray) -> np.ndarray:
    """Fill in the times, and the precision where it is stated. Returns the decimals of the seconds."""
    cells = batch.cells("obstime")
    rows["mjd_utc"], in_leap_second, decimals = times(cells)
    rows["flags"] = IN_LEAP_SECOND * in_leap_second
    for k in np.flatnonzero(np.isnan(rows["mjd_utc"])).tolist():
        faults.add(
            [k], causes.SPREADSHEET_TIME if looks_reformatted(cells[k]) else causes.BAD_ADES_TIME, "obstime"
        )
    for field, (name, unit) in _STEP_FIELDS.items():
        steps = unit * batch.numbers(field)
        given = np.isfinite(steps) & (steps > 0.0)
        rows[name] = NO_STEP
        rows[name][given] = nearest_step(steps[given])
    return decimals


def _labels(batch: Batch, faults: Faults, rows: np.ndarray) -> list[Label]:
    labels: list[Label] = []
    known: dict[tuple[str, ...], int | Cause] = {}
    numbered = [0] * len(rows)
    for k, cells in enumerate(zip(*map(batch.cells, LABEL_FIELDS), strict=True)):
        if (found := known.get(cells)) is None:
            label = label_of(*cells)
            found = known[cells] = label if isinstance(label, Cause) else len(labels)
            labels += [label] if isinstance(label, Label) else []
        if isinstance(found, Cause):
            faults.add([k], found, *LABEL_FIELDS)
        else:
            numbered[k] = found
    rows["label"] = numbered
    return labels


def _extras(batch: Batch, faults: Faults) -> np.ndarray:
    extras = np.zeros(len(batch.lines), EXTRA)
    for field, name in _RMS_FIELDS.items():
        rms = batch.numbers(field)
        faults.require(~((rms < 0.0) | (rms > _LARGEST_RMS)), causes.BAD_RMS, field)
        extras[name] = np.nan_to_num(rms.clip(0.0, _LARGEST_RMS))
    east, north = extras["rms_east_arcsec"], extras["rms_north_arcsec"]
    east[:], north[:] = np.where(east > 0.0, east, north), np.where(north > 0.0, north, east)
    correlation = batch.numbers("rmscorr")
    faults.require(~(np.abs(correlation) > 1.0), causes.BAD_RMS, "rmscorr")
    extras["correlation"] = np.nan_to_num(correlation.clip(-1.0, 1.0))
    placed = sorted({*batch.rows_stating("sys"), *batch.rows_stating("pos1")})
    columns = [batch.cells(field) for field in OBSERVER_FIELDS] if placed else []
    for k in placed:
        found = observer_of(*(column[k] for column in columns))
        if isinstance(found, Cause):
            faults.add([k], found, *OBSERVER_FIELDS)
        else:
            extras["frame"][k], extras["position_au"][k] = found
    return extras
