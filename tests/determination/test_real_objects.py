"""Real objects, against JPL and their known histories."""

import csv
import gzip
import json

import numpy as np
import pytest

import kilink
from kilink.orbits.elements import Elements, state_of, to_equatorial
from kilink.orbits.ephemeris import tabulate_perturbers
from kilink.orbits.geocentre import EARTH, body_states
from kilink.orbits.moid import earth_moids_au
from kilink.orbits.vectors import Vector
from tests.cli.invoking import records, run


def rows_of(path):
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        return list(csv.DictReader(file))


def test_moids_against_jpl(shared_data):
    rows = rows_of(shared_data / "orbits" / "jpl-moids.csv.gz")
    epochs = np.array([float(row["epoch_mjd"]) for row in rows])
    elements = [Elements(*(float(row[key]) for key in ("a", "e", "i", "om", "w", "ma"))) for row in rows]
    states = np.array([np.ravel(state_of(own, 0.0)[1:]) for own in elements])
    earths = body_states(tabulate_perturbers(epochs.min(), epochs.max()), EARTH, epochs)
    assert earth_moids_au(states, earths) == pytest.approx([float(row["moid"]) for row in rows], abs=1e-5)


def test_altitudes_against_horizons(shared_data, tmp_path):
    places = rows_of(shared_data / "orbits" / "horizons-ephemeris.csv.gz")
    for body in rows_of(shared_data / "orbits" / "horizons-elements.csv")[::4]:
        r, v = (Vector(*(float(body[key + axis]) for axis in "xyz")) for key in ("", "v"))
        state = [*to_equatorial(r), *to_equatorial(v)]
        orbit = {
            "epoch_mjd_tdb": float(body["mjd_tdb"]),
            "state": state,
            "state_covariance": (1e-20 * np.eye(6)).tolist(),
        }
        (tmp_path / "orbit").write_text(json.dumps({"id": "body", "orbit": orbit}))
        own = [
            row
            for row in places
            if (row["targetname"], row["observatory_code"]) == (body["targetname"], "X05")
        ]
        ours = list(kilink.ephem(tmp_path / "orbit", "X05", [float(row["mjd_utc"]) for row in own]))
        assert [row["altitude_deg"] for row in ours] == pytest.approx(
            [float(row["EL"]) for row in own], abs=0.05
        )
        assert [row["moon_distance_deg"] for row in ours] == pytest.approx(
            [float(row["lunar_elong"]) for row in own], abs=0.07
        )


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("antipode.csv", {"q_au": 2.13, "i_deg": 34.84}),
        ("unbound-singles.csv", {"q_au": 0.256, "e": 1.201, "i_deg": 122.74}),
        ("wrong-root.csv", {"q_au": 2.129, "e": 0.198, "i_deg": 10.59}),
        ("two-nights.csv", {"q_au": 2.028, "e": 0.274, "i_deg": 13.36}),
        ("three-exact.csv", {"q_au": 1.939, "e": 0.202, "i_deg": 14.7}),
        ("apollo-2n.obs", {"q_au": 0.65, "i_deg": 6.4}),
        ("tno-hyperbolic.obs", {"e": 0.02}),
        ("tno-link-retro.obs", {"i_deg": 7.6}),
    ],
)
def test_intervals_hold_the_known_orbits(shared_data, name, true):
    result = run("fit", shared_data / "reported" / name, "--format", "jsonl")
    assert "badly" not in result.stderr
    for key, value in true.items():
        low, high = json.loads(result.stdout)["orbit"]["interval95"][key]
        margin = 0.05 if key == "i_deg" else 0.005  # the true values are rounded
        assert low - margin <= value <= high + margin


@pytest.mark.parametrize(
    ("name", "mjd_utc", "days"), [("impactor-1.obs", 56659.1, 0.1), ("impactor-2.obs", 60330.0227, 0.002)]
)
def test_known_impacts(shared_data, name, mjd_utc, days):
    (fit,) = records("fit", shared_data / "reported" / name)
    assert fit["impact"]["probability"] > 0.5 and fit["impact"]["mjd_utc"] == pytest.approx(mjd_utc, abs=days)


def test_a_catalogued_impactor_has_no_later_position(shared_data):
    table = run("ephem", shared_data / "reported" / "impactor.dat", "--start", "2019-01-01").stdout
    assert "no position: the orbit meets the Earth at 2008-10-07T02:4" in table


def test_apollo_is_identified_from_two_nights(shared_data):
    later, known = (shared_data / "reported" / f"apollo-{part}.obs" for part in ("later", "2n"))
    assert len(records("identify", later, "--known", known)) == 5
