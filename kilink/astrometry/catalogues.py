"""Reads catalogues of orbits: the MPC's lines and extended JSON, and kilink's own JSON Lines."""

import hashlib
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from itertools import chain
from typing import Any

import numpy as np
import orjson

from kilink.astrometry.designations import BASE_62, designation, pack, unpack
from kilink.astrometry.formats.sources import (
    Block,
    Source,
    byte_blocks,
    name_of,
    size_of,
    text_blocks,
    utf8_blocks,
)
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR, NAME_BYTES
from kilink.astrometry.orbit_lines import minor_planets_in
from kilink.astrometry.report import Cause, FileLog, ReadReport
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.orbits.elements import Elements, elements_with_partials, state_of, state_past_perihelion
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.table import COMPONENT, Orbits
from kilink.parameters.identify import MPC_APPARITION_DAYS
from kilink.progress import Progress
from kilink.text import quoted

_PERIHELION_DATE = re.compile(r"\d{4} \d\d [ \d]\d\.")
_FLAT_OBJECT = re.compile(rb"\{[^{}]*\}")
_LONGEST_RECORD_BYTES, _FEW_BYTES = 1 << 25, 20_000
_MJD_ZERO, _MJD_ZERO_JD = date(1858, 11, 17), 2_400_000.5
_BAD_ORBIT = Cause("not an orbit: JSON Lines from `link` or `fit`, MPCORB columns or a comet's")
_BAD_OBJECT = Cause(
    "not an orbit of the MPC's extended JSON: a designation, Epoch, M, Peri, Node, i, e and a"
)
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)


def _mjd(year: int, month: int, day: float) -> float:
    return (date(year, month, 1) - _MJD_ZERO).days + day - 1.0


def is_readable_date(mjd: float) -> bool:
    return _mjd(FIRST_YEAR, 1, 1.0) <= mjd < _mjd(LAST_YEAR + 1, 1, 1.0)


def _optional(text: str) -> float:
    return float(text) if text.strip() else math.nan


def _one_orbit(
    name: str,
    packed: str,
    epoch_mjd_tdb: float,
    state: np.ndarray,
    covariance: np.ndarray | None = None,
    **fields: float,
) -> Orbits:
    if not (np.isfinite(state).all() and is_readable_date(epoch_mjd_tdb) and len(name) <= NAME_BYTES):
        raise ValueError
    found = Orbits.of(epoch_mjd_tdb, state[None], None if covariance is None else covariance[None], **fields)
    return replace(found, names=np.array([name.encode()]), packed=np.array([packed.encode()]))


def number_in(value: Any) -> float:
    """JSON has null for NaN."""
    return math.nan if value is None else float(value)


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
    found = _one_orbit(
        name,
        (designation(name) or (name, name))[1],
        epoch,
        *_saved_state(orbit, epoch, law),
        absolute_magnitude=number_in(record.get("absolute_magnitude")),
        first_mjd=times[0],
        last_mjd=times[-1],
        apparitions=1 + int(np.count_nonzero(np.diff(times) > MPC_APPARITION_DAYS)),
        components=len(mixture),
        law=law,
    )
    return replace(found, mixtures=mixture)


def _from_comet(line: str) -> Orbits:
    perihelion = _mjd(int(line[14:18]), int(line[19:21]), float(line[22:29]))
    epoch = _mjd(int(line[81:85]), int(line[85:87]), int(line[87:89])) if line[81:89].strip() else perihelion
    e, peri, node, tilt = (float(line[start : start + 8]) for start in (41, 51, 61, 71))
    shape, q_au = Elements(math.nan, e, tilt, node, peri, math.nan), float(line[30:39])
    return _one_orbit(
        line[102:158].strip() or line[:12].strip(),
        (unpack(line[:12]) or ("", line[5:12].strip()))[1],
        epoch,
        np.ravel(state_past_perihelion(q_au, shape, epoch - perihelion, epoch)[1:]),
        q_au=q_au,
        e=e,
        absolute_magnitude=_optional(line[91:95]),
        comet_slope=_optional(line[96:100]),
        comet=line[4] != "A",
        coarse=True,
    )


def _other_orbit_in(line: str) -> Orbits | None:
    try:
        if line.lstrip().startswith("{"):
            return saved_orbit(orjson.loads(line))
        return _from_comet(line) if _PERIHELION_DATE.match(line, 14) and len(line) >= 79 else None
    except MALFORMED:
        return None


def _minor_planets(text: bytes) -> tuple[Orbits, np.ndarray]:
    """And the places of the lines that are none."""
    with small_job(len(text) < _FEW_BYTES):
        lines = Orbits(*minor_planets_in(text))
    unread = np.isnan(lines.entries["epoch_mjd_tdb"])
    return lines.select(~unread) if unread.any() else lines, np.flatnonzero(unread)


def whole_lines(blocks: Iterable[Block], log: FileLog) -> Iterator[Block]:
    """The record of a long link is over the usual limit of a line, and comes in parts."""
    held = b""
    for first_line, text in blocks:
        text, end = held + text, (held + text).rfind(b"\n") + 1
        if len(held := text[end:]) > _LONGEST_RECORD_BYTES:
            raise log.error(
                f"the line is longer than the limit of {_LONGEST_RECORD_BYTES:,} bytes", first_line
            )
        if end:
            yield first_line, text[:end]


