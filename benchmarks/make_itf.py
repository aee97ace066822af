"""Writes a simulated file of the size and shape of the MPC's isolated tracklet file, and its truth."""

import gzip
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.simulation.archive import NOISE, simulate_archive
from benchmarks.simulation.clones import Parents, read_parents
from benchmarks.simulation.dirt import dirty_lines
from benchmarks.simulation.observing import Noise
from benchmarks.simulation.populations import NO_PARENTS
from benchmarks.simulation.records import CLOCKS_TRUTH_HEADER, TRUTH_HEADER


def write_archive(
    stem: Path,
    years: float,
    density: float,
    seed: int = 0,
    parents: Mapping[str, Parents] = NO_PARENTS,
    noise: Noise = NOISE,
) -> tuple[Path, int, Counter[str]]:
    """Returns the file, its number of lines, and the tracklets of each station."""
    rng, path = np.random.default_rng(seed), Path(f"{stem}.obs.gz")
    lines, stations, clocks = 0, Counter[str](), noise.wrong_clocks > 0
    with (
        gzip.GzipFile(path, "wb", 6, mtime=0) as records,
        gzip.GzipFile(f"{stem}.truth.csv.gz", "wb", 6, mtime=0) as truth,
    ):
        truth.write((CLOCKS_TRUTH_HEADER if clocks else TRUTH_HEADER).encode())
        for part in simulate_archive(years, density, seed, parents, noise):
            text = dirty_lines(rng, part)
            records.write(text.tobytes())
            truth.write(part.truth_rows(clocks).encode())
            lines += len(text)
            stations.update(part.tracklets["station"].tolist())
    return path, lines, stations


@click.command(help=f"{__doc__}\n\nThe files are STEM.obs.gz and STEM.truth.csv.gz.")
@click.argument("stem", type=Path)
@click.option("--years", default=20.0, show_default=True, help="Time span. Nights are as dense in any span.")
@click.option("--density", default=1.0, show_default=True, help="Factor on the tracklets of each night.")
@click.option("--seed", default=0)
@click.option(
    "--clone",
    type=click.Path(exists=True, dir_okay=False),
    multiple=True,
    help="Clone the orbits of this file, in MPCORB's format. May be repeated.",
)
@click.option(
    "--light-curves",
    "light_curve_magnitude",
    type=click.FloatRange(0.0, 2.0),
    default=0.0,
    help="Their median range, in magnitudes. Try 0.4.",
)
@click.option(
    "--station-bias",
    type=click.FloatRange(0.0, 100.0),
    default=0.0,
    help="As a share of each station's random error. Try 0.5.",
)
@click.option(
    "--wrong-clocks",
    type=click.FloatRange(0.0, 1.0),
    default=0.0,
    help="Share of the stations' nights. Try 0.01.",
)
def main(
    stem: Path, years: float, density: float, seed: int, clone: tuple[str, ...], **errors: float
) -> None:
    try:
        parents = read_parents(clone) if clone else {}
    except ValueError as error:
        raise click.ClickException(str(error)) from error
    if parents:
        print("cloning", ", ".join(f"{len(own.free):,} {kind}" for kind, own in parents.items()))
    path, lines, stations = write_archive(stem, years, density, seed, parents, replace(NOISE, **errors))
    print(f"{path}: {lines:,} lines, {stations.total():,} tracklets, {len(stations)} stations")
    print(", ".join(f"{code} {count / stations.total():.1%}" for code, count in stations.most_common(8)))
    print(f"made in {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
