"""Arithmetic for loops that test many tracklets at once, each in a lane of the processor."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from kilink.compiling.kernels import inlined

LANES = 64
# Single precision doubles the lanes that a processor takes at once. A plain literal would undo that.
single = cast(Callable[[float], float], np.float32)
ZERO, QUARTER, HALF, ONE, TWO, NEVER = map(single, (0.0, 0.25, 0.5, 1.0, 2.0, math.inf))
ANGLE_ERROR_RAD, _PI, _TURNS_A_RAD, _BEND = map(single, (0.004, math.pi, 0.5 / math.pi, 0.273))


@inlined
def rough_angle(y: float, x: float) -> float:
    """atan2, within ANGLE_ERROR_RAD. It is exact at 0."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y))
    angle = ratio * (QUARTER * _PI + _BEND * (ONE - ratio))
    angle = HALF * _PI - angle if abs(y) > abs(x) else angle
    angle = _PI - angle if x < ZERO else angle
    return -angle if y < ZERO else angle


@inlined
def within_a_turn(angle: float) -> float:
    return angle - TWO * _PI * np.rint(_TURNS_A_RAD * angle)
