"""Tables in binary files, Parquet and FITS, and the members of a zip archive."""

import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from lzma import LZMAError
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry.formats.ades.batch import Batch
from kilink.astrometry.formats.headings import Headings, Layout
from kilink.astrometry.report import FileLog
from kilink.errors import KilinkError
from kilink.text import quoted

_ROWS_PER_BATCH = 1 << 16
_PARTS_OF_A_WORKBOOK = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (pa.ArrowException, zipfile.BadZipFile, zlib.error, LZMAError, OSError, EOFError)
_DAMAGE_TO_HEADERS = (ValueError, TypeError, KeyError, IndexError, RuntimeError, AssertionError)


@contextmanager
def _on_disk(content: Iterable[bytes], what: str, log: FileLog) -> Iterator[str]:
    """These formats are not read from front to back, and may have come through a pipe or compressed."""
    folder = tempfile.mkdtemp(prefix="kilink-")
    try:
        with open(path := os.path.join(folder, "input"), "wb") as file:
            file.writelines(content)
        yield path
    except KilinkError:
        raise
    except (*_DAMAGE, *_DAMAGE_TO_HEADERS) as error:
        raise log.error(
            f"this {what} cannot be read: {quoted(str(error).replace(folder, ''), 200)}"
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def zip_members(content: Iterable[bytes], log: FileLog) -> Iterator[tuple[str, IO[bytes]]]:
    """Names and open files, without the folders and hidden files that archivers add."""
    with _on_disk(content, "zip archive", log) as path, zipfile.ZipFile(path) as archive:
        if _PARTS_OF_A_WORKBOOK.intersection(archive.namelist()):
            raise log.error("this is a workbook or a document; save the sheet as CSV")
        for member in archive.infolist():
            if not (member.is_dir() or os.path.basename(member.filename).startswith(".")):
                with archive.open(member) as file:
                    yield member.filename, file


def read_parquet(content: Iterable[bytes], headings: Headings, log: FileLog) -> Iterator[Batch]:
    import pyarrow.parquet

    with _on_disk(content, "Parquet file", log) as path, pyarrow.parquet.ParquetFile(path) as file:
        fields, notes = _leaves(file.schema_arrow), file.schema_arrow.metadata or {}
        units = {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in fields}
        if yaml := notes.get(b"table_meta_yaml"):
            units |= astropy_header(yaml.decode().splitlines(), log)[1]
        units["time.days"] = notes.get(b"time.scale", b"").decode()
        layout, done = headings.layout([field.name for field in fields], None, units), 0
        wanted = {name: fields[column.place].name for name, column in layout.columns.items()}
        nested = {name if name in file.schema_arrow.names else name.split(".")[0] for name in wanted.values()}
        for rows in file.iter_batches(_ROWS_PER_BATCH, columns=sorted(nested), use_threads=False):
            table = pa.Table.from_batches([rows]).flatten().flatten()
            yield _batch({name: table[h].combine_chunks() for name, h in wanted.items()}, layout, done, log)
            done += len(table)


def _leaves(schema: pa.Schema) -> list[pa.Field]:
    return [leaf for field in schema for part in field.flatten() for leaf in part.flatten()]


def read_fits(content: Iterable[bytes], headings: Headings, log: FileLog) -> Iterator[Batch]:
    """Each table that has positions; failing that, the first, for its fault to be told."""
    from astropy.io import fits

    with _on_disk(content, "FITS file", log) as path:
        with warnings.catch_warnings(action="ignore"):
            units = fits.open(path, lazy_load_hdus=False, character_as_bytes=True)
        with units:
            tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
            if not tables:
                raise log.error("this FITS file holds no table; kilink reads detections, not images")
            placed = [
                table for table in tables if {"ra", "dec"} <= headings.fields_among(table.columns.names)
            ]
            done = 0
            for table in placed or tables[:1]:
                names, scale = (
                    table.columns.names,
                    table.header.get("TIMESYS", units[0].header.get("TIMESYS")),
                )
                declared = {column.name: column.unit or "" for column in table.columns}
                for column in table.columns:
                    if headings.fields_among([column.name]) == {"obstime"}:
                        declared[column.name] = column.coord_type or scale or ""
                layout = headings.layout(names, None, declared)
                for start in range(0, len(table.data), _ROWS_PER_BATCH):
                    part = table.data[start : start + _ROWS_PER_BATCH]
                    columns = {
                        name: _from_fits(part.field(column.place), table.columns[column.place].null)
                        for name, column in layout.columns.items()
                    }
                    yield _batch(columns, layout, done + start, log)
                done += len(table.data)


def _from_fits(values: Any, null: int | None) -> pa.Array:
    values = np.asarray(values)
    if values.shape[1:] == (2,):  # a time, as whole days and their fraction
        values = values.sum(axis=1)
    missing = values == null if values.dtype.kind == "i" and null is not None else None
    return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=missing)


def astropy_header(yaml: Sequence[str], log: FileLog) -> tuple[str, dict[str, str]]:
    """The delimiter, and the unit or time scale of each column, from the YAML of ECSV and Parquet."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(yaml)
        units = {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
        for name, column in header.get("meta", {}).get("__serialized_columns__", {}).items():
            units[name] = str(column.get("scale", units.get(name, "")))
        return "," if header.get("delimiter") == "," else " ", units
    except (YamlParseError, AttributeError, *_DAMAGE_TO_HEADERS):
        raise log.error("the header that describes the columns is malformed") from None


def _batch(columns: Mapping[str, pa.Array], layout: Layout, done: int, log: FileLog) -> Batch:
    """A row's number stands for its line."""
    if "obstime" in columns and columns["obstime"].type == pa.float32():
        heading = quoted(layout.columns["obstime"].heading)
        raise log.error(f"{heading} is in single precision, which rounds a date to minutes or hours")
    numbers = done + 1 + np.arange(len(next(iter(columns.values()))))
    return Batch(numbers, {name: _plain(column) for name, column in columns.items()}, layout, numbers)


def _plain(column: pa.Array) -> pa.Array:
    """Numbers as they are, and all else as text."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_timestamp(column.type):  # stored as UTC, whatever its zone
        column = column.cast(pa.timestamp(column.type.unit))
    return pc.ascii_trim_whitespace(column.cast(pa.string())).fill_null("")
