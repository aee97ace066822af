"""What objects that are known by their observations claim, once a joint fit has taken in new tracklets."""

from typing import NamedTuple

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.ordering import concatenated
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.catalogue_errors import entry_offsets
from kilink.evidence.left_out import JointFits
from kilink.evidence.match_chance import lone_claims
from kilink.evidence.match_detection import log_shares
from kilink.evidence.match_hits import set_richness, weigh_hits
from kilink.identifying.coverage import covered_predictions
from kilink.orbits.table import Orbits


class Extended(NamedTuple):
    """Objects that a search has added tracklets to."""

    orbits: Orbits  # of every known object, fitted to all its tracklets, but with the ends of its own arc
    hits: np.ndarray  # pairs of an object and a row of the table, in order
    new: np.ndarray  # a mask of the hits that were added
    outside_odds: np.ndarray  # for every object, of the best arc that lost to its own
    own: np.ndarray  # a mask of the table's rows that the objects came with


def _places_in(first: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """For each CANDIDATE, the position of the same one among others that are in order, or −1."""
    keys, own = (part["entry"] << 32 | part["row"] for part in (first, candidates))
    places = np.searchsorted(keys, own)
    return np.where(np.append(keys, -1)[places] == own, places, -1)


def joint_claims(evidence: Evidence, extended: Extended, first: np.ndarray, ranged: np.ndarray) -> np.ndarray:
    """CLAIMs: one for each tracklet that was added, and then the rest of those that the `first` orbits made.

    The first orbits hold only the objects' own tracklets. `ranged` is a mask of those that were ranged.
    """
    (orbits, hits, new, outside_odds, own), attributables = extended, evidence.fitter.attributables
    offsets = entry_offsets(orbits.covariances)
    fits, added = (
        JointFits(evidence, orbits.entries, offsets, hits, new),
        weigh_hits(evidence, orbits.entries, offsets, hits[new], True),
    )
    (added["log_ratio"], added["chi2"]), added["coincidences"] = fits.each(), np.inf
    set_richness(evidence, added)
    places, numbers, earlier = (
        _places_in(first["candidate"], added),
        added["entry"],
        first["candidate"].copy(),
    )
    # The first orbits measure the probability of detection, since no search chose what they met.
    measured = log_shares(
        concatenated([earlier, added[places < 0]]),
        orbits.entries,
        attributables,
        covered_predictions(orbits, attributables, own),
    )
    shares = measured[np.where(places < 0, len(earlier) + np.cumsum(places < 0) - 1, places)]
    claims = lone_claims(added, shares)
    claims["account_odds"], claims["own_odds"] = fits.odds(shares)
    # Ranging knows the population, where the linear step knows only a broad spread about the joint orbit.
    met = np.flatnonzero((places >= 0) & ranged[numbers])
    met = met[np.lexsort((-earlier["log_ratio"][places[met]], numbers[met]))]
    met, corrections = met[run_starts(numbers[met])], np.zeros(len(orbits))
    corrections[numbers[met]] = earlier["log_ratio"][places[met]] - fits.each(alone=True)[0][met]
    claims["account_odds"] += corrections[numbers]
    claims["anchor"], claims["contest"] = np.searchsorted(numbers, numbers), numbers
    claims["outside_odds"] = outside_odds[numbers]
    left = np.setdiff1d(np.arange(len(first)), places)
    rest = first.take(left)
    # An account of which nothing was taken is a rival. What else is left must suit the joint orbit.
    is_rival = ~np.isin(rest["anchor"], first["anchor"][places[places >= 0]]) & ~rest["candidate"]["astray"]
    rest["contest"] = np.where(is_rival, rest["candidate"]["entry"], len(orbits) + rest["anchor"])
    _, heads, accounts = np.unique(rest["anchor"], return_index=True, return_inverse=True)
    rest["anchor"], tested = (
        len(claims) + heads[accounts],
        ~is_rival & np.isin(rest["candidate"]["entry"], numbers),
    )
    pairs = np.column_stack([rest["candidate"][name][tested] for name in ("entry", "row")])
    rest["own_odds"][tested] = (
        weigh_hits(evidence, orbits.entries, offsets, pairs, True)["log_ratio"] + measured[left[tested]]
    )
    return concatenated([claims, rest])
