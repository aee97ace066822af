"""Options that several commands share. Loads no numerical library, so that --help is quick."""

import math
from collections.abc import Callable
from dataclasses import fields
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import click

from kilink.cli.overwriting import WrittenFile
from kilink.integrals.choices import DEFAULT_EPSILON, DEFAULT_GCD_METHOD, GCD_METHODS, METHOD_OF_BARE_EPSILON
from kilink.parameters.orbits import MOST_SAMPLES
from kilink.settings import Settings

Command = TypeVar("Command", bound=Callable[..., Any])

FORMATS = ("table", "jsonl", "csv", "parquet")
WRITTEN_FILE = WrittenFile(dir_okay=False, readable=False, allow_dash=True)
_MAX_JOBS = 4096
_UNITS_A_DAY = {"d": 1.0, "h": 24.0, "m": 1440.0, "min": 1440.0, "s": 86_400.0}
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_MJD_RANGE = (-100_000, 200_000)


class FiniteRange(click.FloatRange):
    """click's own range lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


class Time(click.ParamType):
    """An MJD from a date, a time, an MJD or "now". A bare date stands for its start, or for its end."""

    name = "date"

    def __init__(self, end_of_day: bool = False) -> None:
        self.end_of_day = end_of_day

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if value.lower() == "now":
            return (datetime.now(UTC).replace(second=0, microsecond=0) - _MJD_ZERO) / timedelta(days=1)
        try:
            moment = datetime.fromisoformat(
                value if "-" in value or (len(value) == 8 and value.isdigit()) else ""
            )
            mjd = (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)
            return mjd + (self.end_of_day and len(value) <= len("YYYY-MM-DD"))
        except ValueError:
            pass
        try:
            if _MJD_RANGE[0] <= float(value) <= _MJD_RANGE[1]:
                return float(value)
        except ValueError:
            pass
        self.fail(
            f"{value!r} is not a date like 2016-01-31, a time like 2016-01-31T08:30, or an MJD", param, ctx
        )


class Duration(click.ParamType):
    """Days, from a number of them or from one with a unit, such as 10m."""

    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().lower()
        number, unit = (text[: -len(unit)], unit) if (unit := text.lstrip("0123456789.e+- ")) else (text, "d")
        try:
            if 0.0 < (days := float(number) / _UNITS_A_DAY[unit]) < math.inf:
                return days
        except (ValueError, KeyError):
            pass
        self.fail(
            f"{value!r} is not a positive number of days, or a time like 2d, 1h, 10m or 30s", param, ctx
        )


def samples_option(what: str) -> Callable[[Any], Any]:
    return click.option(
        "--samples",
        type=click.IntRange(1, MOST_SAMPLES),
        metavar="N",
        help=f"Also give {what}, which are equally likely.",
    )


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def settings_from(options: dict[str, Any]) -> Settings:
    """Takes out of `options` those that are named like a field of Settings."""
    return Settings(
        **{field.name: options.pop(field.name) for field in fields(Settings) if field.name in options}
    )


def format_option(*extra_formats: str) -> Callable[[Command], Command]:
    return click.option(
        "--format",
        "format_name",
        type=click.Choice([*FORMATS, *extra_formats]),
        default="table",
        show_default=True,
        help="How to write the results.",
    )


def orbits_option(help_text: str) -> Callable[[Command], Command]:
    path = click.Path(allow_dash=True, readable=False)
    return click.option(
        "--orbits", type=path, multiple=True, metavar="CATALOGUE", help=f"{help_text} May be repeated."
    )


output_option = click.option(
    "-o", "--output", type=WRITTEN_FILE, help="Write the results here. The file appears whole or not at all."
)

jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(1, _MAX_JOBS), metavar="N", help="Threads.  [default: one a core]"
)

max_gap_option = click.option(
    "--max-gap",
    "max_gap_days",
    type=FiniteRange(min=0.0, min_open=True),
    default=Settings.max_gap_days,
    show_default=True,
    metavar="DAYS",
    help="The longest gap between two tracklets to bridge.",
)

max_chance_option = click.option(
    "--max-chance",
    type=FiniteRange(0.0, 1.0),
    default=Settings.max_chance,
    metavar="P",
    help="Hide results whose probability of being a coincidence is above P.",
)

residuals_option = click.option("--residuals", is_flag=True, help="Give each observation's residuals.")
ephemeris_option = click.option(
    "--ephemeris",
    type=click.Path(exists=True, dir_okay=False),
    help="A JPL kernel (.bsp) for the perturbing planets.  [default: DE440]",
)
unbound_option = click.option(
    "--unbound", is_flag=True, help="Also search for hyperbolic orbits, up to 100 km/s at infinity."
)
verdict_options = _together(
    click.option(
        "--decide",
        type=click.Choice(["fit", "gcd", "p9"]),
        default=Settings.decide,
        show_default=True,
        help="What gives the verdict: the least-squares fit, or a bound orbit from the ε-gcd or from p9.",
    ),
    click.option(
        "--gcd-method",
        type=click.Choice(GCD_METHODS),
        help="How to compute the ε-gcd.  "
        f"[default: {DEFAULT_GCD_METHOD}; with --epsilon, {METHOD_OF_BARE_EPSILON}]",
    ),
    click.option(
        "--epsilon",
        type=FiniteRange(min=0.0, min_open=True),
        help="The ε-gcd's tolerance.  [default: "
        + ", ".join(f"{epsilon:g} for {method}" for method, epsilon in DEFAULT_EPSILON.items())
        + "]",
    ),
)

long_run_options = _together(
    jobs_option,
    click.option(
        "--work-dir",
        type=click.Path(file_okay=False),
        metavar="DIR",
        help="Keep finished work here, so that the same command resumes an interrupted run.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
)
