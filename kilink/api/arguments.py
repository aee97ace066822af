"""Checks the settings, counts and names that the public functions are given."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

from kilink.api.messages import Warnings
from kilink.astrometry.options import ReadOptions
from kilink.errors import KilinkError
from kilink.execution.runner import Runner
from kilink.integrals.pipeline import resolve_gcd_choice
from kilink.progress import Progress
from kilink.quantities import number_of, shown
from kilink.settings import Settings

_Kind = TypeVar("_Kind")


class Call(NamedTuple):
    """The arguments that most of the functions have."""

    settings: Settings
    reading: ReadOptions
    runner: Runner
    progress: Progress


def call_with(settings: Any = None, reading: Any = None, jobs: Any = None, progress: Any = None) -> Call:
    reading = _given(reading, "reading", ReadOptions) or ReadOptions()
    jobs = reading.jobs if jobs is None else jobs
    jobs = None if jobs is None else whole_number(jobs, "jobs", least=1)
    return Call(
        _checked(_given(settings, "settings", Settings) or Settings()),
        replace(reading, jobs=jobs),
        Runner(jobs),
        _given(progress, "progress", Progress) or Warnings(),
    )


def _given(value: Any, name: str, kind: type[_Kind]) -> _Kind | None:
    """Anything with the methods of a Progress will do for one."""
    is_like = kind is Progress and all(hasattr(value, method) for method in ("begin", "advance", "note"))
    if value is None or isinstance(value, kind) or (is_like and not isinstance(value, type)):
        return value
    hint = "; give several files as one list" * (name == "settings" and isinstance(value, str | os.PathLike))
    raise KilinkError(f"{name} must be a kilink.{kind.__name__}(...), not {shown(value)}{hint}")


def _checked(settings: Settings) -> Settings:
    settings = replace(
        settings,
        max_gap_days=number_of(settings.max_gap_days, "d", "max_gap_days"),
        max_chance=number_of(settings.max_chance, "", "max_chance"),
        epsilon=None if settings.epsilon is None else number_of(settings.epsilon, "", "epsilon"),
        ephemeris=None if settings.ephemeris is None else path_of(settings.ephemeris, "ephemeris"),
    )
    resolve_gcd_choice(settings.gcd_method, settings.epsilon)
    requirements = {
        "max_gap_days": (0.0 < settings.max_gap_days < math.inf, "a positive number"),
        "max_chance": (0.0 <= settings.max_chance <= 1.0, "between 0 and 1"),
        "decide": (settings.decide in ("fit", "gcd", "p9"), "'fit', 'gcd' or 'p9'"),
        "chains": (settings.chains in ("auto", "always", "never"), "'auto', 'always' or 'never'"),
    }
    for name, (is_valid, requirement) in requirements.items():
        if not is_valid:
            raise KilinkError(f"{name} must be {requirement}, not {getattr(settings, name)!r}")
    return settings


def whole_number(value: Any, name: str, least: int = 0, most: float = math.inf) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        reach = "up" if most == math.inf else f"to {most:,}"
        raise KilinkError(f"{name} must be a whole number from {least} {reach}, not {shown(value)}")
    return int(value)


def path_of(value: Any, name: str) -> str:
    """With ~ expanded, as a shell would have done."""
    if not isinstance(value, str | os.PathLike) or "\0" in (path := os.fsdecode(value)):
        raise KilinkError(f"{name} must be a path, not {shown(value)}")
    return os.path.expanduser(path)


def items_of(value: Any, name: str, what: str) -> list[Any]:
    try:
        return list(iter(value))
    except TypeError:
        raise KilinkError(f"{name} must be {what}, not {shown(value)}") from None


def names_of(value: Any, name: str) -> list[str]:
    """From one name or several. An asteroid's number is its name."""
    is_one = isinstance(value, str | bytes) or not isinstance(value, Iterable)
    names = [value] if is_one else items_of(value, name, "a name or several")
    if odd := [own for own in names if not isinstance(own, str | bytes | Integral)]:
        raise KilinkError(f"{name} must be a name or several, not {shown(odd[0])}")
    return [own.decode(errors="replace") if isinstance(own, bytes) else str(own) for own in names]
