"""How the time of `kilink batch` or `kilink link` depends on the cores and on the time span."""

import sys
import tempfile
from pathlib import Path

import click

from benchmarks import measuring
from benchmarks.measuring import kilink, measure


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@measuring.command_argument
@measuring.file_argument
@measuring.kilink_options
@click.option("--jobs", "counts", type=int, multiple=True, default=(1, 2), show_default=True)
@click.option("--repeats", default=1, show_default=True)
def jobs(command: str, file: Path, options: tuple[str, ...], counts: tuple[int, ...], repeats: int) -> None:
    """Speed-up of the whole command, and of what follows start-up and reading."""
    measuring.warm_up(command, *options)
    runs = [kilink(command, file, "--format", "jsonl", "--jobs", count, *options) for count in counts]
    reading = [sys.executable, "-c", "import sys, kilink; kilink.read(sys.argv[1])", str(file)]
    *costs, read = measuring.measure_in_turns([*runs, reading], repeats)
    print(f"start-up and reading {read}")
    for count, cost in zip(counts, costs, strict=True):
        whole, rest = ((costs[0].wall_s - less) / (cost.wall_s - less) for less in (0.0, read.wall_s))
        print(f"--jobs {count:<13} {cost}   speed-up {whole:.2f}, after reading {rest:.2f}")


@main.command()
@measuring.command_argument
@measuring.kilink_options
@click.option("--years", type=float, multiple=True, default=(2, 20), show_default=True)
@click.option("--density", default=1.0, show_default=True, help="Of each night, against the ITF.")
def span(command: str, options: tuple[str, ...], years: tuple[float, ...], density: float) -> None:
    """Simulated ITF-like files with equally dense nights."""
    measuring.warm_up(command, *options)
    costs = []
    for length in years:
        with tempfile.TemporaryDirectory() as folder:
            stem = Path(folder) / "itf"
            measure(
                [sys.executable, "-m", "benchmarks.make_itf", stem, "--years", length, "--density", density]
            )
            costs.append(measure(kilink(command, f"{stem}.obs.gz", "--format", "jsonl", *options)))
        wall, cpu = costs[-1].wall_s / costs[0].wall_s, costs[-1].cpu_s / costs[0].cpu_s
        print(
            f"{length:5g} years {costs[-1]}   span ×{length / years[0]:g}, wall ×{wall:.2f}, CPU ×{cpu:.2f}"
        )


if __name__ == "__main__":
    main()
