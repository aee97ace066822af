"""Whole objects, against simulated truth."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import kilink
from benchmarks.simulation import Noise, lunations, simulate_survey
from benchmarks.simulation.twobody import elements_of, states_of
from kilink.errors import KilinkError
from kilink.linking import run, seeding
from kilink.orbits.elements import Elements
from kilink.orbits.ephemeris import tabulate_planets
from tests.linking.notes import Notes
from tests.surveys import groups_of, objects_of, owners_of, table_of

MONTH = (60560, 60563, 60567, 60574, 60585, 60589)
YEARS = kilink.Settings(max_gap_days=2500.0)


pytestmark = pytest.mark.filterwarnings("ignore:dropped")


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    simulation = simulate_survey(
        1500,
        nights=MONTH,
        detection=0.6,
        spurious=0.1,
        stations=("F51", "G96"),
        noise=Noise(outliers=0.02),
        planets=True,
    )
    path = simulation.write(tmp_path_factory.mktemp("month") / "month.obs")
    return simulation, path, list(kilink.link(path, residuals=True))


def test_a_dense_month_is_linked_whole_and_pure(month):
    simulation, _, links = month
    groups, objects, owners = groups_of(links), objects_of(simulation), owners_of(simulation)
    assert len(objects & set(groups)) >= 0.97 * len(objects)
    assert sum(len({owners[name] for name in group}) > 1 for group in groups) <= 0.005 * len(groups)
    assert sum(map(len, groups)) == len(frozenset().union(*groups))


def test_tiles_and_threads_find_the_same_objects(month, monkeypatch):
    _, path, links = month
    monkeypatch.setattr(seeding, "_WORK_A_UNIT", 3000)
    tiled = list(kilink.link(path, jobs=1))
    assert list(kilink.link(path, jobs=3)) == tiled
    assert len(set(groups_of(tiled)) ^ set(groups_of(links))) <= 0.01 * len(links)


def test_orbits_magnitudes_and_errors_match_the_truth(tmp_path):
    simulation = simulate_survey(150, nights=MONTH, mix={"mba": 1.0}, noise=Noise(0.15, common_arcsec=0.1))
    truth = dict(zip(simulation.tracklets["name"].astype(str), simulation.tracklets, strict=True))
    links, pulls, magnitude_errors = list(kilink.link(table_of(simulation, tmp_path))), [], []
    for link in links:
        known, orbit = truth[link["tracklets"][0]["name"]], link["orbit"]
        true = elements_of(
            states_of(known["elements"][None], orbit["epoch_mjd_tdb"] - known["epoch_mjd_tdb"])
        )[0]
        pulls.append(
            [(orbit[key] - true[k]) / orbit["sigma"][key] for k, key in enumerate(Elements._fields[:3])]
        )
        magnitude_errors.append(link["absolute_magnitude"] - known["absolute_magnitude"])
    assert len(links) == 150
    assert np.std(pulls, axis=0) == pytest.approx(1.0, abs=0.25)
    assert sum(link["chi2"] for link in links) == pytest.approx(sum(link["dof"] for link in links), rel=0.1)
    assert abs(np.median(magnitude_errors)) < 0.1


def test_a_bad_observation_is_rejected_and_its_tracklet_kept(tmp_path):
    simulation = simulate_survey(1, nights=MONTH, mix={"mba": 1.0})
    simulation.observations["dec_deg"][9] += 3.0 / 3600.0
    (link,) = kilink.link(table_of(simulation, tmp_path), residuals=True)
    assert link["nights"] == len(MONTH)
    assert [k for k, residual in enumerate(link["residuals"]) if not residual["used"]] == [9]
    assert link["rms_arcsec"] < 0.25


def test_second_tracklets_of_a_night_and_long_arcs_make_one_link(tmp_path):
    nights = (60500, 60500, 60503, *range(60520, 60660, 20), 60640)
    simulation = simulate_survey(40, nights=nights, stations=("F51", "G96"), planets=True)
    assert set(groups_of(kilink.link(table_of(simulation, tmp_path)))) == objects_of(simulation)


def over_years(nights, detection):
    return simulate_survey(
        40,
        nights=lunations(72, nights),
        radius_deg=30.0,
        min_elongation_deg=160.0,
        detection=detection,
        planets=True,
    )


def test_apparitions_are_joined(tmp_path):
    simulation = over_years((0, 4, 9), 0.5)
    links = list(kilink.link(table_of(simulation, tmp_path), YEARS))
    objects = objects_of(simulation, 4)
    assert len(objects & set(groups_of(links))) >= 0.9 * len(objects)
    assert all(link["orbit"]["perturbed"] for link in links if link["arc_days"] > 300.0)
    assert max(link["rms_arcsec"] for link in links) < 0.3


@pytest.mark.parametrize("later, least", [(MONTH[::2], 38), (MONTH[::5], 25)], ids=["3 nights", "2 nights"])
def test_the_look_up_by_integrals_joins_arcs_unaided(later, least, tmp_path, monkeypatch):
    """A third of two-night arcs are too vague to look up."""
    nights = (*MONTH, *(night + 950 for night in later))
    simulation = simulate_survey(40, nights=nights, mix={"mba": 1.0}, planets=True)
    monkeypatch.setattr(run, "MODEST_SECONDS", 0.0)
    notes = Notes()
    groups = groups_of(kilink.link(table_of(simulation, tmp_path), YEARS, progress=notes))
    assert len(objects_of(simulation) & set(groups)) >= least
    assert any("left out" in message and "--chains always" in message for message in notes.messages)


def test_one_tracklet_an_apparition_needs_chains(tmp_path):
    simulation = simulate_survey(
        30, nights=(58600, 59070, 59540, 60010, 60480), mix={"mba": 1.0}, planets=True
    )
    tracklets = table_of(simulation, tmp_path)
    assert len(objects_of(simulation) & set(groups_of(kilink.link(tracklets, YEARS)))) >= 26
    assert not list(kilink.link(tracklets, kilink.Settings(max_gap_days=2500.0, chains="never")))


def test_a_jpl_kernel_gives_the_planets(tmp_path):
    kernel = str(files("skyfield_data") / "data" / "de421.bsp")
    de440, jpl = (tabulate_planets(58000.0, 58100.0, path).states[..., :3] for path in (None, kernel))
    differences = np.linalg.norm(de440 - jpl, axis=-1) / np.linalg.norm(jpl, axis=-1)
    assert 1e-12 < differences.max() < 1e-4
    tracklets = table_of(over_years((0, 4, 9), 0.5), tmp_path)
    usual, precise = (list(kilink.link(tracklets, replace(YEARS, ephemeris=path))) for path in (None, kernel))
    assert groups_of(precise) == groups_of(usual)
    assert precise != usual
    with pytest.raises(KilinkError, match="for MJD 7999"):
        tabulate_planets(80000.0, 80100.0, kernel)


def test_a_file_that_is_no_kernel_is_refused(month, tmp_path):
    (tmp_path / "planets.bsp").write_text("not a kernel")
    with pytest.raises(KilinkError, match=r"planets\.bsp: not a JPL planetary kernel"):
        list(kilink.link(month[1], kilink.Settings(ephemeris=str(tmp_path / "planets.bsp"))))
