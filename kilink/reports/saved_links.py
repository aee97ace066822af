"""Reads the JSON Lines of `link` or `fit`, and joins each record to its tracklets again."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from kilink.astrometry.catalogues import MALFORMED, KnownOrbit, saved_state, whole_lines
from kilink.astrometry.designations import designation
from kilink.astrometry.formats.sources import Source, byte_blocks, name_of, text_blocks, utf8_blocks
from kilink.astrometry.report import Cause, FileLog, ReadReport
from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.linking.determination import first_names
from kilink.linking.replay import SUN_ALONE, Forces, residuals_from
from kilink.linking.results import FittedOrbit, Link, LinkBlock
from kilink.orbits.elements import Elements, elements_with_partials
from kilink.orbits.forces import Perturbers, RecoilLaw
from kilink.progress import Progress
from kilink.reports.columns import observations_of
from kilink.reports.link_records import FoundBlock, FoundLink, link_id, link_number
from kilink.text import counted, quoted

_LINKS_A_BLOCK = 500
_SAME_TIME_DAYS = 1e-4  # ADES and 80 columns round the same time differently
_SAME_RMS_ARCSEC, _SAME_RMS_SHARE = 0.05, 0.2
_RECOIL_UNKNOWNS = {RecoilLaw.NONE: 0, RecoilLaw.THERMAL: 1, RecoilLaw.COMET: 3, RecoilLaw.DISTANT_COMET: 3}
_PERIHELION = ("q_au", "perihelion_mjd_tdb")
_NOT_A_LINK = Cause("not a link as `link --format jsonl` or `fit` writes it")
_NOT_IN_INPUT = Cause("a tracklet of the link is not in the input; give the files and options of its search")
_REPEATED_ID = Cause("an earlier link has the same id; ids hold only within one run")


class _Unusable(Exception):
    """Its arguments are a Cause, and the text at fault."""


class _Restored(NamedTuple):
    number: int
    link: Link
    missed: list[str]  # the search may have seen near duplicates in files that are not given now
    name: str | None


def _with_records(tracklets: Tracklets, restored: list[_Restored], residuals: bool) -> Iterator[FoundLink]:
    if not restored:
        return
    numbers, links = np.array([own.number for own in restored]), LinkBlock.of([own.link for own in restored])
    for own, record in zip(restored, FoundBlock(tracklets, numbers, links, residuals).records(), strict=True):
        missed = list(dict.fromkeys([*record["mpc_rules"]["missed"], *own.missed]))
        record["mpc_rules"] = {"met": not missed, "missed": missed}
        if own.name is not None:
            record["name"] = own.name
        yield FoundLink(tracklets, own.number, own.link, record)


def saved_links(
    source: Source,
    tracklets: Tracklets,
    progress: Progress,
    residuals: bool = False,
    strict: bool = False,
    ephemeris: str | None = None,
) -> Iterator[FoundLink]:
    """In the file's order. Unusable lines are noted at the end; KilinkError if there is no other."""
    log = FileLog(ReadReport(), name_of(source), strict)
    restorer, numbers = _Restorer(tracklets, ephemeris), set()
    waiting: list[_Restored] = []
    progress.begin("reading links", None, "links")
    for line_number, line in _lines(source, log):
        try:
            found = restorer.restored(orjson.loads(line))
            if found.number in numbers:
                raise _Unusable(_REPEATED_ID, link_id(found.number))
        except _Unusable as trouble:
            log.skip(trouble.args[0], line_number, trouble.args[1])
        except MALFORMED:
            log.skip(_NOT_A_LINK, line_number, line.decode())
        else:
            numbers.add(found.number)
            progress.advance(1)
            waiting.append(found)
        if len(waiting) == _LINKS_A_BLOCK:
            yield from _with_records(tracklets, waiting, residuals)
            waiting = []
    yield from _with_records(tracklets, waiting, residuals)
    if log.report.skipped and not numbers:
        raise log.error("\n".join(["holds no usable link", *log.report.warnings()]))
    for warning in log.report.warnings():
        progress.note(f"warning: {warning}")
    if restorer.misfits:
        progress.note(
            f"warning: in {counted(len(restorer.misfits), 'link')} the saved orbit does not give the saved "
            f"rms, so the input, the ephemeris or the release may have changed: "
            f"{first_names(restorer.misfits)}"
        )


