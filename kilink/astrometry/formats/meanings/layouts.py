"""What the chosen columns of a table mean: their units, frame and clock, and the others that go with them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kilink.astrometry.formats.meanings.clocks import Clock, clock_of
from kilink.astrometry.formats.meanings.frames import Frame
from kilink.astrometry.formats.meanings.units import ab_magnitude, size_in
from kilink.astrometry.formats.meanings.vocabulary import TIERS, Meaning
from kilink.astrometry.options import COLUMN_FIELDS
from kilink.text import quoted

SHOWN = {name: shown for shown, name in COLUMN_FIELDS.items()}
_ERRORS_IN_DEGREES = {"diasourceid", "midpointmjd", "observatorycode"}  # marks of Rubin's and THOR's tables
_ZTF_EXPOSURE_S = 30.0
_NOT_MAGNITUDES = ("ct", "count", "counts", "adu", "dn", "electron", "electrons", "e-")


class Column(NamedTuple):
    place: int
    heading: str
    meaning: Meaning

    @property
    def stem(self) -> str:
        return self.meaning.stem

    @property
    def is_bare(self) -> bool:
        """Its heading and metadata say no more than its name."""
        return self.meaning == Meaning(self.stem)

    @property
    def is_j2000(self) -> bool:
        with suppress(ValueError):
            return self.meaning.frame.resolved() is None
        return False

    def saying(self, **changes: Any) -> "Column":
        return self._replace(meaning=self.meaning._replace(**changes))


@dataclass(frozen=True)
class Layout:
    """The default is ADES. Beside a field F there may be F.mask, and beside a time F.jd2."""

    columns: Mapping[str, Column] = field(default_factory=dict)  # by field
    factors: Mapping[str, float] = field(default_factory=dict)  # to the units of ADES
    clocks: Mapping[str, Clock] = field(default_factory=lambda: {"obstime": Clock()})  # and of "endtime"
    station: str = ""  # of rows that give none
    to_middle: float = 0.0  # the exposures by which the time falls short of mid-exposure
    exposure_s: float | None = None  # of rows that give none
    frame: Frame = field(default_factory=Frame)  # as declared
    unit_flux_mag: float | None = None  # if "mag" holds a flux: the magnitude of one unit
    asides: Sequence[str] = ()  # what the user should know

    def stem(self, name: str) -> str:
        return self.columns[name].stem if name in self.columns else name

    def converts(self, name: str) -> bool:
        """Whether the cells of a field may not be the values that ADES means by it."""
        if name == "obstime":
            moves = self.to_middle or not self.columns.keys().isdisjoint(("endtime", "timesys", "date"))
            return bool(moves) or self.clocks[name].scale != "utc" or self.clocks[name].shift_days != 0.0
        if name in ("ra", "dec") and (self.frame.resolved() or {"radesys", "equinox"} & self.columns.keys()):
            return True
        return self.factors.get(name, 1.0) != 1.0 or (name == "mag" and self.unit_flux_mag is not None)

    def description(self) -> str:
        """Empty for plain ADES, which needs no telling."""
        shown = {name: self.columns[name] for name in SHOWN if name in self.columns}
        is_ades = all(c.stem == name and not self.converts(name) for name, c in shown.items() if name != "id")
        if is_ades and "stn" in shown and not self.asides:
            return ""
        details = {
            name: [shown[name].meaning.unit] for name in shown if name in self.factors or self.converts(name)
        }
        scale = "the scale of each row" if "timesys" in self.columns else str(self.clocks["obstime"])
        details["obstime"] = [
            scale,
            "moved to mid-exposure" * bool(self.to_middle or "endtime" in self.columns),
        ]
        if "dec" in details and self.converts("dec"):
            of_rows = {"radesys", "equinox"} & self.columns.keys()
            details["dec"].append("the frame of each row" if of_rows else str(self.frame.resolved() or ""))
        texts = {name: quoted(", ".join(filter(None, details.get(name, ())))) for name in shown}
        parts = [
            f"{SHOWN[name]}={quoted(column.heading)}" + f" ({texts[name]})" * bool(texts[name])
            for name, column in shown.items()
        ]
        return "; ".join(
            [", ".join(parts), *[f"station {self.station}"] * ("stn" not in shown), *self.asides]
        )


def layout_of(
    chosen: Mapping[str, Column],
    columns: Sequence[Column],
    keywords: Mapping[str, str],
    station: str,
    told: Mapping[str, str],
    imposed_scale: str | None,
) -> Layout:
    """`told` has the headings that the user named, by field. Raises ValueError with their message."""
    taken, asides = dict(chosen), list[str]()
    _settle_errors(taken, columns, told, asides)
    unit_flux_mag = _settle_flux(taken, told, asides)
    to_middle, exposure_s = _settle_exposure(taken, columns, keywords, told, asides)
    if imposed_scale:
        taken.pop("timesys", None)
    clocks = {"obstime": Clock()}
    for name in filter(taken.__contains__, ("obstime", "endtime")):
        own = taken[name].meaning
        unit = (
            "" if own.unit in ("hms", "dms") or (imposed_scale and not size_in("s", own.unit)) else own.unit
        )
        clocks[name] = clock_of(
            own.stem, unit, own.scale, own.format, {**keywords, **dict(own.keywords)}, imposed_scale
        )
        if own.keywords and own.stem in ("mjd", "jd") and "-" in taken[name].heading:  # as in JD-2450000
            clocks[name] = clocks[name]._replace(may_be_absolute=False)
    _add_companions(taken, columns)
    frame, factors = _frame(taken, keywords), _factors(taken)
    return Layout(taken, factors, clocks, station, to_middle, exposure_s, frame, unit_flux_mag, asides)


def _first(name: str, columns: Sequence[Column], besides: Column) -> Column | None:
    return next((c for tier in TIERS[name] for c in columns if c.stem in tier and c != besides), None)


def _settle_errors(
    taken: dict[str, Column], columns: Sequence[Column], told: Mapping[str, str], asides: list[str]
) -> None:
    for name in ("rmsra", "rmsdec"):
        if (column := taken.get(name)) and not column.meaning.unit and column.stem != name:
            if any(other.stem in _ERRORS_IN_DEGREES for other in columns):
                taken[name] = column.saying(unit="deg")
            elif name not in told:
                asides.append(f"{quoted(taken.pop(name).heading)} has no unit and is not used")


def _settle_flux(taken: dict[str, Column], told: Mapping[str, str], asides: list[str]) -> float | None:
    if not (column := taken.get("mag")):
        return None
    unit, is_flux = column.meaning.unit, "flux" in column.stem
    if not unit and (
        column.stem in ("psfflux", "psflux") or ("mag" in told and column.stem.endswith("flux"))
    ):
        taken["mag"] = column.saying(unit=(unit := "nJy"))  # as Rubin's are
    if "mag" in unit.lower().replace("magg", ""):
        return None
    if flux_jy := size_in("Jy", unit):
        return ab_magnitude(flux_jy)
    if is_flux or unit.lower().replace("/", " ").partition(" ")[0] in _NOT_MAGNITUDES:
        asides.append(f"{quoted(taken.pop('mag').heading)} is in no unit like µJy, and is not used")
    return None


def _settle_exposure(
    taken: dict[str, Column],
    columns: Sequence[Column],
    keywords: Mapping[str, str],
    told: Mapping[str, str],
    asides: list[str],
) -> tuple[float, float | None]:
    """Takes the exposure's end or its length, if the time is not its middle. Returns as in `Layout`."""
    if not (time := taken.get("obstime")) or told.get("exptime") == "":
        return 0.0, None
    is_ztf = time.stem == "jd" and any(column.stem == "candid" for column in columns)
    moments = {column.meaning.moment for column in columns if column.stem.startswith(time.stem)}
    is_start = is_ztf or "exptime" in told or (time.stem in ("mjd", "jd") and moments == {"", "end"})
    moment = time.meaning.moment or ("start" if is_start else "middle")
    if moment == "middle":
        taken.pop("exptime", None)
        return 0.0, None
    others = [column for column in columns if column != time]
    ends = (c for c in others if c.meaning.moment == "end" and (c.meaning.role or c.stem == time.stem))
    if moment != "end" and "exptime" not in told and (end := next(ends, _first("endtime", columns, time))):
        taken["endtime"] = end
        return 0.0, None
    timed = (c for c in others if c.stem == "exposure" and size_in("s", c.meaning.unit))
    if length := taken.get("exptime") or _first("exptime", columns, time) or next(timed, None):
        taken["exptime"] = length
    exposure_s = _ZTF_EXPOSURE_S if is_ztf else None
    with suppress(KeyError, ValueError):
        exposure_s = float(keywords["EXPTIME"])
    if length or exposure_s:
        return -0.5 if moment == "end" else 0.5, exposure_s
    if moment != "likely start":
        asides.append(
            f"{quoted(time.heading)} is the {moment} of the exposure, and is taken for its middle; "
            "name its length with --column exptime=HEADING"
        )
    return 0.0, None


