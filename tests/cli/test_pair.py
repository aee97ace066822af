import importlib.util
import re

import numpy as np
import pytest

from benchmarks.simulation import simulate_pairs
from examples.make_examples import TF181
from examples.paper_tests import APRIL_16, MAY_26, observe
from kilink.integrals.choices import GCD_METHODS
from tests.cli.invoking import OTHER, A, B, csv_rows, error_of, observation_lines, records, renamed, run


def test_true_pair_is_accepted_at_its_true_ranges():
    (pair,) = records("pair", A, B)
    assert (pair["a"]["name"], pair["b"]["name"], pair["verdict"]) == ("simA", "simB", "accept")
    assert pair["a"] == {
        "name": "simA",
        "station": "F52",
        "mjd_utc": pytest.approx(60416.45),
        "observations": 4,
    }
    assert pair["orbit"]["rho2_au"] == pytest.approx(2.444, abs=0.1)  # its σ is over 0.2
    assert pair["orbit"]["i_deg"] == pytest.approx(10.759, abs=pair["orbit"]["sigma"]["i_deg"])
    assert {"degree", "roots", "orbits", "outcome"} <= pair["gcd"].keys()
    assert records("pair", B, A) == [pair]


def test_report_shows_what_the_record_holds():
    (pair,) = records("pair", A, B)
    result = run("pair", A, B)
    assert "1 simA         F52  2024-04-16 10:48   4 14 16 02.14 -15 24 20.5" in result.stdout
    assert re.search(r"^ACCEPT  one bound orbit", result.stdout, re.MULTILINE)
    for orbit in [pair["orbit"], *pair["p9"]["orbits"], *pair["p18"]["orbits"]]:
        assert f"{orbit['rho1_au']:7.4f} {orbit['rho2_au']:7.4f} {orbit['a_au']:8.4f}" in result.stdout
    assert "\x1b" not in result.stdout


def test_false_pair_exits_with_1_and_all_systems_fit_80_columns():
    report = run("pair", A, OTHER, "--systems", "all", status=1).stdout
    assert "REJECT" in report
    assert all(f"\n  {label} " in report for label in ("fit", "p9", "p18", "ε-gcd", "p18 ζ1", "p20", "p48"))
    assert "squaring" in report
    assert max(map(len, report.splitlines())) <= 80


def test_every_tracklet_meets_every_tracklet_and_the_best_is_reported():
    both = OTHER.read_text() + B.read_text()
    pairs = records("pair", A, "-", stdin=both)
    assert {pair["b"]["name"]: pair["verdict"] for pair in pairs} == {"simB": "accept", "simC": "reject"}
    result = run("pair", A, "-", stdin=both)
    table, report = result.stdout.split("The best of these:")
    assert "reject" in table and "2 simB" in report
    assert "2 pairs judged, 1 accepted" in result.stderr


@pytest.mark.parametrize(("lines", "reason"), [(slice(None), "same_tracklet"), (slice(1), "no_rate")])
def test_pairs_that_cannot_be_judged_are_undecided_in_every_format(lines, reason):
    options = {"stdin": "\n".join(observation_lines(A)[lines]), "status": 1}
    (pair,) = records("pair", A, "-", **options)
    assert (pair["verdict"], pair["reason_code"], pair["chi2"], pair["orbit"]) == (
        "undecided",
        reason,
        None,
        None,
    )
    (row,) = csv_rows("pair", A, "-", **options)
    assert (row["reason_code"], row["chi2"], row["a_au"]) == (reason, "", "")
    report = run("pair", A, "-", **options).stdout
    assert "UNDECIDED" in report and "nan" not in report


def test_the_polynomials_can_give_the_verdict():
    (pair,) = records("pair", A, B, "--decide", "p9")
    assert (pair["reason_code"], pair["p9"]["outcome"]) == ("p9_bound_orbit", "bound_orbit")
    assert "did not decide" in run("pair", A, B, "--decide", "p9").stdout


@pytest.mark.parametrize("method", GCD_METHODS)
def test_a_tiny_epsilon_leaves_no_common_root(method):
    options = ("--decide", "gcd", "--gcd-method", method, "--epsilon", "1e-15")
    (pair,) = records("pair", A, B, *options, status=1)
    assert pair["gcd"]["roots"] == []


@pytest.mark.parametrize("name", ["=1+1", "@A1", '-a,"b', "[red]x", "a\\b%b?"])
def test_names_stay_text(name):
    options = {"stdin": renamed(B, name)}
    assert records("pair", A, "-", **options)[0]["b"]["name"] == name
    assert csv_rows("pair", A, "-", **options)[0]["b"] == "'" * (name[0] in "=@-") + name
    assert f"2 {name} " in run("pair", A, "-", **options).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--epsilon", "nan"), "--epsilon"),
        (("--epsilon", "inf"), "not a finite number"),
        (("--epsilon", "0"), "--epsilon"),
        (("--jobs", "0"), "--jobs"),
        (("--plot", "pair.bmp"), ".png, .pdf or .svg"),
        (("--plot", "no/such/folder/pair.png"), "cannot write no/such/folder/pair.png"),
        (("--systems", "all", "--format", "csv"), "jsonl"),
    ],
)
def test_bad_options_are_refused(options, message):
    assert message in error_of("pair", A, B, *options)