def _from_lines(blocks: Iterable[Block], log: FileLog) -> Iterator[Orbits]:
    """In the order of the file. MPCORB.DAT's header ends in a rule, and holds no orbit."""
    for first_line, text in whole_lines(blocks, log):
        planets, unread = _minor_planets(text)
        lines = text.decode().split("\n") if len(unread) else []
        others, taken = {k: _other_orbit_in(lines[k]) for k in unread.tolist()}, 0
        rule = next((k for k in unread[:100] if lines[k].startswith(50 * "-")), -1) if first_line == 1 else -1
        header_end = rule if all(others.get(k, True) is None for k in range(rule)) else -1
        for count, (k, other) in enumerate(others.items()):
            if other:
                if taken < k - count:
                    yield planets.select(np.arange(taken, taken := k - count))
                yield other
            elif k > header_end and lines[k].strip() and not lines[k].startswith("#"):
                log.skip(_BAD_ORBIT, first_line + k, lines[k])
        yield planets.select(np.arange(taken, len(planets))) if taken else planets


def _as_line(text: bytes) -> str:
    """An object of the extended JSON in MPCORB's columns, from which it was made. Empty if it is none."""
    try:
        body = orjson.loads(text)
        number, epoch_mjd = body.get("Number"), body["Epoch"] - _MJD_ZERO_JD
        name = " ".join(filter(None, [number, body.get("Name") or body.get("Principal_desig")]))
        day = date.fromordinal(_MJD_ZERO.toordinal() + round(epoch_mjd))
        magnitude = "" if body.get("H") is None else f"{body['H']:5.2f}"
        arc = body.get("Arc_years") or (f"{body['Arc_length']:4.0f} days" if "Arc_length" in body else "")
        line = (
            f"{(pack(number or body['Principal_desig']) or '').strip():7} {magnitude:12}"
            f"{BASE_62[day.year // 100]}{day.year % 100:02}{BASE_62[day.month]}{BASE_62[day.day]} "
            f"{body['M']:9.5f}  {body['Peri']:9.5f}  {body['Node']:9.5f}  {body['i']:9.5f}  {body['e']:9.7f}"
            f"{'':13}{body['a']:11.7f}"[:103]
            + f"  {body.get('U', '')!s:18}{body.get('Num_opps', ''):3} {arc:39}{name[:28]:28}"
            + body.get("Last_obs", "").replace("-", "")
        )
    except MALFORMED:
        return ""
    return line if epoch_mjd % 1.0 == 0.0 and line.isprintable() else ""


def _from_json_array(blocks: Iterable[Block], log: FileLog) -> Iterator[Orbits]:
    held, number = b"", 1
    for _, block in blocks:
        text, end, found = held + block, 0, []
        for match in _FLAT_OBJECT.finditer(text):
            if stray := text[end : match.start()].strip(b"[], \t\n"):
                log.skip(_BAD_OBJECT, number + text.count(b"\n", end, text.find(stray, end)), _brief(stray))
            number += text.count(b"\n", end, match.start())
            found.append((number, match[0]))
            number, end = number + match[0].count(b"\n"), match.end()
        if len(held := text[end:]) > _LONGEST_RECORD_BYTES:
            break
        if found:
            planets, unread = _minor_planets("".join(f"{_as_line(body)}\n" for _, body in found).encode())
            for k in unread:
                log.skip(_BAD_OBJECT, found[k][0], _brief(found[k][1]))
            yield planets
    if held.strip(b"[, \t\n") != b"]":
        raise log.error("the JSON array is cut short or damaged", number)


def _brief(text: bytes) -> str:
    return " ".join(text[:400].decode(errors="replace").split())


def _read_file(content: Iterator[bytes], log: FileLog) -> list[Orbits]:
    blocks = text_blocks(utf8_blocks(content, log), log)
    first = next(blocks, (1, b"\n"))
    reader = _from_json_array if re.match(rb"\s*\[\s*[]{]", first[1]) else _from_lines
    if not any(parts := list(reader(chain([first], blocks), log))):
        raise log.error("\n".join(["holds no orbit", *log.report.warnings()]))
    return parts


def read_catalogue(
    paths: Source | Iterable[Source],
    strict: bool = False,
    progress: Progress | None = None,
    digest: bool = False,
) -> tuple[Orbits, ReadReport]:
    """Raises KilinkError if a file holds no orbit."""
    sources, progress = (
        [paths] if isinstance(paths, str | os.PathLike) else list(paths),
        progress or Progress(),
    )
    report, hashed, parts = ReadReport(files=list(map(name_of, sources))), hashlib.sha256(), []

    def content(source: Source, log: FileLog) -> Iterator[bytes]:
        for block in byte_blocks(source, log, progress.advance):
            hashed.update(block if digest else b"")
            yield block

    progress.begin("reading orbits", size_of(sources), "bytes")
    for source, name in zip(sources, report.files, strict=True):
        log = FileLog(report, name, strict)
        parts += _read_file(content(source, log), log)
    return replace(Orbits.joined(parts), source_digest=hashed.hexdigest() * digest), report


def orbits_named(catalogue: Orbits, names: list[str]) -> Orbits:
    """All, if no name is given. "(433) Eros" also goes by its number, packed or not, and by "Eros"."""
    chosen = []
    for name in names:
        forms = {name, (designation(name) or (name,))[0]}
        holding = np.any(
            [np.strings.find(catalogue.names, form.encode(errors="replace")) >= 0 for form in forms], axis=0
        )
        found = [
            row
            for row in np.flatnonzero(holding).tolist()
            if forms & {own := catalogue.names[row].decode(), *re.split(r"(?<=\)) | (?=\()|(?<=\dP)/", own)}
        ]
        if not found:
            raise KilinkError(f"no orbit is named {quoted(name)}")
        chosen += found
    return catalogue.select(chosen) if chosen else catalogue
