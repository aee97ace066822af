import json

import pytest
from click.testing import CliRunner

from kilink.cli.main import cli
from tests.astrometry import mock_mpc
from tests.astrometry.samples import SATELLITE, SATELLITE_PLACE, TRACKLET

mpc = mock_mpc.mpc
REPLY = json.dumps(
    [{"original_record": text, "object_type": "M"} for text in (*TRACKLET, SATELLITE + SATELLITE_PLACE)]
)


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
    ("words", "kind", "field", "value"),
    [
        ("(433)", "M", "number", "433"),
        ("A0345", "M", "number", "100345"),
        ("2016 rd34", "M", "designation", "2016 RD34"),
        ("K07Tj8A", "M", "designation", "2007 TA458"),
        ("2040 P-L", "M", "designation", "2040 P-L"),
        ("73P-B", "P", "number", "73"),
        ("C/2020 F3", "C", "designation", "C/2020 F3"),
    ],
)
def test_the_query(mpc, words, kind, field, value):
    mpc.body = REPLY
    assert fetch(*words.split()).exit_code == 0
    assert mpc.queries == [{"table": "observations", "object_type": kind, field: value}]


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (200, "[]", "has no observations of 433"),
        (200, "", "empty or cannot be read"),
        (200, "<html>maintenance</html>", "empty or cannot be read"),
        (200, '{"error": "no"}', "empty or cannot be read"),
        (200, '[{"original_record": null}]', "empty or cannot be read"),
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


def test_a_name_is_refused_without_asking(mpc):
    result = fetch("Eros")
    assert result.exit_code == 2 and "takes no names" in result.stderr and not mpc.queries
