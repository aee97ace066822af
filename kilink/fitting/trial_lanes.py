"""Sixteen trials of one pair at a time, each in a lane."""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import in_lanes
from kilink.fitting.pair_model import PairProblem, Trial, state_on, transfer_at, trial_of
from kilink.orbits.lambert import Branch, lambert, short_lambert
from kilink.orbits.vectors import lane_vector, set_lane

# The caller sets the first three fields, and `solve_trials` the rest.
TRIALS = np.dtype(
    [(name, "f8", LANES) for name in ("log_rho", "rho1", "log_ratio", "rho2")]
    + [(name, "f8", (3, LANES)) for name in ("v1", "v2")],
    align=True,
)
Trials: TypeAlias = Record


@in_lanes
def _solve_short(lane: int, problem: PairProblem, trials: Trials) -> bool:
    rho2 = trials.rho2[lane] = trials.rho1[lane] * math.exp(trials.log_ratio[lane])
    v1, v2, is_solved = short_lambert(*transfer_at(problem, trials.rho1[lane], rho2))
    set_lane(trials.v1, lane, v1)
    set_lane(trials.v2, lane, v2)
    return is_solved


@kernel
def solve_trials(lanes: int, problem: PairProblem, branch: Branch, trials: Trials) -> None:
    """Long arcs are solved one at a time."""
    left = lanes & ~(_solve_short(lanes, problem, trials) * (branch.sense == 0))
    for lane in range(LANES if left else 0):
        if left >> lane & 1:
            r1, r2, days = transfer_at(problem, trials.rho1[lane], trials.rho2[lane])
            v1, v2 = lambert(r1, r2, days, branch)
            set_lane(trials.v1, lane, v1)
            set_lane(trials.v2, lane, v2)


@inlined
def trial_in(problem: PairProblem, trials: Trials, lane: int) -> Trial:
    rho1, rho2 = trials.rho1[lane], trials.rho2[lane]
    state1 = state_on(problem.first, rho1, lane_vector(trials.v1, lane))
    state2 = state_on(problem.second, rho2, lane_vector(trials.v2, lane))
    return trial_of(problem, trials.log_rho[lane], trials.log_ratio[lane], (rho1, rho2), state1, state2)
