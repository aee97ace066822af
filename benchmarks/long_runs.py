"""What a work directory and a Dask cluster cost, and that they change no output."""

import random
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from benchmarks import measuring
from benchmarks.measuring import Cost, digest_of, measure


class Runs:
    """One command run in several ways, each of which must print what the first did."""

    def __init__(self, command: str, file: Path, options: tuple[str, ...]) -> None:
        self.folder = Path(click.get_current_context().with_resource(tempfile.TemporaryDirectory()))
        self.words = measuring.kilink(command, file, "--format", "jsonl", *options)
        self._expected: str | None = None
        measuring.warm_up(command, *options)

    def run(self, *options: str | Path) -> Cost:
        cost = measure([*self.words, *options], self.folder / "output")
        digest = digest_of(self.folder / "output")
        self._expected = self._expected or digest
        if digest != self._expected:
            raise click.ClickException(f"the output changed with {' '.join(map(str, options))}")
        return cost


@click.group(help=__doc__)
def main() -> None:
    pass


def _benchmark(function: Callable[..., None]) -> click.Command:
    return main.command()(
        measuring.command_argument(measuring.file_argument(measuring.kilink_options(function)))
    )


def _compare(name: str, rounds: list[tuple[Cost, Cost]]) -> None:
    local, other = (min(costs) for costs in zip(*rounds, strict=True))
    print(f"{'plain':12}{local}\n{name:12}{other}   wall ×{other.wall_s / local.wall_s:.3f}; same output")


@_benchmark
@click.option("--repeats", default=3, show_default=True)
def checkpoints(command: str, file: Path, options: tuple[str, ...], repeats: int) -> None:
    """With a fresh --work-dir against without."""
    runs = Runs(command, file, options)
    _compare(
        "--work-dir", [(runs.run(), runs.run("--work-dir", runs.folder / str(k))) for k in range(repeats)]
    )
    sizes = [path.stat().st_size for path in (runs.folder / "0").rglob("*.unit")]
    print(f"{'all stored':12}{runs.run('--work-dir', runs.folder / '0')}")
    print(f"{len(sizes):,} units, {sum(sizes) / 1e6:,.1f} MB")


@_benchmark
@click.option("--repeats", default=2, show_default=True)
def dask(command: str, file: Path, options: tuple[str, ...], repeats: int) -> None:
    """Two one-thread workers on this machine against --jobs 2. CPU and memory are the client's alone."""
    from benchmarks.loopback import loopback_cluster

    runs = Runs(command, file, options)
    with loopback_cluster(workers=2) as cluster:
        measuring.warm_up(command, *options, "--scheduler", cluster.address)
        _compare(
            "Dask",
            [(runs.run("--jobs", "2"), runs.run("--scheduler", cluster.address)) for _ in range(repeats)],
        )


@_benchmark
@click.option("--count", default=10, show_default=True)
@click.option("--seed", default=0)
def kills(command: str, file: Path, options: tuple[str, ...], count: int, seed: int) -> None:
    """SIGKILL at random moments. No stored unit may be made again, and the output must not change."""
    runs = Runs(command, file, options)
    print(f"unbroken    {runs.run('--work-dir', runs.folder / 'unbroken')}")
    replay_s = runs.run("--work-dir", runs.folder / "unbroken").wall_s
    total = len(_stored(runs.folder / "unbroken"))
    rng, work_dir = random.Random(seed), runs.folder / "broken"
    before: set[tuple[Path, int]] = set()
    # Each kill waits for a random share of the units, so that the kills spread over the whole run.
    # If those are stored already, it falls while the run reads its input or replays them.
    for target in sorted(rng.randrange(max(1, total)) for _ in range(count)):
        start = time.perf_counter()
        words = [*runs.words, "--work-dir", str(work_dir)]
        if not _kill_at(target, rng.uniform(0.0, 0.8 * replay_s), words, work_dir):
            raise click.ClickException("a run ended before it could be killed; use a larger file")
        before = _check_kept(before, work_dir)
        print(f"killed after {time.perf_counter() - start:6.1f} s with {len(before):,} of {total:,} units")
    print(f"last run    {runs.run('--work-dir', work_dir)}")
    _check_kept(before, work_dir)
    print(f"{count} kills: same output, and no stored unit was made again")


@_benchmark
@click.option("--count", default=4, show_default=True)
@click.option("--seed", default=0)
def lost_workers(command: str, file: Path, options: tuple[str, ...], count: int, seed: int) -> None:
    """SIGKILL for the older of two Dask workers at random moments, and a new one in its place."""
    from benchmarks.loopback import loopback_cluster

    runs, rng = Runs(command, file, options), random.Random(seed)
    print(f"unbroken    {runs.run('--work-dir', runs.folder / 'unbroken')}")
    total, work_dir = len(_stored(runs.folder / "unbroken")), runs.folder / "broken"
    with ThreadPoolExecutor(1) as pool, loopback_cluster(workers=0) as cluster:
        workers = cluster.start_workers(2)
        run = pool.submit(runs.run, "--scheduler", cluster.address, "--work-dir", work_dir)
        # The last units are short, and the run would end while a new worker starts.
        for target in sorted(rng.randint(1, max(1, total // 2)) for _ in range(count)):
            while not run.done() and len(_stored(work_dir)) < target:
                time.sleep(0.05)
            if run.done():
                run.result()
                raise click.ClickException("the run ended before a worker could be killed; use a larger file")
            workers.pop(0).kill()
            print(f"killed a worker with {len(_stored(work_dir)):,} of {total:,} units")
            workers += cluster.start_workers(1)
        print(f"on Dask     {run.result()}\n{count} workers lost: same output")


def _stored(work_dir: Path) -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in work_dir.rglob("*.unit")}


def _check_kept(before: set[tuple[Path, int]], work_dir: Path) -> set[tuple[Path, int]]:
    now = _stored(work_dir)
    if before - now:
        raise click.ClickException(f"{len(before - now)} stored units were lost or made again")
    return now


def _kill_at(units: int, earliest_s: float, words: list[str], work_dir: Path) -> bool:
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        time.sleep(earliest_s)
        while process.poll() is None and len(_stored(work_dir)) < units:
            time.sleep(0.05)
        process.kill()
    return process.returncode == -signal.SIGKILL


if __name__ == "__main__":
    main()
