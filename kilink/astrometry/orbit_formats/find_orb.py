"""Find_Orb's JSON: the elements of total.json and its kin, and the state and covariance of covar.json."""

import math
from typing import Any

from kilink.astrometry.orbit_formats.stated import (
    OTHER_SYSTEM,
    RECOIL_AXES,
    SUNLIGHT_AU_DAY2,
    Kind,
    Refusal,
    Stated,
    arc_fields,
    as_mjd,
    is_comet,
    names_of,
    number_in,
    with_forces,
)

_FRAMES = {"J2000 ecliptic": False, "J2000 equator": True}
_FORCES = ("A1", "A2", "A3", "AMR", "T0", "dx", "dy", "dz")
_STEEPEST_PHASE_SLOPE = 1.0  # a larger G is a comet's, and multiplies log r


def find_orb_elements(key: str, body: dict[str, Any]) -> Stated:
    """They have a σ each, but without correlations those would overstate the errors many times."""
    elements, seen = body["elements"], body.get("observations") or {}
    centre, frame = elements.get("central body", "Sun"), elements.get("frame", "J2000 ecliptic")
    if centre != "Sun" or frame not in _FRAMES:
        raise Refusal(OTHER_SYSTEM, f"its centre is {centre} and its frame {frame}; run Find_Orb with -h")
    name, packed = names_of(body.get("object") or key)
    if body.get("name") and name.endswith(")"):
        name = names_of(f"{name} {body['name']}")[0]
    slope, runoff = number_in(elements.get("G")), number_in(elements.get("U"))
    fades = slope > _STEEPEST_PHASE_SLOPE
    fields = {
        "absolute_magnitude": number_in(elements.get("H")),
        "comet_slope" if fades else "phase_slope": slope / 2.5 if fades else slope,
        "comet": fades or is_comet(name),
        "uncertainty": max(0, math.floor(runoff)) if math.isfinite(runoff) else runoff,
        **arc_fields(*(as_mjd(number_in(seen.get(f"{end}_used"))) for end in ("earliest", "latest"))),
    }
    shape = [float(elements[key]) for key in ("e", "i", "asc_node", "arg_per")]
    if "Tp" in elements or "M" not in elements:
        kind, values = Kind.COMETARY, [float(elements["q"]), *shape, as_mjd(float(elements["Tp"]))]
    else:
        kind, values = Kind.KEPLERIAN, [float(elements["a"]), *shape, float(elements["M"])]
    orbit = Stated(name, packed, as_mjd(float(elements["epoch"])), kind, values, fields, _FRAMES[frame])
    parameters = {key: float(elements[key]) for key in _FORCES if key in elements}
    axes = {**RECOIL_AXES, "AMR": (0, SUNLIGHT_AU_DAY2)}
    return with_forces(orbit, parameters, axes, water_ice=bool(fields["comet"]) and "A1" in parameters)


def find_orb_covariance(name: str, body: dict[str, Any]) -> Stated:
    """The file names no object, and gives no value for any parameter after the sixth."""
    state, covariance = list(map(float, body["state_vect"])), [row[:6] for row in body["covar"][:6]]
    orbit = Stated(*names_of(name), as_mjd(float(body["epoch"])), Kind.CARTESIAN, state, {})
    orbit = with_forces(orbit, {}, {}, False, covariance)
    return orbit._replace(unmodelled=["parameters with no value"] * (len(body["covar"]) > 6))
