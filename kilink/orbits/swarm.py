"""Carries many states at once under the Sun and the two heaviest planets, each to its own time.

Kepler arcs alternate with kicks (Wisdom and Holman 1991). The steps are fixed and nothing branches, so the
processor takes several states at a time. Lengths are in au, and the unit of time makes the Sun's GM 1.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.forces import Perturbers, interpolated_state
from kilink.orbits.vectors import Vector, dot, lane_vector, norm, set_lane

SWARM_LANES = 48
# `time` is still to go, and has the same sign in every lane.
SWARM = np.dtype([("r", "f8", (3, SWARM_LANES)), ("v", "f8", (3, SWARM_LANES)), ("time", "f8", SWARM_LANES)])
Swarm: TypeAlias = Record


@inlined
def _universal(s: float, inverse_a: float) -> tuple[float, float, float]:
    """G1 to G3, by Stumpff's series. It holds up to about a radian."""
    z = inverse_a * s * s
    c2 = 1.0 / 2.0 - z * (1.0 / 24.0 - z * (1.0 / 720.0 - z * (1.0 / 40320.0 - z * (1.0 / 3628800.0))))
    c3 = 1.0 / 6.0 - z * (1.0 / 120.0 - z * (1.0 / 5040.0 - z * (1.0 / 362880.0 - z * (1.0 / 39916800.0))))
    return s * (1.0 - z * c3), s * s * c2, s * s * s * c3


@inlined
def _drifted(r: Vector, v: Vector, time: float) -> tuple[Vector, Vector]:
    """One step of Halley's method, and one of Newton's."""
    start, radial = norm(r), dot(r, v)
    inverse = 1.0 / start
    inverse_a, s = 2.0 * inverse - dot(v, v), time * inverse
    bend, s = 1.0 - inverse_a * start, s * (1.0 - 0.5 * s * radial * inverse)
    g1, g2, g3 = _universal(s, inverse_a)
    late, end = start * s + radial * g2 + bend * g3 - time, start + radial * g1 + bend * g2
    s -= late * end / (end * end - 0.5 * late * (radial * (1.0 - inverse_a * g2) + bend * g1))
    g1, g2, g3 = _universal(s, inverse_a)
    step = (time - start * s - radial * g2 - bend * g3) / (start + radial * g1 + bend * g2)
    g1, g2 = g1 + step * (1.0 - inverse_a * g2), g2 + step * g1
    nearness = 1.0 / (start + radial * g1 + bend * g2)
    return (
        (1.0 - g2 * inverse) * r + (start * g1 + radial * g2) * v,
        (-g1 * inverse * nearness) * r + (1.0 - g2 * nearness) * v,
    )


@inlined
def _pull(mass: float, line: Vector) -> Vector:
    return (mass / (dot(line, line) * norm(line))) * line


@inlined
def _clamped(time: float, step: float) -> float:
    """To the range from 0 to `step`, which may be negative."""
    return max(min(0.0, step), min(max(0.0, step), time))


@kernel
def carry_swarm(
    swarm: Swarm, mjd_tdb: float, step_days: float, perturbers: Perturbers, giants: np.ndarray
) -> None:
    """`step_days` has the sign of the times. `giants` are two of the perturbers."""
    step, longest = step_days * math.sqrt(GM), 0.0
    for lane in range(SWARM_LANES):
        longest = max(longest, swarm.time[lane] / step)
    first_mass, second_mass = perturbers.gms[giants[0]] / GM, perturbers.gms[giants[1]] / GM
    for number in range(int(longest) + 2):
        steps = (mjd_tdb + (number + 0.5) * step_days - perturbers.first_mjd_tdb) / perturbers.step_days
        node = max(0, min(len(perturbers.states) - 2, int(steps)))
        share = max(0.0, min(1.0, steps - node))
        first, _ = interpolated_state(perturbers, giants[0], node, share)
        second, _ = interpolated_state(perturbers, giants[1], node, share)
        on_the_sun = _pull(first_mass, first) + _pull(second_mass, second)
        start, drift = max(0.0, number - 0.5) * step, step if number else 0.5 * step
        for lane in range(SWARM_LANES):
            time = swarm.time[lane]
            r, v = _drifted(
                lane_vector(swarm.r, lane), lane_vector(swarm.v, lane), _clamped(time - start, drift)
            )
            pull = _pull(first_mass, first - r) + _pull(second_mass, second - r) - on_the_sun
            set_lane(swarm.r, lane, r)
            set_lane(swarm.v, lane, v + _clamped(time - number * step, step) * pull)
