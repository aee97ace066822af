"""Does the `chance` that `kilink batch` gives a pair match how often such pairs are false?"""

import subprocess
from array import array
from pathlib import Path

import click
import numpy as np
import orjson

from benchmarks import measuring
from benchmarks.truth import is_one_object, read_truth

EDGES = (0.0, 0.001, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0)


def judged_pairs(file: Path, truth_file: Path, options: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each accepted pair, and whether it is false."""
    truth, chances, false = read_truth(truth_file), array("d"), array("b")
    command = measuring.kilink("batch", file, "--format", "jsonl", *options)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        for pair in map(orjson.loads, process.stdout or ()):
            if pair["verdict"] == "accept" and pair["chance"] is not None:
                chances.append(pair["chance"])
                false.append(not is_one_object([truth[pair[end]["name"]] for end in "ab"]))
    if process.returncode or not chances:
        raise click.ClickException("kilink batch failed, or gave no pair a chance")
    return np.array(chances), np.array(false, bool)


@click.command(help=__doc__)
@measuring.file_argument
@click.argument("truth", type=measuring.INPUT_FILE)
@measuring.kilink_options
def main(file: Path, truth: Path, options: tuple[str, ...]) -> None:
    chance, false = judged_pairs(file, truth, options)
    bins = np.digitize(chance, EDGES[1:-1], right=True)
    print(f"{'chance up to':>12}{'pairs':>12}{'mean chance':>13}{'false':>9}   so far: true, false")
    misfit = 0.0
    for number in np.unique(bins):
        inside, kept = bins == number, bins <= number
        misfit += abs(chance[inside].sum() - false[inside].sum())
        print(
            f"{EDGES[number + 1]:12g}{inside.sum():12,}{chance[inside].mean():13.4f}"
            f"{false[inside].mean():9.4f}{np.sum(kept & ~false):15,}{np.sum(kept & false):11,}"
        )
    print(f"false pairs: {chance.sum():,.0f} predicted, {false.sum():,} found")
    print(f"mean gap between chance and share false: {misfit / len(chance):.4f}")
    print(f"Brier score: {np.mean((chance - false) ** 2):.4f}; a constant would score {false.var():.4f}")


if __name__ == "__main__":
    main()
