"""Pairs of tracklets with known answers: the listed pairs of real sets, and simulated ones."""

import csv
import gzip
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from benchmarks.simulation import simulate_pairs
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets
from kilink.astrometry.table import Tracklets
from kilink.integrals.pipeline import solve_pairs

REAL_SETS = ("mpc-2016", "ztf-2020-09", "numbered-years")
_SIMULATED_GAPS_DAYS = (3, 8, 15, 28)
_SIMULATED_MIX = {"mba": 0.7, "neo": 0.1, "trojan": 0.1, "tno": 0.1}

data_argument = click.argument(
    "data", type=click.Path(exists=True, file_okay=False, path_type=Path), required=False
)


@dataclass(frozen=True)
class PairSet:
    name: str
    tracklets: Tracklets
    rows: np.ndarray  # (n, 2), the earlier tracklet first
    is_true: np.ndarray
    rho2_au: np.ndarray  # the true range at the second epoch; NaN for decoys and real tracklets

    def every(self, step: int) -> "PairSet":
        part = slice(None, None, step)
        return PairSet(self.name, self.tracklets, self.rows[part], self.is_true[part], self.rho2_au[part])

    def algebra(self, gcd_method: str | None = None, epsilon: float | None = None) -> np.ndarray:
        first, second = self.rows.T
        return solve_pairs(self.tracklets.attributables, first, second, epsilon, gcd_method)

    def shares_accepted(self, rho2_au: np.ndarray) -> tuple[float, float]:
        """Of true pairs, and of decoys. A row holds the ranges of a pair's accepted orbits, or NaN."""
        accepted = np.isfinite(rho2_au).any(axis=1)
        return float(accepted[self.is_true].mean()), float(accepted[~self.is_true].mean())

    def median_range_error(self, rho2_au: np.ndarray) -> float:
        """Relative, over accepted true pairs. Of several orbits, the nearest one counts."""
        errors = np.fmin.reduce(np.abs(rho2_au / self.rho2_au[:, None] - 1.0), axis=1)
        known = errors[np.isfinite(errors)]
        return float(np.median(known)) if len(known) else np.nan


def pair_sets(data: Path | None, seed: int) -> Iterator[PairSet]:
    if data is not None:
        yield from (listed_pairs(data, name) for name in REAL_SETS)
    yield simulated_pairs(250, seed)


def listed_pairs(data: Path, name: str) -> PairSet:
    """From NAME.obs.gz, NAME.pairs.csv (columns a, b) and NAME.truth.csv.gz (columns tracklet, object)."""
    tracklets, _ = read_tracklets(str(data / f"{name}.obs.gz"))
    with gzip.open(data / f"{name}.truth.csv.gz", "rt") as file:
        owner = {row["tracklet"]: row["object"] for row in csv.DictReader(file)}
    with open(data / f"{name}.pairs.csv") as file:
        listed = [(row["a"], row["b"]) for row in csv.DictReader(file)]
    row_of = {tracklet: row for row, tracklet in enumerate(tracklets.names.astype(str).tolist())}
    rows = np.sort([(row_of[a], row_of[b]) for a, b in listed], axis=1)
    is_true = np.array([owner[a] == owner[b] != "" for a, b in listed])
    return PairSet(name, tracklets, rows, is_true, np.full(len(rows), np.nan))


def simulated_pairs(count_a_gap: int, seed: int) -> PairSet:
    """True pairs, and as many decoys: the second tracklet nearest on the sky that is another object's."""
    names, ranges = [], []
    with tempfile.TemporaryDirectory() as folder:
        paths: list[str] = []
        for gap in _SIMULATED_GAPS_DAYS:
            for kind, share in _SIMULATED_MIX.items():
                count = round(share * count_a_gap)
                simulation = simulate_pairs(count, kind, gap_days=gap, seed=1000 * seed + len(paths))
                paths.append(str(simulation.write(Path(folder) / f"{len(paths)}.obs")))
                names.append(simulation.tracklets["name"].astype(str).reshape(-1, 2))
                ranges.append(simulation.tracklets["range_au"][1::2])
        tracklets, _ = read_tracklets(paths, ReadOptions(separate_files=True))
    keys = zip(tracklets.files.tolist(), tracklets.names.astype(str).tolist(), strict=True)
    row_of = {key: row for row, key in enumerate(keys)}
    true = np.array(
        [[row_of[file, name] for name in pair] for file, some in enumerate(names) for pair in some]
    )
    rho2_au = np.concatenate([*ranges, np.full(len(true), np.nan)])
    rows = np.concatenate([true, _decoys(tracklets.attributables, true)])
    return PairSet("simulated", tracklets, rows, np.isfinite(rho2_au), rho2_au)


def _decoys(attributables: np.ndarray, true: np.ndarray) -> np.ndarray:
    second = attributables[true[:, 1]]
    closeness = second["direction"] @ second["direction"].T
    closeness[np.abs(second["mjd_tdb"][:, None] - second["mjd_tdb"]) > 1.0] = -2.0
    np.fill_diagonal(closeness, -3.0)
    return np.sort(np.column_stack([true[:, 0], true[closeness.argmax(axis=1), 1]]), axis=1)


def bound_ranges(method: np.ndarray) -> np.ndarray:
    """From one method's part of an ALGEBRA array: each pair's ρ2 of bound orbits, padded with NaN."""
    return np.where(method["solutions"]["bound"], method["solutions"]["rho2_au"], np.nan)
