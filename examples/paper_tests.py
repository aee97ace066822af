"""Repeat Tests 1 and 2 of Grassi and Gronchi in spirit. From the checkout: python -m examples.paper_tests

Their observations are not published, so the tracklets are simulated from the orbit of 2005 TF181 in their
Table 3, on their dates and stations, with many draws of the noise.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.simulation import Noise, Simulation, observing
from benchmarks.simulation.populations import draw_orbits
from benchmarks.simulation.sky import angle_deg
from benchmarks.simulation.twobody import states_of
from examples.make_examples import TF181, TF181_EPOCH_MJD
from kilink.astrometry.reading import read_tracklets
from kilink.integrals.choices import GCD_METHODS
from kilink.integrals.pipeline import solve_pairs

FEBRUARY_18, APRIL_16, MAY_26 = 60358.60, 60416.45, 60456.33
NOISE_ARCSEC = 0.1
PUBLISHED_ROOTS_AU = {"p9": 2.396, "p18": 2.722, "ε-gcd, paper": 2.415}  # the ones nearest to the truth

LIMITS = """
What cannot be compared:
- The printed digits. They belong to one draw of the noise, and that draw is not published.
- The degree of the ε-gcd. It depends on the scaling of p9 and p18, which the paper does not state.
- Test 2's own pair. The paper gives no orbit for 2005 TK161, so other main-belt orbits stand in for it."""


def observe(orbits: np.ndarray, station: str, mjd_utc: float, sigma_arcsec: float, seed: int) -> Simulation:
    """One tracklet of four exposures for each row of elements."""
    plan = observing.plan_tracklets(np.full(len(orbits), mjd_utc), station)
    plan["name"] = plan["object"] = [f"s{k:06}" for k in range(len(orbits))]
    plan["exposures"], plan["span_days"], plan["absolute_magnitude"] = 4, 3 * 0.0115, 16.8
    states = states_of(orbits, plan["mjd_tdb"][0] - TF181_EPOCH_MJD)
    return observing.observe(np.random.default_rng(seed), plan, states, Noise(sigma_arcsec), planets=False)


def bound_ranges(earlier: Simulation, later: Simulation) -> dict[str, np.ndarray]:
    """For each method, a row for each pair with the ρ2 of its bound orbits, padded with NaN."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(night.write(Path(folder) / f"{k}.psv")) for k, night in enumerate((earlier, later))]
        attributables = read_tracklets(paths)[0].attributables
    first, second = np.arange(len(attributables)).reshape(2, -1)
    algebra = {name: solve_pairs(attributables, first, second, gcd_method=name) for name in GCD_METHODS}
    methods = {name: algebra["paper"][name] for name in ("p9", "p18")}
    methods |= {f"ε-gcd, {name}": results["gcd"] for name, results in algebra.items()}
    return {
        name: np.where(method["solutions"]["bound"], method["solutions"]["rho2_au"], np.nan)
        for name, method in methods.items()
    }


def true_pair(draws: int, sigma_arcsec: float) -> tuple[float, dict[str, np.ndarray]]:
    """The true ρ2, and for each method and draw the nearest ρ2 of a bound orbit, or NaN."""
    orbits = np.tile(TF181, (draws, 1))
    may = observe(orbits, "F51", MAY_26, sigma_arcsec, seed=2)
    truth = float(may.tracklets["range_au"][0])
    return truth, {
        name: ranges[np.arange(draws), np.nan_to_num(abs(ranges - truth), nan=np.inf).argmin(axis=1)]
        for name, ranges in bound_ranges(observe(orbits, "F52", APRIL_16, sigma_arcsec, seed=1), may).items()
    }


def false_pairs(draws: int) -> dict[str, np.ndarray]:
    """Whether each method finds a bound orbit from a stranger that was near 2005 TF181 in February."""
    orbits = np.vstack(
        [TF181, draw_orbits(np.random.default_rng(3), np.full(200 * draws, "mba"), TF181_EPOCH_MJD)]
    )
    observer = observing.observers_of(observing.plan_tracklets(np.array([FEBRUARY_18]), "F52"))
    sights = states_of(orbits, FEBRUARY_18 - TF181_EPOCH_MJD)[:, :3] - observer
    strangers = orbits[1:][np.argsort(angle_deg(sights[1:], sights[:1]))[:draws]]
    february = observe(strangers, "F52", FEBRUARY_18, NOISE_ARCSEC, seed=4)
    april = observe(np.tile(TF181, (draws, 1)), "F52", APRIL_16, NOISE_ARCSEC, seed=5)
    return {name: np.isfinite(ranges).any(axis=1) for name, ranges in bound_ranges(february, april).items()}


def main(draws: int) -> None:
    (truth, exact), (_, noisy) = true_pair(1, 0.0), true_pair(draws, NOISE_ARCSEC)
    linked = false_pairs(draws)
    print(
        f'Test 1: ρ2 in au, truly {truth:.3f}. Test 2: false pairs. {draws} draws of {NOISE_ARCSEC}" noise.\n'
    )
    print("method           no noise  bound orbit  5 % to 95 %  median error  published  Test 2 rejected")
    errors = {name: np.nanmedian(abs(ranges - truth)) for name, ranges in noisy.items()}
    within = {}
    for name, ranges in noisy.items():
        low, high = np.nanpercentile(ranges, [5, 95])
        published = f"{PUBLISHED_ROOTS_AU[name]:.3f}" if name in PUBLISHED_ROOTS_AU else "-"
        within[name] = low <= PUBLISHED_ROOTS_AU.get(name, np.nan) <= high
        print(
            f"{name:17}{exact[name][0]:8.3f}{np.isfinite(ranges).mean():13.0%}{low:7.2f} {high:5.2f}"
            f"{errors[name]:14.3f}{published:>11}{1 - linked[name].mean():17.0%}".replace("nan", "  -")
        )
    claims = {
        "Each published root lies in the range that this noise gives": all(
            map(within.get, PUBLISHED_ROOTS_AU)
        )
    }
    for gcd in ("ε-gcd, paper", "ε-gcd, weighted"):
        claims[f"{gcd}, has a smaller median error than p9 and p18"] = errors[gcd] < min(
            errors["p9"], errors["p18"]
        )
        claims[f"{gcd}, rejects more false pairs than p9"] = linked[gcd].mean() < linked["p9"].mean()
        claims[f"{gcd}, keeps nine true pairs in ten"] = np.isfinite(noisy[gcd]).mean() >= 0.9
    print("", *(f"{claim}: {'yes' if holds else 'no'}." for claim, holds in claims.items()), LIMITS, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="of the noise (default: %(default)s)")
    main(parser.parse_args().draws)
