"""The orbit in a record of kilink's own JSON Lines."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kilink.astrometry.designations import designation
from kilink.astrometry.limits import NAME_BYTES
from kilink.astrometry.orbit_formats.stated import is_readable_date, number_in
from kilink.orbits.elements import Elements, elements_with_partials, state_of
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.table import COMPONENT, Orbits
from kilink.parameters.identify import MPC_APPARITION_DAYS


def _saved_state(orbit: dict[str, Any], epoch: float, law: RecoilLaw) -> tuple[np.ndarray, np.ndarray]:
    if "state" in orbit:
        state, covariance = np.array(orbit["state"], float), np.array(orbit["state_covariance"], float)
    else:  # the first release saved the elements alone
        state = np.ravel(state_of(Elements(*(float(orbit[key]) for key in Elements._fields)), epoch)[1:])
        to_state = np.linalg.inv(elements_with_partials(np.array([epoch]), state[None])[1][0, :6])
        covariance = to_state @ np.array(orbit["covariance"], float).reshape(6, 6) @ to_state.T
    if not (state.shape == (9 if law else 6,) and covariance.shape == 2 * state.shape):
        raise ValueError
    return state, covariance


def _saved_mixture(components: list[dict[str, Any]]) -> np.ndarray:
    mixture = np.zeros(len(components), COMPONENT)
    for key in COMPONENT.names or () if components else ():
        mixture[key] = np.array([component[key] for component in components], float).reshape(
            mixture[key].shape
        )
    is_sound = np.isfinite(mixture["state"]).all() and np.isfinite(mixture["state_covariance"]).all()
    weights, epochs = mixture["weight"], mixture["epoch_mjd_tdb"].tolist()
    if not (is_sound and ((weights > 0.0) & (weights <= 1.0)).all() and all(map(is_readable_date, epochs))):
        raise ValueError
    return mixture


def saved_orbit(record: dict[str, Any]) -> Orbits:
    """That of a record of `link` or `fit`, of any release. Raises one of MALFORMED if it is none."""
    name, orbit = str(record.get("name") or record["id"]), record["orbit"]
    epoch, law = float(orbit["epoch_mjd_tdb"]), RecoilLaw[(orbit.get("recoil") or "none").upper()]
    times = sorted(float(tracklet["mjd_utc"]) for tracklet in record.get("tracklets", ())) or [math.nan]
    if "tracklets" in record and not all(map(is_readable_date, times)):
        raise ValueError
    mixture = _saved_mixture(orbit.get("mixture", []))
    state, covariance = _saved_state(orbit, epoch, law)
    if not (np.isfinite(state).all() and is_readable_date(epoch) and len(name) <= NAME_BYTES):
        raise ValueError
    found = Orbits.of(
        epoch,
        state[None],
        covariance[None],
        absolute_magnitude=number_in(record.get("absolute_magnitude")),
        first_mjd=times[0],
        last_mjd=times[-1],
        apparitions=1 + int(np.count_nonzero(np.diff(times) > MPC_APPARITION_DAYS)),
        components=len(mixture),
        law=law,
    )
    packed = (designation(name) or (name, name))[1]
    return replace(
        found, names=np.array([name.encode()]), packed=np.array([packed.encode()]), mixtures=mixture
    )
