"""The options and the messages of every command that reads astrometry."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

from kilink.astrometry.options import (
    COLUMN_FIELDS,
    RATE_RANGE_DEG_DAY,
    SIGMA_RANGE_ARCSEC,
    TIME_SCALES,
    ReadOptions,
)
from kilink.cli.options import FiniteRange
from kilink.cli.progress import NotesOnly
from kilink.parameters.detections import FASTEST_RATE_DEG_DAY, SURE_RATE_DEG_DAY
from kilink.progress import Progress

if TYPE_CHECKING:
    from kilink.astrometry.report import ReadReport
    from kilink.astrometry.table import Tracklets

INPUT_FILE = click.Path(allow_dash=True, readable=False)  # the reader says what is wrong with a path

obscodes_option = click.option(
    "--obscodes",
    type=click.Path(exists=True, dir_okay=False),
    metavar="FILE",
    help="Further observatory codes, in the MPC's layout.",
)

timeout_option = click.option(
    "--timeout",
    "timeout_s",
    type=FiniteRange(0.0, 86_400.0, min_open=True),
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the Minor Planet Center.",
)


class _Sigma(click.ParamType):
    name = "sigma"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        station, equals, number = (part.strip() for part in value.rpartition("="))
        low, high = SIGMA_RANGE_ARCSEC
        if equals and not re.fullmatch(r"[0-9A-Za-z_]{3,4}", station):
            self.fail(f"{station!r} is not a station code; write it like F51=0.2", param, ctx)
        try:
            if low <= float(number) <= high:
                return station.upper(), float(number)
        except ValueError:
            pass
        self.fail(f"{number!r} is not a number of arcseconds between {low:g} and {high:g}", param, ctx)


class _Column(click.ParamType):
    name = "column"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, equals, heading = value.partition("=")
        if not equals:
            self.fail(f"write FIELD=HEADING, such as time=midpoint, not {value!r}", param, ctx)
        return name.strip(), heading.strip()


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options on how to read. The command receives them as `reading: ReadOptions`."""

    @click.option(
        "--sigma",
        type=_Sigma(),
        multiple=True,
        metavar="[STATION=]ARCSEC",
        help="Error of one exposure, for all stations or for one. May be repeated.",
    )
    @click.option("--strict", is_flag=True, help="Stop at the first unusable line.")
    @click.option(
        "--designations/--no-designations",
        default=None,
        help="Whether 80-column names that look like packed designations are such, or trkSubs.  "
        "[default: they are, unless the file looks like the ITF]",
    )
    @obscodes_option
    @click.option(
        "--column",
        "columns",
        type=_Column(),
        multiple=True,
        metavar="FIELD=HEADING",
        help=f"Which column of a table holds a field: {', '.join(COLUMN_FIELDS)}. May be repeated.",
    )
    @click.option("--default-station", metavar="CODE", help="The station of table rows that name none.")
    @click.option(
        "--time-scale",
        type=click.Choice(TIME_SCALES, case_sensitive=False),
        help="Of a table's times.  [default: as it says itself, else utc]",
    )
    @click.option("--ignore-names", is_flag=True, help="Form tracklets from the detections, named or not.")
    @click.option(
        "--max-rate",
        type=FiniteRange(*RATE_RANGE_DEG_DAY),
        metavar="DEG_DAY",
        help="Form every tracklet up to this rate, and none faster.  "
        f"[default: all up to {SURE_RATE_DEG_DAY:g}, and likely ones up to {FASTEST_RATE_DEG_DAY:g}]",
    )
    @click.option(
        "--neocp", multiple=True, metavar="NAME", help="A name on the NEO Confirmation Page. May be repeated."
    )
    @functools.wraps(command)
    def with_options(
        *args: Any,
        sigma: Iterable[tuple[str, float]],
        strict: bool,
        designations: bool | None,
        obscodes: str | None,
        columns: Iterable[tuple[str, str]],
        default_station: str | None,
        time_scale: str | None,
        ignore_names: bool,
        max_rate: float | None,
        neocp: tuple[str, ...],
        **kwargs: Any,
    ) -> Any:
        sigmas = dict(sigma)
        reading = ReadOptions(
            sigmas.pop("", None),
            sigmas,
            strict,
            obscodes,
            jobs=kwargs.get("jobs"),
            designations=designations,
            digest=kwargs.get("work_dir") is not None,
            columns=dict(columns),
            default_station=default_station,
            time_scale=time_scale,
            ignore_names=ignore_names,
            max_rate_deg_day=max_rate,
            neocp=neocp,
        )
        return command(*args, reading=reading, **kwargs)

    return with_options


def read_inputs(
    paths: Iterable[str], options: ReadOptions, progress: Progress | None = None
) -> tuple[Tracklets, ReadReport]:
    """Read the files, and print one warning for each cause of skipped lines on standard error."""
    from kilink.astrometry.reading import read_tracklets

    tracklets, report = read_tracklets(paths, options, progress or Progress())
    for remark in report.remarks:
        (progress or NotesOnly()).note(remark)
    for warning in report.warnings():
        (progress or NotesOnly()).note(f"warning: {warning}")
    return tracklets, report
