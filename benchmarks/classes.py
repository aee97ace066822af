"""Simulated true pairs of each class of orbit: how many are accepted, found by the search, and within 3σ."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import kilink
from benchmarks.simulation import Noise, simulate_pairs
from kilink.astrometry.options import ReadOptions
from kilink.orbits.elements import Elements
from kilink.reports.schema import PairRecord

CASES: dict[str, dict[str, Any]] = {
    "main belt": {"kind": "mba"},
    "NEO": {"kind": "neo"},
    "Trojan": {"kind": "trojan"},
    "TNO": {"kind": "tno"},
    'TNO, 10 minutes at 0.05"': {"kind": "tno", "span_days": 10 / 1440, "sigma_arcsec": 0.05},
    "retrograde": {"kind": "retrograde"},
    "head-on": {"kind": "head-on"},
    "close pass": {"kind": "close"},
    "interstellar, --unbound": {"kind": "interstellar"},
}


class Shares(NamedTuple):
    accepted: float
    found: float  # by the search, of those accepted
    inside: float  # a, e and i all within 3σ of one of the orbits given, of those accepted


def _holds_truth(record: PairRecord, elements: np.ndarray) -> bool:
    orbits: list[Any] = [record["orbit"], *record["other_orbits"]]
    return any(
        all(
            abs(orbit[key] - true) <= 3.0 * (orbit["sigma"][key] or np.inf)
            for key, true in zip(Elements._fields[:3], elements, strict=False)
        )
        for orbit in orbits
    )


def measure(count: int, gap_days: float, kind: str, sigma_arcsec: float = 0.15, **options: Any) -> Shares:
    """kilink is told the true noise, so a perfect fit accepts 99.7 %."""
    simulation = simulate_pairs(
        count, kind, gap_days=gap_days, noise=Noise(sigma_arcsec), planets=True, **options
    )
    with tempfile.TemporaryDirectory() as folder:
        tracklets, _ = kilink.read(
            simulation.write(Path(folder) / "pairs.obs"), ReadOptions(sigma=sigma_arcsec)
        )
    names = [(a, b) for a, b in simulation.tracklets["name"].astype(str).reshape(-1, 2).tolist()]
    settings = kilink.Settings(max_gap_days=gap_days + 1.0, unbound=kind == "interstellar")
    judged = zip(
        names,
        kilink.batch(tracklets, settings, pairs=names),
        simulation.tracklets["elements"][1::2],
        strict=True,
    )
    inside = {
        pair: _holds_truth(record, truth) for pair, record, truth in judged if record["verdict"] == "accept"
    }
    searched = kilink.batch(tracklets, settings)
    found = inside.keys() & {(record["a"]["name"], record["b"]["name"]) for record in searched}
    return Shares(len(inside) / count, len(found) / len(inside), sum(inside.values()) / len(inside))


@click.command(help=__doc__)
@click.option("--count", default=500, show_default=True, help="Pairs for each class and gap.")
@click.option("--gap", "gaps", multiple=True, type=float, default=(1, 3, 10, 28), show_default=True)
def main(count: int, gaps: tuple[float, ...]) -> None:
    print(f"{'class':26} {'gap':>5} {'accepted':>9} {'found':>7} {'in 3σ':>7}")
    for name, case in CASES.items():
        rows = {f"{gap:g}": measure(count, gap, seed=seed, **case) for seed, gap in enumerate(gaps)}
        for gap, shares in {**rows, "all": np.mean(list(rows.values()), axis=0)}.items():
            print(f"{name:26} {gap:>5} {shares[0]:9.1%} {shares[1]:7.1%} {shares[2]:7.1%}")


if __name__ == "__main__":
    main()
