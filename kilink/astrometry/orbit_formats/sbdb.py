"""A reply of JPL's Small-Body Database API for one object. Its lists of many objects are tables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kilink.astrometry.orbit_formats.stated import (
    OTHER_SYSTEM,
    RECOIL_AXES,
    SUNLIGHT_AU_DAY2,
    Kind,
    Refusal,
    Stated,
    as_mjd,
    number_in,
    with_forces,
)
from kilink.astrometry.orbit_formats.tables import orbit_in_row

_ORDER = ["q", "e", "i", "node", "peri", "tp"]  # as a covariance's labels have them
_BRIGHTNESS = ("H", "G", "M1", "K1")
# g(r) = ALN (r/R0)^−NM (1 + (r/R0)^NN)^−NK. Those that a reply leaves out are water ice's.
_WATER_ICE = {"ALN": 0.1112620426, "R0": 2.808, "NM": 2.15, "NN": 5.093, "NK": 4.6142}


def sbdb_orbit(body: dict[str, Any]) -> Stated:
    orbit, about = body["orbit"], body["object"]
    if orbit.get("equinox", "J2000") != "J2000":
        raise Refusal(OTHER_SYSTEM, f"its equinox is {orbit['equinox']}")
    row = {key: orbit.get(key) for key in ("epoch", "first_obs", "last_obs", "condition_code")}
    row |= {key: value for key, value in _by_name(body.get("phys_par")).items() if key in _BRIGHTNESS}
    row |= {"fullname": about.get("fullname") or about["des"]}
    standard, parameters = orbit_in_row(row | _by_name(orbit["elements"])), _by_name(orbit.get("model_pars"))
    if not (errors := orbit.get("covariance")):
        return _with_forces(standard, parameters)
    labels = [{"om": "node", "w": "peri"}.get(label, label) for label in errors["labels"]]
    solved = [label for label in labels if label not in _ORDER]
    places = [labels.index(label) for label in (*_ORDER, *solved)]
    covariance = _matrix(errors["data"], len(labels))[np.ix_(places, places)]
    epoch = as_mjd(float(errors.get("epoch") or orbit["epoch"]))
    is_standard = epoch == standard.epoch_mjd_tdb
    own = _by_name(orbit["elements"] if is_standard else errors["elements"])
    values = [*(float(own[name]) for name in ("q", "e", "i", "om", "w")), as_mjd(float(own["tp"]))]
    solution = standard._replace(epoch_mjd_tdb=epoch, kind=Kind.COMETARY, values=values)
    solution = _with_forces(solution, parameters, covariance, solved)
    return solution if is_standard else _with_forces(standard, parameters)._replace(solution=solution)


def _by_name(items: list[dict[str, Any]] | None) -> dict[str, Any]:
    return {
        {"node": "om", "peri": "w"}.get(item["name"], item["name"]): item["value"] for item in items or ()
    }


def _matrix(data: list[Any], size: int) -> np.ndarray:
    """From `cov=mat`, or from `cov=vec`: the upper triangle, column by column."""
    if isinstance(data[0], list):
        return np.array(data, float).reshape(size, size)
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = np.array(data, float)
    return matrix + np.tril(matrix, -1).T


def _with_forces(
    orbit: Stated,
    given: Mapping[str, Any],
    covariance: np.ndarray | None = None,
    solved: list[str] | None = None,
) -> Stated:
    """A law that is neither water ice's nor 1/r² is replaced by the nearer of the two."""
    parameters = {name: number_in(value) for name, value in given.items()}
    law = {name: parameters.pop(name, usual) for name, usual in _WATER_ICE.items()}
    is_square = law["NK"] == 0.0 and law["NM"] == 2.0
    is_water = all(math.isclose(law[name], usual, rel_tol=1e-3) for name, usual in _WATER_ICE.items())
    at_1_au = law["ALN"] * law["R0"] ** law["NM"] * (1.0 + law["R0"] ** -law["NN"]) ** -law["NK"]
    axes = {name: (axis, at_1_au) for name, (axis, _) in RECOIL_AXES.items()} | {
        "AMRAT": (0, SUNLIGHT_AU_DAY2)
    }
    has_recoil = not parameters.keys().isdisjoint(RECOIL_AXES)
    water_ice = has_recoil and law["NK"] > 0.0 and law["R0"] < 2.0 * _WATER_ICE["R0"]
    orbit = with_forces(orbit, parameters, axes, water_ice, covariance, solved or ())
    return orbit._replace(unmodelled=[*orbit.unmodelled, *["its own g(r)"] * (not (is_square or is_water))])
