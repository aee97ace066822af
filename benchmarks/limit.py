"""How many objects could `kilink link` find across years, if its searches proposed every true group?"""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks import measuring
from benchmarks.thinning import APPARITION_GAP_DAYS
from benchmarks.truth import read_truth
from kilink.astrometry.reading import read_tracklets
from kilink.determination.fit import determination_task
from kilink.determination.fitted_arcs import unit_of
from kilink.evidence.errors import measure_variance
from kilink.evidence.redetection import corrected, count_pauses
from kilink.execution.runner import Runner
from kilink.execution.units import equal_parts
from kilink.fitting.arcs import ORBIT, ArcSet, nights_among
from kilink.linking.calibration import with_returns
from kilink.linking.conflicts import refitted
from kilink.linking.judging import judged
from kilink.linking.links import link_run_of, proposed
from kilink.linking.resuming import Proposals
from kilink.linking.run import LinkRun
from kilink.progress import Progress
from kilink.search.table import search_table_of
from kilink.settings import Settings
from kilink.tally import Tally

_INDULGENCE = 30.0  # added to the ln odds of a return, so that a true group keeps all its apparitions


def pattern_of(mjd: np.ndarray) -> str:
    """The nights in the best apparition and in the next, and whether there are more: 3+2, 2+1+..."""
    parts = np.split(mjd, np.flatnonzero(np.diff(mjd) > APPARITION_GAP_DAYS) + 1)
    nights = sorted(map(nights_among, parts), reverse=True)
    return f"{min(nights[0], 3)}+{min(nights[1], 2)}{'+' * (len(nights) > 2)}"


def returning_groups(run: LinkRun, objects: np.ndarray) -> ArcSet:
    """Unfitted, of three tracklets or more in several apparitions. `objects` numbers each row's."""
    sizes = np.unique(objects, return_counts=True)[1]
    rows = np.argsort(objects, kind="stable")[np.repeat(sizes > 2, sizes)]
    groups = ArcSet(np.zeros(len(sizes[sizes > 2]), ORBIT), sizes[sizes > 2], rows)
    return groups.select(count_pauses(run.table.attributables["mjd_tdb"], groups, APPARITION_GAP_DAYS) > 0)


def are_found(run: LinkRun, groups: ArcSet, links: ArcSet, objects: np.ndarray) -> np.ndarray:
    """Whether each has a pure link across apparitions."""
    links = links.select(count_pauses(run.table.attributables["mjd_tdb"], links, APPARITION_GAP_DAYS) > 0)
    owners = objects[links.ends[0]]
    is_pure = links.only(objects[links.rows] != np.repeat(owners, links.sizes)).sizes == 0
    return np.isin(objects[groups.ends[0]], owners[is_pure])


def fitted(run: LinkRun, groups: ArcSet) -> ArcSet:
    """Started as `kilink fit` starts them, and weighed as a search would. Those that fail are left out."""
    parts = (groups.select(part) for part in equal_parts(groups.sizes, 200))
    units = (partial(unit_of, run.table.tracklets, own.renumbered(run.table.rows[own.rows])) for own in parts)
    results = run.runner.map(None, partial(determination_task, run.perturbers), units)
    solutions = (solution for result in results for solution in result["solutions"])
    shares, found = run.shares.copy(), []
    shares["returns"] += _INDULGENCE
    evidence = replace(run, shares=shares).evidence()
    for solution, group in zip(solutions, groups.split([1] * len(groups)), strict=True):
        start, observers = group.orbits[0].copy(), run.table.attributables["observer_au"][group.rows]
        start["epoch_mjd_tdb"], start["state"] = solution["epoch_mjd_tdb"], solution["state"][:6]
        start["nearest_au"] = np.linalg.norm(start["state"][:3] - observers, axis=1).min()
        if solution["converged"] and (arc := refitted(evidence, start, group.rows)):
            found.append(ArcSet.of(*arc))
    return corrected(ArcSet.joined(found), run.odds)


def verdicts(run: LinkRun, links: ArcSet, pairs: ArcSet) -> ArcSet:
    run = replace(run, variance=measure_variance(run.table.attributables, links))
    return judged(run, links, ArcSet.joined([pairs, *run.losers]), "judged")[0]


def with_truth(run: LinkRun, links: ArcSet, pairs: ArcSet, true: ArcSet) -> ArcSet:
    """The true arcs displace the links that they touch, which become their rivals."""
    kept = links.within(run.holders(true) < 0)
    run = replace(run, losers=[*run.losers, links])
    links = ArcSet.joined([kept, true]).in_order()
    return verdicts(with_returns(run, links, pairs), links, pairs)


def table_of_patterns(run: LinkRun, groups: ArcSet, columns: dict[str, np.ndarray]) -> str:
    """The share of each pattern's groups that each mask holds."""
    mjd = run.table.attributables["mjd_tdb"]
    patterns = np.array(
        [pattern_of(mjd[rows]) for rows in np.split(groups.rows, np.cumsum(groups.sizes))[:-1]]
    )
    lines = [f"{'pattern':8}{'objects':>8}" + "".join(f"{name:>10}" for name in columns)]
    for pattern, count in [*sorted(Counter(patterns.tolist()).items(), reverse=True), ("all", len(groups))]:
        chosen = (patterns == pattern) | (pattern == "all")
        shares = (f"{mask[chosen].mean():10.1%}" for mask in columns.values())
        lines.append(f"{pattern:8}{count:8,}{''.join(shares)}")
    return "\n".join(lines)


@click.command(help=__doc__)
@measuring.file_argument
@click.argument("truth", type=measuring.INPUT_FILE)
@click.option("--max-gap", default=8000.0, show_default=True)
@click.option("--jobs", type=int)
def main(file: Path, truth: Path, max_gap: float, jobs: int | None) -> None:
    runner, settings, known = Runner(jobs), Settings(max_gap_days=max_gap), read_truth(truth)
    table = search_table_of(read_tracklets(file)[0], runner, Progress(), singles=True, spares=True)
    names = map(bytes.decode, table.tracklets.names[table.rows])
    objects = np.unique([known[name].object or f" {name}" for name in names], return_inverse=True)[1]
    del known
    run, (links, pairs, _) = proposed(
        link_run_of(table, settings, runner, Progress(), Tally()), Proposals(), settings
    )
    if not len(groups := returning_groups(run, objects)):
        raise click.ClickException("no object has three tracklets and two apparitions")
    found = are_found(run, groups, verdicts(run, links, pairs), objects)
    true = fitted(run, groups.select(~found))
    given = found | are_found(run, groups, true, objects)
    accepted = are_found(run, groups, with_truth(run, links, pairs, true), objects)
    print(table_of_patterns(run, groups, {"found": found, "given": given, "accepted": accepted}))


if __name__ == "__main__":
    main()
