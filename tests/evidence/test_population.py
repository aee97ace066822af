"""The population model, integrated in plain Cartesian coordinates, against what is known to be there."""

import numpy as np
import pytest
from scipy import integrate

from benchmarks import fit_population
from benchmarks.simulation.sky import ECLIPTIC_AXES
from kilink.compiling.kernels import kernel
from kilink.constants import DAYS_PER_YEAR
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.population import phase_space_density
from kilink.orbits.vectors import vector_at
from kilink.parameters.evidence import COMETS_A_YEAR_PER_AU, INTERSTELLAR_PER_AU3


@kernel
def _evaluate(r, v, magnitudes, densities):
    for k in range(len(densities)):
        densities[k] = phase_space_density(vector_at(r[k]), vector_at(v[k]), magnitudes[k])


def density(r, v, absolute_magnitude):
    """For ecliptic vectors, or rows of them."""
    r, v, magnitudes = np.broadcast_arrays(np.atleast_2d(r), v, np.reshape(absolute_magnitude, (-1, 1)))
    densities = np.empty(len(r))
    _evaluate(r @ ECLIPTIC_AXES, v @ ECLIPTIC_AXES, magnitudes[:, 0].astype(float), densities)
    return densities


def at_perihelion(q, e, i_deg, absolute_magnitude):
    tilt = np.radians(i_deg)
    v = np.sqrt(GM * (1.0 + e) / q) * np.array([0.0, np.cos(tilt), np.sin(tilt)])
    return density([q, 0.0, 0.0], v, absolute_magnitude)


def census(nearest_au, farthest_au, absolute_magnitude, count=1_000_000):
    """States between two distances, mostly flat and round: q, e, i, and the bodies each stands for."""
    rng = np.random.default_rng(0)
    distance = nearest_au * (farthest_au / nearest_au) ** rng.random(count)
    height = rng.uniform(-1.0, 1.0, count)
    sine, offsets = height**3, 0.35 * rng.standard_normal((count, 3))
    r = distance[:, None] * np.column_stack([np.sqrt(1.0 - sine**2), 0.0 * sine, sine])
    v = np.sqrt(GM / distance)[:, None] * (offsets + np.array([0.0, 0.9, 0.0]))
    volume = 12.0 * np.pi * height**2 * distance**3 * np.log(farthest_au / nearest_au) / count
    volume *= (2.0 * np.pi * 0.35**2 * GM / distance) ** 1.5 * np.exp(
        0.5 * (offsets**2).sum(axis=1) / 0.35**2
    )
    momentum, inverse_a = np.cross(r, v), 2.0 / distance - (v**2).sum(axis=1) / GM
    semilatus = (momentum**2).sum(axis=1) / GM
    e = np.sqrt(1.0 - semilatus * inverse_a)
    i = np.degrees(np.arccos(momentum[:, 2] / np.sqrt(GM * semilatus)))
    return semilatus / (1.0 + e), e, i, volume * density(r, v, absolute_magnitude) * (e < 1.0)


def test_the_numbers_are_those_of_the_known_solar_system():
    """About a thousand near-Earth asteroids and a million of the belt are brighter than H = 18."""
    near = belt = 0.0
    for magnitude in np.arange(11.5, 18.0):
        q, e, _, bodies = census(0.3, 6.0, magnitude, 200_000)
        near, belt = near + bodies[(q < 1.3) & (e < 0.97)].sum(), belt + bodies[(q > 1.7) & (q < 3.3)].sum()
    assert 800 < near < 2000
    assert 1e6 < belt < 2e6


def test_it_adds_up_to_the_counts_of_s3m(shared_data):
    bins = fit_population.Bins(shared_data / "population")
    *elements, bodies = census(0.3, 6.5, 15.5)
    model = np.histogramdd(np.column_stack(elements), bins.edges[:3], weights=bodies)[0]
    counts, q = bins.counts[..., list(bins.edges[3]).index(15.0)], bins.edges[0][:-1]
    for low, high, tolerance in [(0.0, 1.3, 0.3), (1.5, 1.8, 0.15), (1.8, 3.2, 0.1), (4.0, 5.0, 0.2)]:
        rows = (q >= low) & (q < high)
        assert model[rows].sum() == pytest.approx(counts[rows].sum(), rel=tolerance)
    inner = q < 5.0
    within_two = (model[inner] > 0.5 * counts[inner]) & (model[inner] < 2.0 * counts[inner])
    assert np.average(within_two, weights=counts[inner]) > 0.9


def test_the_fits_gradient_is_that_of_its_deviance(shared_data):
    bins = fit_population.Bins(shared_data / "population")
    start = np.concatenate(
        [
            *map(fit_population.start_of, fit_population.SEEDS),
            *(law[1] for law in fit_population.LAWS.values()),
        ]
    )
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(start))
    (below, _), (_, gradient), (above, _) = (
        fit_population.misfit(bins, *fit_population.unpacked(start + sign * step)) for sign in (-1, 0, 1)
    )
    assert above - below == pytest.approx(2.0 * gradient @ step, rel=1e-3)


