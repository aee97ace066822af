"""`kilink batch` against pumalink on the two fullest nights of an 80-column file at each gap, on one thread.

kilink's time includes starting Python, and reading and fitting the tracklets. Both are given the same
tracklets, and only the pairs that join the two nights are scored.
"""

import csv
import gzip
import tempfile
from collections import Counter
from itertools import combinations
from pathlib import Path

import click
import erfa
import numpy as np

from benchmarks import measuring
from benchmarks.measuring import measure
from benchmarks.simulation import sky
from benchmarks.truth import Known, is_one_object, read_truth
from kilink.astrometry.formats.obscodes import load_stations
from kilink.astrometry.observers.stations import parallax_to_au
from kilink.astrometry.reading import read_tracklets
from kilink.astrometry.table import Tracklets

Pairs = set[frozenset[str]]


def fullest_nights(tracklets: Tracklets, gap_days: int) -> list[np.ndarray]:
    """The rows of each."""
    nights = tracklets.attributables["night"]
    counts = Counter(nights.tolist())
    first = max(counts, key=lambda night: min(counts[night], counts[night + gap_days]))
    if not counts[first + gap_days]:
        raise click.UsageError(f"no two nights are {gap_days} days apart")
    return [np.flatnonzero(nights == night) for night in (first, first + gap_days)]


def _site(code: str) -> str:
    """Longitude, latitude and height, as TRD9 has them."""
    station = load_stations()[code]
    if station.longitude_deg is None or station.rho_cos_phi is None or station.rho_sin_phi is None:
        raise click.UsageError(f"pumalink needs a station on the ground, which {code} is not")
    place_au = parallax_to_au(station.longitude_deg, station.rho_cos_phi, station.rho_sin_phi)
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, np.array(place_au) * erfa.DAU)
    return f"{np.degrees(longitude):.6f} {np.degrees(latitude):.6f} {height_m:.0f}"


def write_detections(folder: Path, tracklets: Tracklets, nights: list[np.ndarray], sigma: float) -> None:
    """The TRD9 rows, and each night's tracklets as lists of their ids. An id is ROW_OBSERVATION."""
    seen, stations = tracklets.observations, tracklets.stations.astype(str)
    sites = {code: _site(code) for code in set(stations[np.concatenate(nights)])}
    ra, dec = sky.ra_dec_deg(seen["direction"])
    with (folder / "detections").open("w") as detections:
        for number, rows in enumerate(nights, 1):
            with (folder / f"night{number}").open("w") as vectors:
                for row in rows:
                    own = range(tracklets.offsets[row], tracklets.offsets[row + 1])
                    for k in own:
                        place = f"{seen['mjd_utc'][k]:.7f} {ra[k]:.7f} {dec[k]:.7f}"
                        print(place, sigma, sigma, sites[stations[row]], f"{row}_{k}", file=detections)
                    print(",".join(f"{row}_{k}" for k in own), file=vectors)


def run_pumalink(program: Path, folder: Path, names: np.ndarray) -> tuple[float, Pairs]:
    options = "detections -vec1 night1 -vec2 night2 -quad quads -grp groups"
    cpu_s = measure([program, *options.split()], folder=folder).cpu_s
    quads = [line.split()[-1] for line in (folder / "quads").read_text().splitlines() if "," in line]
    return cpu_s, {frozenset(names[int(one.split("_")[0])] for one in quad.split(",")) for quad in quads}


def run_kilink(file: Path, folder: Path, names: set[str]) -> tuple[float, Pairs]:
    with gzip.open(file, "rt") if file.suffix == ".gz" else file.open() as lines:
        (folder / "nights.obs").write_text("".join(line for line in lines if line[:12].strip() in names))
    command = measuring.kilink("batch", folder / "nights.obs", "--format", "csv", "--jobs", 1)
    cpu_s = measure(command, folder / "pairs.csv").cpu_s
    with (folder / "pairs.csv").open() as pairs:
        return cpu_s, {frozenset((pair["a"], pair["b"])) for pair in csv.DictReader(pairs)}


def score(found: Pairs, first: set[str], second: set[str], truth: dict[str, Known]) -> str:
    def across(pairs: Pairs) -> Pairs:
        return {pair for pair in pairs if pair & first and pair & second}

    bodies: dict[str, list[str]] = {}
    for name in first | second:
        bodies.setdefault(truth[name].object, []).append(name)
    true = across({frozenset(two) for body, own in bodies.items() if body for two in combinations(own, 2)})
    false = sum(not is_one_object([truth[name] for name in pair]) for pair in across(found))
    return f"{len(found & true) / len(true):8.2%} of {len(true):,} true pairs, {false:,} false"


@click.command(help=__doc__)
@measuring.file_argument
@click.option(
    "--build",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    required=True,
    help="The folder with pumalink.",
)
@click.option("--gap", "gaps", multiple=True, default=(2, 7), show_default=True, help="In days.")
@click.option("--sigma", default=0.15, show_default=True, help="The error that pumalink assumes, in arcsec.")
@click.option("--truth", type=measuring.INPUT_FILE, help="Score both against this table.")
def main(file: Path, build: Path, gaps: tuple[int, ...], sigma: float, truth: Path | None) -> None:
    if not (build / "pumalink").is_file():
        raise click.UsageError("--build must hold pumalink")
    tracklets, _ = read_tracklets(file)
    names, known = tracklets.names.astype(str), truth and read_truth(truth)
    for number, gap_days in enumerate(gaps):
        nights = fullest_nights(tracklets, gap_days)
        first, second = (set(names[rows]) for rows in nights)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_detections(folder, tracklets, nights, sigma)
            if number == 0:
                run_kilink(file, folder, first | second)  # compiles the kernels that it reaches
            peer, own = (
                run_pumalink(build / "pumalink", folder, names),
                run_kilink(file, folder, first | second),
            )
        print(f"{gap_days} days, {len(first | second):,} tracklets: CPU ratio {own[0] / peer[0]:.2f}")
        for program, (cpu_s, found) in (("pumalink", peer), ("kilink", own)):
            print(f"  {program:9}{cpu_s:6.2f} s CPU", score(found, first, second, known) if known else "")


if __name__ == "__main__":
    main()
