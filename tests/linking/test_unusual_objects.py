"""Hyperbolas, close passes, comets and single detections: each object in one link, with its true orbit."""

import warnings

import numpy as np
import pytest

import kilink
from benchmarks.simulation import Noise, lunations, simulate_survey
from kilink.caps import Cap, cap_notes
from kilink.constants import AU_KM
from kilink.linking import confirmation, refinement
from kilink.orbits.elements import Elements, state_past_perihelion
from tests.assist_reference import body_state, observed
from tests.cli.invoking import run
from tests.surveys import groups_of, objects_of, table_of

EPOCH, YEARS = 58_000.0, kilink.Settings(max_gap_days=8000.0)
pytestmark = pytest.mark.filterwarnings("ignore:dropped", "ignore:not searched")


def state_from(q_au, e, days_to_perihelion, angles=(120.0, 25.0, 240.0)):
    return np.ravel(
        state_past_perihelion(q_au, Elements(np.nan, e, *angles, np.nan), -days_to_perihelion, EPOCH)[1:]
    )


def links_of(simulation, folder, settings=YEARS, **options):
    return list(kilink.link(table_of(simulation, folder), settings, **options))


@pytest.mark.parametrize("e", [1.0, 1.2])
def test_an_orbit_is_unbound_when_its_observations_demand_it(e, tmp_path):
    simulation = observed(
        state_from(0.26, e, -35.0), EPOCH, EPOCH + np.array([0, 1, 2, 4, 7, 12, 20, 35, 50])
    )
    (link,) = links_of(simulation, tmp_path, kilink.Settings())
    orbit = link["orbit"]
    assert len(link["tracklets"]) == 9 and orbit["sigma"]["e"] < 1e-3
    for key, true, perturbation in (
        ("e", e, 1e-3),
        ("q_au", 0.26, 1e-3),
        ("perihelion_mjd_tdb", EPOCH - 35.0, 0.05),
    ):
        assert abs(orbit[key] - true) < 3.0 * orbit["sigma"][key] + perturbation


def test_a_fast_hyperbola_needs_the_flag(tmp_path):
    simulation = observed(state_from(1.4, 6.0, 60.0), EPOCH, EPOCH + np.array([0, 6, 13, 20]))
    assert not links_of(simulation, tmp_path, kilink.Settings())
    (link,) = links_of(simulation, tmp_path, kilink.Settings(unbound=True))
    assert link["orbit"]["e"] == pytest.approx(6.0, abs=4.0 * link["orbit"]["sigma"]["e"])


def test_a_body_followed_without_a_pause_has_its_nights(tmp_path):
    (link,) = links_of(
        observed(state_from(1.1, 0.4, 5.0, (5.0, 0.0, 345.0)), EPOCH, EPOCH + np.arange(7) / 3.0), tmp_path
    )
    assert link["nights"] == 3 and len(link["tracklets"]) == 7


def test_a_close_pass_does_not_break_a_history(tmp_path):
    start = body_state("Earth", EPOCH) + np.array([0.05, 0.0, 300_000.0 / AU_KM, -0.005, 0.0, 0.0])
    days = [*range(9), *np.arange(9.0, 12.0, 0.5), 13, 15, 20, 30, 45, 700, 705, 720, 1500, 1503, 1520]
    (link,) = links_of(observed(start, EPOCH, EPOCH + np.array(days)), tmp_path)
    assert len(link["tracklets"]) >= len(days) - 2 and link["chi2"] < 1.5 * link["dof"]


@pytest.fixture(scope="module")
def comet():
    days = np.concatenate([np.arange(0, 90, 4), np.arange(210, 330, 5)])
    return observed(state_from(0.5, 0.998, 140.0), EPOCH, EPOCH + days, recoil=[1e-7, 2e-8, 0.0], comet=True)


def test_a_comet_is_one_link_with_its_outgassing(comet, tmp_path):
    (link,) = links_of(comet, tmp_path)
    orbit = link["orbit"]
    assert len(link["tracklets"]) == len(comet.tracklets) and orbit["recoil"] == "comet"
    sigmas = np.sqrt(np.diag(orbit["state_covariance"]))[6:]
    assert (np.abs(np.array(orbit["state"][6:]) - [1e-7, 2e-8, 0.0]) < 4.0 * sigmas).all() and sigmas[
        0
    ] < 1e-8


