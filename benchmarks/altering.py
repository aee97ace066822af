"""Makes harder sets from a file of tracklets."""

import gzip
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np

from benchmarks import measuring
from benchmarks.simulation import sky
from benchmarks.simulation.records import TRUTH_HEADER, put_positions
from benchmarks.truth import by_object, read_truth
from kilink.astrometry.reading import read_tracklets

APPARITION_GAP_DAYS = 237.0  # the MPC's rule
SECOND_LINE_NOTES = "svtw"


def _write(path: Path, lines: Iterable[str]) -> None:
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.writelines(lines)


def _sexagesimal(text: str) -> float:
    size = sum(abs(float(part)) / 60**place for place, part in enumerate(text.split()))
    return -size if text.startswith("-") else size


def write_moved(source: Path, target: Path, degrees: float = 1.0, seed: int = 0) -> None:
    """Turns each tracklet rigidly by half to one and a half times `degrees`, keeping its motion and noise."""
    tracklets, _ = read_tracklets(source)
    rng, count = np.random.default_rng(seed), len(tracklets)
    old = tracklets.attributables["direction"]
    new = sky.displaced(
        old, np.radians(degrees) * rng.uniform(0.5, 1.5, count), rng.uniform(0, 2 * np.pi, count)
    )
    records = [(row, line) for row in range(count) for line in tracklets.records_of(row)]
    lines = (
        np.array([f"{line:80}\n".encode("ascii", "replace") for _, line in records])
        .view("u1")
        .reshape(-1, 81)
    )
    optical = ~np.isin(lines[:, 14], list(SECOND_LINE_NOTES.encode()))
    seen = [
        (r, _sexagesimal(x[32:44]), _sexagesimal(x[44:56]))
        for r, x in records
        if x[14] not in SECOND_LINE_NOTES
    ]
    rows, ra_hours, dec_deg = map(np.array, zip(*seen, strict=True))
    directions = sky.direction_of(15 * ra_hours, dec_deg)
    for mirror in (sky.unit(old + new)[rows], new[rows]):  # two reflections make the rotation from old to new
        directions -= 2 * sky.dot(directions, mirror)[:, None] * mirror
    moved = lines[optical]
    put_positions(moved, *sky.ra_dec_deg(directions))
    lines[optical] = moved
    _write(target, [lines.tobytes().decode()])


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


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@measuring.file_argument
@click.argument("target", type=Path)
@click.option("--degrees", default=1.0, show_default=True)
@click.option("--seed", default=0)
def move(file: Path, target: Path, degrees: float, seed: int) -> None:
    """Move every tracklet at random, so that no true link is left."""
    write_moved(file, target, degrees, seed)


@main.command()
@measuring.file_argument
@click.argument("truth", type=measuring.INPUT_FILE)
@click.argument("stem", type=Path)
@click.option("--seed", default=0)
def thin(file: Path, truth: Path, stem: Path, seed: int) -> None:
    """Keep one tracklet an apparition. Writes STEM.obs.gz and STEM.truth.csv.gz."""
    print(f"{write_thinned(file, truth, stem, seed):,} tracklets kept")


if __name__ == "__main__":
    main()
