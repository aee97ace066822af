"""Turns rows of ADES fields, from any kind of table or from XML, into detections."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa

from kilink.astrometry import causes, limits
from kilink.astrometry.detections import (
    DETECTION,
    EXTRA,
    NO_STEP,
    NOT_DIGITAL,
    ON_NEOCP,
    Detections,
    Labels,
    nearest_step,
)
from kilink.astrometry.formats.ades.batch import Batch, Faults, as_bytes
from kilink.astrometry.formats.ades.catalogues import catalogue_letter, note_of_mode
from kilink.astrometry.formats.ades.cells import MALFORMED, decimals_of, is_set, stated
from kilink.astrometry.formats.ades.coordinates import angles_deg, fill_positions
from kilink.astrometry.formats.ades.labels import (
    labels_of,
    object_names,
    observer_of,
    record_ends,
    without_placeholders,
)
from kilink.astrometry.formats.ades.times import fill_times
from kilink.astrometry.formats.ades_schema import OPTICAL_FIELDS
from kilink.astrometry.formats.meanings.vocabulary import OBSERVER_FIELDS
from kilink.astrometry.formats.obs80.writing import first_lines, second_line
from kilink.astrometry.photometry import FAINTEST_MAGNITUDE, V_MINUS_BAND_BY_BYTE, band_letter
from kilink.astrometry.report import Cause, FileLog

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
_SURE_NAMES = ("trksub", "ssnamenr", "ssobjectid", "designation", "desig")  # never a row's or a field's
_LONGEST_FIELD_BYTES = 1204  # more than the 300 characters of a remark can take
_ZTF_BANDS = {"1": "g", "2": "r", "3": "i"}


def read_ades(batches: Iterable[Batch], log: FileLog, detections: Detections) -> None:
    """Add the optical observations to `detections`."""
    first_row, step_days, step_deg = len(detections), 1.0, 1.0
    for batch in filter(len, batches):
        days, degrees = _add(without_placeholders(batch.masked()), log, detections)
        step_days, step_deg = min(step_days, days), min(step_deg, degrees)
    # A spreadsheet drops trailing zeros, so only the file as a whole shows how it was rounded.
    rows = detections.rows[first_row:]
    for name, step in (("time_step", step_days), ("ra_step", step_deg / 15.0), ("dec_step", step_deg)):
        rows[name][rows[name] == NO_STEP] = nearest_step(np.array([step]))


def _add(batch: Batch, log: FileLog, detections: Detections) -> tuple[float, float]:
    """Returns the finest steps in which times and decimal angles are written, in days and degrees."""
    faults, rows = Faults(batch), np.zeros(len(batch), DETECTION)
    faults.add(np.flatnonzero(batch.mapped("deprecated", is_set, bool)), causes.DELETED)
    for field, cause in _OTHER_KINDS.items():
        faults.add(batch.rows_stating(field), cause)
    rows["line"], time_steps = batch.lines, fill_times(batch, faults, rows)
    (ra_deg, ra_steps), (dec_deg, dec_steps) = angles_deg(batch, "ra"), angles_deg(batch, "dec")
    try:
        fill_positions(batch, faults, rows, ra_deg, dec_deg)
    except ValueError as error:
        raise log.error(str(error)) from None
    _fill_steps(batch, rows, {"ra_step": ra_steps / 15.0, "dec_step": dec_steps})
    magnitudes, band_of = _magnitudes(batch, faults), partial(_band, batch.layout.stem("band"))
    bands, notes = (
        _letters(batch, "band", lambda cell: band_letter(band_of(cell))),
        _letters(batch, "mode", note_of_mode),
    )
    rows["magnitude"] = magnitudes + V_MINUS_BAND_BY_BYTE[bands]
    rows["flags"] |= np.isin(notes, list(b"PeTMN ")) * np.uint8(NOT_DIGITAL)
    if "ref" in batch.columns and batch.is_text("ref"):
        rows["flags"][batch.mapped("ref", "NEOCP".__eq__, bool)] |= ON_NEOCP
    (labels, rows["label"]), extras, ids = (
        labels_of(batch, faults),
        _extras(batch, faults),
        _ids(batch, faults),
    )

    sound = faults.log(log)
    if len(sound) == 0:
        return 1.0, 1.0
    if len(sound) < len(rows):
        rows, extras = rows.take(sound), extras.take(sound)
        used, rows["label"] = np.unique(rows["label"], return_inverse=True)
        labels = Labels(*(column[used] for column in labels))
    stating = np.flatnonzero(np.any([extras[name] != 0 for name in EXTRA.names[1:]], axis=0))  # type: ignore[index]
    rows["extra"][stating] = detections.add_extras(extras.take(stating))
    records = np.empty((0, 80), np.uint8)
    if batch.layout.stem("trksub") not in _SURE_NAMES:
        row_of_label = np.empty(len(labels.names), int)
        row_of_label[rows["label"]] = sound
        detections.annotate_objects(object_names(batch, labels, row_of_label))
    detections.annotate("id", ids[sound])
    detections.annotate("number", batch.row_numbers[sound].astype(np.uint32))
    if detections.keep_records:
        discovery = _letters(batch, "disc", lambda cell: "*" if is_set(cell) and cell != "+" else " ")
        letters = np.column_stack([discovery, notes, bands, _letters(batch, "astcat", catalogue_letter)])[
            sound
        ]
        records = first_lines(rows, extras["frame"], record_ends(labels), letters, magnitudes[sound])
        for k in np.flatnonzero(extras["frame"]).tolist():
            detections.second_lines[len(detections) + k] = second_line(records[k].tobytes(), extras[k])
        detections.annotate("band", batch.mapped("band", lambda cell: band_of(cell).encode(), "S4")[sound])
        _keep_fields(batch, sound, detections)
    detections.add(rows, labels, records)
    written = (cell for field in ("ra", "dec") for cell in batch.cells(field, sound))
    return time_steps[sound].min(), 10.0 ** -decimals_of(np.append(ra_deg[sound], dec_deg[sound]), written)


def _keep_fields(batch: Batch, sound: np.ndarray, detections: Detections) -> None:
    """The text under each of ADES's own headings. A survey's `ra` and `dec` are not worth their room."""
    is_ades = batch.layout.stem("obstime") == "obstime" and batch.is_text("obstime")
    for name in OPTICAL_FIELDS:
        field = name.lower()
        if field not in batch.columns or batch.layout.stem(field) != field or name in ("trkSub", "stn"):
            continue
        if is_ades or name not in ("obsTime", "ra", "dec"):
            with suppress(pa.ArrowException):  # a column of arrays or of bytes is no field of ADES
                detections.annotate(f"ades.{name}", as_bytes(batch.text(field), _LONGEST_FIELD_BYTES)[sound])


def _band(stem: str, cell: str) -> str:
    return _ZTF_BANDS.get(cell, "") if stem == "fid" else stated(cell)


def _letters(batch: Batch, field: str, letter_of: Callable[[str], str]) -> np.ndarray:
    return batch.mapped(field, lambda cell: ord(letter_of(stated(cell))), np.uint8)


def _magnitudes(batch: Batch, faults: Faults) -> np.ndarray:
    magnitudes = batch.numbers("mag")
    odd = np.flatnonzero(magnitudes == MALFORMED)
    is_infinite = [cell.lower().lstrip("+-") in ("inf", "infinity") for cell in batch.cells("mag", odd)]
    faults.add(odd[~np.array(is_infinite, bool)], causes.BAD_MAGNITUDE, "mag")  # a flux of 0 gives infinity
    if (of_one := batch.layout.unit_flux_mag) is not None:
        magnitudes = of_one - 2.5 * np.log10(np.where(magnitudes > 0.0, magnitudes, np.nan))
    return np.where((magnitudes > 0.0) & (magnitudes < FAINTEST_MAGNITUDE), magnitudes, np.nan)


def _ids(batch: Batch, faults: Faults) -> np.ndarray:
    choices = ("id",) if batch.layout.columns else ("id", "obssubid", "obsid")  # a table's has been chosen
    field = next((field for field in choices if field in batch.columns), "id")
    ids = as_bytes(batch.text(field), limits.NAME_BYTES + 1)
    faults.require(np.strings.str_len(ids) <= limits.NAME_BYTES, causes.LONG_ID, field)
    return np.where(batch.states(field), ids, b"")


def _fill_steps(batch: Batch, rows: np.ndarray, sexagesimal: dict[str, np.ndarray]) -> None:
    """Where the precision is stated, or shows in the seconds of an angle."""
    for field, (name, unit) in _STEP_FIELDS.items():
        rows[name] = NO_STEP
        for steps in (sexagesimal.get(name), unit * batch.numbers(field)):
            if steps is not None and (given := np.isfinite(steps) & (steps > 0.0)).any():
                rows[name][given] = nearest_step(steps[given])


def _extras(batch: Batch, faults: Faults) -> np.ndarray:
    extras = np.zeros(len(batch), EXTRA)
    for field in filter(batch.columns.__contains__, _RMS_FIELDS):
        rms = batch.numbers(field)
        faults.require(~((rms < 0.0) | (rms > _LARGEST_RMS)), causes.BAD_RMS, field)
        extras[_RMS_FIELDS[field]] = np.nan_to_num(rms.clip(0.0, _LARGEST_RMS))
    east, north = extras["rms_east_arcsec"], extras["rms_north_arcsec"]
    east[:], north[:] = np.where(east > 0.0, east, north), np.where(north > 0.0, north, east)
    correlation = batch.numbers("rmscorr")
    faults.require(~(np.abs(correlation) > 1.0), causes.BAD_RMS, "rmscorr")
    extras["correlation"] = np.nan_to_num(correlation.clip(-1.0, 1.0))
    placed = batch.rows_stating("sys", "pos1")
    for k, *cells in zip(placed, *(batch.cells(field, placed) for field in OBSERVER_FIELDS), strict=True):
        if isinstance(found := observer_of(*cells), Cause):
            faults.add([k], found, *OBSERVER_FIELDS)
        else:
            extras["frame"][k], extras["position_au"][k] = found
    return extras
