"""Time for p9's coefficients and real roots: kilink's kernel against plain NumPy, on the same pairs."""

import time
from collections.abc import Callable

import click
import numpy as np
from numpy import convolve, cross

from benchmarks.pair_sets import simulated_pairs
from kilink.compiling.kernels import kernel
from kilink.integrals.p9 import p9_ranges, p9_workspace
from kilink.orbits.attributable import sighting_of

# A function on the conic: row 0 + ρ1 × row 1. Columns are the powers of ρ2, up to the fifth.
ONE, RHO2, RHO1 = (np.eye(1, 12, k).reshape(2, 6) for k in (0, 1, 6))
FIELDS = ("direction", "rate_rad_day", "observer_au", "observer_au_day")


def numpy_p9(first: np.void, second: np.void) -> np.ndarray:
    """Coefficients from the constant term up, by the elimination in the paper's appendix."""
    e, e_dot, q, q_dot = (np.array([first[field], second[field]]) for field in FIELDS)
    d, big_e, f, g = cross(q, e), cross(e, e_dot), cross(q, e_dot) + cross(e, q_dot), cross(q, q_dot)
    w = cross(*d)
    j = np.array([-big_e[0], -f[0], big_e[1], f[1], g[1] - g[0]])
    q20, q10, q02, q01, q00 = j @ w
    beta, gamma = -q10 / q20, -np.array([q00, q01, q02]) / q20

    def times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        square = convolve(a[1], b[1])
        constant = convolve(a[0], b[0])[:6] + convolve(square, gamma)[:6]
        return np.array([constant, (convolve(a[0], b[1]) + convolve(a[1], b[0]) + beta * square)[:6]])

    rho, monomials = (RHO1, RHO2), np.array([times(RHO1, RHO1), RHO1, times(RHO2, RHO2), RHO2, ONE])
    rho_dot = np.tensordot(cross(d[::-1], w) @ j.T / (w @ w), monomials, 1)

    def v_along(k: int, axis: np.ndarray) -> np.ndarray:
        return q_dot[k] @ axis * ONE + e_dot[k] @ axis * rho[k] + e[k] @ axis * rho_dot[k]

    r_dot_v = [v_along(k, q[k]) + times(rho[k], v_along(k, e[k])) for k in (0, 1)]
    v_squared = [
        v_along(k, q_dot[k]) + times(rho[k], v_along(k, e_dot[k])) + times(rho_dot[k], v_along(k, e[k]))
        for k in (0, 1)
    ]

    def xi_along_sight(k: int, other: int) -> np.ndarray:
        offset, normal = cross([q[k] - q[other], -e[other]], e[k])
        sweep = [v_along(i, offset) + times(rho[other], v_along(i, normal)) for i in (0, 1)]
        height = q[other] @ d[k] * ONE + e[other] @ d[k] * rho[other]
        kinetic = times(v_squared[k] - v_squared[other], height) / 2
        return kinetic + times(r_dot_v[other], sweep[other]) - times(r_dot_v[k], sweep[k])

    (a10, a11), (a20, a21) = xi_along_sight(0, 1), xi_along_sight(1, 0)
    return convolve(a11[:5], a20) - convolve(a10, a21[:5])


def numpy_roots(first: np.void, second: np.void) -> np.ndarray:
    roots = np.roots(numpy_p9(first, second)[::-1])
    return roots.real[(roots.imag == 0.0) & (roots.real > 0.0)]


@kernel
def kernel_ranges(ends: np.ndarray, work: np.ndarray, ranges: np.ndarray) -> None:
    for k in range(len(ends)):
        p9_ranges(sighting_of(ends[k, 0]), sighting_of(ends[k, 1]), work, ranges[k])


def _cpu_seconds(run: Callable[[], object]) -> float:
    start = time.thread_time()
    run()
    return time.thread_time() - start


@click.command(help=__doc__)
@click.option("--repeats", default=5, show_default=True, help="The fastest of these runs counts.")
def main(repeats: int) -> None:
    pairs = simulated_pairs(250, seed=0)
    ends, work = pairs.tracklets.attributables[pairs.rows], p9_workspace()
    ranges = np.full((len(ends), 9, 4), np.nan)
    polynomials = [numpy_p9(*both)[::-1] for both in ends]
    runs: dict[str, Callable[[], object]] = {
        "NumPy, with numpy.roots": lambda: [numpy_roots(*both) for both in ends],
        "kernel, with ρ1, ρ̇1 and ρ̇2 too": lambda: kernel_ranges(ends, work, ranges),
        "numpy.roots alone": lambda: [np.roots(polynomial) for polynomial in polynomials],
        "all of solve_pairs": pairs.algebra,
    }
    seconds = np.min([[_cpu_seconds(run) for run in runs.values()] for _ in range(repeats + 1)], axis=0)
    for name, total in zip(runs, seconds, strict=True):
        click.echo(f"{1e6 * total / len(ends):8.2f} µs a pair  {name}")
    click.echo(f"The kernel is {seconds[0] / seconds[1]:.0f} times as fast as NumPy, on {len(ends)} pairs.")
    agree = [
        np.isclose(numpy_roots(*both), rho2, rtol=1e-5).any()
        for both, rows in zip(ends, ranges, strict=True)
        for rho2 in rows[np.isfinite(rows[:, 1]), 1]
    ]
    click.echo(f"NumPy finds {sum(agree)} of the kernel's {len(agree)} roots to five digits.")


if __name__ == "__main__":
    main()
