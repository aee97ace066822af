"""Which column of a table holds which field, in which unit: by ADES, by the surveys' habits, or as told."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from kilink.astrometry.formats.ades_schema import OPTICAL_FIELDS
from kilink.astrometry.options import COLUMN_FIELDS, ReadOptions
from kilink.astrometry.report import FileLog
from kilink.text import quoted

NAME_FIELDS = ("permid", "provid", "artsat", "trksub", "trkid")
OBSERVER_FIELDS = ("sys", "ctr", "pos1", "pos2", "pos3")
NOT_OPTICAL = ("delay", "doppler", "deltara", "dist")
_REQUIRED = ("obstime", "ra", "dec", "stn")
# The ADES fields that are read, in lower case.
FIELDS = (
    *(*_REQUIRED, *NAME_FIELDS, *OBSERVER_FIELDS, *NOT_OPTICAL, "obsid", "obssubid"),
    *("mag", "band", "mode", "disc", "astcat", "ref", "deprecated", "prectime", "precra", "precdec"),
    *("rmsra", "rmsdec", "rmscorr", "rmstime", "unctime"),
)
PASSED_ON = frozenset(map(str.lower, OPTICAL_FIELDS)).difference(FIELDS) | {"obsid", "obssubid"}  # to output
# Headings without their units. After a ">" come those that serve only for want of the earlier ones.
# A field's centre (fieldRA), a true position and an alert's objectId, which names a place, are never taken.
_USUAL = {
    "obstime": "obstime mjd jd midpointmjd midpoint fieldmjd mjdobs obsmjd obsjd mjdmid midmjd "
    "exposuremjdmid timedays dateobs datetime > fieldjd time utc timestamp epoch > date",
    "ra": "ra astra raj2000 raicrs alphaj2000 rightascension > coordra",
    "dec": "dec decl astdec dej2000 decj2000 deicrs decicrs deltaj2000 declination > coorddec",
    "stn": "stn station obscode observatorycode stationcode mpccode > observatory",
    "trksub": "trksub > objid trackletid tracklet",
    "id": "id detid detectionid diasourceid candid > obssubid > obsid sourceid idstring > index",
    "mag": "mag magnitude > trailedsourcemag observedtrailedsourcemag > magpsf psfmag observedpsfmag "
    "> psfflux > psflux",
    "band": "band > filter optfilter filtername > fid",
    "rmsra": "rmsra > raerr rasigma sigmara > astrometricsigma",
    "rmsdec": "rmsdec > decerr declerr decsigma sigmadec > astrometricsigma",
}
_TIERS = {name: [tier.split() for tier in text.split(">")] for name, text in _USUAL.items()}
_TELLTALES = {stem: name for name in _REQUIRED for tier in _TIERS[name] for stem in tier}
_TELLTALES |= {name: name for name in NAME_FIELDS}
_SHOWN = {name: shown for shown, name in COLUMN_FIELDS.items()}
_STATION_BY_ID = {"diasourceid": "X05", "candid": "I41"}
_ERRORS_IN_DEGREES = {"diasourceid", "midpointmjd", "observatorycode"}  # marks of Rubin's and THOR's tables

_DEGREES = {"deg": 1.0, "rad": 57.29577951308232, "arcsec": 1 / 3600, "mas": 1 / 3.6e6, "arcmin": 1 / 60}
_DEGREES |= {"degree": 1.0, "degrees": 1.0, "radians": _DEGREES["rad"]}
_DEGREES |= dict.fromkeys(("h", "hour", "hours", "hourangle", "hms"), 15.0) | {"dms": 1.0}
_SCALES = ("utc", "tai", "tdb", "tt")
_BRACKETED = re.compile(r"(.+)[(\[]([^(\[]*)[)\]]")
_SUFFIXED = re.compile(rf"(.+?)(deg|degrees|rad|arcsec|mas|hours|hms|dms|{'|'.join(_SCALES)})")
_NOT_IN_A_NAME = re.compile(r"[\s_\"'#.-]")
_PREFIX = re.compile(r"^(candidate\.|diasource\.|coordinates\.|[a-z]:)")  # of a nested alert, or a broker's


class Column(NamedTuple):
    place: int
    heading: str
    stem: str
    unit: str  # or, of a time, its scale


@dataclass(frozen=True)
class Layout:
    """What the columns of a table mean. The default is ADES."""

    columns: Mapping[str, Column] = field(default_factory=dict)  # by field
    factors: Mapping[str, float] = field(default_factory=dict)  # to the units of ADES
    time_scale: str = "utc"
    station: str = ""  # of rows that give none
    starts_exposure: bool = False  # the time is not that of mid-exposure

    def stem(self, name: str) -> str:
        return self.columns[name].stem if name in self.columns else name


@lru_cache(maxsize=4096)
def _parsed(heading: str) -> tuple[str, str]:
    """The stem and the unit."""
    text = _NOT_IN_A_NAME.sub("", _PREFIX.sub("", heading.strip(' "').lower()))
    found = len(text) < 64 and (_BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text))
    return (found[1], found[2]) if found and text not in FIELDS else (text, "")


def _bare(heading: str) -> str:
    return heading.strip(' "#\t')


class Headings:
    """Reads rows of headings, with what the user has said of them."""

    def __init__(self, options: ReadOptions, log: FileLog) -> None:
        self._options, self._log = options, log
        self._told = {COLUMN_FIELDS[name]: heading for name, heading in options.named_columns.items()}
        self._telltales = _TELLTALES | {_parsed(h)[0]: name for name, h in self._told.items() if h}

    @property
    def of_ades(self) -> Layout:
        """For XML and JSON, whose fields have no other names."""
        return Layout(station=self._options.default_station or "")

    def fields_among(self, cells: Iterable[str]) -> set[str]:
        """Those that tell a row of headings."""
        return {name for cell in cells if len(cell) < 200 and (name := self._telltales.get(_parsed(cell)[0]))}

    def layout(
        self, headings: Sequence[str], line: int | None, units: Mapping[str, str] | None = None
    ) -> Layout:
        """`units` are those that the file declares, by heading; for a time, its scale."""
        columns = [Column(k, _bare(heading), *_parsed(heading)) for k, heading in enumerate(headings)]
        columns = [c._replace(unit=(units or {}).get(c.heading, "").lower() or c.unit) for c in columns]
        taken, stems = self._chosen(columns, line), {column.stem for column in columns}
        station = self._options.default_station or next(
            (code for stem, code in _STATION_BY_ID.items() if stem in stems), ""
        )
        self._require(taken, columns, station, line)
        unused = []
        for name in ("rmsra", "rmsdec"):
            if (column := taken.get(name)) and not column.unit and column.stem != name:
                if stems & _ERRORS_IN_DEGREES:
                    taken[name] = column._replace(unit="deg")
                elif name not in self._told:
                    unused.append(f"{taken.pop(name).heading} has no unit and is not used")
        starts_exposure = "candid" in stems and "obstime" in taken and taken["obstime"].stem == "jd"
        for column in columns:
            if column.stem == "timenanos" or (starts_exposure and column.stem == "exptime"):
                taken[column.stem] = column
        stated = taken["obstime"].unit if "obstime" in taken else ""
        scale = self._options.time_scale or (stated if stated in _SCALES else "utc")
        if (
            stated not in ("", "d", "day", "days", "mjd", "jd", "iso", *_SCALES)
            and not self._options.time_scale
        ):
            raise self._log.error(f"times in {quoted(stated)} cannot be read; see --time-scale", line)
        layout = Layout(taken, self._factors(taken, line), scale, station, starts_exposure)
        self._tell(layout, unused)
        return layout

    def _chosen(self, columns: list[Column], line: int | None) -> dict[str, Column]:
        taken = {name: self._told_column(name, columns, line) for name, h in self._told.items() if h}
        free = [column for column in columns if column not in taken.values()]
        exact = {column.stem for column in columns if not column.unit or column.stem != "ra"}
        is_ades = exact.issuperset(_REQUIRED) and not exact.isdisjoint(NAME_FIELDS)
        skipped = {*self._told, "obsid", "obssubid"}
        if self._options.ignore_names or "trksub" in self._told:
            skipped.update(NAME_FIELDS)
        for name in (name for name in (*FIELDS, "id") if name not in skipped):
            usual = name in _TIERS and (name == "id" or not is_ades)
            for tier in _TIERS[name] if usual else [[name]]:
                found = [column for column in free if column.stem in tier]
                if is_ades and len(found) > 1:  # beside `ra`, an `ra_hms` is one of the other columns
                    found = [] if name == "id" else [column for column in found if not column.unit] or found
                if len(found) > 1:
                    raise self._log.error(_ambiguity(name, found), line)
                if found:
                    taken[name] = found[0]
                    break
        if self._options.keep_records:  # for ADES output
            taken = {c.stem: c for c in free if c.stem in PASSED_ON and not c.unit} | taken
        return taken

    def _told_column(self, name: str, columns: list[Column], line: int | None) -> Column:
        wanted = _bare(self._told[name])
        found = [column for column in columns if column.heading == wanted]
        found = found or [column for column in columns if column.heading.lower() == wanted.lower()]
        if len(found) != 1:
            problem = f"{len(found) or 'no'} columns are headed {quoted(wanted)}"
            raise self._log.error(f"--column {_SHOWN[name]}: {problem}; {_listed(columns)}", line)
        return found[0]._replace(stem="time") if found[0].stem == "obstime" else found[0]

    def _require(
        self, taken: dict[str, Column], columns: list[Column], station: str, line: int | None
    ) -> None:
        if not taken.keys().isdisjoint(NOT_OPTICAL) and ("ra" not in taken or "dec" not in taken):
            return
        if missing := [_SHOWN[name] for name in _REQUIRED[:3] if name not in taken]:
            centres = [c.heading for c in columns if c.stem in ("fieldra", "fielddec") and "ra" in missing]
            aside = f" ({quoted(' and '.join(centres))}: the field's centre is no detection)" * bool(centres)
            raise self._log.error(
                f"the table has no column for {', '.join(missing)}{aside}; "
                f"give --column {missing[0]}=HEADING; {_listed(columns)}",
                line,
            )
        if "stn" not in taken and not station:
            raise self._log.error(
                "the table does not say where it was observed; give --default-station CODE (Rubin is X05) "
                f"or --column station=HEADING; {_listed(columns)}",
                line,
            )

    def _factors(self, taken: dict[str, Column], line: int | None) -> dict[str, float]:
        factors = {}
        for name, per_degree in (("ra", 1.0), ("dec", 1.0), ("rmsra", 3600.0), ("rmsdec", 3600.0)):
            if (column := taken.get(name)) and column.unit not in ("", "j2000", "icrs", "icrf"):
                if column.unit not in _DEGREES:
                    problem = f"the unit of {quoted(column.heading)}, {quoted(column.unit)}, is no angle"
                    raise self._log.error(f"{problem} that kilink knows", line)
                factors[name] = per_degree * _DEGREES[column.unit]
        return factors

    def _tell(self, layout: Layout, unused: list[str]) -> None:
        """Plain ADES needs no telling."""
        shown = {name: layout.columns[name] for name in _SHOWN if name in layout.columns}
        is_ades = all(column.stem == name for name, column in shown.items() if name != "id")
        if is_ades and layout.time_scale == "utc" and "stn" in shown and not layout.factors:
            return
        units = {name: f" ({shown[name].unit})" for name in layout.factors}
        moved = ", moved to mid-exposure" * layout.starts_exposure
        units["obstime"] = f" ({layout.time_scale.upper()}{moved})"
        parts = [f"{_SHOWN[name]}={quoted(c.heading)}{units.get(name, '')}" for name, c in shown.items()]
        text = "; ".join([", ".join(parts), *[f"station {layout.station}"] * ("stn" not in shown), *unused])
        if not any(remark.endswith(text) for remark in self._log.report.remarks):
            self._log.report.remarks.append(f"{self._log.file}: took {text}")


def _listed(columns: list[Column]) -> str:
    return f"its columns are {quoted(', '.join(column.heading for column in columns), 400)}"


def _ambiguity(name: str, found: list[Column]) -> str:
    headings = [quoted(column.heading) for column in found]
    if len(set(headings)) < len(headings) or name not in _SHOWN:
        return f"the column {headings[-1]} appears twice"
    return (
        f"the columns {' and '.join(headings)} could each be the {_SHOWN[name]}; "
        f"choose one, as with --column {_SHOWN[name]}={headings[0]}"
    )
