"""Reads the JSON Lines of `link` or `fit`, and joins each record to its tracklets again."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from kilink.astrometry.catalogues import whole_lines
from kilink.astrometry.designations import designation
from kilink.astrometry.formats.sources import Source, byte_blocks, name_of, text_blocks, utf8_blocks
from kilink.astrometry.orbit_formats.saved import saved_orbit
from kilink.astrometry.orbit_formats.stated import MALFORMED, is_readable_date, number_in
from kilink.astrometry.ordering import reordered
from kilink.astrometry.report import Cause, FileLog, ReadReport
from kilink.astrometry.table import Tracklets
from kilink.determination.impacts import IMPACT
from kilink.determination.prediction import residuals_from
from kilink.determination.results import FIGURES, LinkBlock, Rival, RivalKind, describe_orbits
from kilink.determination.spreads import INTERVALS, are_linear
from kilink.errors import KilinkError
from kilink.orbits.classes import CLASSES
from kilink.orbits.elements import Elements
from kilink.orbits.ephemeris import Forces
from kilink.orbits.forces import SUN_ALONE, Perturbers, RecoilLaw
from kilink.orbits.table import Orbits
from kilink.parameters.orbits import IMPACT_DAYS
from kilink.progress import Progress
from kilink.reports.columns import observations_of
from kilink.reports.link_ids import link_id, link_number
from kilink.reports.link_records import FoundBlock, FoundLink
from kilink.text import counted, first_names, quoted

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
    link: LinkBlock  # of one
    missed: list[str]  # the search may have seen near duplicates in files that are not given now
    name: str | None


def _with_records(tracklets: Tracklets, restored: list[_Restored], residuals: bool) -> Iterator[FoundLink]:
    if not restored:
        return
    numbers, links = (
        np.array([own.number for own in restored]),
        LinkBlock.joined([own.link for own in restored]),
    )
    for own, found in zip(restored, FoundBlock(tracklets, numbers, links, residuals), strict=True):
        record = found.record
        missed = list(dict.fromkeys([*record["mpc_rules"]["missed"], *own.missed]))
        record["mpc_rules"] = {"met": not missed, "missed": missed}
        if own.name is not None:
            record["name"] = own.name
        yield found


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


def _saved_elements(saved: dict[str, Any], orbit: Orbits, figures: np.void) -> None:
    """As they were printed, to the last digit. The first release did not save the perihelion."""
    if "state" not in saved:
        (figures["elements"],), (figures["covariance"],) = orbit.elements()
    figures["elements"][:6] = [number_in(saved[key]) for key in Elements._fields]
    figures["covariance"][:6, :6] = np.array(saved["covariance"], float).reshape(6, 6)
    if not np.isfinite(figures["elements"][1:5]).all():
        raise ValueError
    if "state" in saved:
        figures["elements"][6:] = [float(saved[key]) for key in _PERIHELION]
        figures["covariance"][[6, 7], [6, 7]] = [number_in(saved["sigma"][key]) ** 2 for key in _PERIHELION]


def _saved_description(saved: dict[str, Any], figures: np.void) -> None:
    orbit, spread = saved["orbit"], figures["spread"]
    spread["interval95"] = np.array([orbit["interval95"][key] for key in INTERVALS], float).reshape(-1, 2)
    spread["classes"], figures["moid_au"] = (
        [number_in(saved["classes"][key]) for key in CLASSES],
        number_in(orbit["moid_au"]),
    )
    figures["impact"] = probability, mjd_utc = tuple(
        number_in(saved["impact"][key]) for key in IMPACT.names or ()
    )
    if probability > 0.0 and not is_readable_date(mjd_utc):
        raise ValueError


def _saved_rival(saved: dict[str, Any]) -> Rival:
    return Rival(
        RivalKind[str(saved["kind"]).upper()], tuple(map(str, saved["tracklets"])), float(saved["chance"])
    )


def _describe_anew(orbit: Orbits, figures: np.ndarray, perturbers: Perturbers) -> None:
    """For a link saved before orbits had intervals. One that needs ranging gets none."""
    describe_orbits(orbit, figures, perturbers)
    if not are_linear(orbit, perturbers)[0]:
        figures["spread"]["interval95"] = figures["spread"]["classes"] = np.nan
        figures["impact"] = np.nan, np.nan


class _Restorer:
    def __init__(self, tracklets: Tracklets, ephemeris: str | None) -> None:
        self.misfits: list[str] = []
        self._tracklets = tracklets
        mjd_tdb = tracklets.observations["mjd_tdb"]
        self._forces = Forces(np.array([mjd_tdb.min(), mjd_tdb.max() + IMPACT_DAYS]), ephemeris)
        self._rows_named: dict[bytes, list[int]] = defaultdict(list)
        for row, name in enumerate(tracklets.names.tolist()):
            self._rows_named[name].append(row)

    def restored(self, saved: dict[str, Any]) -> _Restored:
        number, orbit, members = link_number(saved["id"]), saved_orbit(saved), saved["tracklets"]
        choices, figures = [self._rows_like(member) for member in members], self._figures(saved, orbit)
        perturbers = self._perturbers(saved)
        rows = np.array([self._nearest(orbit, rows, perturbers) for rows in choices])
        offsets, residuals = (
            reordered(self._tracklets.offsets, rows)[0],
            self._residuals_of(saved, orbit, rows, perturbers),
        )
        twins = {0: tuple(map(link_number, others))} if (others := saved.get("same_object_as")) else {}
        rivals = {0: _saved_rival(rival)} if (rival := saved.get("rival")) else {}
        link = LinkBlock(orbit, figures, np.array([0, len(rows)]), rows, offsets, residuals, twins, rivals)
        missed = [*saved["mpc_rules"]["missed"]]
        if not all(re.fullmatch(r"\w+", code) for code in missed):
            raise ValueError
        return _Restored(number, link, missed, str(saved["name"]) if "name" in saved else None)

    def _figures(self, saved: dict[str, Any], orbit: Orbits) -> np.ndarray:
        figures = np.zeros(1, FIGURES)
        figures["nights"], figures["dof"] = int(saved["nights"]), int(saved["dof"])
        figures["arc_days"], figures["rms_arcsec"] = float(saved["arc_days"]), float(saved["rms_arcsec"])
        figures["chi2"], figures["chance"] = number_in(saved["chi2"]), number_in(saved["chance"])
        figures["close_rival"], figures["perturbed"] = (
            bool(saved["close_rival"]),
            bool(saved["orbit"]["perturbed"]),
        )
        if "classes" in saved:
            _saved_description(saved, figures[0])
        else:
            _describe_anew(
                orbit, figures, self._forces.reaching(orbit.entries["epoch_mjd_tdb"][0], precise=True)
            )
        _saved_elements(saved["orbit"], orbit, figures[0])
        return figures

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

    def _perturbers(self, saved: dict[str, Any]) -> Perturbers:
        """Those of the fit. Release 0.1 had only the planets, and `fit --epoch` moves with every force."""
        first, last = (saved["tracklets"][end]["mjd_utc"] for end in (0, -1))
        epoch = float(saved["orbit"]["epoch_mjd_tdb"])
        if saved["orbit"]["perturbed"] or not first - 1.0 <= epoch <= last + 1.0:
            return self._forces.reaching(epoch, precise="state" in saved["orbit"])
        return SUN_ALONE

    def _nearest(self, orbit: Orbits, rows: list[int], perturbers: Perturbers) -> int:
        """Tracks that were split from one tracklet can share their name, station and times."""

        def chi2(row: int) -> float:
            observations, _ = observations_of(self._tracklets, np.array([row]))
            return residuals_from(orbit, observations, perturbers)["chi2"].sum()

        return rows[0] if len(rows) == 1 else min(rows, key=chi2)

    def _residuals_of(
        self, saved: dict[str, Any], orbit: Orbits, rows: np.ndarray, perturbers: Perturbers
    ) -> np.ndarray:
        observations, _ = observations_of(self._tracklets, rows)
        used = (int(saved["dof"]) + 6 + _RECOIL_UNKNOWNS[orbit.entries["law"][0]]) // 2
        used = used if saved["dof"] else min(used, len(observations))  # two observations have an orbit too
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
