"""Counts the links that `kilink link` finds once every tracklet is moved at random."""

import tempfile
from pathlib import Path

import click

from benchmarks import measuring
from benchmarks.altering import write_moved


def count_links(file: Path, options: tuple[str, ...], output: Path) -> int:
    measuring.measure(measuring.kilink("link", file, "--format", "jsonl", *options), output)
    with output.open("rb") as links:
        return sum(1 for _ in links)


@click.command(help=__doc__)
@measuring.file_argument
@measuring.kilink_options
@click.option("--degrees", default=1.0, show_default=True)
@click.option("--draws", default=1, show_default=True)
def main(file: Path, options: tuple[str, ...], degrees: float, draws: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        moved, output = Path(folder) / "moved.obs", Path(folder) / "links.jsonl"
        real = count_links(file, options, output)
        print(f"as observed: {real:,} links")
        for seed in range(draws):
            write_moved(file, moved, degrees, seed)
            false = count_links(moved, options, output)
            print(f"moved, draw {seed}: {false:,} links" + (f", {false / real:.3%} as many" if real else ""))


if __name__ == "__main__":
    main()
