"""What an update of a store costs, and how near its links are to those of one run on everything."""

import gzip
import random
import shutil
import signal
import subprocess
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import orjson

from benchmarks.make_rubin import simulate_rubin
from benchmarks.measuring import Cost, digest_of, file_argument, kilink, kilink_options, measure, warm_up
from benchmarks.simulation.records import numbered_names

_NAME, _DATE = slice(0, 12), slice(15, 25)
keep_option = click.option(
    "--keep", type=Path, help="A new directory in which to leave the stores and links."
)


@contextmanager
def _folder(keep: Path | None) -> Iterator[Path]:
    warm_up("link")
    with TemporaryDirectory() as scratch:
        (folder := keep or Path(scratch, "run")).mkdir(parents=True)
        yield folder


def _lines(file: Path) -> Iterator[bytes]:
    with (gzip.open if file.suffix == ".gz" else open)(file, "rb") as lines:
        yield from lines


def _night_files(file: Path, folder: Path) -> list[Path]:
    """One for each UT date of 80-column records, or of a CSV table with a column `mjd`."""
    lines, head = _lines(file), b""
    night_of: Callable[[bytes], bytes] = lambda line: line[_DATE]  # noqa: E731
    if ".csv" in file.suffixes:
        column = (head := next(lines)).rstrip().split(b",").index(b"mjd")
        night_of = lambda line: line.split(b",")[column].partition(b".")[0]  # noqa: E731
    nights = defaultdict(list)
    for line in lines:
        nights[night_of(line)].append(line)
    paths = [folder / f"night-{number:03}" for number in range(len(nights))]
    for path, night in zip(paths, sorted(nights), strict=True):
        path.write_bytes(head + b"".join(nights[night]))
    return paths


def _groups(links: Path) -> set[frozenset[object]]:
    records = map(orjson.loads, _lines(links))
    return {
        frozenset(str(own) for part in record["tracklets"] for own in part.get("detections", [part["name"]]))
        for record in records
    }


def _compare(folder: Path) -> None:
    measure(kilink("report", folder / "store", "--format", "jsonl"), folder / "stored.jsonl")
    stored, whole = _groups(folder / "stored.jsonl"), _groups(folder / "whole.jsonl")
    same = f"{len(stored & whole):,} the same ({len(stored & whole) / len(whole):.2%})"
    print(f"links: {len(stored):,} stored, {len(whole):,} in one run, {same}")


def _add(folder: Path, file: Path, *options: str) -> Cost:
    return measure(kilink("link", file, "--store", folder / "store", "--format", "jsonl", *options))


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@file_argument
@click.option("--shuffle", type=int, metavar="SEED", help="Add the nights in a random order.")
@keep_option
@kilink_options
def nights(file: Path, shuffle: int | None, keep: Path | None, options: tuple[str, ...]) -> None:
    """Adds FILE night by night."""
    with _folder(keep) as folder:
        paths = _night_files(file, folder)
        if shuffle is not None:
            random.Random(shuffle).shuffle(paths)
        costs = [_add(folder, path, *options) for path in paths]
        whole = measure(kilink("link", file, "--format", "jsonl", *options), folder / "whole.jsonl")
        print(
            f"one run    {whole}\nlast night {costs[-1]}: {costs[-1].cpu_s / whole.cpu_s:.2f} of its CPU time"
        )
        print(f"all {len(paths)} nights: {sum(cost.cpu_s for cost in costs):.1f} s CPU")
        _compare(folder)


@main.command()
@click.option("--square-degrees", default=30.0, show_default=True)
@click.option("--nights", "counts", default=(30, 300), type=(int, int), show_default=True)
@keep_option
@kilink_options
def growth(
    square_degrees: float, counts: tuple[int, int], keep: Path | None, options: tuple[str, ...]
) -> None:
    """Adds the last of few nights of a Rubin-like sky, and the last of many."""
    with _folder(keep) as folder:
        with (folder / "sky.obs").open("wb") as file:
            done = 0
            for part in simulate_rubin(square_degrees, counts[1]):
                part.tracklets["name"] = numbered_names(done, len(part.tracklets), "a")
                file.write(part.lines().tobytes())
                done += len(part.tracklets)
        paths, costs, start = _night_files(folder / "sky.obs", folder), [], 0
        for count in counts:
            stop = len(paths) * count // counts[1]
            measure(
                kilink(
                    "link",
                    *paths[start : stop - 1],
                    "--store",
                    folder / "store",
                    "--format",
                    "jsonl",
                    *options,
                )
            )
            costs.append(_add(folder, paths[stop - 1], *options))
            print(f"night {count:4} {costs[-1]}")
            start = stop
        few, many = costs
        print(f"ratios: {many.cpu_s / few.cpu_s:.2f} in CPU time, {many.peak_mb / few.peak_mb:.2f} in memory")


@main.command()
@file_argument
@click.option("--compare/--no-compare", default=True, help="Also link the second snapshot from nothing.")
@keep_option
@kilink_options
def archive(file: Path, compare: bool, keep: Path | None, options: tuple[str, ...]) -> None:
    """Stores the 80-column FILE less one name in a hundred; then a snapshot that lacks another hundredth."""
    with _folder(keep) as folder:
        paths = folder / "before.obs", folder / "after.obs"
        with paths[0].open("wb") as before, paths[1].open("wb") as after:
            for line in _lines(file):
                for left_out, stream in enumerate((before, after)):
                    stream.write(line * (zlib.crc32(line[_NAME]) % 100 != left_out))
        first = measure(
            kilink("link", paths[0], "--store", folder / "store", "--format", "jsonl", *options),
            folder / "before.jsonl",
        )
        print(f"first  {first}", flush=True)
        print(f"update {_add(folder, paths[1], '--snapshot', *options)}", flush=True)
        if compare:
            anew = measure(kilink("link", paths[1], "--format", "jsonl", *options), folder / "whole.jsonl")
            print(f"anew   {anew}")
            _compare(folder)


@main.command()
@file_argument
@click.option("--kills", "count", default=20, show_default=True)
@click.option("--seed", default=0)
@kilink_options
def kills(file: Path, count: int, seed: int, options: tuple[str, ...]) -> None:
    """Kills the update with FILE's last night at random moments, and runs it again."""

    def links_in(store: Path) -> str:
        measure(kilink("report", store, "--format", "jsonl"), folder / "links.jsonl")
        return digest_of(folder / "links.jsonl")

    with _folder(None) as folder:
        *earlier, last = _night_files(file, folder)
        measure(kilink("link", *earlier, "--store", folder / "start", *options))
        shutil.copytree(folder / "start", folder / "store")
        seconds, chance, committed = _add(folder, last, *options).wall_s, random.Random(seed), 0
        before, after = links_in(folder / "start"), links_in(folder / "store")
        for _ in range(count):
            shutil.rmtree(folder / "store")
            shutil.copytree(folder / "start", folder / "store")
            command = kilink("link", last, "--store", folder / "store", "--format", "jsonl", *options)
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
                time.sleep(chance.uniform(0.0, seconds))
                process.send_signal(signal.SIGKILL)
            if (left := links_in(folder / "store")) not in (before, after):
                raise click.ClickException("a kill left part of an update")
            _add(folder, last, *options)
            if links_in(folder / "store") != after:
                raise click.ClickException("the update ended differently after a kill")
            committed += left == after
        print(f"{count} kills, {committed} of them after the commit: the store opened, and ended the same")


if __name__ == "__main__":
    main()
