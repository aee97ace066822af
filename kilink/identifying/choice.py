"""From judged claims to what is printed: each tracklet's object, or a ranked list."""

import math

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.evidence.match_chance import rival_log_odds
from kilink.evidence.score import chance_of
from kilink.identifying.results import IDENTIFICATION
from kilink.parameters.identify import LEAST_SECOND
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS


def judged(claims: np.ndarray, attributables: np.ndarray) -> np.ndarray:
    """An IDENTIFICATION for each CLAIM. Its `second` is the tracklet's likeliest other object, if close."""
    matches, against = np.zeros(len(claims), IDENTIFICATION), rival_log_odds(claims, attributables)
    for name in ("row", "entry", "separation_rad", "chi2", "ahead_days", "across_rad", "fainter"):
        matches[name] = claims["candidate"][name]
    matches["chance"], matches["log_odds"] = chance_of(against), -np.logaddexp.reduce(against, axis=0)
    order = np.lexsort((-matches["log_odds"], matches["row"]))
    is_first = run_starts(matches["row"][order])
    rivals = np.empty(len(order), int)
    rivals[order] = order[
        np.minimum(np.flatnonzero(is_first)[np.cumsum(is_first) - 1] + is_first, len(order) - 1)
    ]
    close = (rivals != np.arange(len(rivals))) & (matches["row"][rivals] == matches["row"])
    close &= 1.0 - matches["chance"][rivals] > math.exp(CLOSE_RIVAL_LOG_ODDS) * (1.0 - matches["chance"])
    close &= 1.0 - matches["chance"][rivals] > LEAST_SECOND
    matches["second"], matches["second_chance"] = (
        np.where(close, matches["entry"][rivals], -1),
        matches["chance"][rivals],
    )
    return matches


def likeliest(matches: np.ndarray, field: str, count: int = 1) -> np.ndarray:
    """Positions of so many matches for each value of the field, in its order and then the likeliest first."""
    order = np.lexsort((-matches["log_odds"], matches[field]))
    return order[
        np.arange(len(order)) - np.searchsorted(matches[field][order], matches[field][order]) < count
    ]


def accepted(matches: np.ndarray, least_log_odds: float) -> np.ndarray:
    """Positions of the likeliest match of each tracklet that is likely enough to be any of the objects."""
    best = likeliest(matches, "row")
    known = np.bincount(matches["row"], 1.0 - matches["chance"])[matches["row"][best]]
    return best[known > math.exp(least_log_odds) * (1.0 - known)]
