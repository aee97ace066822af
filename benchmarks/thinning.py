"""Makes a harder set from a file of tracklets."""

import gzip
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np

from benchmarks import measuring
from benchmarks.simulation.records import TRUTH_HEADER
from benchmarks.truth import by_object, read_truth
from kilink.astrometry.reading import read_tracklets

APPARITION_GAP_DAYS = 237.0  # the MPC's rule


def _write(path: Path, lines: Iterable[str]) -> None:
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.writelines(lines)


def write_thinned(source: Path, truth_file: Path, stem: Path, seed: int = 0) -> int:
    """Keeps one tracklet of each apparition of each object, and those of no object. Returns their number."""
    rng, truth = np.random.default_rng(seed), read_truth(truth_file)
    kept = {name for name, known in truth.items() if not known.object}
    for group in by_object(truth).values():
        starts = np.flatnonzero(np.diff([known.mjd_utc for known in group]) > APPARITION_GAP_DAYS) + 1
        kept.update(
            str(rng.choice(names)) for names in np.split(np.array([k.tracklet for k in group]), starts)
        )
    tracklets, _ = read_tracklets(source)
    rows = [row for row, name in enumerate(tracklets.names) if name.decode() in kept]
    _write(Path(f"{stem}.obs.gz"), (f"{line}\n" for row in rows for line in tracklets.records_of(row)))
    table = (",".join(map(str, known)) + "\n" for name, known in truth.items() if name in kept)
    _write(Path(f"{stem}.truth.csv.gz"), [TRUTH_HEADER, *table])
    return len(rows)


@click.command(help="Keeps one tracklet an apparition. Writes STEM.obs.gz and STEM.truth.csv.gz.")
@measuring.file_argument
@click.argument("truth", type=measuring.INPUT_FILE)
@click.argument("stem", type=Path)
@click.option("--seed", default=0)
def main(file: Path, truth: Path, stem: Path, seed: int) -> None:
    print(f"{write_thinned(file, truth, stem, seed):,} tracklets kept")


if __name__ == "__main__":
    main()
