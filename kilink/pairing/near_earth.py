"""Judges a pair again with the planets, where its two-body orbit comes near enough to the Earth."""

import math

import numpy as np

from kilink.compiling.kernels import kernel, no_small_jobs
from kilink.evidence.verdicts import JudgedPair, Minimum, Verdict, set_orbit, write_verdict
from kilink.fitting.encounters import (
    any_could_be_mended,
    descend_with_planets,
    planets_could_matter,
    shoot,
    take_out_pull,
)
from kilink.fitting.minima import Minima, branch_of, keep, trial_of_minimum
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, in_zone, is_bound, pair_problem
from kilink.orbits.attributable import Attributable
from kilink.orbits.forces import Perturbers
from kilink.orbits.integrator import PATH, OrbitPath
from kilink.orbits.lambert import Branch
from kilink.orbits.vectors import dot, vector_at
from kilink.parameters.pairs import CHI2_LIMIT, PLANETS_SEEN_FROM_AU


@kernel
def is_pulled(a: Attributable, b: Attributable, minima: Minima, pair: JudgedPair) -> bool:
    """For a judged pair: whether the planets could matter to its orbit or, if none fits, to any minimum."""
    best = pair.minima[0]
    if pair.minima_count == 0 or best.chi2 > CHI2_LIMIT:
        return any_could_be_mended(pair_problem(a, b), minima)
    # Across a flyby the two-body orbit is too far wrong for its odds to reject the pair.
    has_flown_by = dot(vector_at(a.direction), vector_at(b.direction)) < 0.0
    if pair.verdict == Verdict.ACCEPT.value or has_flown_by:
        for k in range(minima.found):
            nearest_au = math.exp(minima.log_rho[k] + min(0.0, minima.log_ratio[k]))
            if minima.chi2[k] == best.chi2 and nearest_au < PLANETS_SEEN_FROM_AU:
                problem = pair_problem(a, b)
                return planets_could_matter(problem, trial_of_minimum(problem, minima, k))
    return False


@kernel
def _show_with_planets(
    problem: PairProblem, branch: Branch, felt: Trial, planets: Perturbers, path: OrbitPath, minimum: Minimum
) -> None:
    """The perturbed orbit at the likeliest ranges. Where the pull differs too much there, the best fit."""
    log_rho, log_ratio = math.log(minimum.rho1_au), math.log(minimum.rho2_au / minimum.rho1_au)
    likeliest = shoot(problem, branch, log_rho, log_ratio, felt, planets, path)
    set_orbit(
        minimum, likeliest if is_bound(likeliest) and chi2_of(likeliest) < minimum.orbit_chi2 + 1.0 else felt
    )


@kernel
def _refit(
    ends: np.ndarray, minima: Minima, zones: int, planets: Perturbers, path: OrbitPath, pair: JudgedPair
) -> float:
    """Judge again with the planets, changing the two attributables in `ends`. NaN if no orbit then fits."""
    a, b = ends[0], ends[1]
    plain = pair_problem(a, b)
    for k in range(minima.found):
        problem, branch, kind = in_zone(plain, minima.kind[k]), branch_of(minima, k), minima.kind[k]
        start = trial_of_minimum(problem, minima, k)
        if planets_could_matter(problem, start):
            felt = descend_with_planets(problem, branch, start, planets, path)
            if is_bound(felt) and chi2_of(felt) <= CHI2_LIMIT:
                take_out_pull(problem, branch, felt, a, b)
                minima.found = 0
                keep(minima, felt, branch, kind)
                density = write_verdict(a, b, minima, zones, pair)
                _show_with_planets(problem, branch, felt, planets, path, pair.minima[0])
                return density
    return math.nan


def add_planets(
    attributables: np.ndarray, pairs: np.ndarray, zones: int, densities: np.ndarray, minima: np.ndarray
) -> None:
    """Refit the PAIRs marked `perturbed`, and unmark those that stay as they were. `minima` are theirs."""
    rows, path = np.flatnonzero(pairs["perturbed"]), np.zeros(1, PATH)[0]
    if not len(rows):
        return
    from kilink.orbits.ephemeris import tabulate_planets  # few pairs need it

    mjd = attributables["mjd_tdb"]
    planets = tabulate_planets(mjd[pairs["a"][rows]].min(), mjd[pairs["b"][rows]].max())
    with no_small_jobs():  # interpreted, one flyby would take longer than compiling
        for k, starts in zip(rows, minima, strict=True):
            ends, again = attributables[[pairs["a"][k], pairs["b"][k]]], pairs[k : k + 1].copy()
            density = _refit(ends, starts, zones, planets, path, again[0])
            pairs["perturbed"][k] = False
            if not math.isnan(density) and again["verdict"][0] <= pairs["verdict"][k]:
                pairs[k], densities[k] = again[0], density
