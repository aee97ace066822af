"""Scores the JSON Lines of `kilink link` against a truth table."""

import csv
import gzip
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import IO, NamedTuple

import click
import numpy as np
import orjson

from benchmarks.measuring import INPUT_FILE


class Known(NamedTuple):
    """A row of a truth table."""

    tracklet: str
    object: str  # empty if the tracklet is no object's
    kind: str
    station: str
    mjd_utc: float


def read_truth(path: Path) -> dict[str, Known]:
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        return {
            r["tracklet"]: Known(r["tracklet"], r["object"], r["class"], r["station"], float(r["mjd_utc"]))
            for r in csv.DictReader(file)
        }


def by_object(truth: dict[str, Known]) -> dict[str, list[Known]]:
    """Each object's tracklets, in order of time."""
    objects = defaultdict(list)
    for known in sorted(truth.values(), key=lambda known: known.mjd_utc):
        if known.object:
            objects[known.object].append(known)
    return objects


def is_one_object(group: list[Known]) -> bool:
    return all(known.object and known.object == group[0].object for known in group)


def _has_three_nights(group: list[Known]) -> bool:
    return bool(np.count_nonzero(np.diff(sorted(known.mjd_utc for known in group)) > 0.5) >= 2)


def _percent(part: int, whole: int) -> str:
    return f"{part / whole:.2%}" if whole else "undefined"


def score_links(truth: dict[str, Known], lines: Iterable[bytes]) -> str:
    """Complete: of objects with three nights, those with a pure link. Whole: that link has 90 % of them."""
    findable = {name: group for name, group in by_object(truth).items() if _has_three_nights(group)}
    links = [[truth[t["name"]] for t in orjson.loads(line)["tracklets"]] for line in lines]
    pure = sorted(filter(is_one_object, links), key=len)
    longest = {link[0].object: len(link) for link in pure if _has_three_nights(link)}
    whole = sum(length >= 0.9 * len(findable[name]) for name, length in longest.items())
    wanted, found = (Counter(findable[name][0].kind for name in names) for names in (findable, longest))
    classes = ", ".join(f"{kind} {_percent(found[kind], count)}" for kind, count in sorted(wanted.items()))
    return (
        f"{len(links):,} links for {len(findable):,} objects: "
        f"completeness {_percent(len(longest), len(findable))}, purity {_percent(len(pure), len(links))}, "
        f"whole {_percent(whole, len(findable))}\ncompleteness by class: {classes}"
    )


@click.command(help=__doc__)
@click.argument("truth", type=INPUT_FILE)
@click.argument("links", type=click.File("rb"), default="-")
def main(truth: Path, links: IO[bytes]) -> None:
    print(score_links(read_truth(truth), links))


if __name__ == "__main__":
    main()
