"""The one judge: turns the odds of a claim's rivals into its `chance`."""

import numpy as np

_CERTAIN_LOG_ODDS = 50.0


def chance_of(log_odds_against: np.ndarray) -> np.ndarray:
    """That each claim is false. A row has the ln odds of one rival account against each claim."""
    odds = np.exp(np.minimum(_CERTAIN_LOG_ODDS, log_odds_against)).sum(axis=0)
    return odds / (1.0 + odds)
