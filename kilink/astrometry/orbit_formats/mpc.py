"""The MPC's orbits besides MPCORB's lines: comets as lines and as JSON, the extended JSON, and mpc_orb."""

import math
import re
from datetime import timedelta
from typing import Any

from kilink.astrometry.designations import BASE_62, designation, pack, unpack
from kilink.astrometry.orbit_formats.stated import (
    DAMAGED,
    MJD_ZERO,
    MJD_ZERO_JD,
    OTHER_SYSTEM,
    RECOIL_AXES,
    SUNLIGHT_AU_DAY2,
    Kind,
    Refusal,
    Stated,
    arc_fields,
    as_mjd,
    is_comet,
    mjd_of,
    names_of,
    number_in,
    require_epoch,
    require_year,
    with_forces,
)

_PERIHELION_DATE = re.compile(r"[- \d]{3}\d [ \d]\d [ \d]\d\.")
_ELEMENTS = {
    "CAR": (Kind.CARTESIAN, ["x", "y", "z", "vx", "vy", "vz"]),
    "COM": (Kind.COMETARY, ["q", "e", "i", "node", "argperi", "peri_time"]),
    "KEP": (Kind.KEPLERIAN, ["a", "e", "i", "node", "argperi", "mean_anomaly"]),
}
# Before version 0.5 it was spelled with an i. Radiation pressure is given in m² a tonne.
_AXES = {**RECOIL_AXES, "yarkovsky": (1, 1e-10), "yarkovski": (1, 1e-10), "srp": (0, 1e-3 * SUNLIGHT_AU_DAY2)}


def is_comet_line(line: str) -> bool:
    return bool(_PERIHELION_DATE.match(line, 14)) and len(line) >= 79 and not re.search(r"\d \d", line[32:44])


def comet_in_line(line: str) -> Stated:
    """Of the format for ephemerides and orbital elements, as in CometEls.txt."""
    perihelion = int(line[14:18]), int(line[19:21]), float(line[22:29])
    epoch = (int(line[81:85]), int(line[85:87]), int(line[87:89])) if line[81:89].strip() else perihelion
    e, peri, node, tilt = (float(line[start : start + 8]) for start in (41, 51, 61, 71))
    shape, brightness = [float(line[30:39]), e, tilt, node, peri], (line[91:95], line[96:100])
    return _comet(line[:12], line[102:158], perihelion, epoch, shape, brightness)


def comet_in_json(body: dict[str, Any]) -> Stated:
    perihelion = tuple(body[f"{part}_of_perihelion"] for part in ("Year", "Month", "Day"))
    epoch = (
        tuple(body[f"Epoch_{part}"] for part in ("year", "month", "day")) if body.get("Epoch_year") else None
    )
    number = f"{int(body['Comet_num']):04}" if body.get("Comet_num") else ""
    columns = f"{number:4}{body['Orbit_type']:1}{body.get('Provisional_packed_desig') or '':>7}"
    shape = [float(body[key]) for key in ("Perihelion_dist", "e", "i", "Node", "Peri")]
    name, brightness = body.get("Designation_and_name") or "", (body.get("H"), body.get("G"))
    return _comet(columns, name, perihelion, epoch or perihelion, shape, brightness)


def _comet(
    columns: str, name: str, perihelion: Any, epoch: Any, shape: list[float], brightness: tuple[Any, Any]
) -> Stated:
    """`columns` are the first twelve of its line. Dates are a year, a month and a day."""
    require_year(int(epoch[0]))
    name, magnitude, slope = name.strip() or columns.strip(), *map(number_in, brightness)
    fields = {
        "absolute_magnitude": magnitude,
        "comet_slope": slope,
        "comet": columns[4] != "A",
        "coarse": True,
    }
    packed = (
        names_of(name)[1]
        if re.match(r"\d+[PDI]-", name)
        else (unpack(columns) or ("", columns[5:].strip()))[1]
    )
    epoch_mjd, perihelion_mjd = (mjd_of(int(y), int(m), float(d)) for y, m, d in (epoch, perihelion))
    return Stated(name, packed, epoch_mjd, Kind.COMETARY, [*shape, perihelion_mjd], fields)


