import gzip
import json
import time
from email.utils import formatdate
from unittest.mock import Mock

import pytest
from click.testing import CliRunner

from kilink.astrometry.mpc_service import fetch_catalogue
from kilink.cli.main import cli
from tests.astrometry import mock_mpc
from tests.astrometry.samples import SATELLITE, SATELLITE_PLACE, TRACKLET, xml

mpc = mock_mpc.mpc
REPLY = json.dumps([{"OBS80": "\n".join([*TRACKLET, SATELLITE + SATELLITE_PLACE]), "XML": xml()}, 200])


def fetch(*arguments):
    return CliRunner().invoke(cli, ["fetch", *arguments])


def test_records_pipe_into_other_commands(mpc):
    mpc.body = REPLY
    result = fetch("433")
    assert result.stdout.splitlines() == [*TRACKLET, SATELLITE, SATELLITE_PLACE]
    assert (
        "4 observations in 2 tracklets"
        in CliRunner().invoke(cli, ["tracklets", "-"], input=result.stdout).stderr
    )


@pytest.mark.parametrize(
    ("words", "asked"),
    [
        ("(433)", "433"),
        ("A0345", "100345"),
        ("2016 rd34", "2016 RD34"),
        ("K07Tj8A", "2007 TA458"),
        ("2040 P-L", "2040 P-L"),
        ("73P-B", "73P-B"),
        ("3D", "3D"),
        ("c/2020 f3", "C/2020 F3"),
        ("Bennu", "Bennu"),
    ],
)
def test_the_query(mpc, words, asked):
    mpc.body = REPLY
    assert fetch(*words.split()).exit_code == 0
    assert mpc.queries == [{"desigs": [asked], "output_format": ["OBS80"]}]


def test_ades(mpc):
    mpc.body = REPLY
    assert fetch("433", "--ades").stdout == xml() and mpc.queries[0]["output_format"] == ["XML"]


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (200, "[]", "has no observations of 433"),
        (200, "", "empty or cannot be read"),
        (200, "<html>maintenance</html>", "empty or cannot be read"),
        (200, '{"error": "no"}', "empty or cannot be read"),
        (200, '[{"OBS80": null}]', "has no observations of 433"),
        (200, '[{"OBS80": 1}]', "empty or cannot be read"),
        (400, "unknown designation", "(unknown designation); check the name"),
        (503, "[]", "HTTP 503"),
        (200, None, "did not answer within 0.2 s"),
    ],
)
def test_bad_replies(mpc, status, body, message):
    mpc.status, mpc.body = status, body
    result = fetch("433", "--timeout", "0.2" if body is None else "30")
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


@pytest.mark.parametrize(
    ("arguments", "body"),
    [
        (["fetch", "433"], REPLY),
        (["fetch", "--catalogue"], gzip.compress(b"orbits")),
        (["stations", "--update"], "<pre>000   0.0000 0.62411 +0.77873 Greenwich</pre>"),
    ],
    ids=["observations", "catalogue", "stations"],
)
def test_a_busy_mpc_is_asked_again_when_it_says(mpc, arguments, body):
    soon = formatdate(time.time() + 200, usegmt=True)
    mpc.body = body
    mpc.refusals = [(429, {"Retry-After": "7"}), (503, {"Retry-After": soon}), (429, {"Retry-After": "?"})]
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == 0 and "waiting 7 s" in result.stderr
    assert mpc.waits_s == [7, pytest.approx(170, abs=31), 8]


@pytest.mark.parametrize(("seconds", "requests"), [("86400", 1), ("3", 5)])
def test_waiting_has_an_end(mpc, seconds, requests):
    mpc.status, mpc.headers = 429, {"Retry-After": seconds}
    result = fetch("433")
    assert result.exit_code == 2 and f"try again in {int(seconds):,} s" in result.stderr
    assert (len(mpc.queries), len(mpc.waits_s)) == (requests, requests - 1)


def test_no_connection(mpc):
    mpc.stop()
    result = fetch("433")
    assert (
        result.exit_code == 2 and "cannot reach the Minor Planet Center (Connection refused)" in result.stderr
    )


def test_an_empty_name_is_refused_without_asking(mpc):
    result = fetch(" ")
    assert result.exit_code == 2 and "is not a name" in result.stderr and not mpc.queries


CATALOGUE = b"".join(b"line %d of a catalogue\n" % number for number in range(50_000))


@pytest.mark.parametrize("headers", [{}, {"Content-Encoding": "gzip"}])
def test_the_catalogue_is_saved_as_gzip_or_as_text(mpc, tmp_path, headers):
    mpc.body, mpc.headers = gzip.compress(CATALOGUE), headers
    assert fetch("--catalogue", "-o", str(tmp_path / "orbits.gz")).exit_code == 0
    assert (tmp_path / "orbits.gz").read_bytes() == mpc.body
    assert fetch("--catalogue").stdout_bytes == CATALOGUE


def test_the_download_shows_its_progress(mpc):
    mpc.body, progress = gzip.compress(CATALOGUE), Mock()
    mpc.headers = {"Content-Length": str(len(mpc.body))}
    list(fetch_catalogue(30.0, progress, True))
    assert progress.begin.call_args.args[1] == len(mpc.body)
    assert sum(call.args[0] for call in progress.advance.call_args_list) == len(mpc.body)


@pytest.mark.parametrize(
    ("status", "body", "headers", "message"),
    [
        (200, gzip.compress(CATALOGUE)[:9000], {}, "cut short"),
        (200, gzip.compress(CATALOGUE)[:9000], {"Content-Length": "99999"}, "download of MPCORB"),
        (200, "<html>maintenance</html>", {}, "download of MPCORB failed"),
        (503, "", {}, "HTTP 503"),
    ],
    ids=["short", "shorter than promised", "a page", "refused"],
)
def test_a_failed_download_keeps_the_old_catalogue(mpc, tmp_path, status, body, headers, message):
    mpc.status, mpc.body, mpc.headers = status, body, headers
    (path := tmp_path / "orbits.gz").write_text("old")
    result = fetch("--catalogue", "-o", str(path))
    assert (result.exit_code, path.read_text()) == (2, "old") and message in result.stderr


@pytest.mark.parametrize("words", [(), ("433", "--catalogue"), ("--catalogue", "--ades")])
def test_one_thing_is_fetched(mpc, words):
    assert fetch(*words).exit_code == 2 and not mpc.queries
