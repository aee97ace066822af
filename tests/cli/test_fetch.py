import json

import pytest
from click.testing import CliRunner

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


def test_no_connection(mpc):
    mpc.stop()
    result = fetch("433")
    assert (
        result.exit_code == 2 and "cannot reach the Minor Planet Center (Connection refused)" in result.stderr
    )


def test_an_empty_name_is_refused_without_asking(mpc):
    result = fetch(" ")
    assert result.exit_code == 2 and "is not a name" in result.stderr and not mpc.queries