@pytest.mark.parametrize(
    "nearest_au, farthest_au, absolute_magnitude, least, most",
    [
        pytest.param(2.0, 3.5, 3.3, 0.3, 10.0, id="Ceres"),
        pytest.param(0.9, 1.6, 10.4, 0.05, 5.0, id="Eros"),
        pytest.param(30.0, 50.0, -0.5, 0.3, 10.0, id="Pluto"),
        pytest.param(5.5, 6.5, 3.3, 0.0, 0.01, id="nothing-so-large-beyond-Jupiter"),
        pytest.param(0.9, 1.1, 32.0, 1e7, 1e10, id="a-metre-across"),
    ],
)
def test_each_population_has_its_own_sizes(nearest_au, farthest_au, absolute_magnitude, least, most):
    assert least < census(nearest_au, farthest_au, absolute_magnitude, 200_000)[3].sum() < most


def interstellar_per_au3(faintest):
    far, speeds = [30.0, 0.0, 0.0], np.geomspace(1e-4, 2.0, 400)  # at infinity
    v = np.outer(np.sqrt(speeds**2 + 2.0 * GM / far[0]), [0.0, 0.0, 1.0])
    magnitudes = np.arange(faintest - 11.75, faintest, 0.5)
    densities = 0.5 * sum(density(far, v, magnitude) for magnitude in magnitudes) * (speeds > 0.004)
    return integrate.trapezoid(4.0 * np.pi * speeds**2 * densities, speeds)


def test_interstellar_bodies_add_up_to_their_number():
    assert interstellar_per_au3(18.0) == pytest.approx(INTERSTELLAR_PER_AU3, rel=0.1)


def test_no_interstellar_body_is_as_large_as_a_tno():
    assert interstellar_per_au3(8.0) * 4.0 / 3.0 * np.pi * 50.0**3 < 0.2


def test_long_period_comets_arrive_at_their_rate():
    """Through a sphere of 1 au pass those with q under 1 au. Half are retrograde, where little else is."""
    speeds = np.sqrt(GM * np.linspace(1.9, 2.1, 401))
    v, magnitudes = np.outer(speeds, [-0.6, -0.8, 0.0]), np.arange(0.25, 18.0, 0.5)
    densities = 0.5 * sum(density([1.0, 0.0, 0.0], v, magnitude) for magnitude in magnitudes)
    flux = 4.0 * np.pi**2 * integrate.trapezoid(speeds**3 * densities, speeds) * DAYS_PER_YEAR
    assert flux == pytest.approx(COMETS_A_YEAR_PER_AU, rel=0.25)


@pytest.mark.parametrize("q", [0.1, 1.0, 5.0, 40.0])
def test_it_is_continuous_at_the_parabola_the_circle_and_the_ecliptic(q):
    for one, other in [((1.0 - 1e-9, 10.0), (1.0 + 1e-9, 10.0)), ((0.0, 0.0), (1e-6, 1e-5))]:
        assert at_perihelion(q, *one, 15.0) == pytest.approx(at_perihelion(q, *other, 15.0), rel=1e-3)


def test_it_is_positive_and_finite_everywhere():
    rng, count = np.random.default_rng(0), 20_000
    r = rng.standard_normal((count, 3)) * 10.0 ** rng.uniform(-3.0, 6.0, (count, 1))
    v = rng.standard_normal((count, 3)) * 10.0 ** rng.uniform(-8.0, 3.0, (count, 1))
    v[:100], v[100:200] = 0.0, 1e-3 * r[100:200]  # at rest, and straight away from the Sun
    densities = density(r, v, rng.uniform(-60.0, 120.0, count))
    assert np.all(np.isfinite(densities) & (densities > 0.0))


def test_groups_stand_out_from_the_gaps_beside_them():
    for group, gap in [
        ((1.8, 0.07, 22.0, 17.0), (1.8, 0.07, 5.0, 17.0)),  # Hungarias
        ((1.82, 0.23, 23.0, 16.0), (1.82, 0.23, 40.0, 16.0)),  # Phocaeas
        ((3.17, 0.2, 6.0, 14.0), (3.6, 0.2, 6.0, 14.0)),  # Hildas
        ((4.85, 0.07, 12.0, 13.0), (4.1, 0.07, 12.0, 13.0)),  # Trojans
        ((42.0, 0.04, 2.0, 7.0), (42.0, 0.04, 25.0, 7.0)),  # cold classical
    ]:
        assert at_perihelion(*group) > 20.0 * at_perihelion(*gap)
