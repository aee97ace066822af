"""The words of headings: what `RA (deg, B1950)`, `mjd_tai_start` or `i:ssnamenr` says of its column."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from kilink.astrometry.formats.ades_schema import OPTICAL_FIELDS
from kilink.astrometry.formats.meanings.clocks import SCALES
from kilink.astrometry.formats.meanings.frames import ECLIPTIC, EQUINOX, SYSTEMS, Frame
from kilink.astrometry.formats.meanings.units import DEGREES, JANSKYS, SECONDS

NAME_FIELDS = ("permid", "provid", "artsat", "trksub", "trkid")
OBSERVER_FIELDS = ("sys", "ctr", "pos1", "pos2", "pos3")
NOT_OPTICAL = ("delay", "doppler", "deltara", "dist")
REQUIRED = ("obstime", "ra", "dec", "stn")
# The ADES fields that are read, in lower case.
FIELDS = (
    *(*REQUIRED, *NAME_FIELDS, *OBSERVER_FIELDS, *NOT_OPTICAL, "obsid", "obssubid"),
    *("mag", "band", "mode", "disc", "astcat", "ref", "deprecated", "prectime", "precra", "precdec"),
    *("rmsra", "rmsdec", "rmscorr", "rmstime", "unctime"),
)
PASSED_ON = frozenset(map(str.lower, OPTICAL_FIELDS)).difference(FIELDS) | {"obsid", "obssubid"}  # to output

_DAY_NUMBERS = "mjd jd obsmjd expmjd exposuremjd"
_OTHER_TIMES = "date time t utc ut datetime obstime obs exp exposure"
_MOMENTS = {"middle": "mid midpoint middle avg", "start": "start beg begin", "end": "end stop"}


def _at(moment: str, times: str) -> str:
    pairs = ((time, word) for time in times.split() for word in _MOMENTS[moment].split())
    return " ".join(f"{time}{word} {word}{time}" for time, word in pairs)


def _tiers_at(moment: str) -> str:
    return f"{_at(moment, _DAY_NUMBERS)} > {_at(moment, _OTHER_TIMES)}"


# Headings without their units. After a ">" come those that serve only for want of the earlier ones.
# A field's centre (fieldRA), a true position and an alert's objectId, which names a place, are never taken.
_USUAL = {
    "obstime": f"{_tiers_at('middle')} midpoint > obstime mjd jd fieldmjd mjdobs obsmjd obsjd jdobs timedays "
    "juliandate julianday modifiedjuliandate > dateobs datetime timemjd timejd epochmjd epochjd "
    f"> {_tiers_at('start')} > fieldjd time utc ut timestamp epoch unixtime tobs > date > {_tiers_at('end')}",
    "endtime": _tiers_at("end"),
    "exptime": "exptime exposuretime xposure texp visitexposuretime",
    "date": "dateobs date obsdate",
    "timeofday": "timeobs > time utc ut",
    "ra": "ra astra alpha rightascension > coordra sourcera",
    "dec": "dec decl de astdec delta declination > coorddec sourcedec",
    "stn": "stn station obscode observatorycode stationcode mpccode > observatory",
    "trksub": "trksub > objid trackletid tracklet > ssnamenr ssobjectid "
    "> designation desig objectname objname > object name",
    "id": "id detid detectionid diasourceid candid > obssubid > obsid sourceid idstring > index",
    "mag": "mag magnitude > trailedsourcemag observedtrailedsourcemag > magpsf psfmag observedpsfmag "
    "> psfflux > psflux > flux",
    "band": "band > filter optfilter filtername > fid",
    "rmsra": "rmsra > raerr rasigma sigmara > astrometricsigma",
    "rmsdec": "rmsdec > decerr declerr decsigma sigmadec > astrometricsigma",
    "timesys": "timesys timescale",
    "radesys": "radesys radecsys",
    "equinox": "equinox",
}
TIERS = {name: [set(tier.split()) for tier in text.split(">")] for name, text in _USUAL.items()}
# Longitudes and latitudes, which serve for want of a right ascension and a declination.
OTHER_AXES = {
    ("glon", "glat"): "galactic", ("gall", "galb"): "galactic", ("gallon", "gallat"): "galactic",
    ("galacticlongitude", "galacticlatitude"): "galactic", ("l", "b"): "galactic",
    ("elon", "elat"): ECLIPTIC, ("ecllon", "ecllat"): ECLIPTIC, ("eclipticlon", "eclipticlat"): ECLIPTIC,
    ("eclipticlongitude", "eclipticlatitude"): ECLIPTIC, ("lambda", "beta"): ECLIPTIC,
    ("sgl", "sgb"): "supergalactic",
}  # fmt: skip
_SYSTEM_OF = {
    stem: system.replace(ECLIPTIC, "ecliptic") for stems, system in OTHER_AXES.items() for stem in stems
}
_MOMENT_OF = {stem: moment for moment in _MOMENTS for stem in _tiers_at(moment).split()}
_MOMENT_OF |= dict.fromkeys(("mjdobs", "jdobs", "dateobs"), "likely start")  # as in the FITS standard
_MOMENT_WORDS = {word: moment for moment, words in _MOMENTS.items() for word in words.split()}
_MOMENT_OF |= _MOMENT_WORDS
_DURATIONS = {*TIERS["exptime"][0], "rmstime", "unctime"}
_KNOWN = {*FIELDS, *_SYSTEM_OF, *(stem for tiers in TIERS.values() for tier in tiers for stem in tier)}


def _any_of(words: Iterable[str]) -> str:
    return "|".join(map(re.escape, words))


_UNITS = _any_of(unit for unit in (*DEGREES, *JANSKYS) if len(unit) > 2 or unit in ("hr", "jy"))
_FRAMES = r"icr[sf]|fk[45]|apparent|app|ofdate|[jb]\d{4,5}|1950|2000"
_SCALES = _any_of(scale for scale in SCALES if scale != "et")
_SUFFIXED = re.compile(rf"(.+?)({_UNITS}|{_SCALES}|{_FRAMES})")
_PREFIXED = re.compile(rf"({_SCALES})(.+)")
_SCALE_WITHIN = re.compile(rf"(.+?)({_SCALES})({_any_of(_MOMENT_WORDS)})")
_DURATION = re.compile(rf"({_any_of(_DURATIONS)})({_any_of(SECONDS)})")
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^(\[]*)[)\]]")
_JOINED_UNIT = re.compile(rf"(?: ?/ ?|[ _]in[ _])(?=(?:{_UNITS}|{_SCALES})$)")
_SINCE = re.compile(r"(m?jd) ?- ?(\d{5,7}(?:\.\d+)?)")
_SEXAGESIMAL = re.compile(r"[-+±s]?([hd])+[\s:_]*m+([\s:_]*s+)?(\.[sm]+)?|([hd])[\s:]*m[\s:]*s")
_NO_UNIT = re.compile(r"decimal|sexagesimal|m?jd|iso\S*|8601|yyyy\S*|epoch|equinox|of|mean|in|")
_NOT_IN_A_NAME = re.compile(r"[\s_\"'#./-]")
_PREFIX = re.compile(r"^(candidate\.|diasource\.|coordinates\.|[a-z]:)")  # of a nested alert, or a broker's
_LONGEST = 64


class Meaning(NamedTuple):
    """What is said of a column. Empty fields are not stated."""

    stem: str = ""
    unit: str = ""
    scale: str = ""
    format: str = ""  # of a time, by astropy's name
    moment: str = ""  # of the exposure: "start", "likely start", "middle" or "end"
    frame: Frame = Frame()
    role: str = ""  # the field that the file's metadata says it holds
    keywords: tuple[tuple[str, str], ...] = ()  # those of FITS that concern this column alone

    def over(self, other: "Meaning") -> "Meaning":
        stated = zip(self._fields, self, Meaning(), strict=True)
        changes: dict[str, Any] = {name: own for name, own, nothing in stated if own != nothing}
        return other._replace(**changes)


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> Meaning:
    text, words = _PREFIX.sub("", heading.strip(' "#\t').lower()).removesuffix(".jd1"), list[str]()
    if len(text) >= _LONGEST:
        return Meaning(_NOT_IN_A_NAME.sub("", text))
    while found := _BRACKETED.fullmatch(text):
        text, words = found[1], [*_words_of(found[2]), *words]
    keywords: tuple[tuple[str, str], ...] = ()
    if found := _SINCE.fullmatch(text):
        text, keywords = found[1], ((f"{found[1].upper()}REF", found[2]),)
    stem, affixes = _stem_of(_JOINED_UNIT.sub("_", text))
    if stem in _KNOWN and not all(_suits(affix, stem) for affix in affixes):  # as in mag_app
        stem, affixes = _NOT_IN_A_NAME.sub("", text), []
    meaning = Meaning(stem, moment=_MOMENT_OF.get(stem, ""), keywords=keywords)
    system, equinox, unit = _SYSTEM_OF.get(stem, ""), "", []
    for word in (*affixes, *words):
        if word in SCALES:
            meaning = meaning._replace(scale=word)
        elif word in _MOMENT_WORDS:
            meaning = meaning._replace(moment=_MOMENT_WORDS[word])
        elif word in SYSTEMS:
            system = word
        elif EQUINOX.fullmatch(word):
            equinox = word
        elif not _NO_UNIT.fullmatch(word):
            unit.append(word)
    if stem in ("utc", "ut"):
        meaning = meaning._replace(scale=meaning.scale or stem)
    if stem == "unixtime" or unit == ["unix"]:
        return meaning._replace(format="unix")
    return meaning._replace(unit=" ".join(dict.fromkeys(unit)), frame=Frame(system, equinox))


def unit_of(text: str) -> str:
    """Sexagesimal patterns such as hh:mm:ss.s become "hms" and "dms"."""
    found = _SEXAGESIMAL.fullmatch(text.strip(' "').lower())
    return f"{found[1] or found[4]}ms" if found else text.strip()


def _words_of(bracketed: str) -> list[str]:
    return [word for part in re.split("[,;]", bracketed) for word in map(unit_of, unit_of(part).split())]


def _suits(affix: str, stem: str) -> bool:
    if affix in SCALES:
        return any(stem in tier for tier in (*TIERS["obstime"], *TIERS["timeofday"]))
    is_axis = stem in _SYSTEM_OF or any(stem in tier for tier in (*TIERS["ra"], *TIERS["dec"]))
    return is_axis or not (affix in SYSTEMS or EQUINOX.fullmatch(affix))


def _stem_of(text: str) -> tuple[str, list[str]]:
    """And the units, scales and frames that are joined to it."""
    stem, affixes = _NOT_IN_A_NAME.sub("", text), list[str]()
    if stem in JANSKYS:
        return "flux", [stem]
    while stem not in _KNOWN:
        if found := _DURATION.fullmatch(stem) or _SUFFIXED.fullmatch(stem):
            stem, affix = found[1], re.sub(r"^([jb]\d{4})(\d)$", r"\1.\2", found[2])
        elif (found := _PREFIXED.fullmatch(stem)) and found[2] in _KNOWN:
            affix, stem = found.groups()
        elif found := _SCALE_WITHIN.fullmatch(stem):
            stem, affix = found[1] + found[3], found[2]
        else:
            # Too short to tell a column by, but meant if --column names it.
            return stem, affixes or re.findall(r"[\s_](h)$", text)
        affixes.append(affix)
    return stem, affixes
