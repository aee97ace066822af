"""Reads files of orbits, in any of the formats of `orbit_formats`, into one `Orbits` table."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice, takewhile
from typing import Any

import numpy as np
import orjson

from kilink.astrometry.designations import designation
from kilink.astrometry.formats.sources import (
    Block,
    Source,
    byte_blocks,
    name_of,
    size_of,
    text_blocks,
    utf8_blocks,
)
from kilink.astrometry.name_clashes import name_clashes
from kilink.astrometry.orbit_formats.conversion import fault_of, table_of
from kilink.astrometry.orbit_formats.documents import orbits_in_json
from kilink.astrometry.orbit_formats.json_values import json_values
from kilink.astrometry.orbit_formats.mpc import comet_in_line, is_comet_line
from kilink.astrometry.orbit_formats.mpcorb import is_like_mpcorb, minor_planets_in, refusal_of
from kilink.astrometry.orbit_formats.oef import OEF_START, oef_orbits
from kilink.astrometry.orbit_formats.stated import (
    DAMAGED,
    MALFORMED,
    UNKNOWN,
    Found,
    Refusal,
    Stated,
    refused,
    require_epoch,
)
from kilink.astrometry.orbit_formats.tables import headings_in, table_orbits
from kilink.astrometry.report import Cause, FileLog, ReadReport
from kilink.compiling.kernels import small_job
from kilink.errors import KilinkError
from kilink.orbits.table import Orbits
from kilink.progress import Progress
from kilink.text import counted, first_names, quoted

_LONGEST_RECORD_BYTES, _FEW_BYTES, _ORBITS_AT_ONCE = 1 << 25, 20_000, 10_000
_JSON = re.compile(rb'\s*(\[\s*[]{]|\{(?! *"id":))')  # kilink's own lines may be mixed with the MPC's
_OBSERVATION = re.compile(r".{15}\d{4} \d\d \d\d\.[\d ]{6}\d\d \d\d|.*\d{4}-\d\d-\d\dT\d\d:.*\|")
_OBSERVED = Cause("not an orbit, but an observation; `kilink fit` makes orbits of those")
_NOT_TEXT = {b"\x89HDF": "HDF5", b"PAR1": "Parquet", b"SIMPLE  =": "FITS", b"SQLite": "SQLite"}


class _Reader:
    """Gathers the orbits of one file, in its order."""

    def __init__(self, log: FileLog) -> None:
        self.parts: list[Orbits] = []
        self._log, self._unmodelled = log, defaultdict[str, list[str]](list)

    def read(self, content: Iterator[bytes]) -> None:
        head, log = next(content, b""), self._log
        if kind := next((kind for magic, kind in _NOT_TEXT.items() if head.startswith(magic)), ""):
            raise log.error(
                f"orbits cannot be read from {kind}; save a table as CSV, and links as JSON Lines"
            )
        blocks = text_blocks(utf8_blocks(chain([head], content), log), log)
        first = next(blocks, (1, b"\n"))
        blocks, opening = chain([first], blocks), first[1][:65_536].decode(errors="replace").split("\n")[:100]
        if _JSON.match(first[1]):
            values = json_values(blocks, log)
            self._add(found for value in values for found in orbits_in_json(*value, log.file))
        elif OEF_START.match(first[1]):
            self._add(oef_orbits(_numbered_lines(blocks, log)))
        elif _is_table(opening):
            self._add(table_orbits(_numbered_lines(blocks, log)))
        else:
            for block in whole_lines(blocks, log):
                self._add_lines(*block)
        if not any(self.parts):
            raise log.error("\n".join(["holds no orbit that kilink can use", *log.report.warnings()]))
        for force, names in self._unmodelled.items():
            log.report.notes.append(
                f"{log.file}: kilink does not model {quoted(force)}, so {counted(len(names), 'orbit')} may "
                f"stray with time: {first_names(names)}"
            )

    def _add_lines(self, first_line: int, text: bytes) -> None:
        """MPCORB.DAT's header ends in a rule, and holds no orbit."""
        planets, unread = _minor_planets(text)
        lines = text.decode().split("\n") if len(unread) else []
        rule = next((k for k in unread[:100] if lines[k].startswith(50 * "-")), -1) if first_line == 1 else -1
        is_header = rule in unread[rule : rule + 1] and not any(
            line.lstrip().startswith("{") or is_comet_line(line) for line in lines[: rule + 1]
        )
        taken = 0
        for before, run in groupby(enumerate(unread.tolist()), lambda pair: pair[1] - pair[0]):
            places = [k for _, k in run if lines[k].strip()[:1] not in "#" and not (is_header and k <= rule)]
            if places and taken < before:
                self.parts.append(planets.select(np.arange(taken, taken := before)))
            self._add(
                found for k in places for found in _orbits_in_line(first_line + k, lines[k], self._log.file)
            )
        self.parts.append(planets.select(np.arange(taken, len(planets))) if taken else planets)

    def _add(self, places: Iterator[Found]) -> None:
        while some := list(islice(places, _ORBITS_AT_ONCE)):
            with np.errstate(all="ignore"):  # a value that overflows is refused
                read = [(found, orbit) for found in some if (orbit := self._attempt(found)) is not None]
            for kind, run in groupby(read, lambda pair: type(pair[1])):
                founds, orbits = zip(*run, strict=True)
                if kind is Orbits:
                    self.parts += orbits
                else:
                    self.parts.append(
                        (self._from_lines if kind is str else self._from_stated)(founds, orbits)
                    )

    def _attempt(self, found: Found) -> Any:
        try:
            orbit = found.read()
            for own in filter(None, [orbit, orbit.solution]) if isinstance(orbit, Stated) else ():
                require_epoch(own.epoch_mjd_tdb)
                if fault := fault_of(own):
                    raise Refusal(DAMAGED, fault)
            return orbit
        except Refusal as refusal:
            self._skip(found, *refusal.args)
        except KeyError as error:
            self._skip(found, DAMAGED, f"it has no {error.args[0]}")
        except MALFORMED as error:
            text = re.search(r"(?:to float|base 10): (.*)", str(error))
            self._skip(found, DAMAGED, f"{text[1]} is no number" if text else "")
        return None

    def _skip(self, found: Found, cause: Cause, fault: str) -> None:
        self._log.skip(
            cause, found.line, ": ".join(filter(None, [fault, " ".join(found.text[:400].split())]))
        )

    def _from_lines(self, founds: tuple[Found, ...], lines: tuple[str, ...]) -> Orbits:
        planets, unread = _minor_planets("".join(f"{line}\n" for line in lines).encode())
        for k in unread:
            self._skip(founds[k], *(refusal_of(lines[k]).args if is_like_mpcorb(lines[k]) else (DAMAGED, "")))
        return planets

    def _from_stated(self, founds: tuple[Found, ...], orbits: tuple[Stated, ...]) -> Orbits:
        table = table_of(orbits)
        is_sound = np.isfinite(table.entries["state"]).all(axis=1)
        for k in np.flatnonzero(~is_sound):
            self._skip(founds[k], DAMAGED, "its elements give no position")
        for orbit in orbits:
            for force in orbit.unmodelled:
                self._unmodelled[str(force)].append(orbit.name)
        return table.select(is_sound)


