"""The one judge: weighs the accounts of some tracklets, and turns the odds of a claim's rivals into `chance`.

An account says which tracklets are one body. Its odds, against every tracklet being alone, are the product
of those of its bodies.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

_CERTAIN_LOG_ODDS = 50.0


def chance_of(log_odds_against: np.ndarray) -> np.ndarray:
    """That each claim is false. A row has the ln odds of one rival account against each claim."""
    odds = np.exp(np.minimum(_CERTAIN_LOG_ODDS, log_odds_against)).sum(axis=0)
    return odds / (1.0 + odds)


def link_chances(orbits: np.ndarray) -> np.ndarray:
    """Of ORBITs. The rivals of one that was not judged are coincidence, and the loss of its weaker end."""
    alone = chance_of(np.array([-orbits["support"] - orbits["anchor"], -orbits["weakest"]]))
    return np.maximum(alone, chance_of(orbits["rival"][None]))


class Weight(NamedTuple):
    """Of a set of accounts, as natural logarithms."""

    total: float
    best: float
    bodies: tuple[int, ...]  # of the best


class Accounts:
    """Every way to share some tracklets among candidate bodies. A set of tracklets is an integer's bits."""

    def __init__(self, log_odds: dict[int, float]) -> None:
        self._starting_at: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for body, own in log_odds.items():
            self._starting_at[body & -body].append((body, own))
        self._starts, self._known = sum(self._starting_at), {0: Weight(0.0, 0.0, ())}

    def of(self, tracklets: int, apart: int = -1) -> Weight:
        """Those in which no body holds all of `apart`, which must start with the first of the tracklets."""
        first = tracklets & -tracklets
        total, best, bodies = self._of_rest(tracklets ^ first)
        for body, own in self._starting_at.get(first, ()):
            if body & tracklets == body and body & apart != apart:
                rest = self._of_rest(tracklets ^ body)
                total = max(total, own + rest.total) + math.log1p(math.exp(-abs(own + rest.total - total)))
                if own + rest.best > best:
                    best, bodies = own + rest.best, (body, *rest.bodies)
        return Weight(total, best, bodies)

    def _of_rest(self, tracklets: int) -> Weight:
        starts = tracklets & self._starts
        tracklets &= -(starts & -starts)  # those before the first start can only be alone
        if tracklets not in self._known:
            self._known[tracklets] = self.of(tracklets)
        return self._known[tracklets]

    def against(self, claim: int, tracklets: int) -> Weight:
        """The odds that the claim, the first of the tracklets, is not one body; and its likeliest rival."""
        upheld = np.logaddexp.reduce(
            [
                own + self._of_rest(tracklets ^ body).total
                for body, own in self._starting_at[1]
                if body & claim == claim
            ]
        )
        total, best, bodies = self.of(tracklets, claim)
        return Weight(total - upheld, best - upheld, bodies)