def extended_as_line(body: dict[str, Any]) -> str:
    """An object of the extended JSON in MPCORB's columns, from which it was made."""
    number, epoch_mjd = body.get("Number"), body["Epoch"] - MJD_ZERO_JD
    require_epoch(epoch_mjd)
    if epoch_mjd % 1.0:
        raise Refusal(DAMAGED, "its Epoch is not at 0h")
    name = " ".join(filter(None, [number, body.get("Name") or body.get("Principal_desig")]))
    day = MJD_ZERO + timedelta(epoch_mjd)
    magnitude, slope = ("" if body.get(key) is None else f"{body[key]:5.2f}" for key in "HG")
    arc = body.get("Arc_years") or (f"{body['Arc_length']:4.0f} days" if "Arc_length" in body else "")
    line = (
        f"{(pack(number or body['Principal_desig']) or '').strip():7} {magnitude:6}{slope:6}"
        f"{BASE_62[day.year // 100]}{day.year % 100:02}{BASE_62[day.month]}{BASE_62[day.day]} "
        f"{body['M']:9.5f}  {body['Peri']:9.5f}  {body['Node']:9.5f}  {body['i']:9.5f}  {body['e']:9.7f}"
        f"{'':13}{body['a']:11.7f}"[:103]
        + f"  {body.get('U', '')!s:18}{body.get('Num_opps', ''):3} {arc:39}{name[:28]:28}"
        + body.get("Last_obs", "").replace("-", "")
    )
    if not line.isprintable():
        raise Refusal(DAMAGED, "its text holds a control character")
    return line


def mpc_orb(body: dict[str, Any]) -> Stated:
    """The MPC's exchange format, whose schema is under mpc_orb/ in Smithsonian/mpc-public."""
    system, time = body.get("system_data") or {}, body["epoch_data"]
    plane, scale = system.get("refsys") or system.get("refplane") or "Ecliptic", time.get("timesystem", "TDT")
    if plane.lower() not in ("ecliptic", "equatorial") or scale not in ("TDT", "TT", "TDB"):
        raise Refusal(OTHER_SYSTEM, f"it is in {plane} and {scale}")
    blocks = [key for key in _ELEMENTS if (body.get(key) or {}).get("coefficient_values")] or ["CAR"]
    key = next((key for key in blocks if _covariance(body[key])), blocks[0])
    (kind, order), labels = _ELEMENTS[key], body[key]["coefficient_names"]
    given = dict(zip(labels, map(float, body[key]["coefficient_values"]), strict=True))
    values, solved = [given.pop(label) for label in order], list(given)
    values[5] = as_mjd(values[5]) if kind == Kind.COMETARY else values[5]
    name, packed = _names(body["designation_data"])
    comet = is_comet(name) or "omet" in str((body.get("categorization") or {}).get("object_type_str"))
    fields = {"comet": comet, **_brightness(body.get("magnitude_data") or {}, comet)}
    fields |= _arc(body.get("orbit_fit_statistics") or {})
    orbit = Stated(
        name, packed, as_mjd(float(time["epoch"])), kind, values, fields, plane.lower() != "ecliptic"
    )
    if covariance := _covariance(body[key]):
        places = [labels.index(label) for label in (*order, *solved)]
        covariance = [[covariance[i][j] for j in places] for i in places]
    model = (body.get("non_grav_booleans") or {}).get("non_grav_model") or {}
    water_ice = not given.keys().isdisjoint(RECOIL_AXES) and any(
        map(model.get, ("marsden", "yc", "yabushita"))
    )
    orbit = with_forces(orbit, given, _AXES, water_ice, covariance or None, solved)
    return orbit._replace(unmodelled=[*orbit.unmodelled, *["Yabushita's law"] * bool(model.get("yabushita"))])


def _covariance(block: dict[str, Any]) -> list[list[float]]:
    """Empty if it has none."""
    cells, size = block.get("covariance") or {}, range(len(block["coefficient_names"]))
    if not cells.get("cov00"):
        return []
    return [[number_in(cells.get(f"cov{min(i, j)}{max(i, j)}")) for j in size] for i in size]


def _names(data: dict[str, Any]) -> tuple[str, str]:
    name, number = data.get("name") or data.get("iau_name") or "", str(data.get("permid") or "")
    keys = (
        "unpacked_primary_provisional_designation",
        "packed_primary_provisional_designation",
        "orbfit_name",
    )
    provisional = next(filter(None, map(data.get, keys)), "")
    if number.isdecimal():
        return names_of(f"({number}) {name or provisional}")
    known = number or (designation(provisional) or (provisional,))[0]
    return names_of(
        (f"{known}/{name}" if number else f"{known} ({name})") if name and known else known or name
    )


def _brightness(data: dict[str, Any], comet: bool) -> dict[str, float]:
    """No phase law has a G over 1, and no comet fades so slowly."""
    slope = number_in(data.get("G"))
    key = "comet_slope" if comet and slope > 1.0 else "phase_slope"
    return {"absolute_magnitude": number_in(data.get("H")), key: slope}


def _arc(data: dict[str, Any]) -> dict[str, float]:
    """Of an arc that is given in years, as in MPCORB, or in days with no dates."""
    years = re.fullmatch(r"(\d{4})-(\d{4})", str(data.get("arc_length_sel")))
    arc = arc_fields(mjd_of(int(years[1]), 7, 1), mjd_of(int(years[2]), 12, 31)) if years else {}
    return arc | {
        "apparitions": number_in(data.get("nopp")) or math.nan,
        "uncertainty": number_in(data.get("U_param")),
    }
