"""One made-up orbit in every format, against the simulator's own conversion of its elements."""

import json

import numpy as np
import pytest

from benchmarks.simulation.twobody import states_of
from kilink.astrometry.catalogues import orbits_named, read_catalogue
from kilink.astrometry.formats import sources
from kilink.constants import GM_SUN_AU3_DAY2, OBLIQUITY_J2000_RAD
from kilink.errors import KilinkError
from kilink.orbits.ephemeris import barycentric_states, tabulate_perturbers
from kilink.orbits.forces import RecoilLaw
from tests.cli.invoking import error_of, records

EPOCH, JD = 60_000.0, 2_400_000.5
KEP = A, E, TILT, NODE, PERI, ANOMALY = [2.2, 0.3, 12.0, 80.0, 250.0, 40.0]
STATE = states_of(np.array([KEP]))[0]
_COS, _SIN = np.cos(OBLIQUITY_J2000_RAD), np.sin(OBLIQUITY_J2000_RAD)
TO_ECLIPTIC = np.kron(np.eye(2), [[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])


def values_as(kind, kep=KEP, epoch=EPOCH):
    a, e, tilt, node, peri, anomaly = kep
    state, (pi, omega) = states_of(np.array([kep]))[0], np.radians([node + peri, node])
    tangent, cosine = np.tan(np.radians(tilt) / 2), (a * (1 - e * e) / np.linalg.norm(state[:3]) - 1) / e
    shape, pole = [a * (1 - e), e, tilt, node, peri], tangent * np.array([np.sin(omega), np.cos(omega)])
    values = {
        "KEP": kep,
        "COM": [*shape, epoch - np.radians(anomaly) * np.sqrt(a**3 / GM_SUN_AU3_DAY2)],
        "COT": [*shape, np.degrees(np.arccos(cosine))],
        "EQU": [a, e * np.sin(pi), e * np.cos(pi), *pole, node + peri + anomaly],
        "CAR": TO_ECLIPTIC @ state,
    }
    return [float(value) for value in values[kind]]


# Some changes of the orbit, whose products are its covariance in any elements.
CHANGES = np.random.default_rng(0).normal(size=(8, 6)) * [1e-6, 1e-6, 1e-4, 1e-4, 1e-4, 1e-4]
RECOILS = np.linspace(-3e-15, 4e-15, 8)  # of A2


def covariance_as(kind, recoil_unit=None):
    changes = np.array([np.subtract(values_as(kind, KEP + d), values_as(kind, KEP - d)) / 2 for d in CHANGES])
    changes = changes if recoil_unit is None else np.column_stack([changes, RECOILS / recoil_unit])
    return changes.T @ changes


def words(values):
    return " ".join(f"{value:.16E}" for value in values)


def mpc_orb(kind="CAR", **changes):
    names = {"CAR": "x y z vx vy vz", "COM": "q e i node argperi peri_time"}[kind].split()
    matrix = covariance_as(kind, 1e-10)
    block = {
        "coefficient_names": [*names, "yarkovsky"],
        "coefficient_values": [*values_as(kind), -2e-4],
        "covariance": {f"cov{i}{j}": matrix[i, j] if j < 7 else None for i in range(7) for j in range(i, 10)},
    }
    return {
        kind: block,
        "designation_data": {"permid": "99999", "name": "Example"},
        "epoch_data": {"epoch": EPOCH, "timeform": "MJD", "timesystem": "TDT"},
        "magnitude_data": {"H": 15.0, "G": 0.4},
    } | changes


def named(names, values):
    return [{"name": name, "value": str(value)} for name, value in zip(names.split(), values, strict=True)]


def sbdb(fullname="99999 Example (2000 AA)", **changes):
    elements = named("q e i om w tp", np.add(values_as("COM"), [0, 0, 0, 0, 0, JD]))
    order = [1, 0, 5, 3, 4, 2, 6]
    matrix = covariance_as("COM", 1.0)[np.ix_(order, order)].astype(str).tolist()
    orbit = {
        "epoch": str(EPOCH + JD),
        "elements": elements,
        "model_pars": named("A2 ALN NK NM R0", [-2e-14, 1.0, 0.0, 2.0, 1.0]),
        "covariance": {
            "epoch": str(EPOCH + JD),
            "labels": ["e", "q", "tp", "node", "peri", "i", "A2"],
            "data": matrix,
        },
    }
    physical = named("H G I", [15.0, 0.4, "50-500"])
    return {"object": {"fullname": fullname}, "orbit": orbit | changes, "phys_par": physical}


OEF_HEADER = "format  = 'OEF2.0'  ! a comment\nrectype = 'ML'\nrefsys  = ECLM J2000\nEND_OF_HEADER\n"


def oef(kind):
    triangle = covariance_as(kind, 1e-10)[np.triu_indices(7)]
    return (
        f"{OEF_HEADER}99999\n! elements\n {kind} {words(values_as(kind))}\n MJD {EPOCH} TDT\n MAG 15.0 0.4\n"
        " LSP 1 2 7 2\n NGR 0.0D+00 -2.0D-04\n"
        + "".join(f" COV {words(triangle[k : k + 3])}\n" for k in range(0, 28, 3))
    )


def find_orb(**changes):
    keys, values = ["q", "e", "i", "asc_node", "arg_per", "Tp"], np.add(values_as("COM"), [0, 0, 0, 0, 0, JD])
    elements = {"central body": "Sun", "frame": "J2000 ecliptic", "epoch": EPOCH + JD, "H": 15.0, "G": 0.4}
    elements |= dict(zip(keys, values, strict=True)) | changes
    return {"num": 1, "objects": {"(99999)": {"object": "(99999)", "elements": elements}}}


def table(headings, *cells, separator=" "):
    return f"{headings}\n{separator.join(map(str, cells))}\n"


def read(folder, content, **options):
    (path := folder / "orbit.txt").write_text(
        content if isinstance(content, str) else json.dumps(content, indent=1)
    )
    return read_catalogue(path, **options)


WITH_ERRORS = {
    "mpc_orb": mpc_orb(),
    "mpc_orb, cometary, on one line": json.dumps(mpc_orb("COM")),
    "the MPC's reply": [{"mpc_orb": [mpc_orb()]}, 200],
    "sbdb": sbdb(),
    **{f"oef {kind}": oef(kind) for kind in ("KEP", "COM", "COT", "EQU", "CAR")},
}
WITHOUT = {
    "find_orb": find_orb(),
    "oef, one line": f"{OEF_HEADER}'99999' {EPOCH} {words(KEP)} 15.0 0.4 0\n".replace(
        "ML'", "1L'\nelem = 'KEP'"
    ),
    "sorcha KEP": table(
        "ObjID FORMAT a e inc node argPeri ma epochMJD_TDB H GS", 99999, "KEP", *KEP, EPOCH, 15, 0.4
    ),
    "sorcha COM": table(
        "# a comment\nObjID,FORMAT,q,e,inc,node,argPeri,t_p_MJD_TDB,epochMJD_TDB,H,G",
        *(99999, "COM", *values_as("COM"), EPOCH, 15, 0.4),
        separator=",",
    ),
    "sorcha CART": table(
        "ObjID FORMAT x y z xdot ydot zdot epochMJD_TDB H G", 99999, "CART", *values_as("CAR"), EPOCH, 15, 0.4
    ),
    "sbdb csv": table(
        '"full_name","a","e","i","om","w","ma","epoch","H","G"',
        *('" 99999 Example (2000 AA)"', *KEP, EPOCH + JD, 15, 0.4),
        separator=",",
    ),
    "sbdb query": {
        "fields": ["pdes", "a", "e", "i", "om", "w", "ma", "epoch", "H", "G"],
        "data": [list(map(str, [99999, *KEP, EPOCH + JD, 15, 0.4]))],
    },
}


def assert_covariance(found, expected):
    sigmas = np.sqrt(expected.diagonal()) + 1e-100
    assert np.abs((found - expected) / sigmas / sigmas[:, None]).max() < 1e-4


@pytest.mark.parametrize("name", [*WITH_ERRORS, *WITHOUT])
def test_every_format_gives_the_orbit(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 300)
    orbits, report = read(tmp_path, (WITH_ERRORS | WITHOUT)[name], strict=True)
    (entry,) = orbits.entries
    assert not report.warnings() and orbits.packed.tolist() == [b"99999"]
    assert entry[["epoch_mjd_tdb", "absolute_magnitude", "phase_slope"]].tolist() == (EPOCH, 15.0, 0.4)
    assert entry["state"][:6] == pytest.approx(STATE, abs=1e-10)
    assert (entry["fit"] >= 0) == (name in WITH_ERRORS)
    if name in WITH_ERRORS:
        assert entry["law"] == RecoilLaw.THERMAL and entry["state"][6:] * 1e14 == pytest.approx([0, -2, 0])
        to_table = np.zeros((9, 7))
        to_table[:6, :6], to_table[7, 6] = TO_ECLIPTIC.T, 1.0
        assert_covariance(orbits.state_covariances[0], to_table @ covariance_as("CAR", 1.0) @ to_table.T)


def test_find_orbs_covariance(tmp_path):
    body = {"covar": covariance_as("CAR").tolist(), "state_vect": values_as("CAR"), "epoch": EPOCH + JD}
    orbits, _ = read(tmp_path, body)
    assert orbits.names.tolist() == [b"orbit"] and orbits.entries["state"][0, :6] == pytest.approx(STATE)
    assert_covariance(orbits.covariances[0, :6, :6], TO_ECLIPTIC.T @ covariance_as("CAR") @ TO_ECLIPTIC)


def test_a_covariance_of_another_epoch_is_carried_to_the_orbits(tmp_path):
    early, body = read(tmp_path, sbdb())[0], sbdb()
    later = early.at_epoch(EPOCH + 200.0, tabulate_perturbers(EPOCH, EPOCH + 200.0))
    values = later.elements()[0][0, [6, 1, 2, 3, 4, 7]] + [0, 0, 0, 0, 0, JD]
    body["orbit"]["covariance"]["elements"] = body["orbit"]["elements"]
    body["orbit"] |= {"epoch": str(EPOCH + 200.0 + JD), "elements": named("q e i om w tp", values)}
    found, _ = read(tmp_path, body)
    assert found.entries["state"] == pytest.approx(later.entries["state"], abs=1e-9)
    assert_covariance(found.state_covariances[0], later.state_covariances[0])


def test_barycentric_and_equatorial_rows(tmp_path):
    state = STATE + barycentric_states(["sun"], np.array([EPOCH]))[0, 0]
    text = table("ObjID FORMAT x y z xdot ydot zdot epochMJD_TDB", "A", "BCART_EQ", *state, EPOCH)
    text += table("ObjID FORMAT a e inc node argPeri ma epochMJD_TDB", "B", "BKEP", *KEP, EPOCH)
    cartesian, keplerian = read(tmp_path, text, strict=True)[0].entries["state"][:, :6]
    assert cartesian == pytest.approx(STATE, abs=1e-14)
    r, v = (keplerian + state - STATE).reshape(2, 3)
    assert 1 / (2 / np.linalg.norm(r) - v @ v / (1.001342 * GM_SUN_AU3_DAY2)) == pytest.approx(A, rel=1e-6)


def comet_line(columns, name, year=2025):
    elements = "03 14.5000  1.500000  0.600000   10.0000   20.0000   30.0000"
    return f"{columns:12}  {year:4} {elements}{'':12}12.0  4.0  {name}\n"


def test_comets_as_json_are_those_of_the_lines(tmp_path):
    keys = [
        "Year_of_perihelion",
        "Month_of_perihelion",
        "Day_of_perihelion",
        "Perihelion_dist",
        "e",
        "Peri",
        "Node",
        "i",
        "H",
        "G",
    ]
    body = dict(zip(keys, [2025, 3, 14.5, 1.5, 0.6, 10.0, 20.0, 30.0, 12.0, 4.0], strict=True))
    bodies = [
        body | {"Comet_num": 999, "Orbit_type": "P", "Designation_and_name": "999P/Example"},
        body
        | {"Orbit_type": "C", "Provisional_packed_desig": "K25A010", "Designation_and_name": "C/2025 A1"},
    ]
    lines = read(tmp_path, comet_line("0999P", "999P/Example") + comet_line("    CK25A010", "C/2025 A1"))[0]
    found = read(tmp_path, bodies, strict=True)[0]
    assert found.entries.tobytes() == lines.entries.tobytes() and found.packed.tolist() == [
        b"0999P",
        b"CK25A010",
    ]
    (values, *_), _ = found.elements()
    assert values[1:5].tolist() + values[6:].tolist() == pytest.approx([0.6, 30.0, 20.0, 10.0, 1.5, 60_748.5])


def test_a_force_that_is_not_modelled_is_named(tmp_path):
    orbits, report = read(
        tmp_path, sbdb("999P/Example 3-B", model_pars=named("A1 A2 DT", [1e-9, 1e-10, 40.0]))
    )
    assert orbits.entries["law"][0] == RecoilLaw.COMET and orbits.entries["state"][0, 6] == pytest.approx(
        1e-9, 1e-5
    )
    assert "does not model DT" in report.warnings()[0] and "999P-B/Example 3" in report.warnings()[0]


LINE = "99999   15.00  0.15 K232P  40.00000  250.00000   80.00000   12.00000  0.3000000  0.30204348"
LINE += "   2.2000000\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (comet_line("    CF77V010", "C/1577 V1", 1577), "outside the years.*:1: it is in the year 1577"),
        (comet_line("0001P", "1P/Halley", -239), "in the year -239"),
        (LINE.replace("K232P", "F232P"), "in the year 1523"),
        (LINE.replace("K232P", "K232U"), "2023-02-30, is no date"),
        (LINE.replace("0.15", "0.l5"), "columns 15 to 19, for G"),
        (LINE.replace("2.2000", "2.3000"), "n of 0.302043 does not go with a of 2.3"),
        (find_orb(**{"central body": "Earth"}), "its centre is Earth"),
        (find_orb(q=-1.0), "q is -1 au"),
        (mpc_orb(epoch_data={"epoch": EPOCH, "timesystem": "UTC"}), "time scale.*UTC"),
        (mpc_orb(epoch_data={}), "it has no epoch"),
        (sbdb(equinox="B1950"), "its equinox is B1950"),
        ({"code": "200", "message": "specified object was not found"}, "reply of a service.*was not found"),
        (oef("KEP").replace("J2000", "B1950"), ":5: it is in ECLM B1950"),
        (oef("KEP").rpartition(" COV")[0], "its COV has 27 numbers"),
        (oef("KEP").replace(" COV ", " COV -", 1), "negative variance"),
        (WITHOUT["sorcha KEP"].replace(" KEP", " DEL"), ":2: its FORMAT is DEL"),
        (WITHOUT["sorcha KEP"].replace(" 0.3 ", " 1.3 "), "a of 2.2 au does not go with e of 1.3"),
        (WITHOUT["sorcha KEP"].replace(" 0.3 ", " x "), "'x' is no number"),
        (WITHOUT["sorcha KEP"].replace("epochMJD_TDB", "other"), "it has no epoch"),
        (json.dumps(sbdb(), indent=1)[:-200], "cut short"),
        (
            "     abc1234  C2024 09 21.40000 01 02 03.456+12 34 56.78         21.5 V      F51\n",
            "an observation",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "json",
)
def test_a_refusal_gives_its_cause(tmp_path, content, cause):
    with pytest.raises(KilinkError, match=f"(?s){cause}"):
        read(tmp_path, content)


def test_a_damaged_object_does_not_cost_the_others(tmp_path):
    good = json.dumps(find_orb())
    for text in (f"[{good},\n{good.replace('Sun', chr(34))},\n{good}]", f"{good}\n{good[:50]}\n{good}\n"):
        orbits, report = read(tmp_path, text)
        assert len(orbits) == 2 and "orbit.txt:2: its JSON is damaged" in report.warnings()[0]


NAMES = {
    "0001I": "1I/`Oumuamua",
    "0003I": "3I/ATLAS",
    "0073P": "73P/Schwassmann-Wachmann",
    "0073P      b": "73P-B/Schwassmann-Wachmann",
    "0173P": "173P/Mueller",
    "    CJ95O010": "C/1995 O1 (Hale-Bopp)",
}


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        *[(name, [0]) for name in ("1I", "0001I", "Oumuamua", "'Oumuamua")],
        *[(name, [5]) for name in ("Hale-Bopp", "hale-bopp", "C/1995 O1", "1995 O1", "CJ95O010")],
        *[("3I", [1]), ("3I/ATLAS", [1]), ("73P", [2]), ("73P-B", [3]), ("Schwassmann-Wachmann", [2, 3])],
    ],
)
def test_comets_by_name(tmp_path, name, rows):
    orbits, _ = read(tmp_path, "".join(comet_line(*item) for item in NAMES.items()))
    assert orbits_named(orbits, [name]).names.tolist() == orbits.names[rows].tolist()
    with pytest.raises(KilinkError, match="no orbit is named Hale"):
        orbits_named(orbits, ["Hale"])


