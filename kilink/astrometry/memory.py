"""Tables of pandas, astropy and Arrow, as the files that would hold them. So the rules are those of files."""

import math
import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from kilink.astrometry.formats.meanings.declarations import keywords_of
from kilink.astrometry.formats.meanings.frames import offline_astropy
from kilink.astrometry.formats.sources import Held
from kilink.astrometry.orbit_formats.tables import headings_in
from kilink.errors import KilinkError
from kilink.text import first_names, quoted

_ORBIT_UNITS = ("au", "deg", "d")


def _is_a(value: Any, module: str, name: str) -> bool:
    """Without loading the module, which any caller who has such a value has done."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_table(value: Any) -> bool:
    """Also a structured array, a FITS table, a dict of columns, or anything else that streams to Arrow."""
    return (
        isinstance(value, Mapping | pa.Table | pa.RecordBatch)
        or (isinstance(value, np.ndarray) and value.dtype.names is not None)
        or _is_a(value, "astropy.table", "Table")
        or _is_a(value, "astropy.io.fits", "BinTableHDU")
        or ((hasattr(value, "columns") or hasattr(value, "schema")) and hasattr(value, "__arrow_c_stream__"))
        or _is_a(value, "pandas", "DataFrame")
    )


def held_detections(table: Any, name: str) -> Held:
    """As Parquet, with the units, time scales and frames that the table declares."""
    import pyarrow.parquet

    file = pa.BufferOutputStream()
    arrow = _as_arrow(table, name, of_orbits=False)
    pyarrow.parquet.write_table(arrow, file, compression="none", use_dictionary=False, write_statistics=False)
    return Held(name, file.getvalue().to_pybytes())


def held_orbits(table: Any, name: str) -> Held:
    """As CSV in au, degrees and days. A row's line is one more than its number."""
    import pyarrow.csv

    arrow, file = _as_arrow(table, name, of_orbits=True), pa.BufferOutputStream()
    if not headings_in(",".join(arrow.column_names)):
        raise KilinkError(
            f"{name}: a table of orbits needs a name, an epoch and six elements, headed as by Sorcha or JPL "
            f"(ObjID, epochMJD_TDB, a, e, inc, node, argPeri, ma); its columns are "
            f"{first_names(arrow.column_names)}. For links, give their records or their JSON Lines"
        )
    columns = {
        field.name: _in_orbit_units(column, (field.metadata or {}).get(b"unit", b"").decode())
        for field, column in zip(arrow.schema, arrow.columns, strict=True)
        if not (pa.types.is_nested(field.type) or pa.types.is_null(field.type))
    }
    pyarrow.csv.write_csv(pa.table(columns), file)
    return Held(name, file.getvalue().to_pybytes())


def _in_orbit_units(column: pa.ChunkedArray, unit: str) -> Any:
    """A unit of another kind, such as a magnitude's, changes nothing."""
    if unit and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        from astropy.units import Unit

        with suppress(ValueError, TypeError, AttributeError):
            scale = Unit(unit).decompose(set(map(Unit, _ORBIT_UNITS))).scale
            return pa.array(column.to_numpy().astype(float) * scale, from_pandas=True)
    return column


def _as_arrow(table: Any, name: str, of_orbits: bool) -> pa.Table:
    try:
        if _is_a(table, "pandas", "DataFrame"):
            arrow = _from_pandas(table)
        elif hasattr(table, "__arrow_c_stream__") or isinstance(table, pa.Table | pa.RecordBatch):
            arrow = pa.table(table)
        else:
            with offline_astropy():
                arrow = _from_astropy(_as_astropy(table), of_orbits)
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise KilinkError(f"{name}: this cannot be read as a table: {quoted(str(error), 200)}") from None
    if not len(arrow):
        raise KilinkError(f"{name}: the table has no rows")
    if repeated := [heading for heading, count in Counter(arrow.column_names).items() if count > 1]:
        raise KilinkError(f"{name}: the column {quoted(repeated[0])} appears twice")
    for k, field in enumerate(arrow.schema):
        if pa.types.is_duration(field.type):
            seconds = pa.array(arrow[k].to_numpy() / np.timedelta64(1, "s"), from_pandas=True)
            arrow = arrow.set_column(k, pa.field(field.name, pa.float64(), metadata={"unit": "s"}), seconds)
    return arrow


