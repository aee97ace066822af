"""Estimates of what the costly searches will take, made before they start.

The figures are for one core of about 3 GHz. They size units and decide what runs by default, so that no
result depends on a clock.
"""

import math

from kilink.linking.settings import Settings
from kilink.progress import Progress

SCREENING_SECONDS = 2e-6  # a pair, with its share of the index and the fits
PREDICTION_SECONDS = 5e-7  # one orbit on one night
FOLLOW_UP_SECONDS = 2e-3  # fitting an arc with the planets, and growing it
P9_PAIR_SECONDS = 2e-6
INDEXING_SECONDS = 2e-6  # a tracklet, once in each unit
MODEST_SECONDS = 1200.0


def budget_seconds(settings: Settings) -> float:
    """What one search may cost."""
    return math.inf if settings.chains == "always" else MODEST_SECONDS


def report_left_out(progress: Progress, what: str, seconds: float) -> None:
    progress.note(
        f"left out {what}, estimated at {seconds / 60:,.0f} minutes of one core; --chains always runs it"
    )