def links_with_ids(links: Iterable[FoundLink], ids: Iterable[str]) -> Iterator[FoundLink]:
    """Raises KilinkError at the end if an id was not among them."""
    missing = dict.fromkeys(ids)
    for found in links:
        if found.record["id"] in missing:
            del missing[found.record["id"]]
            yield found
    if missing:
        raise KilinkError(f"the saved links do not include {first_names(missing)}")


def read_ids(source: Source) -> list[str]:
    """The first word of each line, so that lines of a table will do."""
    log, ids = FileLog(ReadReport(), name_of(source), strict=True), []
    for line_number, line in _lines(source, log):
        word = line.split()[0].decode()
        try:
            link_number(word)
        except ValueError:
            raise log.error(f"{quoted(word)} is not a link's id, such as L000012", line_number) from None
        ids.append(word)
    return ids


def _lines(source: Source, log: FileLog) -> Iterator[tuple[int, bytes]]:
    """Without blanks and comments."""
    blocks = text_blocks(utf8_blocks(byte_blocks(source, log, lambda _: None), log), log)
    for first_line, text in whole_lines(blocks, log):
        lines = enumerate(text.split(b"\n"), first_line)
        yield from ((number, line) for number, line in lines if line.strip()[:1] not in b"#")


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _orbit(saved: dict[str, Any]) -> FittedOrbit:
    epoch, state, state_covariance, law = saved_state(saved)
    elements, covariance = Elements(*(_number(saved[key]) for key in Elements._fields)), np.zeros((8, 8))
    covariance[:6, :6] = np.array(saved["covariance"], float).reshape(6, 6)
    if not np.isfinite(elements[1:5]).all():
        raise ValueError
    if "state" in saved:
        perihelion = [float(saved[key]) for key in _PERIHELION]
        covariance[[6, 7], [6, 7]] = [_number(saved["sigma"][key]) ** 2 for key in _PERIHELION]
    else:  # release 0.1 did not save the perihelion
        (values,), (partials,) = elements_with_partials(np.array([epoch]), state[None])
        perihelion, covariance[6:, 6:] = values[6:].tolist(), partials[6:] @ state_covariance @ partials[6:].T
    q_au, perihelion_mjd = perihelion
    perturbed = bool(saved["perturbed"])
    return FittedOrbit(
        epoch, elements, q_au, perihelion_mjd, covariance, perturbed, state, state_covariance, law
    )


