"""Turns JSON Lines, as they stream, into a Parquet file whose units Arrow and astropy both read."""

import base64
import io
from collections.abc import Iterable, Iterator
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from kilink.reports.layout import Columns
from kilink.reports.typed_columns import schema_of, typed_table, unit_of

_RECORDS_AT_ONCE, _ROWS_A_GROUP = 500, 100_000


class _Outlet(io.RawIOBase):
    """Keeps what is written until it is taken."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        taken, self._parts = b"".join(self._parts), []
        return taken


class ParquetEncoder:
    """Its bytes do not depend on how the lines are cut into blocks."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._schema, self._outlet = columns, schema_of(columns.headings), _Outlet()
        self._file = pyarrow.parquet.ParquetWriter(
            self._outlet, self._schema, compression="zstd", store_schema=False
        )
        self._lines: list[bytes] = []
        self._tables: list[pa.Table] = []
        self._widths = {
            field.name: 1 for field in self._schema if field.type in (pa.string(), pa.list_(pa.string()))
        }

    def add(self, json_lines: bytes) -> bytes:
        """Gives the bytes that are ready."""
        for line in json_lines.splitlines():
            self._lines.append(line)
            if len(self._lines) == _RECORDS_AT_ONCE:
                self._convert()
                if sum(map(len, self._tables)) >= _ROWS_A_GROUP:
                    self._write_group()
        return self._outlet.take()

    def finish(self) -> bytes:
        self._convert()
        self._write_group()
        # The widths of the texts are known only now, and readers look for them in Arrow's copy of the schema.
        schema = self._schema.with_metadata(notes := self._notes_for_astropy())
        self._file.add_key_value_metadata({**notes, "ARROW:schema": base64.b64encode(schema.serialize())})
        self._file.close()
        return self._outlet.take()

    def _convert(self) -> None:
        self._tables.append(typed_table(self._columns, list(map(orjson.loads, self._lines))))
        self._lines = []

    def _write_group(self) -> None:
        table, self._tables = pa.concat_tables(self._tables), []
        for name, width in self._widths.items():
            texts = table[name] if table[name].type == pa.string() else pc.list_flatten(table[name])
            self._widths[name] = max(width, pc.max(pc.utf8_length(texts)).as_py() or 0)
        if len(table):
            self._file.write_table(table.combine_chunks())

    def _notes_for_astropy(self) -> dict[str, str]:
        """Its header is YAML, of which JSON is a part. A Quantity cannot hold lists."""
        described = [
            {"name": field.name}
            | ({"unit": unit} if (unit := unit_of(field.name)) and field.type == pa.float64() else {})
            for field in self._schema
        ]
        widths = {f"table::len::{name}": str(width) for name, width in self._widths.items()}
        return {"table_meta_yaml": orjson.dumps({"datatype": described}).decode(), **widths}


def parquet_blocks(json_lines: Iterable[bytes], columns: Columns) -> Iterator[bytes]:
    encoder = ParquetEncoder(columns)
    yield from map(encoder.add, json_lines)
    yield encoder.finish()
