"""Opens the runner of a long command, and tells a work directory which run it belongs to."""

import hashlib
import os
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from click.core import ParameterSource

from kilink.astrometry.table import Tracklets
from kilink.execution.digests import digest_bytes
from kilink.execution.opening import open_runner
from kilink.execution.runner import Runner
from kilink.progress import Progress
from kilink.settings import Settings

if TYPE_CHECKING:
    from kilink.orbits.table import Orbits
_LATER_OPTIONS = ("columns", "default_station", "time_scale", "ignore_names", "max_rate", "null_test")


def runner_for(
    tracklets: Tracklets,
    settings: Settings,
    progress: Progress,
    listed_rows: np.ndarray | None = None,
    known: "Orbits | Tracklets | None" = None,
) -> AbstractContextManager[Runner]:
    """The runner that the current command's --jobs, --work-dir and --scheduler ask for.

    `known` is what --orbits or --known gave.
    """
    context = click.get_current_context()
    jobs, work_dir, scheduler = (context.params[name] for name in ("jobs", "work_dir", "scheduler"))
    if work_dir is None:
        return open_runner(jobs, None, scheduler, None, progress)
    defaults = {
        option.opts[-1]
        for option in context.command.params
        if context.get_parameter_source(option.name or "") is ParameterSource.DEFAULT
    }
    identity = _identity(context, tracklets, settings, listed_rows)
    if store := context.params.get("store"):
        identity["--store"] = os.path.abspath(store)
    identity |= {} if known is None else {"the known objects": known.source_digest}
    return open_runner(jobs, work_dir, scheduler, identity, progress, defaults)


def _identity(
    context: click.Context, tracklets: Tracklets, settings: Settings, listed_rows: np.ndarray | None
) -> dict[str, Any]:
    """Only what the user gave. What kilink derives from it, such as weights, changes between releases."""
    values = asdict(settings)
    if settings.ephemeris is not None:
        with open(settings.ephemeris, "rb") as kernel:
            values["ephemeris"] = hashlib.file_digest(kernel, "sha256").hexdigest()
    sigmas = sorted(dict(context.params.get("sigma", ())).items())
    values["sigma"] = " ".join(f"{station}={arcsec}".lstrip("=") for station, arcsec in sigmas) or None
    values["designations"] = context.params.get("designations")
    # These are left out unless given, so that a directory made without them still opens.
    del values["null_test"]
    values |= {name: context.params[name] for name in _LATER_OPTIONS if context.params.get(name)}
    if "columns" in values:
        values["columns"] = " ".join(map("=".join, sorted(values["columns"])))
    command = context.command
    identity = {option.opts[-1]: values[option.name] for option in command.params if option.name in values}
    if listed_rows is not None:
        identity["the list of pairs"] = digest_bytes([b"\n".join(tracklets.names[listed_rows].ravel())])
    return {"command": command.name, "files": tracklets.source_digest, **identity}
