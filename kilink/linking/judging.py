"""Takes the links that are in doubt, with whatever the searches proposed against them, to a hearing."""

from functools import partial

import numpy as np

from kilink.determination.results import Rival, RivalKind
from kilink.evidence.redetection import corrected, count_pauses
from kilink.evidence.score import chance_of
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.arcs import ArcSet
from kilink.linking.bodies import Scales, has_doubtful_ends
from kilink.linking.conflicts import best_apart, disputes, without_copies
from kilink.linking.hearing import Hearing
from kilink.linking.run import UNIT_SECONDS, LinkRun, claims_in, evidence_for, result_of
from kilink.parameters.links import (
    APPARITION_DAYS,
    CLOSE_RIVAL_LOG_ODDS,
    FEW_PARTS,
    FOLLOW_UP_SECONDS,
    SETTLED_LOG_ODDS,
    SUSPECT_CHI2,
)

Rivals = dict[int, Rival]  # by each row of the link that they threaten
_LOSER, _STANDING, _ASKED = range(3)
_VERDICT = np.dtype([("kind", "i8"), ("size", "i8"), ("log_odds", "f8")])


def judging_task(variance: float, most_log_odds: float, unit: Arrays) -> Arrays:
    evidence, arcs, roles = evidence_for(unit), ArcSet.from_arrays(unit), unit["roles"]
    standing, losers = arcs.select(roles != _LOSER), arcs.select(roles == _LOSER)
    hearing = Hearing(Scales(evidence, variance, claims_in(unit), standing), standing, losers, most_log_odds)
    verdicts = hearing.verdicts(roles[roles != _LOSER] == _ASKED)
    return result_of(unit, evidence, [own.link for own in verdicts], np.sum(roles == _ASKED)) | {
        "verdicts": np.array([(own.kind, len(own.rows), own.log_odds) for own in verdicts], _VERDICT),
        "rival_rows": unit["members"][[row for own in verdicts for row in own.rows]],
    }


def _threats(run: LinkRun, standing: ArcSet, losers: ArcSet) -> tuple[ArcSet, np.ndarray]:
    """The losers that could outweigh what they would break of a link, and the standing arcs they touch."""
    holders, count = run.holders(standing)[losers.rows], len(standing) + 1
    touches = np.unique(np.repeat(np.arange(len(losers)), losers.sizes) * count + holders % count)
    loser, holder = np.divmod(touches, count)
    least_loss = np.append(np.minimum(standing.log_odds, standing.orbits["weakest"]), 0.0)
    stake = losers.log_odds - np.bincount(loser, least_loss[holder], len(losers))
    touches_a_link = np.bincount(loser, np.append(standing.sizes, 0)[holder] > 2, len(losers)) > 0
    is_threat = touches_a_link & (np.bincount(loser, minlength=len(losers)) > 1) & (stake > -SETTLED_LOG_ODDS)
    return losers.select(is_threat), np.isin(np.arange(len(standing)), holder[is_threat[loser]])


def _roles(run: LinkRun, standing: ArcSet, touched: np.ndarray) -> np.ndarray:
    """A search tries only the ends of an arc. So a misfit is in doubt too, and so is an inner apparition."""
    returns = count_pauses(run.table.attributables["mjd_tdb"], standing, APPARITION_DAYS)
    in_doubt = has_doubtful_ends(standing.orbits) | (
        standing.orbits["worst_chi2"] > SUSPECT_CHI2 * run.variance
    )
    in_doubt |= touched | ((returns > 1) & (returns < FEW_PARTS))
    return np.where(in_doubt & (standing.sizes > 2), _ASKED, np.where(touched, _STANDING, _LOSER))


def _unit(run: LinkRun, arcs: ArcSet, roles: np.ndarray) -> Arrays:
    return run.dispute(arcs) | {"roles": roles}


def _close_rivals(run: LinkRun, links: ArcSet, result: Arrays) -> Rivals:
    verdicts, starts, rivals = result["verdicts"], links.columns.starts, {}
    ends, names = np.cumsum(verdicts["size"]), run.table.tracklets.names[run.table.rows[result["rival_rows"]]]
    chances = chance_of(links.orbits["rival"][None]) * np.exp(verdicts["log_odds"] - links.orbits["rival"])
    for k in np.flatnonzero(links.orbits["rival"] > CLOSE_RIVAL_LOG_ODDS).tolist():
        own = tuple(name.decode() for name in names[ends[k] - verdicts["size"][k] : ends[k]].tolist())
        rival = Rival(RivalKind(verdicts["kind"][k]), own, float(chances[k]))
        rivals.update(dict.fromkeys(links.rows[starts[k] : starts[k + 1]].tolist(), rival))
    return rivals


def judged(run: LinkRun, links: ArcSet, proposals: ArcSet, stage: str) -> tuple[ArcSet, Rivals]:
    """The links that stand, in order, and their close rivals. The proposals may be pairs too."""
    links, proposals = corrected(links, run.odds), corrected(without_copies(proposals), run.odds)
    pairs = proposals.select((proposals.sizes == 2) & (proposals.log_odds > 0.0))
    standing = ArcSet.joined([links, best_apart(pairs.within(run.holders(links) < 0), run.table.claims)])
    losers, touched = _threats(run, standing, proposals)
    roles = _roles(run, standing, touched)
    sure, rivals = [links.select(roles[: len(links)] != _ASKED)], Rivals()
    arcs = ArcSet.joined([standing.select(roles != _LOSER), losers])
    if not len(arcs):
        return sure[0].in_order(), rivals
    roles = np.append(roles[roles != _LOSER], np.full(len(losers), _LOSER))
    seconds = FOLLOW_UP_SECONDS * np.where(arcs.orbits["perturbed"], arcs.sizes, 0.2)
    labels = np.unique(disputes(arcs, run.table.claims), return_inverse=True)[1]
    order, starts = np.argsort(labels, kind="stable"), np.append(0, np.cumsum(np.bincount(labels)))
    parts = (
        order[starts[own[0]] : starts[own[-1] + 1]]
        for own in equal_parts(np.bincount(labels, seconds), UNIT_SECONDS)
    )
    units = (partial(_unit, run, arcs.select(part), roles[part]) for part in parts)
    run.progress.begin("weighing links against their rivals", int(np.sum(roles == _ASKED)), "links")
    for result in run.gather(stage, partial(judging_task, run.variance, run.most_log_odds), units):
        sure.append(ArcSet.from_arrays(result))
        rivals |= _close_rivals(run, sure[-1], result)
    return ArcSet.joined(sure).in_order(), rivals
