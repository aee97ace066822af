"""Links a crowded simulated survey in which few objects have two tracklets, and checks `chance` by kind.

Each of eight nights has two exposures of an object, and shows it in each with the probability --detected.
"""

import tempfile
import time
from collections import defaultdict
from pathlib import Path

import click
import numpy as np

import kilink
from benchmarks.simulation import simulate_survey
from benchmarks.simulation.detections import as_detections

_NIGHTS = (60566, 60567, 60569, 60572, 60573, 60577, 60580, 60584)
_KINDS = ("no tracklet", "one tracklet", "two or more")


@click.command(help=__doc__)
@click.option("--objects", default=3000, show_default=True, help="Within 4 degrees of opposition.")
@click.option("--detected", default=0.3, show_default=True)
@click.option("--false", default=0.6, show_default=True, help="Detections, for each exposure of an object.")
@click.option("--seed", default=0)
def main(objects: int, detected: float, false: float, seed: int) -> None:
    simulation = simulate_survey(objects, nights=_NIGHTS, radius_deg=4.0, exposures=2, seed=seed)
    table = as_detections(simulation, detected=detected, false=false, seed=seed)
    start, results, found = time.process_time(), defaultdict(list), set()
    with tempfile.TemporaryDirectory() as folder:
        for link in kilink.link(table.write(Path(folder, "detections.csv"))):
            held = [own["detections"] for own in link["tracklets"]]
            owners = {table.rows["object"][int(name) - 1] for own in held for name in own}
            is_false = len(owners) > 1 or "" in owners
            results[min(2, sum(len(own) > 1 for own in held))].append((link["chance"], is_false))
            found |= set() if is_false else owners
    seen = {name for name, own in table.objects().items() if len(own) >= 5}
    print(f"{len(table.rows):,} detections, {time.process_time() - start:.0f} CPU s")
    print(f"found {len(seen & found):,} of the {len(seen):,} objects with five detections")
    for kind, name in enumerate(_KINDS):
        chances, are_false = np.array(results[kind], float).reshape(-1, 2).T
        print(
            f"{name}: {len(chances):,} links, {are_false.sum():.0f} false, {chances.sum():.1f} predicted; "
            f"{np.sum(chances < 0.001):,} under 0.001, {are_false[chances < 0.001].sum():.0f} false"
        )


if __name__ == "__main__":
    main()
