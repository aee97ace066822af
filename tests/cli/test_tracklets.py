import csv
import gzip
import io
import json

import pytest
from click.testing import CliRunner

from kilink.cli.main import cli
from tests.astrometry.samples import MIXED, SATELLITE, SATELLITE_PLACE, TRACKLET, ades_row, record

LINES = [*MIXED, record("     =1+1", "2024 09 22.4", "23 59 59.0", "-00 10 00"), "junk"]


def run(*arguments, lines=LINES):
    return CliRunner().invoke(
        cli, ["tracklets", "-", *arguments], input="\n".join(lines) if isinstance(lines, list) else lines
    )


def listed(*arguments, **content):
    return [json.loads(line) for line in run("--format", "jsonl", *arguments, **content).stdout.splitlines()]


def test_the_table_and_the_summary():
    result = run()
    assert result.exit_code == 0
    assert [line.split()[0] for line in result.stdout.splitlines()[2:]] == [
        "(433)",
        "rover01",
        "abc1234",
        "=1+1",
    ]
    assert "skipped 1 line: not an 80-column record\n  <stdin>:9: junk" in result.stderr
    assert "9 lines read, 1 skipped: 6 observations in 4 tracklets" in result.stderr


def test_json_lines_and_csv_agree():
    rows, cells = listed(), list(csv.DictReader(io.StringIO(run("--format", "csv").stdout)))
    assert rows[2]["rate_north_deg_day"] == pytest.approx(-2.5 / 3600 / 0.01, 1e-5)
    assert rows[2]["rate_east_deg_day"] == pytest.approx(-7.5 * 0.97598 / 3600 / 0.01, 1e-4)
    assert (rows[2]["mjd_utc"], rows[2]["observations"]) == (pytest.approx(60574.41, abs=1e-8), 3)
    assert {field: type(rows[2][field])(cell) for field, cell in cells[2].items()} == rows[2]
    assert rows[0]["rate_east_deg_day"] is None and cells[0]["rate_east_deg_day"] == ""
    assert cells[3]["name"] == "'=1+1"


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("--station c51,247", ["(433)", "rover01"]),
        ("--name 433 --name abc1234", ["(433)", "abc1234"]),
        ("--name 00433", ["(433)"]),
        ("--name r*0?", ["rover01"]),
        ("--since 2021-03-04 --until 2024-09-21", ["rover01", "abc1234"]),
        ("--since 60574.5", ["=1+1"]),
        ("--until 2021-03-04T05:00", ["(433)"]),
        ("--cone 0.1 -0.2 0.5", ["=1+1"]),
        ("--min-observations 2", ["abc1234"]),
        ("--station G96", []),
    ],
)
def test_selection(arguments, names):
    assert [row["name"] for row in listed(*arguments.split())] == names


@pytest.mark.parametrize("format_name", ["table", "obs80"])
def test_an_empty_selection_prints_nothing(format_name):
    result = run("--name", "absent", "--format", format_name)
    assert (result.exit_code, result.stdout) == (0, "") and "0 selected" in result.stderr


def test_a_piece_is_cut_verbatim(tmp_path):
    piece = tmp_path / "piece.obs"
    run(
        "--name",
        "433",
        "--name",
        "abc*",
        "--format",
        "obs80",
        "-o",
        str(piece),
        lines=gzip.compress("\n".join(LINES).encode()),
    )
    assert piece.read_text().splitlines() == [SATELLITE, SATELLITE_PLACE, *TRACKLET]


def test_every_skipped_line_is_listed():
    rows = listed("--skipped", lines=[*TRACKLET, *["junk"] * 5, TRACKLET[0]])
    assert [row["line"] for row in rows] == [4, 5, 6, 7, 8, 9]
    assert rows[-1]["cause"] == "duplicate of another observation"


def test_sigma_for_all_and_for_one_station():
    sigmas = [row["sigma_east_arcsec"] for row in listed("--sigma", "3", "--sigma", "c51=6")]
    assert sigmas[:2] == pytest.approx([6 * 13**0.5 / 3, 3 * 13**0.5 / 3], 0.01)


@pytest.mark.parametrize(
    ("arguments", "lines", "message"),
    [
        ("--strict", LINES, "<stdin>:9: not an 80-column record"),
        ("--sigma 0", LINES, "not a number of arcseconds"),
        ("--sigma F5=1", LINES, "not a station code"),
        ("--since 01/02/2024", LINES, "is not a date like"),
        ("--since 2024-02-01 --until 2024-01-01", LINES, "not before"),
        ("", [record(station="Z9Z")], "unknown station Z9Z (run `kilink stations --update`"),
        ("--format obs80", ades_row(trkSub="a-very-long-name"), "does not fit 80-column records"),
    ],
)
def test_errors(arguments, lines, message):
    result = run(*arguments.split(), lines=lines)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
