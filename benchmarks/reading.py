"""How fast files are read into fitted tracklets, stage by stage, against merely splitting them into lines."""

import gzip
import time
from pathlib import Path

import click

from benchmarks import measuring
from benchmarks.stages import StageClock
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets


def _line_loop_cpu_s(file: Path) -> float:
    """The yardstick: a Python loop over the lines that does nothing with them."""
    start = time.process_time()
    with gzip.open(file) if file.suffix == ".gz" else file.open("rb") as lines:
        for _ in lines:
            pass
    return time.process_time() - start


@click.command(help=__doc__)
@measuring.file_argument
@click.option(
    "--no-records", is_flag=True, help="Do not keep the 80-column text, as `kilink batch` does not."
)
def main(file: Path, no_records: bool) -> None:
    read_tracklets(measuring.EXAMPLES / "itf.txt")  # compiles or loads the kernels
    clock, start = StageClock(), time.process_time()
    _, report = read_tracklets(file, ReadOptions(keep_records=not no_records), clock)
    cpu_s = time.process_time() - start
    clock.report()
    print(report.summary())
    print(f"{report.lines / cpu_s:,.0f} lines a CPU second, from the file to attributables")
    print(f"{cpu_s / _line_loop_cpu_s(file):.1f} times the CPU time of an empty Python loop over the lines")


if __name__ == "__main__":
    main()
