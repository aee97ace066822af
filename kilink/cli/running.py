"""Opens the runner of a long command, and tells a work directory what its contents depend on."""

import hashlib
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import Any

import click
import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.execution.digests import digest_arrays
from kilink.execution.opening import open_runner
from kilink.execution.runner import Runner
from kilink.linking.settings import Settings
from kilink.progress import Progress


def runner_for(
    tracklets: Tracklets, settings: Settings, progress: Progress, listed_rows: np.ndarray | None = None
) -> AbstractContextManager[Runner]:
    """The runner that the current command's --jobs, --work-dir and --scheduler ask for."""
    context = click.get_current_context()
    jobs, work_dir, scheduler = (context.params[name] for name in ("jobs", "work_dir", "scheduler"))
    identity = None if work_dir is None else _identity(context.command, tracklets, settings, listed_rows)
    return open_runner(jobs, work_dir, scheduler, identity, progress)


def _identity(
    command: click.Command, tracklets: Tracklets, settings: Settings, listed_rows: np.ndarray | None
) -> dict[str, Any]:
    values = asdict(settings)
    if settings.ephemeris is not None:
        with open(settings.ephemeris, "rb") as kernel:
            values["ephemeris"] = hashlib.file_digest(kernel, "sha256").hexdigest()
    identity = {option.opts[-1]: values[option.name] for option in command.params if option.name in values}
    if listed_rows is not None:
        identity["--pairs"] = digest_arrays(listed_rows)
    columns = ("names", "stations", "mjd_utc", "attributables", "offsets", "observations")
    digest = digest_arrays(*(getattr(tracklets, column) for column in columns))
    return {"command": command.name, "input": digest, **identity}
