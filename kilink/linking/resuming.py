"""Takes a search up where an earlier one ended, once tracklets have come and gone.

An arc can be new only if it holds a fresh tracklet. So the stages start from what was proposed before, and
try only what `LinkRun.fresh` marks.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kilink.evidence.redetection import corrected
from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet
from kilink.linking.conflicts import each_refitted, without_copies
from kilink.linking.run import LinkRun, arcs_in_parts, evidence_for, result_of

_LINKS_A_UNIT = 500


class Proposals(NamedTuple):
    """All that the searches give the judge."""

    links: ArcSet = ArcSet.joined([])  # with no detection in common
    pairs: ArcSet = ArcSet.joined([])
    losers: ArcSet = ArcSet.joined([])


def refitting_task(unit: Arrays) -> Arrays:
    evidence, arcs = evidence_for(unit), ArcSet.from_arrays(unit)
    return result_of(unit, evidence, [each_refitted(evidence, arcs)], len(arcs))


def _refitted(run: LinkRun, arcs: ArcSet) -> ArcSet:
    if not len(arcs):
        return arcs
    run.progress.begin("fitting links that have lost a tracklet", len(arcs), "links")
    parts = arcs_in_parts(arcs, np.ones(len(arcs)), _LINKS_A_UNIT)
    return run.gather_arcs(
        "remains", refitting_task, (partial(run.cut_arcs, part, part.rows[:0]) for part in parts)
    )


def resumed(run: LinkRun, earlier: Proposals) -> tuple[LinkRun, Proposals]:
    """Under the run's own odds. A row of −1 is gone, and the rest of its link is then fresh again."""
    if run.fresh is None:
        return run, Proposals()
    is_there = np.append(np.ones(len(run.fresh), bool), False)
    links, pairs, losers = (corrected(arcs.within(is_there), run.odds) for arcs in earlier)
    left, fresh = earlier.links.only(earlier.links.rows >= 0), run.fresh.copy()
    broken = left.select(left.sizes < earlier.links.sizes)
    fresh[broken.rows] = True
    run.losers.append(losers)
    run = replace(run, fresh=fresh)
    return run, Proposals(run.resolve(links, _refitted(run, broken.select(broken.sizes > 2))), pairs)


def reinstated(run: LinkRun, links: ArcSet) -> ArcSet:
    """With the arcs that once lost to a link, and whose tracklets have since come free."""
    if run.fresh is None:
        return links
    is_free = run.holders(links) < 0
    free = ArcSet.joined(arcs.within(is_free) for arcs in run.losers)
    return run.resolve(links, corrected(free, run.odds)) if len(free) else links


def worth_keeping(run: LinkRun, proposals: Proposals) -> Proposals:
    """Without a link's parts, and pairs that sure links have taken. Those return if a link breaks."""
    owners, is_taken = proposals.links.owners(len(run.table.rows)), ~run.unexplained(proposals.links)

    def open_ones(arcs: ArcSet) -> ArcSet:
        own = owners[arcs.rows]
        is_part = (
            arcs.only((own >= 0) & (own == np.repeat(owners[arcs.ends[0]], arcs.sizes))).sizes == arcs.sizes
        )
        return without_copies(
            arcs.select(~is_part & ((arcs.sizes > 2) | (arcs.only(is_taken[arcs.rows]).sizes < 2)))
        )

    return Proposals(proposals.links, open_ones(proposals.pairs), open_ones(proposals.losers))
