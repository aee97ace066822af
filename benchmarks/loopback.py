"""A Dask scheduler and one-thread workers as separate processes on loopback, with dashboards off."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

CHECKOUT = Path(__file__).parents[1]
LOOPBACK = "127.0.0.1"
# As docs/long-runs.md advises. The caller's own environment overrides these.
QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}


class LoopbackCluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.address = ""
        self.processes: list[subprocess.Popen[bytes]] = []

    def _start(self, role: str, *arguments: str, path: str = str(CHECKOUT)) -> subprocess.Popen[bytes]:
        """Each in a folder of its own, so that relative paths of the client mean nothing there."""
        home = Path(tempfile.mkdtemp(dir=self.folder))
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, "--host", LOOPBACK]
        command += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        environment = QUIET | dict(os.environ) | {"PYTHONPATH": path, "DASK_TEMPORARY_DIRECTORY": str(home)}
        with (home / "log").open("wb") as log:
            self.processes.append(
                subprocess.Popen(command, cwd=home, env=environment, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def start_scheduler(self) -> None:
        announcement = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(announcement))
        deadline = time.monotonic() + 60
        while not self.address:
            try:
                self.address = json.loads(announcement.read_text())["address"]
            except (OSError, ValueError):
                if self.scheduler.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("the scheduler did not start") from None
                time.sleep(0.05)

    def start_workers(self, count: int, path: str = str(CHECKOUT)) -> list[subprocess.Popen[bytes]]:
        """Returns when they have joined. With no nanny, a killed worker stays dead."""
        with Client(self.address, set_as_default=False) as client:
            before = set(client.nthreads())
            options = ("--nthreads", "1", "--no-nanny", "--memory-limit", "0")
            workers = [self._start("worker", self.address, *options, path=path) for _ in range(count)]
            while len(set(client.nthreads()) - before) < count:
                if any(worker.poll() is not None for worker in workers):
                    raise RuntimeError("a worker did not start")
                time.sleep(0.05)
        return workers


@contextmanager
def loopback_cluster(workers: int) -> Iterator[LoopbackCluster]:
    with tempfile.TemporaryDirectory() as folder:
        cluster = LoopbackCluster(Path(folder))
        try:
            cluster.start_scheduler()
            cluster.start_workers(workers)
            yield cluster
        finally:
            for process in cluster.processes:
                process.kill()
                process.wait()
