"""Reads orbits: kilink's own JSON Lines, and the MPC's lines for minor planets and for comets."""

import math
import re
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import orjson

from kilink.astrometry.designations import BASE_62, designation
from kilink.astrometry.formats.sources import Source, byte_blocks, name_of, text_blocks, utf8_blocks
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.report import Cause, FileLog, ReadReport
from kilink.errors import KilinkError
from kilink.orbits.elements import Elements, elements_with_partials, state_of, state_past_perihelion
from kilink.orbits.forces import RecoilLaw
from kilink.text import quoted

_PACKED_DATE = re.compile(r"[I-L]\d\d[1-9A-C][1-9A-V]")
_PERIHELION_DATE = re.compile(r"\d{4} \d\d [ \d]\d\.")
_LONGEST_RECORD_BYTES = 1 << 25
_BAD_ORBIT = Cause("not an orbit: JSON Lines from `link` or `fit`, MPCORB columns or a comet's")


class KnownOrbit(NamedTuple):
    name: str
    epoch_mjd_tdb: float
    state: np.ndarray  # heliocentric and equatorial; then A1 to A3, if there is a law
    covariance: np.ndarray | None = None
    law: RecoilLaw = RecoilLaw.NONE
    absolute_magnitude: float = math.nan
    comet_slope: float | None = None  # n, where the brightness goes as 1/rⁿ and has no phase term


def _mjd(year: int, month: int, day: float) -> float:
    return (date(year, month, 1) - date(1858, 11, 17)).days + day - 1.0


def _optional(text: str) -> float:
    return float(text) if text.strip() else math.nan


def _from_record(record: dict[str, Any]) -> KnownOrbit:
    orbit, magnitude = record["orbit"], record.get("absolute_magnitude")
    name, epoch = str(record.get("name") or record["id"]), float(orbit["epoch_mjd_tdb"])
    if "state" in orbit:
        state, covariance = np.array(orbit["state"], float), np.array(orbit["state_covariance"], float)
    else:  # elements alone
        state = np.ravel(state_of(Elements(*(float(orbit[key]) for key in Elements._fields)), epoch)[1:])
        to_state = np.linalg.inv(elements_with_partials(np.array([epoch]), state[None])[1][0, :6])
        covariance = to_state @ np.array(orbit["covariance"], float) @ to_state.T
    law = RecoilLaw[(orbit.get("recoil") or "none").upper()]
    if state.shape != (9 if law else 6,) or covariance.shape != 2 * state.shape:
        raise ValueError
    return KnownOrbit(
        name, epoch, state, covariance, law, math.nan if magnitude is None else float(magnitude)
    )


def _from_minor_planet(line: str) -> KnownOrbit:
    century, month, day = (BASE_62.index(line[k]) for k in (20, 23, 24))
    epoch = _mjd(100 * century + int(line[21:23]), month, day)
    anomaly, peri, node, tilt, e = (float(line[start : start + 9]) for start in (26, 37, 48, 59, 70))
    state = state_of(Elements(float(line[92:103]), e, tilt, node, peri, anomaly), epoch)
    name = line[166:194].strip() or line[:7].strip()
    return KnownOrbit(name, epoch, np.ravel(state[1:]), absolute_magnitude=_optional(line[8:13]))


def _from_comet(line: str) -> KnownOrbit:
    perihelion = _mjd(int(line[14:18]), int(line[19:21]), float(line[22:29]))
    epoch = _mjd(int(line[81:85]), int(line[85:87]), int(line[87:89])) if line[81:89].strip() else perihelion
    e, peri, node, tilt = (float(line[start : start + 8]) for start in (41, 51, 61, 71))
    shape = Elements(math.nan, e, tilt, node, peri, math.nan)
    state = state_past_perihelion(float(line[30:39]), shape, epoch - perihelion, epoch)
    name, slope = (
        line[102:158].strip() or line[:12].strip(),
        None if line[4] == "A" else _optional(line[96:100]),
    )
    return KnownOrbit(name, epoch, np.ravel(state[1:]), None, RecoilLaw.NONE, _optional(line[91:95]), slope)


def _orbit_in(line: str) -> KnownOrbit | None:
    try:
        if line.lstrip().startswith("{"):
            orbit = _from_record(orjson.loads(line))
        elif _PACKED_DATE.match(line, 20) and len(line) >= 103:
            orbit = _from_minor_planet(line)
        elif _PERIHELION_DATE.match(line, 14) and len(line) >= 79:
            orbit = _from_comet(line)
        else:
            return None
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    return orbit if np.isfinite(orbit.state).all() and is_readable_date(orbit.epoch_mjd_tdb) else None


def is_readable_date(mjd: float) -> bool:
    return _mjd(FIRST_YEAR, 1, 1.0) <= mjd < _mjd(LAST_YEAR + 1, 1, 1.0)


def _whole_lines(source: Source, log: FileLog) -> Iterator[tuple[int, bytes]]:
    """The record of a long link is over the usual limit of a line, and comes in parts."""
    held = b""
    for first_line, text in text_blocks(utf8_blocks(byte_blocks(source, log, lambda _: None), log), log):
        text, end = held + text, (held + text).rfind(b"\n") + 1
        if len(held := text[end:]) > _LONGEST_RECORD_BYTES:
            raise log.error(
                f"the line is longer than the limit of {_LONGEST_RECORD_BYTES:,} bytes", first_line
            )
        yield first_line, text[:end]


def _numbered_lines(source: Source, log: FileLog) -> Iterator[tuple[int, str]]:
    """Without MPCORB.DAT's header, which ends in a rule."""
    for first_line, text in _whole_lines(source, log):
        lines = text.decode().split("\n")[:-1]
        rules = (
            [k for k, line in enumerate(lines[:100]) if line.startswith(50 * "-")] if first_line == 1 else []
        )
        start = rules[0] + 1 if rules and not any(map(_orbit_in, lines[: rules[0]])) else 0
        yield from enumerate(lines[start:], first_line + start)


def read_orbits(source: Source, strict: bool = False) -> tuple[list[KnownOrbit], ReadReport]:
    """Raises KilinkError if there is none."""
    log, orbits = FileLog(ReadReport(files=[name_of(source)]), name_of(source), strict), []
    for number, line in _numbered_lines(source, log):
        if orbit := _orbit_in(line):
            orbits.append(orbit)
        elif line.strip() and not line.startswith("#"):
            log.skip(_BAD_ORBIT, number, line)
    if not orbits:
        raise log.error("\n".join(["holds no orbit", *log.report.warnings()]))
    return orbits, log.report


def orbits_named(orbits: list[KnownOrbit], names: list[str]) -> list[KnownOrbit]:
    """All, if no name is given. "(433) Eros" also goes by its number, packed or not, and by "Eros"."""
    chosen = []
    for name in names:
        forms = {name, (designation(name) or (name,))[0]}
        found = [
            orbit
            for orbit in orbits
            if forms & {orbit.name, *re.split(r"(?<=\)) | (?=\()|(?<=\dP)/", orbit.name)}
        ]
        if not found:
            raise KilinkError(f"no orbit is named {quoted(name)}")
        chosen += found
    return chosen or orbits
