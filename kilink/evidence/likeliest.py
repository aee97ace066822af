"""The likeliest orbit of a pair: the peak of its likelihood times the population."""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes, on_stack
from kilink.evidence.population import LAWS, density_in_lane, implied_size, phase_space_density, set_sizes
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, is_admissible
from kilink.fitting.trial_lanes import TRIALS, solve_trials, trial_in
from kilink.orbits.lambert import Branch
from kilink.orbits.vectors import Vector
from kilink.parameters.pairs import FARTHEST_AU

_MOST_GRIDS, _LEVEL = 12, 0.02  # the climb ends when three points are this near the peak, in ln height
_ZOOM = 0.4
_GRID = np.indices((4, 4), float).reshape(2, LANES) - 1.5
_BORDER = sum(1 << lane for lane in range(LANES) if abs(_GRID[:, lane]).max() > 1.0)

SAMPLES = np.dtype([("trials", TRIALS), ("sizes", "f8", (LAWS, LANES)), ("height", "f8", LANES)], align=True)
Samples: TypeAlias = Record
_new_samples = on_stack(SAMPLES)


@inlined
def _posterior(bodies: float, trial: Trial) -> float:
    return bodies * math.exp(5.0 * trial.log_rho - 0.5 * chi2_of(trial))


@inlined
def _size_at(problem: PairProblem, rho1: float) -> float:
    """The H that the first tracklet and the first range imply."""
    sight = rho1 * problem.first.e
    return implied_size(problem.magnitude, problem.first.q + sight, sight)


@kernel
def height_of(problem: PairProblem, trial: Trial) -> float:
    """The posterior density in the first attributable, ln ρ1 and its range rate, but for a constant."""
    size = _size_at(problem, math.exp(trial.log_rho))
    return _posterior(phase_space_density(trial.state1.r, trial.state1.v, size), trial)


@in_lanes
def _set_range(lane: int, problem: PairProblem, samples: Samples) -> bool:
    log_rho = samples.trials.log_rho[lane]
    rho1 = samples.trials.rho1[lane] = math.exp(log_rho)
    set_sizes(samples.sizes, lane, _size_at(problem, rho1))
    return (problem.log_floor <= log_rho) & (log_rho <= math.log(FARTHEST_AU))


@kernel
def set_ranges(lanes: int, problem: PairProblem, samples: Samples) -> int:
    """Work out what follows from the samples' ln ρ1. Gives the lanes in which that is allowed."""
    return _set_range(lanes, problem, samples)


@in_lanes
def _set_height(lane: int, problem: PairProblem, samples: Samples) -> bool:
    trial = trial_in(problem, samples.trials, lane)
    samples.height[lane] = _posterior(
        density_in_lane(trial.state1.r, trial.state1.v, samples.sizes, lane), trial
    )
    return is_admissible(problem, trial) & (samples.height[lane] > 0.0)


@kernel
def set_heights(lanes: int, problem: PairProblem, branch: Branch, samples: Samples) -> int:
    """`set_ranges` comes first. Gives the lanes whose orbit is admissible."""
    solve_trials(lanes, problem, branch, samples.trials)
    return _set_height(lanes, problem, samples)


@kernel
def climb_from(problem: PairProblem, branch: Branch, peak: Vector, along: Vector, across: Vector) -> Vector:
    """On ever finer grids, which need no derivative at the zone's edge. Two steps give the first.

    x is ln ρ1, y is ln(ρ2/ρ1) and z is the height.
    """
    samples = _new_samples()
    trials = samples.trials
    for _ in range(_MOST_GRIDS):
        for lane in range(LANES):
            trials.log_rho[lane], trials.log_ratio[lane], _ = (
                peak + _GRID[0, lane] * along + _GRID[1, lane] * across
            )
        lanes, highest = set_heights(set_ranges(ALL_LANES, problem, samples), problem, branch, samples), 0
        for lane in range(LANES):
            if lanes >> lane & 1 and samples.height[lane] > peak.z:
                peak, highest = (
                    Vector(trials.log_rho[lane], trials.log_ratio[lane], samples.height[lane]),
                    1 << lane,
                )
        if highest & _BORDER:
            continue
        level = 0
        for lane in range(LANES):
            level += lanes >> lane & (samples.height[lane] > (1.0 - _LEVEL) * peak.z)
        if level >= 3:
            break
        along, across = _ZOOM * along, _ZOOM * across
    return peak
