import numpy as np
import pytest

from benchmarks.p9 import numpy_roots
from kilink.constants import GM_SUN_AU3_DAY2, LIGHT_SPEED_AU_DAY
from kilink.errors import KilinkError
from kilink.integrals.choices import GCD_METHODS
from kilink.integrals.conic import pair_of_records
from kilink.integrals.p9 import p9_ranges, p9_workspace
from kilink.integrals.pipeline import diagnose, has_bound_orbit, is_degenerate
from kilink.integrals.results import OUTCOME_TEXT, Outcome
from kilink.integrals.systems import lenz_points, other_systems, precise_pair
from kilink.orbits.attributable import sighting_of


def nearest(solutions, rho2_au):
    index = abs(solutions["rho2_au"] - rho2_au[:, None]).argmin(axis=1)
    return solutions[np.arange(len(solutions)), index]


@pytest.mark.parametrize("method", ["p9", "p18", "gcd"])
@pytest.mark.parametrize(
    ("kind", "gap_days"), [("mba", 3), ("mba", 30), ("mba", 1500), ("neo", 10), ("tno", 30)]
)
def test_noise_free_orbits_are_recovered(exact_pairs, solve, method, kind, gap_days):
    ends, ranges, elements = exact_pairs(40, kind, gap_days)
    algebra = solve(ends)
    found = nearest(algebra[method]["solutions"], ranges[:, 1])
    assert has_bound_orbit(algebra, method).all()
    np.testing.assert_allclose(np.column_stack([found["rho1_au"], found["rho2_au"]]), ranges, rtol=1e-5)
    # The median, since a tiny error in a TNO's range is a large one in its radial velocity.
    assert np.median(abs(found["elements"][:, :4] / elements[:, :4] - 1.0)) < 1e-3


def test_light_time_sets_the_epoch_and_the_phase(exact_pairs, solve):
    ends, ranges, elements = exact_pairs(40, gap_days=30.0, light_time=True)
    found = nearest(solve(ends)["p18"]["solutions"], ranges[:, 1])
    epoch = ends["mjd_tdb"][:, 1] - ranges[:, 1] / LIGHT_SPEED_AU_DAY
    assert np.median(abs(found["epoch_mjd_tdb"] - epoch)) < 1e-5
    motion_deg = np.degrees(np.sqrt(GM_SUN_AU3_DAY2 / elements[:, 0] ** 3)) * (epoch - ends["mjd_tdb"][:, 0])
    phase_deg = found["elements"][:, 3:].sum(axis=1) - elements[:, 3:].sum(axis=1) - motion_deg
    assert np.median(abs((phase_deg + 180.0) % 360.0 - 180.0)) < 0.05


def test_p9_equals_a_plain_numpy_version(decoys, solve):
    work, out = p9_workspace(), np.empty((9, 4))
    for ends, method in zip(decoys, solve(decoys)["p9"], strict=True):
        roots, expected = method["roots"][: method["root_count"]], np.sort(numpy_roots(*ends))
        np.testing.assert_allclose(roots[roots > 1e-3], expected[expected > 1e-3], rtol=1e-5)
        rows = out[: p9_ranges(*map(sighting_of, ends), work, out)]
        solutions = method["solutions"][: method["solution_count"]]
        fields = ["rho1_au", "rho2_au", "rho1_dot_au_day", "rho2_dot_au_day"]
        np.testing.assert_allclose(rows[rows[:, 1] > 0.01].T, [solutions[f] for f in fields], rtol=1e-5)


def test_p9_keeps_its_digits_when_q20_is_small(exact_pairs, solve):
    ends, ranges, _ = exact_pairs(2000)
    beta = np.array([abs(conic.q10 / conic.q20) for conic in (pair_of_records(*both).conic for both in ends)])
    assert np.sum(beta > 500.0) >= 5
    found = nearest(solve(ends[beta > 500.0])["p9"]["solutions"], ranges[beta > 500.0, 1])
    np.testing.assert_allclose(
        np.column_stack([found["rho1_au"], found["rho2_au"]]), ranges[beta > 500.0], rtol=1e-6
    )


@pytest.mark.parametrize("kind", ["mba", "tno"])
def test_p18_separates_twin_roots_as_high_precision_does(exact_pairs, solve, kind):
    pairs = exact_pairs(8, kind, gap_days=5.0)[0]
    for ends, method in zip(pairs, solve(pairs)["p18"], strict=True):
        points = [point for point in lenz_points(precise_pair(*ends), epoch=2) if point.rho2 > 0.01]
        roots = method["roots"][: method["root_count"]]
        np.testing.assert_allclose(roots[roots > 0.01], [point.rho2 for point in points], rtol=1e-8)
        true = [point.rho2 for point in points if not point.spurious and point.rho1 > 0.0]
        np.testing.assert_allclose(
            method["solutions"]["rho2_au"][: method["solution_count"]], true, rtol=1e-8
        )


