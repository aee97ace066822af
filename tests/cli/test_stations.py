import json

import pytest
from click.testing import CliRunner

from kilink.astrometry.formats.obscodes import bundled_stations, obscodes_line, read_obscodes
from kilink.astrometry.observers.stations import parallax_to_au
from kilink.cli.main import cli
from tests.astrometry import mock_mpc
from tests.astrometry.samples import record

mpc = mock_mpc.mpc
PAGE = """<html><body><pre>
Code  Long.   cos      sin    Name
000   0.0000 0.62411 +0.77873 Greenwich
Z9Y                           New Spacecraft
Z9Z 289.195330.865579-0.499801Cerro Ñandú &amp; 2nd dome
</pre></body></html>"""
NEW = {"code": "Z9Z", "name": "Cerro Ñandú & 2nd dome", "longitude_deg": 289.19533, "rho_cos_phi": 0.865579}
NEW |= {"rho_sin_phi": -0.499801, "sigma_arcsec": 0.5}


def run(*arguments, **options):
    return CliRunner().invoke(cli, [*map(str, arguments)], **options)


def found(*arguments):
    return [json.loads(line) for line in run("stations", "--format", "jsonl", *arguments).stdout.splitlines()]


def test_look_up_by_code_or_name():
    assert [(row["code"], row["sigma_arcsec"]) for row in found("f51", "G96")] == [
        ("F51", 0.15),
        ("G96", 0.35),
    ]
    assert {"F51", "F52"} <= {row["code"] for row in found("pan-starrs")}
    assert found("C51")[0]["longitude_deg"] is None
    assert (
        len(run("stations").stdout.splitlines())
        == len(run("stations", "--format", "csv").stdout.splitlines())
        > 2000
    )


def test_an_unknown_code_names_the_remedy():
    result = run("stations", "Z9Z")
    assert (
        result.exit_code == 2 and "'Z9Z'; run `kilink stations --update`, or give --obscodes" in result.stderr
    )


def test_an_update_serves_later_runs(mpc):
    mpc.body = PAGE
    assert "saved 3 stations" in run("stations", "--update").stderr
    assert found("Z9Z") == [NEW] and found("Z9Y")[0]["name"] == "New Spacecraft" and found("F51")
    assert run("tracklets", "-", "--strict", input=record(station="Z9Z")).exit_code == 0


@pytest.mark.parametrize(
    ("status", "body"), [(500, PAGE), (200, "<html>down</html>"), (200, PAGE.replace("0.865", "8.650"))]
)
def test_a_failed_update_keeps_the_list(mpc, status, body):
    mpc.body = PAGE
    run("stations", "--update")
    mpc.status, mpc.body = status, body
    result = run("stations", "--update")
    assert result.exit_code == 2 and "Minor Planet Center" in result.stderr
    assert found("Z9Z") == [NEW]


@pytest.mark.parametrize(
    "text", [PAGE, "# mine\nZ9Z, 289.19533, 0.865579, -0.499801, Cerro Ñandú & 2nd dome\r\n"]
)
def test_a_users_own_codes(tmp_path, text):
    (tmp_path / "codes").write_bytes(text.encode("cp1252"))
    assert found("Z9Z", "--obscodes", tmp_path / "codes") == [NEW]


def test_latitude_and_height_are_not_taken_for_parallax_constants(tmp_path):
    (tmp_path / "codes").write_text("\nZ9Z 289.2 -30.1 2200 Mine\n")
    result = run("stations", "--obscodes", tmp_path / "codes")
    assert result.exit_code == 2 and "codes:2: expected a code" in result.stderr


def test_every_bundled_station_is_valid_and_survives_saving(tmp_path):
    stations = bundled_stations()
    assert all(
        parallax_to_au(*station[2:]) for station in stations.values() if station.longitude_deg is not None
    )
    (tmp_path / "codes").write_text("\n".join(map(obscodes_line, stations.values())), "utf-8")
    for code, station in read_obscodes(tmp_path / "codes").items():
        assert station[2:] == pytest.approx(stations.pop(code)[2:], abs=1e-6)
    assert not stations
