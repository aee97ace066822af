"""Tables with an orbit a row, as Sorcha and layup take them, and as JPL's SBDB and Horizons export them."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache, partial
from itertools import product
from typing import Any

from kilink.astrometry.designations import designation
from kilink.astrometry.orbit_formats.stated import (
    DAMAGED,
    MJD_ZERO,
    OTHER_SYSTEM,
    RECOIL_AXES,
    Found,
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

# The headings of each quantity, without punctuation, the best first. Only H and G are told by their case.
_HEADINGS = {
    "name": "objid oid fullname targetname provid pdes designation name", "format": "format",
    "epoch": "epochmjdtdb epochmjd epoch t0 mjdtdb datetimejd",
    "a": "a", "q": "q", "e": "e", "i": "inc i incl", "node": "node om omega",
    "peri": "argperi w peri", "anomaly": "ma meananomaly m", "tp": "tpmjdtdb tpmjd tp tperi tpjd",
    "x": "x", "y": "y", "z": "z", "vx": "xdot vx", "vy": "ydot vy", "vz": "zdot vz",
    "H": "h hv", "G": "g gs", "M1": "m1", "K1": "k1", "U": "conditioncode", "equinox": "equinox",
    "first": "firstobs", "last": "lastobs", "A1": "a1", "A2": "a2", "A3": "a3", "DT": "dt",
    **{f"cov{i}{j}": f"cov{i}{j}" for i, j in product(range(6), repeat=2)},
}  # fmt: skip
_ELEMENTS = {
    "COM": (Kind.COMETARY, ("q", "e", "i", "node", "peri", "tp")),
    "KEP": (Kind.KEPLERIAN, ("a", "e", "i", "node", "peri", "anomaly")),
    "CART": (Kind.CARTESIAN, ("x", "y", "z", "vx", "vy", "vz")),
}
_FORMAT = re.compile(r"(B?)(COM|KEP|CART)(_EQ)?")  # B is barycentric


@lru_cache(maxsize=64)
def _columns(headings: tuple[str, ...]) -> dict[str, str]:
    """The heading of each quantity that is there."""
    stems = {re.sub(r"[\W_]", "", heading).lower(): heading for heading in reversed(headings)}
    if "omega" in headings:  # beside Omega, it is the argument of perihelion
        stems["w"] = "omega"
        stems.update({"omega": "Omega"} if "Omega" in headings else {})
    found = {key: [stems[s] for s in spellings.split() if s in stems] for key, spellings in _HEADINGS.items()}
    return {key: own[0] for key, own in found.items() if own}


def _cells(line: str, separator: str) -> list[str]:
    if not separator:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def headings_in(line: str) -> tuple[list[str], str] | None:
    """And what separates them, if the line heads a table of orbits."""
    line = line.lstrip("#! ")[:10_000]
    separator = next((mark for mark in ",\t;" if mark in line), "")
    headings = _cells(line, separator) if line else []
    known = _columns(tuple(headings))
    is_orbital = any(sum(key in known for key in keys) >= 4 for _, keys in _ELEMENTS.values())
    return (headings, separator) if is_orbital and "Des'n" not in headings else None


def table_orbits(lines: Iterable[tuple[int, str]]) -> Iterator[Found]:
    """Tables may be joined, each with its headings."""
    headings, separator = list[str](), ""
    for number, line in lines:
        if not re.search(r"\d\.\d", line) and (found := headings_in(line)):
            headings, separator = found
        elif line.strip() and not line.lstrip().startswith("#"):
            yield Found(number, line, partial(_orbit_in_line, headings, line, separator))


def _orbit_in_line(headings: Sequence[str], line: str, separator: str) -> Stated:
    try:
        return orbit_in_cells(headings, _cells(line, separator))
    except csv.Error as error:
        raise Refusal(DAMAGED, str(error)) from None


def orbit_in_cells(headings: Sequence[str], cells: Sequence[Any]) -> Stated:
    if len(cells) != len(headings):
        raise Refusal(DAMAGED, f"it has {len(cells)} cells under {len(headings)} headings")
    return orbit_in_row(dict(zip(headings, cells, strict=True)))


def orbit_in_row(cells: Mapping[str, Any]) -> Stated:
    row = {key: cells[own] for key, own in _columns(tuple(cells)).items() if cells[own] not in (None, "")}
    kind, values, barycentric, equatorial = _elements(row)
    name, packed = names_of(given := str(row["name"]).strip())
    name = given if designation(given) and given[0] != "(" else name  # a survey's own ids stay as they are
    comet, grade = is_comet(name) or "M1" in row, str(row.get("U", ""))
    fields = {"comet": comet, "uncertainty": float(grade if grade.isdecimal() else "nan")}
    if "M1" in row:
        fields |= {"absolute_magnitude": float(row["M1"]), "comet_slope": number_in(row.get("K1")) / 2.5}
    else:
        fields |= {"absolute_magnitude": number_in(row.get("H")), "phase_slope": number_in(row.get("G"))}
    if "first" in row and "last" in row:
        fields |= arc_fields(_day(row["first"]), _day(row["last"]) + 1.0)
    orbit = Stated(name, packed, as_mjd(float(row["epoch"])), kind, values, fields, equatorial, barycentric)
    parameters, covariance = {key: float(row[key]) for key in (*RECOIL_AXES, "DT") if key in row}, None
    if kind == Kind.CARTESIAN and number_in(row.get("cov00")) > 0.0:
        covariance = [[float(row[f"cov{i}{j}"]) for j in range(6)] for i in range(6)]
    return (
        with_forces(orbit, parameters, RECOIL_AXES, comet, covariance) if parameters or covariance else orbit
    )


def _elements(row: Mapping[str, Any]) -> tuple[Kind, list[float], bool, bool]:
    """And whether they are barycentric, and equatorial."""
    missing = {name: [key for key in keys if key not in row] for name, (_, keys) in _ELEMENTS.items()}
    fullest = min(missing, key=lambda name: len(missing[name]))
    if not (form := _FORMAT.fullmatch(str(row.get("format", fullest)).upper())):
        raise Refusal(OTHER_SYSTEM, f"its FORMAT is {row['format']}")
    if row.get("equinox", "J2000") != "J2000":
        raise Refusal(OTHER_SYSTEM, f"its equinox is {row['equinox']}")
    if lacking := missing[form[2]] + [key for key in ("name", "epoch") if key not in row]:
        raise Refusal(DAMAGED, f"it has no {', '.join(lacking)}")
    kind, keys = _ELEMENTS[form[2]]
    values = [as_mjd(float(row[key])) if key == "tp" else float(row[key]) for key in keys]
    return kind, values, bool(form[1]), bool(form[3])


def _day(text: str) -> float:
    """JPL writes ?? for an unknown month or day."""
    return (date.fromisoformat(text[:10].replace("??", "01")) - MJD_ZERO).days