@pytest.mark.parametrize("kind", ["neo", "mba", "tno"])
def test_other_systems_recover_the_ranges(exact_pairs, kind):
    (ends,), (ranges,), _ = exact_pairs(1, kind)
    systems = other_systems(*ends)
    assert [system.name for system in systems] == ["p18_zeta1", "p20", "p48"]
    for system in systems:
        (found,) = nearest(system.solutions[None], ranges[1:])
        assert (found["rho1_au"], found["rho2_au"]) == pytest.approx(ranges, rel=1e-8)
        assert system.outcome == Outcome.BOUND_ORBIT


def integrals(end, rho, rho_dot):
    r = end["observer_au"] + rho * end["direction"]
    v = end["observer_au_day"] + rho_dot * end["direction"] + rho * end["rate_rad_day"]
    momentum, z = np.cross(r, v), GM_SUN_AU3_DAY2 / np.linalg.norm(r)
    return np.array([*momentum, *(np.cross(v, momentum) - z * r), v @ v / 2 - z])


def test_every_solution_of_the_other_systems_obeys_its_laws(decoys):
    checked = dropped = 0
    for first, second in decoys[:3]:
        d2 = np.cross(second["observer_au"], second["direction"])
        for system in other_systems(first, second):
            dropped += len(system.spurious_roots)
            for rho1, rho2, rho1_dot, rho2_dot, *_ in system.solutions.tolist():
                change = integrals(first, rho1, rho1_dot) - integrals(second, rho2, rho2_dot)
                free = second["observer_au"] + rho2 * second["direction"]  # with ζ1 alone, z2 r2 is free
                law = {
                    "p18_zeta1": np.cross(change[3:6], free),
                    "p20": [change[3:6] @ d2],
                    "p48": change[6:],
                }[system.name]
                np.testing.assert_allclose([*change[:3], *law], 0.0, atol=1e-9)
                checked += 1
    assert checked > 5
    assert dropped > 5


def coplanar(ends):
    for field in ("direction", "rate_rad_day", "observer_au", "observer_au_day"):
        ends[field][:, 2] = 0.0


def spoil(field, value):
    return lambda ends: ends[field].__setitem__(1, value)


@pytest.mark.parametrize("gcd_method", GCD_METHODS)
@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        (coplanar, Outcome.DEGENERATE),
        (spoil("observer_au", np.nan), Outcome.DEGENERATE),
        (spoil("observer_au", 0.0), Outcome.DEGENERATE),
        (spoil("rate_rad_day", 0.0), Outcome.NO_MOTION),
        (spoil("rate_cov_rad2_day2", (np.inf, 0.0, np.inf)), Outcome.NO_MOTION),
        (lambda ends: ends.__setitem__(1, ends[0]), Outcome.SAME_NIGHT),
    ],
)
def test_degenerate_geometry_has_an_outcome(exact_pairs, solve, change, outcome, gcd_method):
    (ends,), _, _ = exact_pairs(1)
    change(ends)
    (algebra,) = solve(ends, gcd_method=gcd_method)
    assert is_degenerate(algebra)
    assert algebra["gcd_degree"] == -1
    assert {(algebra[name]["outcome"], algebra[name]["root_count"]) for name in ("p9", "p18", "gcd")} == {
        (outcome, 0)
    }
    assert {system.outcome for system in other_systems(*ends)} == {outcome}
    assert len(diagnose(*ends).singular_values) == 0


@pytest.mark.parametrize("gcd_method", GCD_METHODS)
def test_wild_attributables_give_finite_and_consistent_results(exact_pairs, solve, gcd_method):
    rng, ends = np.random.default_rng(1), exact_pairs(5000)[0]
    e = rng.normal(size=(5000, 2, 3)) * 10.0 ** rng.uniform(-8, 0, (5000, 2, 3))
    ends["direction"] = e / np.linalg.norm(e, axis=-1, keepdims=True)
    rate = np.cross(ends["direction"], rng.normal(size=e.shape))
    ends["rate_rad_day"] = rate * 10.0 ** rng.uniform(-12, 1, (5000, 2, 1))
    algebra = solve(ends, gcd_method=gcd_method)
    for name in ("p9", "p18", "gcd"):
        method = algebra[name]
        assert set(method["outcome"]) <= set(OUTCOME_TEXT)
        assert np.isfinite(method["roots"]).all()
        assert np.isfinite(method["solutions"]["elements"]).all()
        assert (method["solution_count"] + method["spurious_count"] <= method["root_count"]).all()
        assert (has_bound_orbit(algebra, name) == method["solutions"]["bound"].any(axis=1)).all()


@pytest.mark.parametrize("options", [{"gcd_method": "best"}, {"epsilon": 0.0}, {"epsilon": np.nan}])
def test_bad_choices_are_refused(decoys, solve, options):
    with pytest.raises(KilinkError):
        solve(decoys, **options)
