"""Completes links that the cheap forces cannot follow: near-Earth objects, comets, long histories."""

from functools import partial
from itertools import combinations

import numpy as np

from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.arcs import ArcSet
from kilink.fitting.observation_fit import are_consistent
from kilink.linking.confirmation import fit_to_observations
from kilink.linking.growth import extension_task, grown_arcs
from kilink.linking.run import UNIT_SECONDS, LinkRun, arcs_in_parts, with_arcs
from kilink.orbits.vectors import lengths
from kilink.parameters.links import (
    FOLLOW_UP_SECONDS,
    INTRICATE_ECCENTRICITY,
    INTRICATE_PERIHELION_AU,
    INTRICATE_TRACKLETS,
    SURE_LOG_ODDS,
)


def _are_intricate(links: ArcSet) -> np.ndarray:
    r, v = links.orbits["state"][:, :3], links.orbits["state"][:, 3:]
    semilatus_au, inverse_a = lengths(np.cross(r, v)) ** 2 / GM, 2.0 / lengths(r) - lengths(v) ** 2 / GM
    e = np.sqrt(np.maximum(0.0, 1.0 - semilatus_au * inverse_a))
    unusual = (semilatus_au / (1.0 + e) < INTRICATE_PERIHELION_AU) | (e > INTRICATE_ECCENTRICITY)
    return (unusual | (links.sizes >= INTRICATE_TRACKLETS)) & (links.log_odds > SURE_LOG_ODDS)


def _unions(
    run: LinkRun, links: ArcSet, intricate: np.ndarray, gap_days: float
) -> tuple[ArcSet, list[np.ndarray]]:
    """Links that swallow others once they may be comets, and the positions of the links in each."""
    arcs, owners = links.select(intricate), links.owners(len(run.table.rows))
    arcs.orbits["active"] = 1
    run.progress.begin("joining pieces of comets", len(arcs), "links")
    common, seconds = run.share(np.sort(arcs.rows)), FOLLOW_UP_SECONDS * arcs.sizes
    units = (partial(with_arcs, common, part) for part in arcs_in_parts(arcs, seconds, UNIT_SECONDS))
    grown, unions, parts = run.gather_arcs("active", partial(extension_task, gap_days), units), [], []
    free = np.ones(len(links), bool)
    for k in np.argsort(-grown.sizes, kind="stable"):
        arc = grown.select(np.array([k]))
        pieces = np.flatnonzero(np.bincount(owners[arc.rows], minlength=len(links)) >= 0.5 * links.sizes)
        if len(pieces) > 1 and free[pieces].all():
            free[pieces] = False
            unions.append(arc.only(np.isin(owners[arc.rows], pieces)))
            parts.append(pieces)
    return ArcSet.joined(unions), parts


def _join_pieces(run: LinkRun, links: ArcSet, gap_days: float) -> tuple[ArcSet, list[np.ndarray]]:
    """The confirming fit decides. Also gives the first rows of the pieces of each union it refuses."""
    if np.count_nonzero(intricate := _are_intricate(links)) < 2:
        return links, []
    unions, parts = _unions(run, links, intricate, gap_days)
    if not parts:
        return links, []
    fitted, owners = fit_to_observations(run, unions), links.owners(len(run.table.rows))
    standing = np.bincount(owners[unions.rows[fitted.standing]], minlength=len(links)) >= 0.5 * links.sizes
    joined = are_consistent(fitted.solutions) & [standing[pieces].all() for pieces in parts]
    refused = [
        links.ends[0][pieces] for pieces, is_joined in zip(parts, joined, strict=True) if not is_joined
    ]
    unions = unions.select(joined)
    links = ArcSet.joined([links.select(~np.isin(np.arange(len(links)), owners[unions.rows])), unions])
    return run.resolve(links, grown_arcs(run, unions, gap_days, "active-extensions")), refused


def refine_links(run: LinkRun, links: ArcSet, gap_days: float) -> tuple[ArcSet, list[tuple[int, int]]]:
    """`run` has the precise forces. Also gives the pairs of links that are probably one object."""
    far_fetched = links.select(
        _are_intricate(links) & ((links.orbits["perturbed"] | links.orbits["unbound"]) > 0)
    )
    if not len(far_fetched):
        return links, []
    if len(grown := grown_arcs(run, far_fetched, gap_days, "precise")):
        links = run.resolve(links, grown)
    links, refused = _join_pieces(run, links, gap_days)
    owners = links.owners(len(run.table.rows))
    return links, [twin for rows in refused for twin in combinations(sorted(set(owners[rows]) - {-1}), 2)]
