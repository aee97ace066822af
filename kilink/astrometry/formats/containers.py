"""Tables in binary files, Parquet and FITS, and the members of a zip archive."""

import json
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from lzma import LZMAError
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry.formats.ades.batch import Batch
from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.meanings.declarations import (
    MALFORMED_HEADER,
    Declared,
    astropy_header,
    keywords_of,
    of_fits,
)
from kilink.astrometry.formats.meanings.layouts import Layout
from kilink.astrometry.formats.meanings.vocabulary import Meaning, unit_of
from kilink.astrometry.report import FileLog
from kilink.errors import KilinkError
from kilink.text import quoted

ROWS_PER_BATCH = 1 << 16
_SINGLE_PRECISION_DAYS = 100.0  # up to here, it keeps a time to a second
_PARTS_OF_A_WORKBOOK = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (pa.ArrowException, zipfile.BadZipFile, zlib.error, LZMAError, OSError, EOFError)


@contextmanager
def on_disk(content: Iterable[bytes], what: str, log: FileLog) -> Iterator[str]:
    """These formats are not read from front to back, and may have come through a pipe or compressed."""
    folder = tempfile.mkdtemp(prefix="kilink-")
    try:
        with open(path := os.path.join(folder, "input"), "wb") as file:
            file.writelines(content)
        yield path
    except KilinkError:
        raise
    except (*_DAMAGE, *MALFORMED_HEADER) as error:
        raise log.error(
            f"this {what} cannot be read: {quoted(str(error).replace(folder, ''), 200)}"
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def zip_members(content: Iterable[bytes], log: FileLog) -> Iterator[tuple[str, IO[bytes]]]:
    """Names and open files, without the folders and hidden files that archivers add."""
    with on_disk(content, "zip archive", log) as path, zipfile.ZipFile(path) as archive:
        if _PARTS_OF_A_WORKBOOK.intersection(archive.namelist()):
            raise log.error("this is a workbook or a document; save the sheet as CSV")
        for member in archive.infolist():
            if not (member.is_dir() or os.path.basename(member.filename).startswith(".")):
                with archive.open(member) as file:
                    yield member.filename, file


def read_parquet(content: Iterable[bytes], headings: Headings, log: FileLog) -> Iterator[Batch]:
    import pyarrow.parquet

    with on_disk(content, "Parquet file", log) as path, pyarrow.parquet.ParquetFile(path) as file:
        fields, notes = _leaves(file.schema_arrow), file.schema_arrow.metadata or {}
        yaml = notes.get(b"table_meta_yaml")
        declared = astropy_header(yaml.decode().splitlines(), log)[1] if yaml else Declared()
        declared.keywords |= _keywords(notes)
        for field in fields:
            own, unit = field.metadata or {}, unit_of((field.metadata or {}).get(b"unit", b"").decode())
            declared.add(field.name, Meaning(unit=unit, keywords=tuple(_keywords(own).items())))
        declared.add("time.days", Meaning(scale=notes.get(b"time.scale", b"").decode()))
        layout, done = headings.layout([field.name for field in fields], None, declared), 0
        wanted = {name: fields[column.place].name for name, column in layout.columns.items()}
        nested = {name if name in file.schema_arrow.names else name.split(".")[0] for name in wanted.values()}
        for rows in file.iter_batches(ROWS_PER_BATCH, columns=sorted(nested), use_threads=False):
            table = pa.Table.from_batches([rows]).flatten().flatten()
            yield batch_of({name: table[h].combine_chunks() for name, h in wanted.items()}, layout, done, log)
            done += len(table)


def _keywords(notes: Mapping[bytes, bytes]) -> dict[str, str]:
    """pandas keeps a frame's `attrs` as JSON."""
    items = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in notes.items()}
    attributes = json.loads(items.get("PANDAS_ATTRS", "{}"))
    return keywords_of([*items.items(), ("meta", attributes)])


def _leaves(schema: pa.Schema) -> list[pa.Field]:
    return [leaf for field in schema for part in field.flatten() for leaf in part.flatten()]


def read_fits(content: Iterable[bytes], headings: Headings, log: FileLog) -> Iterator[Batch]:
    from astropy.io import fits

    with on_disk(content, "FITS file", log) as path:
        with warnings.catch_warnings(action="ignore"):
            units = fits.open(path, lazy_load_hdus=False, character_as_bytes=True)
        with units:
            tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
            if not tables:
                raise log.error("this FITS file holds no table; kilink reads detections, not images")
            try:
                described = [(table, of_fits(table, units[0].header, log)) for table in tables]
            except fits.VerifyError as error:
                raise ValueError(error) from None
            done = 0
            for table, declared in with_positions(described, headings):
                layout = headings.layout(table.columns.names, None, declared)
                for start in range(0, len(table.data), ROWS_PER_BATCH):
                    part = table.data[start : start + ROWS_PER_BATCH]
                    columns = {
                        name: _from_fits(part.field(column.place), table.columns[column.place].null)
                        for name, column in layout.columns.items()
                    }
                    yield batch_of(columns, layout, done + start, log)
                done += len(table.data)


def with_positions(tables: list[tuple[Any, Declared]], headings: Headings) -> list[tuple[Any, Declared]]:
    """Each table that has positions; failing that, the first, for its fault to be told."""

    def fields(declared: Declared) -> set[str]:
        return headings.fields_among(declared.columns) | {own.role for own in declared.columns.values()}

    return [table for table in tables if {"ra", "dec"} <= fields(table[1])] or tables[:1]


def _from_fits(values: Any, null: int | None) -> pa.Array:
    values = np.asarray(values)
    if values.shape[1:] == (2,):  # a time, as whole days and their fraction
        values = values.sum(axis=1)
    missing = values == null if values.dtype.kind == "i" and null is not None else None
    return pa.array(values.astype(values.dtype.newbyteorder("=")), mask=missing)


def batch_of(columns: Mapping[str, pa.Array], layout: Layout, done: int, log: FileLog) -> Batch:
    """A row's number stands for its line."""
    for name in columns.keys() & layout.clocks:
        if columns[name].type == pa.float32():
            largest_days = (pc.max(pc.abs(columns[name])).as_py() or 0.0) * layout.clocks[name].unit_days
            if largest_days > _SINGLE_PRECISION_DAYS:
                heading = quoted(layout.columns[name].heading)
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