def _add_companions(taken: dict[str, Column], columns: Sequence[Column]) -> None:
    """The columns that hold the other part of a time, or say which cells of another are missing."""
    if time := taken.get("obstime"):
        name = "timeofday" if time.stem.startswith("date") else "date"
        if not ("jd" in time.stem or time.stem == "obstime") and (other := _first(name, columns, time)):
            taken[name] = other
        taken |= {column.stem: column for column in columns if column.stem == "timenanos"}
    by_heading = {column.heading: column for column in columns}
    for name, column in list(taken.items()):
        if mask := by_heading.get(f"{column.heading}.mask"):
            taken[f"{name}.mask"] = mask
        if column.heading.endswith(".jd1"):
            if not (fraction := by_heading.get(f"{column.heading[:-1]}2")):
                raise ValueError(f"{quoted(column.heading)} is half of a time, and its .jd2 is missing")
            taken[f"{name}.jd2"] = fraction


def _frame(taken: Mapping[str, Column], keywords: Mapping[str, str]) -> Frame:
    axes, frames = [taken[name] for name in ("ra", "dec") if name in taken], []
    for axis in axes:
        if axis.meaning.frame != Frame() or axis.meaning.keywords:
            own = {**keywords, **dict(axis.meaning.keywords)}
            frames.append(axis.meaning.frame.over(Frame(own.get("RADESYS", ""), own.get("EQUINOX", ""))))
    frames = frames or [Frame(keywords.get("RADESYS", ""), keywords.get("EQUINOX", ""))]
    if len({str(frame.resolved()) for frame in frames}) > 1:
        raise ValueError(f"{quoted(' and '.join(axis.heading for axis in axes))} are in different frames")
    return frames[0]


def _factors(taken: Mapping[str, Column]) -> dict[str, float]:
    kinds = {
        "ra": 1.0,
        "dec": 1.0,
        "rmsra": 3600.0,
        "rmsdec": 3600.0,
        "rmstime": 0,
        "unctime": 0,
        "exptime": 0,
    }
    factors = {}
    for name, per_degree in kinds.items():
        if (column := taken.get(name)) and (unit := column.meaning.unit):
            if (size := size_in("deg" if per_degree else "s", unit)) is None:
                kind = "angle" if per_degree else "duration"
                raise ValueError(
                    f"the unit of {quoted(column.heading)}, {quoted(unit)}, is no {kind} that kilink knows"
                )
            factors[name] = size * (per_degree or 1.0)
    if "mag" in taken and taken["mag"].meaning.unit == "mmag":
        factors["mag"] = 1e-3
    return factors