def test_missing_file_is_named():
    assert error_of("pair", A, "nowhere.obs").startswith("kilink: error: nowhere.obs")


def test_plot_of_an_accepted_pair_names_every_method(tmp_path):
    run("pair", A, "-", "--plot", tmp_path / "pair.svg", stdin=renamed(B, "$\\x$"))
    picture = (tmp_path / "pair.svg").read_text()
    assert all(label in picture for label in ("p9", "p18", "ε-gcd", "conic", "Sylvester", "$\\x$"))


def test_plot_survives_a_pair_with_no_geometry(tmp_path):
    run("pair", A, A, "--plot", tmp_path / "pair.PDF", status=1)
    assert (tmp_path / "pair.PDF").read_bytes().startswith(b"%PDF")


def test_plot_without_matplotlib_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install matplotlib" in error_of("pair", A, B, "--plot", tmp_path / "pair.png")


def files_of_pair(folder, kind, **options):
    lines = observation_lines(simulate_pairs(1, kind, **options).write(folder / "both.obs"))
    for name in "ab":
        (folder / name).write_text("\n".join(line for line in lines if line[5] == name))
    return folder / "a", folder / "b"


def test_a_hyperbola_is_hinted_at_without_unbound_and_shown_with_it(tmp_path):
    files = files_of_pair(tmp_path, "interstellar", gap_days=30.0)
    assert "a hyperbolic orbit fits" in run("pair", *files, status=1).stdout
    assert "hyperbolic" not in run("pair", A, OTHER, status=1).stdout
    (pair,) = records("pair", *files, "--unbound")
    orbit = pair["orbit"]
    assert pair["reason_code"] == "fits_unbound"
    assert orbit["q_au"] == pytest.approx(orbit["a_au"] * (1.0 - orbit["e"])) and orbit["a_au"] < 0.0
    assert records("batch", *files, "--unbound", "--max-gap", 40)[0]["orbit"]["e"] == pytest.approx(
        orbit["e"], rel=0.05
    )
    assert records("pair", *files, "--unbound", "--decide", "gcd")[0]["verdict"] == "accept"


def test_the_report_says_why_the_gcd_accepts_what_the_fit_rejects(tmp_path):
    assert re.search(r"fit: accept .* ε-gcd: accept \(ε = 0\.", run("pair", A, B).stdout)
    # One conic, but the second tracklet is of a body that runs 20 days ahead on it.
    orbits = TF181 + np.outer([0.0, 1.0], [0.0, 0.0, 0.0, 0.0, 0.0, 4.0])
    files = [
        observe(orbits[k : k + 1], "F51", mjd, 0.1, seed=k).write(tmp_path / f"{k}.obs")
        for k, mjd in enumerate((APRIL_16, MAY_26))
    ]
    report = run("pair", *files, status=1).stdout
    assert re.search(r"fit: reject .* ε-gcd: accept", report)
    assert "one conic, but not in this time" in report


def test_csv_has_the_perihelion_and_epsilon_after_the_roots():
    (pair,), (row,) = records("pair", A, B), csv_rows("pair", A, B)
    orbit, keys = pair["orbit"], ("q_au", "perihelion_mjd_tdb")
    expected = [*map(orbit.get, keys), *map(orbit["sigma"].get, keys), pair["gcd"]["epsilon"]]
    assert list(map(float, list(row.values())[-8:-3])) == pytest.approx(expected)
    days_a_degree = 365.2569 * orbit["a_au"] ** 1.5 / 360.0
    assert orbit["epoch_mjd_tdb"] - orbit["perihelion_mjd_tdb"] == pytest.approx(
        orbit["mean_anomaly_deg"] * days_a_degree
    )


def test_a_vague_orbit_is_called_poorly_known_and_keeps_its_numbers_in_json(tmp_path):
    path = simulate_pairs(1, "retrograde", gap_days=1.0).write(tmp_path / "two-nights.obs")
    lines = path.read_text().splitlines(keepends=True)
    for name, part in (("a.obs", lines[: len(lines) // 2]), ("b.obs", lines[len(lines) // 2 :])):
        (tmp_path / name).write_text("".join(part))
    files = tmp_path / "a.obs", tmp_path / "b.obs"
    (pair,) = records("pair", *files)
    assert 3.0 * pair["orbit"]["sigma"]["a_au"] > pair["orbit"]["a_au"]
    assert re.search(r"^ +poorly known .* ± 1σ$", run("pair", *files).stdout, re.MULTILINE)
    assert "poorly known" in run("batch", path).stdout
    assert "poorly known" not in run("pair", A, B).stdout