def test_g_sets_the_phase_law(tmp_path):
    (path := tmp_path / "slopes.dat").write_text(
        "".join(LINE.replace("0.15", g) for g in ("0.15", "0.46", "    "))
    )
    usual, shallow, blank = records("ephem", path, "--start", EPOCH)
    sine = np.sin(np.radians(usual["elongation_deg"])) * 0.9898 / usual["sun_distance_au"]  # in February
    tangent = np.tan(np.arcsin(sine) / 2)
    laws = np.exp([-3.33 * tangent**0.63, -1.87 * tangent**1.22])
    brighter = 2.5 * np.log10(laws @ [0.54, 0.46] / (laws @ [0.85, 0.15]))
    assert brighter > 0.1 and usual["magnitude_v"] - shallow["magnitude_v"] == pytest.approx(
        brighter, abs=2e-3
    )
    assert blank["magnitude_v"] == usual["magnitude_v"]


def test_a_stated_covariance_gives_a_region(tmp_path):
    (path := tmp_path / "orbit.eq1").write_text(oef("EQU"))
    (record,) = records("ephem", path, "--start", 60_100, "--samples", 3)
    assert record["region95"] and len(record["samples"]) == 3


def test_reported_files(shared_data):
    folder, when = shared_data / "reported", ("--station", "X05", "--start", 53280.99925715)
    paths = list(folder.glob("orbit-*"))
    assert len(paths) == 5
    for path in paths:
        (record,) = records("ephem", path, *when)
        assert (record["ra_deg"], record["dec_deg"]) == pytest.approx((103.60279, 39.05677), abs=2e-5)
    assert records("ephem", folder / "slope.dat", *when)[0]["magnitude_v"] == pytest.approx(12.0, abs=0.01)
    (record,) = records("ephem", folder / "comets.json", "--start", "2025-08-19")
    assert (record["ra_deg"], record["dec_deg"]) == pytest.approx((44.36038, 21.37086), abs=2e-5)
    assert "the year 1577" in error_of("ephem", folder / "old-comet.txt", *when)
