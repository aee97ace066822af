"""p9, p18 and their ε-gcd for many pairs of attributables, each with its roots, orbits and outcome."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.errors import KilinkError
from kilink.integrals.chi4 import SYSTEM_SHAPE, chi4
from kilink.integrals.choices import DEFAULT_EPSILON, DEFAULT_GCD_METHOD, GCD_METHODS, METHOD_OF_BARE_EPSILON
from kilink.integrals.conic import pair_of_records, planes_coincide
from kilink.integrals.elimination import Coefficients
from kilink.integrals.laws import Pair, Quadratic
from kilink.integrals.p9 import p9_coefficients, p9_rho1, p9_workspace
from kilink.integrals.p18 import SAMPLES_SIZE, p18_coefficients
from kilink.integrals.p18_roots import POINTS_SHAPE, p18_points
from kilink.integrals.published_gcd import MATRIX_SHAPE, ORDER, fill_sylvester, gcd_as_published
from kilink.integrals.results import ALGEBRA, Algebra, Diagnostics, MethodResult, Outcome
from kilink.integrals.roots import FINEST, positive_roots
from kilink.integrals.shared_roots import gcd_by_roots
from kilink.integrals.solutions import add_solution, conclude
from kilink.integrals.weighted_gcd import gcd_by_weights
from kilink.orbits.attributable import ATTRIBUTABLE, Attributable, sighting_of
from kilink.orbits.vectors import dot
from kilink.parameters.pairs import FASTEST_EXCESS_AU_DAY


class _Scratch(NamedTuple):
    stack: np.ndarray
    samples: np.ndarray
    system: np.ndarray
    points: np.ndarray


def solve_pairs(
    attributables: np.ndarray,
    first_rows: np.ndarray,
    second_rows: np.ndarray,
    epsilon: float | None = None,
    gcd_method: str | None = None,
    unbound: bool = False,
) -> np.ndarray:
    """One ALGEBRA record for each pair of rows. The first row of a pair is the earlier tracklet."""
    gcd_method, epsilon = resolve_gcd_choice(gcd_method, epsilon)
    firsts, seconds = attributables.take(first_rows), attributables.take(second_rows)
    if firsts.shape != seconds.shape:
        raise ValueError("first_rows and second_rows differ in length")
    algebra = np.zeros(len(firsts), ALGEBRA)
    algebra["gcd_epsilon"] = np.nan
    scratch = _Scratch(p9_workspace(), np.empty(SAMPLES_SIZE), np.empty(SYSTEM_SHAPE), np.empty(POINTS_SHAPE))
    _solve_all(firsts, seconds, scratch, algebra)
    if gcd_method == "weighted":
        gcd_by_weights(firsts, seconds, epsilon, FASTEST_EXCESS_AU_DAY * unbound, algebra)
    elif gcd_method == "paper":
        gcd_as_published(firsts, seconds, epsilon, algebra)
    else:
        gcd_by_roots(epsilon, algebra)
    return algebra


def solve_pair(
    first: np.void, second: np.void, epsilon: float | None = None, gcd_method: str | None = None
) -> Any:
    """The ALGEBRA record of two ATTRIBUTABLE records, the earlier first."""
    return solve_pairs(
        np.array([first, second], ATTRIBUTABLE), np.array([0]), np.array([1]), epsilon, gcd_method
    )[0]


def resolve_gcd_choice(gcd_method: str | None, epsilon: float | None) -> tuple[str, float]:
    """The method and ε, with defaults in place of None."""
    if gcd_method is None:
        gcd_method = DEFAULT_GCD_METHOD if epsilon is None else METHOD_OF_BARE_EPSILON
    if gcd_method not in GCD_METHODS:
        raise KilinkError(f"unknown ε-gcd method {gcd_method!r}: choose from {', '.join(GCD_METHODS)}")
    if epsilon is not None and not 0.0 < epsilon < math.inf:
        raise KilinkError(f"ε must be a positive number, not {epsilon}")
    return gcd_method, DEFAULT_EPSILON[gcd_method] if epsilon is None else float(epsilon)


def has_bound_orbit(algebra: np.ndarray, method: Literal["p9", "p18", "gcd"]) -> np.ndarray:
    return algebra[method]["outcome"] == Outcome.BOUND_ORBIT


def has_slow_hyperbola(algebra: np.ndarray, method: Literal["p9", "p18", "gcd"]) -> np.ndarray:
    """Within the speed at infinity that --unbound allows. Unused solutions have a = 0."""
    a_au = algebra[method]["solutions"]["elements"][..., 0]
    return np.asarray((a_au < -GM / FASTEST_EXCESS_AU_DAY**2).any(axis=-1))


def is_degenerate(algebra: np.ndarray) -> np.ndarray:
    """Where the polynomials do not exist, and so say nothing about the pair."""
    return algebra["p9"]["outcome"] >= Outcome.DEGENERATE


@inlined
def _moves(attributable: Attributable) -> bool:
    e_dot = sighting_of(attributable).e_dot
    return dot(e_dot, e_dot) > 0.0 and attributable.rate_cov_rad2_day2[0] < math.inf


@inlined
def _usable(coefficients: Coefficients) -> bool:
    size = 0.0
    for term in coefficients:
        size += term * term
    return 0.0 < size < math.inf


@inlined
def _give_up(outcome: Outcome, result: Algebra) -> None:
    result.p9.outcome = result.p18.outcome = result.gcd.outcome = outcome.value
    result.gcd_degree = -1


@kernel
def _solve_p9(pair: Pair, p9: Coefficients, scratch: _Scratch, method: MethodResult) -> None:
    method.root_count, any_far = positive_roots(p9, FINEST, scratch.stack, method.roots[:]), False
    for rho2 in method.roots[: method.root_count]:
        any_far |= add_solution(pair, p9_rho1(pair, rho2), rho2, method)
    conclude(method, any_far)


@kernel
def _solve_p18(pair: Pair, p18: Coefficients, scratch: _Scratch, method: MethodResult) -> None:
    method.root_count, any_far = p18_points(pair, p18, scratch.stack, scratch.points), False
    for k in range(method.root_count):
        method.roots[k], rho1, sign = scratch.points[k, 0], scratch.points[k, 1], scratch.points[k, 2]
        if sign > 0.0:
            any_far |= add_solution(pair, rho1, method.roots[k], method)
        else:
            method.spurious_count += 1
    conclude(method, any_far)


@kernel
def _solve_all(firsts: np.ndarray, seconds: np.ndarray, scratch: _Scratch, algebra: np.ndarray) -> None:
    for k in range(len(algebra)):
        first, second, result = firsts[k], seconds[k], algebra[k]
        if not (_moves(first) and _moves(second)):
            _give_up(Outcome.NO_MOTION, result)
            continue
        if abs(second.mjd_tdb - first.mjd_tdb) < 0.5:
            _give_up(Outcome.SAME_NIGHT, result)
            continue
        pair = pair_of_records(first, second)
        p9, p18 = p9_coefficients(pair), p18_coefficients(pair, scratch.samples)
        if planes_coincide(pair.first, pair.second) or not (_usable(p9) and _usable(p18)):
            _give_up(Outcome.DEGENERATE, result)
            continue
        _solve_p9(pair, p9, scratch, result.p9)
        for j in range(result.p9.solution_count):
            result.p9.solutions[j].chi4 = chi4(first, second, result.p9.solutions[j], scratch.system)
        _solve_p18(pair, p18, scratch, result.p18)


def polynomials_of(first: np.void, second: np.void) -> tuple[Quadratic, Coefficients, Coefficients]:
    """The conic, p9 and p18 of two ATTRIBUTABLE records. Coefficients run from the constant term up."""
    pair = pair_of_records(first, second)
    return pair.conic, p9_coefficients(pair), p18_coefficients(pair, np.empty(SAMPLES_SIZE))


def diagnose(
    first: np.void, second: np.void, epsilon: float | None = None, gcd_method: str | None = None
) -> Diagnostics:
    """For two ATTRIBUTABLE records, the earlier first. The ε returned is the one for singular values."""
    gcd_method, epsilon = resolve_gcd_choice(gcd_method, epsilon)
    if gcd_method != "paper":
        epsilon = DEFAULT_EPSILON["paper"]
    conic, p9, p18 = polynomials_of(first, second)
    if is_degenerate(solve_pair(first, second)):
        return Diagnostics(conic, np.empty(0), epsilon)
    matrix = np.empty(MATRIX_SHAPE)
    fill_sylvester(p9, p18, matrix)
    return Diagnostics(conic, np.linalg.svd(matrix[:ORDER, :ORDER], compute_uv=False), epsilon)
