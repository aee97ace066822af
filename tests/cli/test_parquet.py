"""Parquet has the rows and columns of CSV, typed and with units."""

import csv
import io
import warnings

import pyarrow as pa
import pyarrow.parquet
import pytest
from astropy import units as u
from astropy.table import QTable
from click.testing import _NamedTextIOWrapper

from kilink.reports import parquet
from kilink.reports.layout import Columns
from tests.cli.invoking import EXAMPLES, ITF, OTHER, A, B, error_of, run

DETECTIONS = EXAMPLES / "detections.csv"
COMMANDS = [
    ("pair", A, B),
    ("batch", A, B, OTHER, "--all", "--max-gap", 50),
    ("batch", DETECTIONS, "--max-gap", 3),
    ("link", DETECTIONS),
    ("link", A),
    ("report", "LINKS", "--input", ITF),
    ("report", "LINKS", "--input", ITF, "--residuals"),
    ("fit", A),
    ("fit", A, "--samples", 3),
    ("identify", ITF, "--orbits", "LINKS"),
    ("identify", ITF, "--orbits", "LINKS", "--candidates", 1),
    ("ephem", "LINKS", "--start", 60600),
    ("ephem", "LINKS", "--start", 60600, "--samples", 2),
    ("tracklets", DETECTIONS),
    ("tracklets", "TORN", "--skipped"),
    ("stations", "033", "C51"),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    (folder / "LINKS").write_text("".join(run("link", ITF, "--format", "jsonl").stdout.splitlines(True)[:3]))
    (folder / "TORN").write_text(A.read_text() + B.read_text()[:-30] + "\n")
    return {path.name: path for path in folder.iterdir()}


def agrees(value, cell):
    if isinstance(value, list):
        parts = cell.split("|") if cell else []
        return len(value) == len(parts) and all(map(agrees, value, parts))
    if isinstance(value, float):
        return value == pytest.approx(float(cell), abs=1e-6 * (value > 5e4), rel=1e-15)  # CSV rounds dates
    return cell == ("" if value is None else str(value).lower() if isinstance(value, bool) else str(value))


@pytest.mark.parametrize(
    "command", COMMANDS, ids=lambda words: " ".join(w for w in words if isinstance(w, str))
)
def test_parquet_is_the_csv(command, files, tmp_path):
    pytest.importorskip("pandas", reason="astropy reads Parquet through pandas")
    words, path = [files.get(word, word) for word in command], tmp_path / "out.parquet"
    headings, *rows = csv.reader(io.StringIO(run(*words, "--format", "csv").stdout))
    run(*words, "--format", "parquet", "-o", path)
    table = pyarrow.parquet.read_table(path)
    assert table.column_names == headings and (rows or command == ("link", A))
    for typed, cells in zip(table.to_pylist(), rows, strict=True):
        assert [key for key, cell in zip(typed, cells, strict=True) if not agrees(typed[key], cell)] == []
    with warnings.catch_warnings(action="error"):
        read = QTable.read(path)
    for field in table.schema:
        if field.type == pa.string():
            assert list(read[field.name]) == table[field.name].to_pylist()
        elif field.type == pa.float64() and field.metadata:
            assert read[field.name].unit == u.Unit(field.metadata[b"unit"].decode())


def test_units_and_types():
    schema = pyarrow.parquet.read_schema(io.BytesIO(run("link", A, "--format", "parquet").stdout_bytes))
    units = {field.name: u.Unit((field.metadata or {}).get(b"unit", b"").decode()) for field in schema}
    expected = {
        "a_au": u.au,
        "sigma_i_deg": u.deg,
        "q_au_low95": u.au,
        "a2_au_day2": u.au / u.d**2,
        "e": u.one,
    }
    assert expected.items() <= units.items() and units["absolute_magnitude_high95"] == u.mag
    types = [schema.field(name).type for name in ("nights", "close_rival", "tracklets")]
    assert types == [pa.int64(), pa.bool_(), pa.list_(pa.string())]


def test_groups_of_rows_stream_whatever_the_blocks(monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS_A_GROUP", 1000)
    lines, columns = [b'{"name":"=%d","e":%d}\n' % (k, k) for k in range(2300)], Columns(["name", "e"])
    blocks = list(parquet.parquet_blocks(lines, columns))
    assert b"".join(blocks) == b"".join(parquet.parquet_blocks([b"".join(lines)], columns)) and blocks[999]
    file = pyarrow.parquet.ParquetFile(io.BytesIO(b"".join(blocks)))
    assert file.num_row_groups == 3 and file.read()["name"].to_pylist() == [f"={k}" for k in range(2300)]


def test_parquet_is_kept_from_a_terminal(monkeypatch):
    monkeypatch.setattr(_NamedTextIOWrapper, "isatty", lambda _: True)
    assert "give -o FILE" in error_of("link", "missing.txt", "--format", "parquet")
