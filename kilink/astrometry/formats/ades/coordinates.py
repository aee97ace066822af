"""The position of each row in the ICRS, in whichever form a table gives it, and how it was rounded."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry import causes
from kilink.astrometry.formats.ades.batch import Batch, Faults
from kilink.astrometry.formats.ades.cells import number, stated
from kilink.astrometry.formats.meanings.frames import Frame, to_icrs

_SEXAGESIMAL = (
    r"^'?(?P<sign>[-+]?)(?P<units>\d{1,3})(?P<mark>[:hd° ]) *(?P<minutes>[0-5]?\d)[:m'′ ] *"
    r"(?P<seconds>[0-5]?\d(?:\.(?P<decimals>\d{0,12}))?)[s\"″]?$"
)


def fill_positions(
    batch: Batch, faults: Faults, rows: np.ndarray, ra_deg: np.ndarray, dec_deg: np.ndarray
) -> None:
    """From the angles in the table's frame, once the times are filled in. Raises ValueError for a frame."""
    faults.require((ra_deg >= -180.0) & (ra_deg <= 360.0), causes.BAD_ADES_RA, "ra")
    faults.require(np.abs(dec_deg) <= 90.0, causes.BAD_ADES_DEC, "dec")
    ra_deg, dec_deg = ra_deg + 360.0 * (ra_deg < 0.0), dec_deg.copy()
    if batch.layout.converts("ra"):
        (systems, of_system), (equinoxes, of_equinox) = batch.distinct("radesys"), batch.distinct("equinox")
        keys = of_system.astype(np.int64) * len(equinoxes) + of_equinox
        keys[list(faults.found)] = -1
        for key in np.unique(keys[keys >= 0]).tolist():
            system, equinox = systems[key // len(equinoxes)].as_py(), equinoxes[key % len(equinoxes)].as_py()
            declared, own = batch.layout.frame, keys == key
            if declared.attributes is None:
                declared = Frame(stated(system) or declared.system, stated(equinox) or declared.equinox)
            try:
                frame = declared.resolved()
            except ValueError:
                faults.add(np.flatnonzero(own), causes.BAD_FRAME, "radesys", "equinox")
                continue
            if frame:
                ra_deg[own], dec_deg[own] = to_icrs(frame, ra_deg[own], dec_deg[own], rows["mjd_utc"][own])
    rows["ra_rad"], rows["dec_rad"] = np.radians(ra_deg), np.radians(dec_deg)


def angles_deg(batch: Batch, field: str) -> tuple[np.ndarray, np.ndarray]:
    """The values of `ra` or `dec`, and the step of each that is sexagesimal; NaN for the others."""
    factor, steps = batch.layout.factors.get(field), np.full(len(batch), np.nan)
    if (values := batch.plain_numbers(field)) is not None:
        with np.errstate(over="ignore"):
            return values * (factor or 1.0), steps
    parts, values = pc.extract_regex(batch.text(field), _SEXAGESIMAL), steps.copy()
    matched = parts.is_valid().to_numpy(zero_copy_only=False)
    others = np.flatnonzero(~matched)
    values[others] = [number(cell) * (factor or 1.0) for cell in batch.cells(field, others)]
    parts = parts.drop_null()
    units, minutes, seconds = (
        parts.field(name).cast(pa.float64()).to_numpy() for name in ("units", "minutes", "seconds")
    )
    # Right ascension is in hours, unless its unit, its mark or its size says otherwise.
    is_longitude = batch.layout.frame.system.lower().endswith(("galactic", "ecliptic"))
    if factor == 1.0 or (factor is None and (is_longitude or 2 * (units >= 24.0).sum() > max(len(units), 2))):
        is_degrees = ~_among(parts.field("mark"), "h")
    else:
        is_degrees = _among(parts.field("mark"), "d", "°") | (
            pc.binary_length(parts.field("units")).to_numpy() > 2
        )
    unit_deg = np.where(is_degrees | (field == "dec"), 1.0, 15.0)
    sign = np.where(_among(parts.field("sign"), "-"), -1.0, 1.0)
    values[matched] = sign * unit_deg * (units + minutes / 60.0 + seconds / 3600.0)
    steps[matched] = (
        unit_deg / 3600.0 / 10.0 ** pc.binary_length(parts.field("decimals")).to_numpy().max(initial=0)
    )
    return values, steps


def _among(texts: pa.Array, *wanted: str) -> np.ndarray:
    return pc.is_in(texts, pa.array(wanted)).to_numpy(zero_copy_only=False)
