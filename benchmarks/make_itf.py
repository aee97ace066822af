"""Writes a simulated file of the size and shape of the MPC's isolated tracklet file, and its truth."""

import gzip
import time
from collections import Counter
from pathlib import Path

import click
import numpy as np

from benchmarks.simulation.archive import simulate_archive
from benchmarks.simulation.dirt import dirty_lines
from benchmarks.simulation.records import TRUTH_HEADER


def write_archive(stem: Path, years: float, density: float, seed: int = 0) -> tuple[Path, int, Counter[str]]:
    """Returns the file, its number of lines, and the tracklets of each station."""
    rng, path = np.random.default_rng(seed), Path(f"{stem}.obs.gz")
    lines, stations = 0, Counter[str]()
    with (
        gzip.GzipFile(path, "wb", 6, mtime=0) as records,
        gzip.GzipFile(f"{stem}.truth.csv.gz", "wb", 6, mtime=0) as truth,
    ):
        truth.write(TRUTH_HEADER.encode())
        for part in simulate_archive(years, density, seed):
            text = dirty_lines(rng, part)
            records.write(text.tobytes())
            truth.write(part.truth_rows().encode())
            lines += len(text)
            stations.update(part.tracklets["station"].tolist())
    return path, lines, stations


@click.command(help=f"{__doc__}\n\nThe files are STEM.obs.gz and STEM.truth.csv.gz.")
@click.argument("stem", type=Path)
@click.option("--years", default=20.0, show_default=True, help="Time span. Nights are as dense in any span.")
@click.option("--density", default=1.0, show_default=True, help="Factor on the tracklets of each night.")
@click.option("--seed", default=0)
def main(stem: Path, years: float, density: float, seed: int) -> None:
    path, lines, stations = write_archive(stem, years, density, seed)
    print(f"{path}: {lines:,} lines, {stations.total():,} tracklets, {len(stations)} stations")
    print(", ".join(f"{code} {count / stations.total():.1%}" for code, count in stations.most_common(8)))
    print(f"made in {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
