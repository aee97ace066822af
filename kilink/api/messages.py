"""Warnings and errors, as a caller from Python gets them."""

import inspect
import re
import warnings
from collections.abc import Callable
from functools import wraps
from itertools import takewhile
from typing import ParamSpec, TypeVar

from kilink.errors import KilinkError
from kilink.progress import Progress

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# The messages are the commands', and name their options.
_IN_PYTHON = {
    "--column": "reading=ReadOptions(columns={FIELD: HEADING})",
    "--default-station": "reading=ReadOptions(default_station=CODE)",
    "--ignore-names": "reading=ReadOptions(ignore_names=True)",
    "--max-rate": "reading=ReadOptions(max_rate_deg_day=RATE)",
    "--obscodes": "reading=ReadOptions(obscodes=FILE)",
    "--sigma": "reading=ReadOptions(sigma=ARCSEC)",
    "--time-scale": "reading=ReadOptions(time_scale=SCALE)",
    "--max-gap": "Settings(max_gap_days=DAYS)",
    "--again": "again=True",
    "--all": "despite_rules=True",
}
_ASIDE = "\nFrom Python, "


class KilinkWarning(UserWarning):
    """What a run skipped, guessed or left out.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=kilink.KilinkWarning):
    ...     pairs = kilink.pair("examples/a.obs", "examples/b.obs")
    """


def _in_python_terms(message: str) -> str:
    flags = [flag for flag in dict.fromkeys(re.findall(r"--[\w-]+", message)) if flag in _IN_PYTHON]
    if not flags or _ASIDE in message:
        return message
    return message + _ASIDE + ", and ".join(f"{flag} is {_IN_PYTHON[flag]}" for flag in flags)


def warn(message: str) -> None:
    """At the caller's own line, however deep in kilink it arose."""
    frames = inspect.stack(0)
    depth = sum(1 for _ in takewhile(lambda own: _is_ours(own.frame.f_globals.get("__name__", "")), frames))
    warnings.warn(_in_python_terms(message.removeprefix("warning: ")), KilinkWarning, stacklevel=depth + 1)


def _is_ours(module: str) -> bool:
    return module.startswith("kilink.")


class Warnings(Progress):
    def note(self, message: str) -> None:
        warn(message)


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Adds to an error how to give, from Python, the options that it names."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            return function(*arguments, **keywords)
        except KilinkError as error:
            error.args = (_in_python_terms(str(error)),)
            raise

    return call
