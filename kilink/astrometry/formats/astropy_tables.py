"""VOTable and IPAC tables, which astropy reads whole."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from kilink.astrometry.formats.ades.batch import Batch
from kilink.astrometry.formats.containers import ROWS_PER_BATCH, batch_of, on_disk, with_positions
from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.meanings.declarations import Declared, keywords_of, of_votable
from kilink.astrometry.formats.meanings.vocabulary import Meaning, unit_of
from kilink.astrometry.report import FileLog


def read_votable(content: Iterable[bytes], headings: Headings, log: FileLog) -> Iterator[Batch]:
    from astropy.io import votable

    with on_disk(_self_contained(content, log), "VOTable", log) as path:
        with warnings.catch_warnings(action="ignore"):
            document = votable.parse(path, verify="ignore")
        tables = [(table, of_votable(document, table)) for table in document.iter_tables()]
        if not tables:
            raise log.error("this VOTable holds no table")
        done = 0
        for table, declared in with_positions(tables, headings):
            columns = [table.array[name] for name in table.array.dtype.names or ()]
            yield from _batches(
                [field.name for field in table.fields], columns, declared, done, headings, log
            )
            done += len(table.array)


def _self_contained(content: Iterable[bytes], log: FileLog) -> Iterator[bytes]:
    """astropy would open any file or address that the document names for its data."""
    parser = expat.ParserCreate()

    def refuse(*_: Any) -> NoReturn:
        message = "this VOTable defines entities or keeps its data elsewhere; kilink opens no other file"
        raise log.error(message, parser.CurrentLineNumber)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if attributes and not tag.endswith("LINK") and any(name.endswith("href") for name in attributes):
            refuse()

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse
    try:
        for block in content:
            parser.Parse(block)
            yield block
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise log.error(f"malformed XML: {expat.ErrorString(error.code)}", error.lineno) from None


def read_ipac(content: Iterable[bytes], headings: Headings, log: FileLog) -> Iterator[Batch]:
    from astropy.table import Table

    with on_disk(content, "IPAC table", log) as path:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(path, format="ascii.ipac", guess=False)
        units = {column.name: Meaning(unit=unit_of(str(column.unit or ""))) for column in table.itercols()}
        declared = Declared(units, keywords_of(table.meta.items()))
        yield from _batches(table.colnames, list(table.itercols()), declared, 0, headings, log)


def _batches(
    names: list[str], columns: list[Any], declared: Declared, done: int, headings: Headings, log: FileLog
) -> Iterator[Batch]:
    layout = headings.layout(names, None, declared)
    for start in range(0, len(columns[0]), ROWS_PER_BATCH):
        parts = {
            name: columns[own.place][start : start + ROWS_PER_BATCH] for name, own in layout.columns.items()
        }
        arrays = {
            name: pa.array(np.asarray(part), mask=np.ma.getmaskarray(part)) for name, part in parts.items()
        }
        yield batch_of(arrays, layout, done + start, log)
