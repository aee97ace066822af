"""`kilink ephem`."""

import click

from kilink.astrometry.options import ReadOptions
from kilink.cli import options
from kilink.cli.inputs import INPUT_FILE, obscodes_option
from kilink.cli.output import open_output
from kilink.cli.progress import NotesOnly
from kilink.cli.sinks import Sink, screen_of
from kilink.settings import Settings

_MOST_TIMES = 1_000_000


@click.command(short_help="Predict where orbits put their objects on the sky.")
@click.argument("orbits", type=INPUT_FILE)
@click.option("--station", default="500", metavar="CODE", help="The observer.  [default: 500, the geocentre]")
@click.option("--start", type=options.Time(), required=True, help="The first UTC date, time or MJD, or now.")
@click.option("--stop", type=options.Time(), help="The last.  [default: the first]")
@click.option(
    "--step",
    type=options.Duration(),
    default="1",
    metavar="TIME",
    help="Between times: days, or such as 1h or 10m.  [default: 1]",
)
@click.option("--name", "names", multiple=True, help="Only this link or object. May be repeated.")
@options.format_option()
@options.output_option
@options.ephemeris_option
@click.option("--strict", is_flag=True, help="Stop at the first unusable line.")
@obscodes_option
@options.jobs_option
@options.samples_option("the places of N orbits")
def ephem(
    orbits: str,
    station: str,
    start: float,
    stop: float | None,
    step: float,
    names: tuple[str, ...],
    format_name: str,
    output: str | None,
    ephemeris: str | None,
    strict: bool,
    obscodes: str | None,
    jobs: int | None,
    samples: int | None,
) -> None:
    """Give the position, motion, magnitude, 95 % region and altitude of each orbit in ORBITS.

    ORBITS holds the JSON Lines of `link` or `fit`, or orbits from the MPC, JPL's SBDB, OrbFit, Find_Orb
    or Sorcha. "-" is standard input.
    """
    import numpy as np

    from kilink.reports.ephemeris_rows import ephemeris_layout
    from kilink.runs.ephemerides import predicted
    from kilink.runs.known import catalogue_from

    steps = ((start if stop is None else stop) - start) / step
    if not 0.0 <= steps < _MOST_TIMES:
        raise click.UsageError(
            "--stop is before --start" if steps < 0.0 else f"--step gives over {_MOST_TIMES:,} times"
        )
    times, progress = start + step * np.arange(int(steps + 1e-6) + 1), NotesOnly()
    settings, reading = (
        Settings(ephemeris=ephemeris),
        ReadOptions(strict=strict, obscodes=obscodes, jobs=jobs),
    )
    with open_output(output) as stream:
        sink = Sink(ephemeris_layout(format_name, screen_of(stream), bool(samples)), stream, progress)
        known = catalogue_from(orbits, reading, progress)
        for record in predicted(known, list(names), station.upper(), times, samples or 0, settings, reading):
            sink.add(record)
        sink.finish()
