"""The errors of a catalogued orbit. A fitted one has its covariance; a line of the MPC's has U and an arc.

A line's rounding is carried from its epoch, through any encounter. The error of its fit grows from its arc.
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.appearance import Appearance, appearance_change
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.integrator import OrbitPath, add_recoil, launch, put_state
from kilink.orbits.kepler import solar_pull
from kilink.orbits.table import Entry, offsets_of
from kilink.orbits.vectors import Vector, cross, dot, norm, unit, vector_at
from kilink.parameters.identify import (
    BLUNDER_SHAPE,
    COMET_ROUNDING,
    DRIFT_ARC_DAYS,
    MINOR_PLANET_ROUNDING,
    OUT_OF_PLANE_SHARE,
    RUNOFF_LOG_STEP,
    RUNOFF_RAD_DAY,
    SHAPE_SHARE,
    UNSTATED_DRIFT,
    WITHIN_ARC_SHARE,
    WORST_DRIFT,
)


def entry_offsets(covariances: np.ndarray) -> np.ndarray:
    """The offsets of each state, and last a block of zeros for orbits that have none."""
    return np.concatenate([offsets_of(covariances[:, :6, :6]), np.zeros((1, 6, 6))])


@kernel
def launch_entry(path: OrbitPath, entry: Entry, offsets: np.ndarray) -> None:
    """A line's first offset is left for `add_fit_errors`."""
    launch(path, entry.epoch_mjd_tdb, entry.state, offsets[entry.fit])
    add_recoil(path, int(entry.law), vector_at(entry.state, 6))
    if entry.fit < 0:
        r, v, zero = vector_at(entry.state), vector_at(entry.state, 3), Vector(0.0, 0.0, 0.0)
        share, pole = COMET_ROUNDING if entry.coarse else MINOR_PLANET_ROUNDING, unit(cross(r, v))
        put_state(share * r, zero, path.offsets[1])
        put_state((share * norm(r)) * pole, zero, path.offsets[2])
        put_state(zero, share * v, path.offsets[3])
        put_state(zero, share * cross(pole, v), path.offsets[4])
        put_state(zero, (share * norm(v)) * pole, path.offsets[5])


@inlined
def is_active(entry: Entry) -> bool:
    """It is listed as a comet, or its fit demanded a comet's recoil."""
    return entry.comet or entry.law >= RecoilLaw.COMET.value


@inlined
def _drift(entry: Entry) -> float:
    if not math.isnan(entry.uncertainty):
        motion = math.sqrt(GM * abs((1.0 - entry.e) / entry.q_au) ** 3)
        return min(
            WORST_DRIFT, RUNOFF_RAD_DAY * math.exp(RUNOFF_LOG_STEP * (entry.uncertainty - 0.5)) / motion
        )
    if math.isnan(entry.first_mjd):
        return UNSTATED_DRIFT
    return min(WORST_DRIFT, (DRIFT_ARC_DAYS / max(DRIFT_ARC_DAYS, entry.last_mjd - entry.first_mjd)) ** 2)


@kernel
def add_fit_errors(
    path: OrbitPath, entry: Entry, further_days: float, scale: float, late_days: float
) -> tuple[float, float]:
    """Set a line's error along its orbit. Gives those of its shape, in au and au/day.

    The stated errors are multiplied by `scale`, and the path is further wrong by `late_days`.
    """
    if entry.fit >= 0:
        return 0.0, 0.0
    last = entry.epoch_mjd_tdb if math.isnan(entry.last_mjd) else entry.last_mjd
    first = last if math.isnan(entry.first_mjd) else entry.first_mjd
    days = max(0.0, first - path.t, path.t - last) + WITHIN_ARC_SHARE * (last - first) + further_days
    r, v, drift = vector_at(path.state), vector_at(path.state, 3), scale * _drift(entry)
    rounding = COMET_ROUNDING if entry.coarse else MINOR_PLANET_ROUNDING
    late_days += drift * days + 3.0 * rounding * norm(r) / norm(v)  # three rounded angles add up along it
    put_state(late_days * v, late_days * solar_pull(r), path.offsets[0])
    return SHAPE_SHARE * drift * min(norm(r), days * norm(v)), SHAPE_SHARE * drift * norm(v)


@kernel
def put_shape_errors(path: OrbitPath, error_au: float, error_au_day: float) -> None:
    """As a line's other five offsets. They lie mostly in its plane, and so along its track on the sky."""
    r, v, zero = vector_at(path.state), vector_at(path.state, 3), Vector(0.0, 0.0, 0.0)
    outward, pole = unit(r), unit(cross(r, v))
    put_state(error_au * outward, zero, path.offsets[1])
    put_state(error_au * cross(pole, outward), zero, path.offsets[2])
    put_state((OUT_OF_PLANE_SHARE * error_au) * pole, zero, path.offsets[3])
    put_state(zero, error_au_day * outward, path.offsets[4])
    put_state(zero, error_au_day * cross(pole, outward), path.offsets[5])


@inlined
def shape_blunder(entry: Entry) -> float:
    """The share of its distance and speed by which a line may be wrong, though its U is low."""
    return (
        BLUNDER_SHAPE / (entry.apparitions - 1.0) ** 2 if entry.fit < 0 and entry.apparitions > 1.0 else 0.0
    )


@inlined
def checks_of(entry: Entry) -> float:
    """How many times a line's apparitions have tested each other's orbit, and at least once."""
    return entry.apparitions - 1.0 if entry.fit < 0 and entry.apparitions > 2.0 else 1.0


@kernel
def sky_errors(look: Appearance, path: OrbitPath) -> tuple[float, float]:
    """The length of the path's 1σ error in direction, and in rate."""
    place = motion = 0.0
    for k in range(6):
        d_e, d_rate = appearance_change(look, path.offsets[k])
        place, motion = place + dot(d_e, d_e), motion + dot(d_rate, d_rate)
    return math.sqrt(place), math.sqrt(motion)


@inlined
def errors_seen(look: Appearance, error_au: float, error_au_day: float) -> tuple[float, float]:
    """What errors in any direction do to the place on the sky, and to the rate."""
    turning = norm(look.e_dot) + abs(look.rho_dot) / look.rho
    return error_au / look.rho, (error_au_day + turning * error_au) / look.rho
