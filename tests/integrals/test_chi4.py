"""χ4 against its definition, with finite differences and the simulator's own propagator."""

import numpy as np
import pytest

from benchmarks.simulation.twobody import elements_of, states_of
from kilink.constants import LIGHT_SPEED_AU_DAY


def axes_of(end):
    east = np.cross([0.0, 0.0, 1.0], end["direction"])
    east /= np.linalg.norm(east)
    return np.array([east, np.cross(end["direction"], east)])


def covariance_of(end):
    blocks = (end[field][[[0, 1], [1, 2]]] for field in ("position_cov_rad2", "rate_cov_rad2_day2"))
    return sum(np.kron(np.diag(np.eye(2)[k]), block) for k, block in enumerate(blocks))


def moved(ends, side, change):
    ends = ends.copy()
    axes, end = axes_of(ends[side]), ends[side]
    e = end["direction"] + change[:2] @ axes
    e /= np.linalg.norm(e)
    rate = end["rate_rad_day"] + change[2:] @ axes
    end["direction"], end["rate_rad_day"] = e, rate - (rate @ e) * e
    return ends


def predicted(first, solution, second):
    """The attributable that the first epoch's orbit gives for `second`, on the axes of `second`."""
    rho, rho_dot = solution["rho1_au"], solution["rho1_dot_au_day"]
    v = first["observer_au_day"] + rho_dot * first["direction"] + rho * first["rate_rad_day"]
    state = [*first["observer_au"] + rho * first["direction"], *v / (1.0 - rho_dot / LIGHT_SPEED_AU_DAY)]
    orbit = elements_of(np.array([state]))

    def direction(later_days):
        sight, days = np.zeros(3), second["mjd_tdb"] - first["mjd_tdb"] + later_days
        for _ in range(4):
            body = states_of(orbit, days + (rho - np.linalg.norm(sight)) / LIGHT_SPEED_AU_DAY)[0, :3]
            sight = body - second["observer_au"] - later_days * second["observer_au_day"]
        return sight / np.linalg.norm(sight)

    rate = (direction(0.01) - direction(-0.01)) / 0.02
    return np.concatenate(
        [axes_of(second) @ direction(0.0), axes_of(second) @ (rate - second["rate_rad_day"])]
    )


@pytest.mark.parametrize("index", range(5))
def test_chi4_equals_its_definition(exact_pairs, solve, index):
    pairs, ranges, _ = exact_pairs(5, gap_days=40.0, light_time=True)
    ends = moved(pairs[index], 1, np.array([2e-7, -1e-7, 1e-6, 2e-6]))

    def solution_of(ends):
        solutions = solve(ends)[0]["p9"]["solutions"]
        return solutions[abs(solutions["rho2_au"] - ranges[index, 1]).argmin()]

    def miss(trial):
        return predicted(trial[0], solution_of(trial), ends[1])

    total = covariance_of(ends[1])
    for side in (0, 1):
        for sigma in np.linalg.cholesky(covariance_of(ends[side])).T:
            change = (miss(moved(ends, side, 1e-3 * sigma)) - miss(moved(ends, side, -1e-3 * sigma))) / 2e-3
            total += np.outer(change, change)
    expected = np.sqrt(miss(ends) @ np.linalg.solve(total, miss(ends)))
    assert solution_of(ends)["chi4"] == pytest.approx(expected, rel=0.01)


def test_chi4_ranks_the_true_solution_first(exact_pairs, solve):
    ends, ranges, _ = exact_pairs(100, light_time=True)
    solutions = solve(ends)["p9"]["solutions"]
    least = np.where(solutions["chi4"] > 0.0, solutions["chi4"], np.inf).argmin(axis=1)
    assert np.mean(least == abs(solutions["rho2_au"] - ranges[:, 1:]).argmin(axis=1)) > 0.95
