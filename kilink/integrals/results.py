"""What the polynomials say about a pair. Index 1 is the earlier tracklet; roots are values of ρ2 in au."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record


class Outcome(IntEnum):
    BOUND_ORBIT = 0
    UNBOUND_ONLY = 1
    NO_POSITIVE_RHO1 = 2
    SPURIOUS_ONLY = 3
    OBSERVER_ONLY = 4
    NO_POSITIVE_ROOT = 5
    COPRIME = 6
    NO_GAP = 7
    # From here on, the polynomials do not exist.
    DEGENERATE = 8
    NO_MOTION = 9
    SAME_NIGHT = 10


OUTCOME_TEXT = {
    Outcome.BOUND_ORBIT: "a root gives a bound orbit",
    Outcome.UNBOUND_ONLY: "every orbit is unbound",
    Outcome.NO_POSITIVE_RHO1: "no root has a real positive ρ1",
    Outcome.SPURIOUS_ONLY: "every positive root comes from squaring",
    Outcome.OBSERVER_ONLY: "no usable root beyond 0.01 au",
    Outcome.NO_POSITIVE_ROOT: "no real positive root",
    Outcome.COPRIME: "p9 and p18 share no root within ε",
    Outcome.NO_GAP: "the singular values have no gap at ε",
    Outcome.DEGENERATE: "degenerate geometry",
    Outcome.NO_MOTION: "a tracklet shows no motion",
    Outcome.SAME_NIGHT: "degenerate geometry: under 12 hours apart",
}

SOLUTION = np.dtype(
    [
        ("rho1_au", "f8"),
        ("rho2_au", "f8"),
        ("rho1_dot_au_day", "f8"),
        ("rho2_dot_au_day", "f8"),
        ("epoch_mjd_tdb", "f8"),  # the second tracklet's, less the light time
        ("elements", "f8", 6),  # in the order of Elements
        ("perihelion", "f8", 2),  # q in au, and its MJD
        ("chi4", "f8"),  # for p9 alone; NaN otherwise, and where it cannot be computed
        ("bound", "?"),
    ],
    align=True,
)
RootSolution: TypeAlias = Record


def _method(degree: int) -> np.dtype:
    return np.dtype(
        [
            ("outcome", "u1"),
            ("root_count", "u1"),
            ("solution_count", "u1"),
            ("spurious_count", "u1"),  # roots that squaring introduced; they get no solution
            ("roots", "f8", degree),  # real and positive, ascending
            ("solutions", SOLUTION, degree),  # of the roots that have an orbit, in the same order
        ],
        align=True,
    )


ALGEBRA = np.dtype(
    [
        ("p9", _method(9)),
        ("p18", _method(18)),
        ("gcd", _method(9)),
        ("gcd_degree", "i1"),  # -1 where the ε-gcd is not determined
        ("gcd_epsilon", "f8"),  # the least found by the weighted method; else NaN
        ("gcd_rates_rad_day", "f8", (2, 3)),  # the changed rates with which p9 and p18 share its root
    ],
    align=True,
)
MethodResult: TypeAlias = Record
Algebra: TypeAlias = Record


@dataclass(frozen=True)
class SystemResult:
    """One of the paper's other systems, solved for one pair."""

    name: str  # "p18_zeta1", "p20" or "p48"
    laws: str  # the conservation laws it imposes, in words
    outcome: Outcome
    roots: np.ndarray  # real and positive, ascending, without the spurious ones
    spurious_roots: np.ndarray  # real and positive, but introduced by squaring, and dropped
    solutions: np.ndarray  # SOLUTION


@dataclass(frozen=True)
class Diagnostics:
    """What a plot of one pair's algebra needs."""

    conic: tuple[float, float, float, float, float]  # q = q20 ρ1² + q10 ρ1 + q02 ρ2² + q01 ρ2 + q00
    singular_values: np.ndarray  # of the Sylvester matrix, descending; empty for degenerate geometry
    epsilon: float
