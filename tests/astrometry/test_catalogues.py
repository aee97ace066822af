import gzip
import io
import json

import numpy as np
import pytest
from skyfield.data import mpc

from benchmarks.simulation.catalogue import Catalogue, unseen_orbits
from benchmarks.simulation.twobody import states_of
from kilink.astrometry.catalogues import read_catalogue
from kilink.astrometry.formats import sources
from kilink.errors import KilinkError

HEADER = "MINOR PLANET CENTER ORBIT DATABASE (MPCORB)\n\nDes'n     H     G   Epoch\n" + 160 * "-" + "\n"
COMET = (
    "0999P         2025 03 14.5000  1.500000  0.600000   10.0000   20.0000   30.0000  20250101  12.0  4.0  "
    "999P/Example\n"
)


@pytest.fixture(scope="module")
def made():
    catalogue = Catalogue(unseen_orbits(np.random.default_rng(0), 300, 61_000.0), 61_000.0)
    return catalogue.orbits, list(catalogue.lines())


def read(folder, text, **options):
    (path := folder / "orbits.gz").write_bytes(gzip.compress(text.encode()))
    return read_catalogue(path, **options)


def extended(lines):
    """Skyfield reads the columns."""
    for row in mpc.load_mpcorb_dataframe(io.BytesIO("".join(lines).encode())).itertuples():
        arc, last = row.observation_period, str(row.last_observation_date)
        yield {
            "H": row.magnitude_H,
            "G": row.magnitude_G,
            "Epoch": 2_461_000.5,
            "M": row.mean_anomaly_degrees,
            "Peri": row.argument_of_perihelion_degrees,
            "Node": row.longitude_of_ascending_node_degrees,
            "i": row.inclination_degrees,
            "e": row.eccentricity,
            "a": row.semimajor_axis_au,
            "U": str(row.uncertainty),
            "Num_opps": row.oppositions,
            **({"Arc_length": int(arc.split()[0])} if "days" in arc else {"Arc_years": arc}),
            "Last_obs": f"{last[:4]}-{last[4:6]}-{last[6:]}",
            "Principal_desig": f"2010 AA{row.Index + 1}",
            "Other_desigs": ["1999 XX1"],
        }


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_mpcorb_as_served(made, tmp_path, ending):
    orbits, lines = made
    text = HEADER + "".join([*lines[:100], "\n", *lines[100:]])
    catalogue, report = read(tmp_path, text.replace("\n", ending), strict=True)
    entries, once = catalogue.entries, orbits["apparitions"] == 1
    assert not report.warnings() and (entries["epoch_mjd_tdb"] == 61_000.0).all()
    assert entries["state"][:, :6] == pytest.approx(states_of(orbits["elements"]), abs=2e-5)
    assert (entries["uncertainty"] == orbits["uncertainty"]).all()
    assert (entries["apparitions"] == orbits["apparitions"]).all()
    assert (entries["last_mjd"] == np.floor(orbits["last_mjd"])).all()
    assert once.any() and entries["first_mjd"][once] == pytest.approx(orbits["first_mjd"][once], abs=1.5)
    assert entries["first_mjd"] == pytest.approx(orbits["first_mjd"], abs=185.0)


@pytest.mark.parametrize("indent", [None, 0])
def test_extended_json_gives_the_same_orbits(made, tmp_path, monkeypatch, indent):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 5000)
    bodies = list(extended(made[1]))
    bodies[0] |= {"Number": "(100345)", "Name": "Ælfric"}
    expected, found = (
        read(tmp_path, text)[0] for text in ("".join(made[1]), json.dumps(bodies, indent=indent))
    )
    for name in expected.entries.dtype.names:
        np.testing.assert_array_equal(found.entries[name], expected.entries[name])
    assert (
        found.packed[:2].tolist() == [b"A0345", b"K10A02A"] and found.names[0].decode() == "(100345) Ælfric"
    )


def test_bad_objects_of_extended_json_are_reported(made, tmp_path):
    good, bad, worse = extended(made[1][:3])
    del bad["M"]
    text = "[\n" + ",\n".join(map(json.dumps, [good, bad, worse | {"e": 1.5}, 7, good])) + "\n]\n"
    catalogue, report = read(tmp_path, text)
    (skipped,) = report.skipped.values()
    assert len(catalogue) == 2 and sorted(example.line for example in skipped.examples) == [3, 4, 5]
    with pytest.raises(KilinkError, match="cut short"):
        read(tmp_path, text[:-40])


@pytest.mark.parametrize(
    ("start", "text"),
    [
        (0, 7 * " "),
        (9, "x"),
        (20, "K252U"),
        (28, "O"),
        (59, "190.00000"),
        (70, "1"),
        (92, "  9"),
        (37, 9 * " "),
    ],
)
def test_a_bad_line_is_reported_with_its_number(made, tmp_path, start, text):
    first, second, third = made[1][:3]
    content = HEADER + first + second[:start] + text + second[start + len(text) :] + third
    catalogue, report = read(tmp_path, content)
    assert len(catalogue) == 2 and "orbits.gz:6: " in report.warnings()[0]
    with pytest.raises(KilinkError, match=r"orbits\.gz:6: not an orbit"):
        read(tmp_path, content, strict=True)


def test_comets_keep_their_place_among_minor_planets(made, tmp_path):
    lines = made[1]
    catalogue, _ = read(tmp_path, "".join([lines[0], "junk\n", COMET, lines[1], lines[2], COMET, lines[3]]))
    assert catalogue.packed.tolist() == [b"K10A00A", b"0999P", b"K10A00B", b"K10A00C", b"0999P", b"K10A00D"]
    assert catalogue.names[1] == b"999P/Example" and catalogue.entries["comet_slope"][1] == 4.0