def test_pieces_that_no_orbit_joins_name_each_other(comet, tmp_path, monkeypatch):
    monkeypatch.setattr(refinement, "are_consistent", lambda solutions: np.zeros(len(solutions), bool))
    links = links_of(comet, tmp_path)
    assert len(links) > 1
    for link in links:
        assert link["same_object_as"] == [other["id"] for other in links if other is not link]


@pytest.mark.parametrize("a2, law", [(0.0, None), (-1e-12, "thermal")])
def test_thermal_recoil_is_fitted_only_when_it_shows(a2, law, tmp_path):
    days = [start + day for start in range(0, 5000, 600) for day in (0, 3, 20)]
    simulation = observed(
        state_from(0.9, 0.2, 0.0, (6.0, 2.0, 66.0)), EPOCH, EPOCH + np.array(days), recoil=[0.0, a2, 0.0]
    )
    (link,) = links_of(simulation, tmp_path)
    assert len(link["tracklets"]) == len(days) and link["orbit"]["recoil"] == law
    assert link["orbit"]["state"][7:8] == pytest.approx([a2] if law else [], rel=0.3)


def with_singles(simulation, is_tracklet):
    """Keeps only the first exposure of the others."""
    first = np.diff(simulation.observations["tracklet"], prepend=-1) > 0
    lines = np.array(simulation.text().splitlines())
    return "\n".join(lines[first | is_tracklet[simulation.observations["tracklet"]]])


@pytest.mark.parametrize(
    "nights, tracklet_nights, mix",
    [((60560, 60563, 60567, 60574, 60585), (1, 3), "mba"), (lunations(30, (0, 9))[::5], (0, 5), "tno")],
    ids=["a month", "years apart"],
)
def test_two_tracklets_and_single_detections_make_a_link(nights, tracklet_nights, mix, tmp_path):
    simulation = simulate_survey(40, nights=nights, mix={mix: 1.0}, planets=True)
    is_tracklet = np.isin(np.arange(len(simulation.tracklets)) // 40, tracklet_nights)
    (tmp_path / "singles.obs").write_text(with_singles(simulation, is_tracklet))
    groups, objects = groups_of(kilink.link(tmp_path / "singles.obs", YEARS)), objects_of(simulation)
    assert len(objects & set(groups)) >= 34
    assert all(any(group <= whole for whole in objects) for group in groups)


@pytest.fixture
def spoiled(tmp_path, monkeypatch):
    """A link whose last tracklet is bright, and whose observations there the confirming fit rejects."""
    simulation = simulate_survey(
        1, nights=(60560, 60563, 60567, 60574, 60576), mix={"mba": 1.0}, noise=Noise(0.1)
    )
    simulation.observations["magnitude"][-4:] -= 1.0
    fit = confirmation.fit_observations

    def rejecting(fitter, arcs, seen):
        solutions, residuals = fit(fitter, arcs, seen)
        residuals["used"][16:] = False
        return solutions, residuals

    monkeypatch.setattr(confirmation, "fit_observations", rejecting)
    return simulation.write(tmp_path / "spoiled.obs"), simulation.select(slice(4)).write(
        tmp_path / "rest.obs"
    )


def test_a_link_that_loses_a_tracklet_is_weighed_again(spoiled):
    (link,), (expected,) = (list(kilink.link(path)) for path in spoiled)
    assert link["tracklets"] == expected["tracklets"]
    assert link["absolute_magnitude"] == pytest.approx(expected["absolute_magnitude"], abs=0.01)
    assert np.log(link["chance"]) == pytest.approx(np.log(expected["chance"]), abs=0.2)


def test_what_is_dropped_is_told_in_the_summary_and_warned_of(spoiled):
    note = "dropped (1): tracklets of links, whose observations were all outliers"
    assert note in run("link", spoiled[0]).stderr.splitlines()
    with warnings.catch_warnings(record=True, action="always") as caught:
        list(kilink.link(spoiled[0]))
    assert [str(warning.message) for warning in caught] == [note]
    assert len(cap_notes(np.ones(len(Cap), int))) == len(Cap)
