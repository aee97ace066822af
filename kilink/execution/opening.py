"""Chooses where a run's units are computed and kept."""

import os
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from kilink.errors import KilinkError
from kilink.execution.runner import Runner
from kilink.progress import Progress

if TYPE_CHECKING:
    from kilink.execution.checkpoints import Checkpoints
    from kilink.execution.directory import Identity


@contextmanager
def open_runner(
    jobs: int | None = None,
    work_dir: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    identity: "Identity | None" = None,
    progress: Progress | None = None,
    defaults: Collection[str] = (),
) -> Iterator[Runner]:
    """A runner on `jobs` threads, or on the Dask `scheduler`, that keeps finished units in `work_dir`.

    A work directory needs `identity`: the options under the names a user knows, and a digest of the "files".
    `defaults` names the options that were not given, whose values another release may have chosen otherwise.
    """
    progress = progress or Progress()
    with ExitStack() as stack:
        checkpoints = None
        if work_dir is not None:
            if identity is None:
                raise ValueError("a work directory needs the identity of the run")
            checkpoints = stack.enter_context(_checkpoints(Path(work_dir), identity, defaults, progress))
        if scheduler is None:
            yield stack.enter_context(closing(Runner(jobs, checkpoints)))
        else:
            yield stack.enter_context(_cluster(scheduler, jobs, checkpoints, progress))


@contextmanager
def _checkpoints(
    path: Path, identity: "Identity", defaults: Collection[str], progress: Progress
) -> Iterator["Checkpoints"]:
    if find_spec("fcntl") is None:
        raise KilinkError("--work-dir needs POSIX file locks, which this system lacks")
    from kilink.execution.checkpoints import Checkpoints
    from kilink.execution.directory import open_directory

    with open_directory(path, identity, defaults) as directory:
        if directory.input_unverified:
            progress.note(
                f"{path} comes from a release that kept no digest of its files; "
                "each of its units is used only if its own input is unchanged"
            )
        if stored := sum(1 for _ in directory.unit_files()):
            progress.note(f"resuming from {path} (finished units: {stored:,})")
        yield Checkpoints(directory)


def _cluster(
    address: str, jobs: int | None, checkpoints: "Checkpoints | None", progress: Progress
) -> AbstractContextManager[Runner]:
    if find_spec("distributed") is None:
        raise KilinkError(
            "--scheduler needs dask.distributed: install kilink with its extra, kilink[cluster]"
        )
    if not address.strip():  # Dask would start a cluster of its own
        raise KilinkError("--scheduler needs an address, such as tcp://10.0.0.5:8786")
    from kilink.execution.cluster import open_cluster

    return open_cluster(address, jobs, checkpoints, progress)
