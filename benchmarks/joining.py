"""Finds a file's arcs with gaps of up to 30 days, then times joining them across apparitions."""

import math
from pathlib import Path

import click
import numpy as np

import kilink
from benchmarks import measuring
from benchmarks.stages import StageClock
from kilink.execution.runner import Runner
from kilink.linking.links import link_run_of
from kilink.linking.results import Tally
from kilink.linking.seeding import link_within_apparitions
from kilink.linking.years.joining import join_arcs
from kilink.search.table import search_table_of


def _join(file: Path, max_gap_days: float, clock: StageClock) -> str:
    tracklets, _ = kilink.read(file, kilink.ReadOptions(keep_records=False))
    runner, settings = Runner(), kilink.Settings(max_gap_days=max_gap_days)
    run = link_run_of(search_table_of(tracklets, runner, clock), settings, runner, clock, Tally())
    links, pairs = link_within_apparitions(run, 30.0, True, False, math.inf)
    first, last = (
        run.table.attributables["mjd_tdb"][rows] for rows in join_arcs(run, links, pairs, max_gap_days).ends
    )
    joined = np.sum(last - first > 200.0)
    return f"{len(links):,} links and {len(pairs):,} pairs give {joined:,} links of over 200 days"


@click.command(help=__doc__)
@measuring.file_argument
@click.option("--max-gap", default=8000.0, show_default=True)
def main(file: Path, max_gap: float) -> None:
    _join(measuring.EXAMPLES / "years.txt", max_gap, StageClock())  # compiles
    clock = StageClock()
    print(_join(file, max_gap, clock))
    clock.report()


if __name__ == "__main__":
    main()