class _Restorer:
    def __init__(self, tracklets: Tracklets, ephemeris: str | None) -> None:
        self.misfits: list[str] = []
        self._tracklets = tracklets
        self._forces = Forces(tracklets.observations["mjd_tdb"], ephemeris)
        self._rows_named: dict[bytes, list[int]] = defaultdict(list)
        for row, name in enumerate(tracklets.names.tolist()):
            self._rows_named[name].append(row)

    def restored(self, saved: dict[str, Any]) -> _Restored:
        number, orbit, members = link_number(saved["id"]), _orbit(saved["orbit"]), saved["tracklets"]
        known = KnownOrbit(saved["id"], orbit.epoch_mjd_tdb, orbit.state, law=orbit.law)
        choices = [self._rows_like(member) for member in members]
        perturbers = self._perturbers(saved, orbit)
        rows = np.array([self._nearest(known, rows, perturbers) for rows in choices])
        link = Link(
            tracklets=rows,
            nights=int(saved["nights"]),
            arc_days=float(saved["arc_days"]),
            rms_arcsec=float(saved["rms_arcsec"]),
            chi2=_number(saved["chi2"]),
            dof=int(saved["dof"]),
            orbit=orbit,
            absolute_magnitude=_number(saved["absolute_magnitude"]),
            chance=_number(saved["chance"]),
            close_rival=bool(saved["close_rival"]),
            residuals=self._residuals_of(saved, known, rows, perturbers),
            same_object_as=tuple(map(link_number, saved.get("same_object_as", ()))),
        )
        missed = [*saved["mpc_rules"]["missed"]]
        if not (all(re.fullmatch(r"\w+", code) for code in missed) and abs(link.nights) < 2**63):
            raise ValueError
        return _Restored(number, link, missed, str(saved["name"]) if "name" in saved else None)

    def _rows_like(self, member: dict[str, Any]) -> list[int]:
        table, name, station, mjd_utc = self._tracklets, member["name"], member["station"], member["mjd_utc"]
        rows = [
            row
            for row in self._rows_named.get(name.encode()) or self._rows_packed(name)
            if abs(table.mjd_utc[row] - mjd_utc) < _SAME_TIME_DAYS
            and table.stations[row] == station.encode()
            and table.offsets[row + 1] - table.offsets[row] == member["observations"]
        ]
        if not rows:
            count = counted(member["observations"], "observation")
            raise _Unusable(_NOT_IN_INPUT, f"{name}, {count} from {station} at MJD {mjd_utc:.5f}")
        return rows

    def _rows_packed(self, name: str) -> list[int]:
        """What the search took for a designation may now be read as a trkSub."""
        forms = designation(name)
        return self._rows_named.get(forms[1].encode(), []) if forms else []

    def _perturbers(self, saved: dict[str, Any], orbit: FittedOrbit) -> Perturbers:
        """Those of the fit. Release 0.1 had only the planets, and `fit --epoch` moves with every force."""
        first, last = (saved["tracklets"][end]["mjd_utc"] for end in (0, -1))
        if orbit.perturbed or not first - 1.0 <= orbit.epoch_mjd_tdb <= last + 1.0:
            return self._forces.reaching(orbit.epoch_mjd_tdb, precise="state" in saved["orbit"])
        return SUN_ALONE

    def _nearest(self, orbit: KnownOrbit, rows: list[int], perturbers: Perturbers) -> int:
        """Tracks that were split from one tracklet can share their name, station and times."""

        def chi2(row: int) -> float:
            observations, _ = observations_of(self._tracklets, np.array([row]))
            return residuals_from(orbit, observations, perturbers)["chi2"].sum()

        return rows[0] if len(rows) == 1 else min(rows, key=chi2)

    def _residuals_of(
        self, saved: dict[str, Any], orbit: KnownOrbit, rows: np.ndarray, perturbers: Perturbers
    ) -> np.ndarray:
        observations, _ = observations_of(self._tracklets, rows)
        used = (int(saved["dof"]) + 6 + _RECOIL_UNKNOWNS[orbit.law]) // 2
        if not 0 < used <= len(observations):
            raise ValueError
        residuals = residuals_from(orbit, observations, perturbers, len(observations) - used)
        rms = math.sqrt(
            sum((residuals[f"{axis}_arcsec"][residuals["used"]] ** 2).sum() for axis in ("east", "north"))
            / (2 * used)
        )
        if not math.isclose(rms, saved["rms_arcsec"], rel_tol=_SAME_RMS_SHARE, abs_tol=_SAME_RMS_ARCSEC):
            self.misfits.append(saved["id"])
        if "residuals" in saved:
            for key in ("east_arcsec", "north_arcsec", "used"):
                residuals[key] = np.array([row[key] for row in saved["residuals"]], float).reshape(
                    len(residuals)
                )
            if not residuals["used"].any():
                raise ValueError
        return residuals
