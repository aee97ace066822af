"""Writes a wide simulated sky as dense as Rubin's, and its truth."""

import gzip
import math
import time
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.simulation import Noise, simulate_survey
from benchmarks.simulation.records import TRUTH_HEADER, Simulation, numbered_names

TRACKLETS_A_SQUARE_DEGREE = 140.0  # on each night that is observed
SPURIOUS_SHARE, DETECTION = 0.3, 0.7
CADENCE_DAYS, SEASON_NIGHTS, FIRST_MJD = 3, 30, 60_900
_OBJECTS_A_PART = 20_000  # bounds the memory


def simulate_rubin(square_degrees: float, nights: int, seed: int = 0) -> Iterator[Simulation]:
    """A round field at opposition, followed each third night for a season; then the next season's field."""
    radius_deg = math.degrees(math.acos(1.0 - square_degrees * math.radians(1.0) ** 2 / math.tau))
    objects = round(square_degrees * TRACKLETS_A_SQUARE_DEGREE * (1.0 - SPURIOUS_SHARE) / DETECTION)
    for first in range(0, nights, SEASON_NIGHTS):
        season = range(first, min(nights, first + SEASON_NIGHTS))
        for start in range(0, objects, _OBJECTS_A_PART):
            part = simulate_survey(
                min(_OBJECTS_A_PART, objects - start),
                nights=[FIRST_MJD + CADENCE_DAYS * night for night in season],
                radius_deg=radius_deg,
                detection=DETECTION,
                stations=("X05",),
                span_days=0.023,
                exposures=2,
                noise=Noise(0.05),
                spurious=SPURIOUS_SHARE / (1.0 - SPURIOUS_SHARE),
                seed=(seed * 1_000 + first) * 10_000_000 + start,
            )
            real = part.tracklets["object"] != ""
            part.tracklets["object"][real] += f"-{first // SEASON_NIGHTS}-{start // _OBJECTS_A_PART}"
            yield part


@click.command(help=f"{__doc__}\n\nThe files are STEM.obs.gz and STEM.truth.csv.gz.")
@click.argument("stem", type=Path)
@click.option("--square-degrees", type=click.FloatRange(1.0, 20_000.0), default=1500.0, show_default=True)
@click.option("--nights", default=10, show_default=True, help="One each third day.")
@click.option("--seed", default=0)
def main(stem: Path, square_degrees: float, nights: int, seed: int) -> None:
    count = 0
    with (
        gzip.GzipFile(f"{stem}.obs.gz", "wb", 1, mtime=0) as records,
        gzip.GzipFile(f"{stem}.truth.csv.gz", "wb", 1, mtime=0) as truth,
    ):
        truth.write(TRUTH_HEADER.encode())
        for part in simulate_rubin(square_degrees, nights, seed):
            part.tracklets["name"] = numbered_names(count, len(part.tracklets), "a")
            records.write(part.lines().tobytes())
            truth.write(part.truth_rows().encode())
            count += len(part.tracklets)
    print(f"{stem}.obs.gz: {count:,} tracklets, made in {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
