"""Checks the settings and counts that the public functions are given."""

import math
import warnings

import numpy as np

from kilink.errors import KilinkError
from kilink.execution.runner import Runner
from kilink.integrals.pipeline import resolve_gcd_choice
from kilink.parameters.orbits import MOST_SAMPLES
from kilink.progress import Progress
from kilink.settings import Settings


def runner_for(jobs: int | None) -> Runner:
    if jobs is not None and jobs < 1:
        raise KilinkError(f"jobs must be at least 1, not {jobs}")
    return Runner(jobs)


def checked_samples(samples: int) -> int:
    if not (isinstance(samples, int | np.integer) and 0 <= samples <= MOST_SAMPLES):
        raise KilinkError(f"samples must be a whole number from 0 to {MOST_SAMPLES:,}, not {samples!r}")
    return int(samples)


def checked(settings: Settings | None) -> Settings:
    settings = settings or Settings()
    resolve_gcd_choice(settings.gcd_method, settings.epsilon)
    requirements = {
        "max_gap_days": (0.0 < settings.max_gap_days < math.inf, "a positive number"),
        "max_chance": (0.0 <= settings.max_chance <= 1.0, "between 0 and 1"),
        "decide": (settings.decide in ("fit", "gcd", "p9"), "'fit', 'gcd' or 'p9'"),
        "chains": (settings.chains in ("auto", "always", "never"), "'auto', 'always' or 'never'"),
    }
    for name, (is_valid, requirement) in requirements.items():
        if not is_valid:
            raise KilinkError(f"{name} must be {requirement}, not {getattr(settings, name)!r}")
    return settings


class Warnings(Progress):
    def note(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)
