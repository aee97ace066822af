"""`kilink link` against heliolinx (heliolinc, then link_purify) on the same tracklets, one thread each.

kilink's time includes reading and fitting the tracklets; heliolinx is given them ready.
"""

import os
import tempfile
from pathlib import Path

import click

from benchmarks import heliolinx_files, measuring
from benchmarks.measuring import measure
from benchmarks.truth import read_truth, score_links
from kilink.astrometry.reading import read_tracklets

FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)


def run_heliolinx(file: Path, build: Path, hypotheses: Path, clustrad_km: float, links: Path) -> float:
    """Returns its CPU seconds."""
    tracklets, _ = read_tracklets(file)
    os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        heliolinx_files.write_inputs(folder, tracklets)
        heliolinx_files.write_earth(folder / "earth", tracklets)
        (folder / "list").write_text("clusters clust2det\n")
        middle_mjd = round((tracklets.mjd_utc.min() + tracklets.mjd_utc.max()) / 2, 2)
        search = (
            "-imgs images -pairdets detections -tracklets tracklets -trk2det trk2det -obspos earth "
            f"-mjd {middle_mjd} -clustrad {clustrad_km} -outsum clusters -clust2det clust2det -heliodist"
        )
        # link_purify's own limit on a cluster's size would discard what a larger radius finds.
        purify = (
            "-imgs images -pairdet detections -lflist list -outsum pure -clust2det pure2det "
            f"-maxrms {clustrad_km}"
        )
        searching = measure([build / "heliolinc", *search.split(), hypotheses], folder=folder)
        print(f"heliolinc    {searching.cpu_s:9.1f} s CPU", flush=True)
        purifying = measure([build / "link_purify", *purify.split()], folder=folder)
        print(f"link_purify  {purifying.cpu_s:9.1f} s CPU", flush=True)
        heliolinx_files.write_links(folder / "pure2det", tracklets, links)
    return searching.cpu_s + purifying.cpu_s


@click.command(help=__doc__)
@measuring.file_argument
@click.option("--build", type=FOLDER, required=True, help="The folder with heliolinc and link_purify.")
@click.option("--aux", type=FOLDER, required=True, help="A checkout of heliolinx-aux.")
@click.option("--hypotheses", default="hihyp01a_mb", show_default=True, help="A file of heliolinx-aux.")
@click.option("--clustrad", default=2e5, show_default=True, help="In km.")
@click.option("--truth", type=measuring.INPUT_FILE, help="Score both against this table.")
@click.option("--keep", type=Path, help="A folder for heliolinx.jsonl and kilink.jsonl.")
def main(
    file: Path,
    build: Path,
    aux: Path,
    hypotheses: str,
    clustrad: float,
    truth: Path | None,
    keep: Path | None,
) -> None:
    grid = next(aux.rglob(f"{hypotheses}.txt"), None)
    if grid is None or not all((build / program).is_file() for program in ("heliolinc", "link_purify")):
        raise click.UsageError(f"--aux must hold {hypotheses}.txt, and --build heliolinc and link_purify")
    keep = keep or Path(click.get_current_context().with_resource(tempfile.TemporaryDirectory()))
    keep.mkdir(parents=True, exist_ok=True)
    peer_cpu_s = run_heliolinx(file, build, grid, clustrad, keep / "heliolinx.jsonl")
    measuring.warm_up("link")
    own = measure(measuring.kilink("link", file, "--format", "jsonl", "--jobs", 1), keep / "kilink.jsonl")
    print(f"kilink link  {own.cpu_s:9.1f} s CPU")
    print(f"CPU: heliolinx {peer_cpu_s:.1f} s, kilink {own.cpu_s:.1f} s, ratio {own.cpu_s / peer_cpu_s:.3f}")
    if truth is not None:
        known = read_truth(truth)
        for name in ("heliolinx", "kilink"):
            with (keep / f"{name}.jsonl").open("rb") as links:
                print(f"{name}: {score_links(known, links)}")


if __name__ == "__main__":
    main()