def _from_pandas(frame: Any) -> pa.Table:
    """An index that has a name is a column."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [*((name, frame.index.get_level_values(name)) for name in levels), *frame.items()]
    return pa.table(
        [_array(values) for _, values in columns],
        [str(name) for name, _ in columns],
        metadata=keywords_of(frame.attrs.items()),
    )


def _as_astropy(table: Any) -> Any:
    """A copy whose columns may be replaced. In a dict, a single value holds for every row."""
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord
    from astropy.table import Table

    if _is_a(table, "astropy.io.fits", "BinTableHDU"):
        return Table.read(table, astropy_native=True)
    if not isinstance(table, Mapping):
        return Table(table, copy=False)
    whole = Table()
    for heading, values in sorted(table.items(), key=lambda item: not np.shape(item[1])):
        if not (whole.columns or np.shape(values)):
            raise ValueError("a dict must hold columns, by their headings")
        if whole.columns and np.shape(values)[:1] not in ((), (len(whole),)):
            raise ValueError(f"{heading} has {len(values):,} rows, and the columns before it {len(whole):,}")
        whole[str(heading)] = SkyCoord(values) if isinstance(values, BaseCoordinateFrame) else values
    return whole


def _from_astropy(table: Any, of_orbits: bool) -> pa.Table:
    """A Time or a SkyCoord is taken apart, and described in YAML, as astropy does in its own files."""
    from astropy.coordinates import SkyCoord
    from astropy.table import represent_mixins_as_columns
    from astropy.table.meta import get_yaml_from_table
    from astropy.time import Time, TimeDelta
    from astropy.utils.data_info import serialize_context_as

    table.meta = keywords_of(table.meta.items())
    for heading, column in list(table.columns.items()):
        if column.ndim > 1:
            del table[heading]
        elif isinstance(column, TimeDelta):
            table[heading] = column.to("s")
        elif isinstance(column, Time) and of_orbits:
            table[heading] = column.tdb.mjd
        elif isinstance(column, SkyCoord) and column.representation_type.name != "spherical":
            table[heading] = column.copy()
            table[heading].representation_type = "spherical"
    with serialize_context_as("fits" if of_orbits else "parquet"):
        flat = represent_mixins_as_columns(table)
    described = flat[:0]
    for column in described.itercols():  # of all that may hang on a column, only these bear on its meaning
        column.meta, column.format = keywords_of((column.meta or {}).items()), None
    arrays = [_array(column) for column in flat.itercols()]
    fields = [
        pa.field(column.name, array.type, metadata={"unit": str(column.unit or "")} if of_orbits else None)
        for column, array in zip(flat.itercols(), arrays, strict=True)
    ]
    return pa.table(
        arrays, schema=pa.schema(fields, {"table_meta_yaml": "\n".join(get_yaml_from_table(described))})
    )


def _array(values: Any) -> pa.Array:
    """What has no one type, such as the stations 703 and G96 side by side, becomes text."""
    mask = None
    if values.dtype == object and (odd := next(filter(_has_units, values), None)) is not None:
        raise ValueError(f"its cells hold {type(odd).__name__} objects; make them one column of a QTable")
    if isinstance(values, np.ndarray):
        mask, values = np.ma.getmaskarray(values), np.asarray(values)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    with suppress(ValueError, TypeError, OverflowError, pa.ArrowException):
        array = pa.array(values, mask=mask, from_pandas=True)
        if not (pa.types.is_struct(array.type) and array.type.num_fields == 0):  # Parquet has no such type
            return array
    return pa.array([None if _is_missing(cell) else str(cell) for cell in values], pa.string(), mask=mask)


def _has_units(cell: Any) -> bool:
    """As text it would lose its time scale or its frame."""
    return type(cell).__module__.startswith(("astropy.time", "astropy.coordinates", "astropy.units"))


def _is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell)) or type(cell).__name__ == "NAType"