def _is_table(opening: list[str]) -> bool:
    """Its headings follow nothing but comments, and may be one themselves."""
    lines = [line for line in opening if line.strip()]
    comments = sum(1 for _ in takewhile(lambda line: line.lstrip().startswith("#"), lines))
    if any(is_like_mpcorb(line) or line.lstrip().startswith("{") for line in lines[: comments + 2]):
        return False
    return any(map(headings_in, lines[: comments + 1]))


def _orbits_in_line(number: int, line: str, file: str) -> Iterator[Found]:
    """Of one that is not a sound line of MPCORB."""
    if line.lstrip().startswith("{"):
        try:
            value = orjson.loads(line)
        except ValueError as error:
            value = error
        yield from orbits_in_json(number, line, value, file)
    elif is_comet_line(line):
        yield Found(number, line[102:158].strip() or line, partial(comet_in_line, line))
    elif is_like_mpcorb(line):
        yield refused(number, line, *refusal_of(line).args)
    else:
        yield refused(number, line, _OBSERVED if _OBSERVATION.match(line[:400]) else UNKNOWN)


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


def _numbered_lines(blocks: Iterable[Block], log: FileLog) -> Iterator[tuple[int, str]]:
    for first_line, text in whole_lines(blocks, log):
        yield from enumerate(text.decode().split("\n")[:-1], first_line)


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

    counts: list[int] = []
    progress.begin("reading orbits", size_of(sources), "bytes")
    for source, name in zip(sources, report.files, strict=True):
        log = FileLog(report, name, strict)
        reader = _Reader(log)
        reader.read(content(source, log))
        parts += reader.parts
        counts.append(sum(map(len, reader.parts)))
    report.notes += name_clashes(catalogue := Orbits.joined(parts), report.files, counts)
    return replace(catalogue, source_digest=hashed.hexdigest() * digest), report


def _aliases(name: str) -> set[str]:
    """In lower case: "C/1995 O1 (Hale-Bopp)" is also "C/1995 O1", "1995 O1" and "Hale-Bopp"."""
    parts = {name, *re.split(r"(?<=\)) | (?=\()", name)}
    if comet := re.fullmatch(r"(\d+[PDI](?:-[A-Z]+)?)/(.+)", name):
        parts.update(comet.groups())
    parts |= {part[1:-1] for part in parts if part[:1] + part[-1:] == "()"}
    parts |= {re.sub(r"^([CPDXAI]/|[`'\u02bb])", "", part) for part in parts}
    return {part.lower() for part in parts}


def orbits_named(catalogue: Orbits, names: list[str]) -> Orbits:
    """All, if no name is given. An orbit goes by its designation, packed or not, and by its name."""
    chosen, lowered = [], np.strings.lower(catalogue.names) if names else catalogue.names
    for name in names:
        wanted, known = name.lstrip("`'\u02bb") or name, designation(name) or designation(name.upper())
        forms = {form.encode(errors="replace").lower() for form in (wanted, (known or (name,))[0])}
        holding = np.flatnonzero(np.any([np.strings.find(lowered, form) >= 0 for form in forms], axis=0))
        texts = {form.decode().lower() for form in forms}
        found = {row for row in holding.tolist() if texts & _aliases(catalogue.names[row].decode())}
        exact = {row for row in found if catalogue.names[row].decode() == name}
        if known:
            found.update(np.flatnonzero(catalogue.packed == known[1].encode()).tolist())
        if not found:
            raise KilinkError(f"no orbit is named {quoted(name)}")
        chosen += sorted(exact if exact and not known else found)
    return catalogue.select(chosen) if chosen else catalogue
