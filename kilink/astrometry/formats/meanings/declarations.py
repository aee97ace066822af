"""What a file's metadata declares of its table: FITS headers, astropy's YAML, VOTable and comments."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from kilink.astrometry.formats.meanings.clocks import SCALES
from kilink.astrometry.formats.meanings.frames import EQUINOX, OF_EACH_ROW, SYSTEMS, Frame
from kilink.astrometry.formats.meanings.vocabulary import Meaning, meaning_of, unit_of
from kilink.astrometry.report import FileLog

_KEYWORDS = {
    *("TIMESYS", "TIMEUNIT", "TIMEZERO", "TIMEOFFS", "TIMEPIXR", "TIMEDEL", "TREFPOS", "TIMEREF", "DATEREF"),
    *("MJDREF", "MJDREFI", "MJDREFF", "JDREF", "JDREFI", "JDREFF", "RADESYS", "EQUINOX", "EXPTIME"),
}
_SYNONYMS = {"TIMESCALE": "TIMESYS", "TIMESYSTEM": "TIMESYS", "RADECSYS": "RADESYS", "XPOSURE": "EXPTIME"}
_MAY_NAME_A_FRAME = ("FRAME", "COORDSYS", "COOSYS")
_ASSIGNMENT = re.compile(r"""[#!\\\s]*(\w[\w -]{3,11}?)\s*[=:]\s*['"]?\s*([^\s'",;/]+)""")
_ROLE_OF_AXIS = dict.fromkeys(("ra", "l", "lon", "sgl"), "ra") | dict.fromkeys(
    ("dec", "b", "lat", "sgb"), "dec"
)
_UCDS = {
    "pos.eq.ra": ("ra", ""), "pos.eq.dec": ("dec", ""), "time.epoch": ("obstime", ""),
    "pos.galactic.lon": ("ra", "galactic"), "pos.galactic.lat": ("dec", "galactic"),
    "pos.ecliptic.lon": ("ra", "ecliptic"), "pos.ecliptic.lat": ("dec", "ecliptic"),
    "time.start": ("obstime", ""), "time.end": ("obstime", ""),
}  # fmt: skip
_JD_OF_ORIGIN = {"MJD-origin": "2400000.5", "JD-origin": "0"}
MALFORMED_HEADER = (
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    RuntimeError,
    AssertionError,
    UnboundLocalError,
)


@dataclass
class Declared:
    columns: dict[str, Meaning] = field(default_factory=dict)  # by heading
    keywords: dict[str, str] = field(default_factory=dict)  # of the whole table, by their names in FITS

    def add(self, heading: str, meaning: Meaning) -> None:
        """What was said of the column before outranks it."""
        self.columns[heading] = self.columns.get(heading, Meaning()).over(meaning)


def keywords_of(items: Iterable[tuple[Any, Any]]) -> dict[str, str]:
    """Those that bear on times and positions, also from nested mappings and from lists of comments."""
    keywords: dict[str, str] = {}
    for key, value in items:
        name = re.sub(r"[\s_.-]", "", str(key).upper())
        if isinstance(value, Mapping) and name in ("KEYWORDS", "HEADER", "META"):
            keywords |= keywords_of(item for item in value.items() if item[1] is not value)
        elif isinstance(value, list) and name in ("COMMENTS", "COMMENT"):
            keywords |= keywords_in_comments(line for line in value if isinstance(line, str))
        else:
            value = value.get("value") if isinstance(value, Mapping) else value
            if isinstance(value, list | tuple) and value:  # a card's value, and its comment
                value = value[0]
            if value is None or isinstance(value, Mapping | list | tuple):
                continue
            text, name = str(value).strip(" '\""), _SYNONYMS.get(name, name)
            if name in _MAY_NAME_A_FRAME and (text.lower() in SYSTEMS or text.upper() in ("B1950", "J2000")):
                keywords["RADESYS"] = text
            elif name in _KEYWORDS and text:
                keywords[name] = text
    return keywords


def keywords_in_comments(lines: Iterable[str]) -> dict[str, str]:
    """As in `# TIMESYS = 'TAI'` or `# equinox: B1950`."""
    return keywords_of((found[1], found[2]) for line in lines if (found := _ASSIGNMENT.match(line)))


def astropy_header(yaml: Sequence[str], log: FileLog) -> tuple[str, Declared]:
    """The delimiter and the declarations in the YAML that astropy puts in ECSV, Parquet and FITS."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(yaml)
        meta = dict(header.get("meta") or {})
        declared = Declared(keywords=keywords_of(meta.items()))
        for name, saved in meta.get("__serialized_columns__", {}).items():
            for heading, meaning in _saved_object(name, saved):
                declared.add(heading, meaning)
        for column in header["datatype"]:
            own = keywords_of(column["meta"].items()) if isinstance(column.get("meta"), Mapping) else {}
            unit = unit_of(str(column.get("unit") or ""))
            declared.add(column["name"], Meaning(unit=unit, keywords=tuple(own.items())))
        return "," if header.get("delimiter") == "," else " ", declared
    except (YamlParseError, AttributeError, *MALFORMED_HEADER):
        raise log.error("the header that describes the columns is malformed") from None


def _saved_object(name: str, saved: Mapping[str, Any]) -> Iterator[tuple[str, Meaning]]:
    """The columns in which a Time or a SkyCoord was saved."""
    parts = {key: value for key, value in saved.items() if isinstance(value, Mapping)}
    if saved.get("__class__", "").endswith(".Time"):
        time = Meaning(scale=str(saved["scale"]), format=str(saved["format"]), role="obstime")
        yield from ((name, time), (f"{name}.jd1", time._replace(format="jd")))
    elif "frame" in saved and saved.get("representation_type", "spherical").endswith("spherical"):
        frame = Frame(str(saved["frame"]), "", {**saved, **dict.fromkeys(parts, OF_EACH_ROW)})
        for axis in parts.keys() & _ROLE_OF_AXIS:
            yield f"{name}.{axis}", Meaning(frame=frame, role=_ROLE_OF_AXIS[axis])
        if "obstime" in parts:
            yield from _saved_object(f"{name}.obstime", parts["obstime"])


def of_fits(table: Any, primary: Any, log: FileLog) -> Declared:
    """Of a table's HDU, which inherits from the primary header."""
    header, yaml = table.header, "".join(_yaml_of_fits(table.header.get("COMMENT", ())))
    declared = astropy_header(yaml.splitlines(), log)[1] if yaml else Declared()
    for cards in (primary, header):
        own = keywords_of(
            (key, value) for key, value in cards.items() if isinstance(value, str | int | float)
        )
        if "EQUINOX" not in own and EQUINOX.fullmatch(str(cards.get("EPOCH")).lower()):  # its former name
            own["EQUINOX"] = str(cards["EPOCH"])
        for group in ("REF", "RADESYS|EQUINOX"):  # the table's own replace all of their kind
            if any(re.search(group, key) for key in own):
                declared.keywords = {k: v for k, v in declared.keywords.items() if not re.search(group, k)}
        declared.keywords |= own
    for n, column in enumerate(table.columns, 1):
        names = {"TREFPOS": f"TRPOS{n}", "RADESYS": f"RADE{n}", "EQUINOX": f"EQUI{n}"}
        own = keywords_of((keyword, header.get(name)) for keyword, name in names.items())
        if column.time_ref_pos:
            own["TREFPOS"] = column.time_ref_pos
        kind = (column.coord_type or "").partition("(")[0].lower()
        scale = kind if kind in (*SCALES, "local") else ""
        unit, role = (
            unit_of(column.unit or column.coord_unit or ""),
            "obstime" * bool(scale or kind == "time"),
        )
        declared.add(column.name, Meaning(unit=unit, scale=scale, role=role, keywords=tuple(own.items())))
    return declared


def _yaml_of_fits(comments: Iterable[str]) -> Iterator[str]:
    """A line of over 70 characters is continued after a backslash."""
    inside = False
    for line in comments:
        if line.endswith("-ASTROPY-SERIALIZED-COLUMNS--"):
            inside = line.startswith("--BEGIN")
        elif inside:
            yield line[:70] if line.endswith("\\") and len(line) == 71 else f"{line}\n"


def of_votable(document: Any, table: Any) -> Declared:
    """A COOSYS or a TIMESYS holds for the fields that refer to it and, if it is the only one, for all."""
    systems = {
        own.ID: keywords_of([("RADESYS", own.system), ("EQUINOX", own.equinox)])
        for own in document.iter_coosys()
    }
    clocks = {own.ID: _of_timesys(own) for own in document.iter_timesys()}
    declared = Declared(keywords=keywords_of((own.name, own.value) for own in (*table.infos, *table.params)))
    for definitions in (systems, clocks):
        if len(definitions) == 1:
            declared.keywords |= next(iter(definitions.values()))
    for column in table.fields:
        kind, *others = str(column.ucd or "").lower().split(";")
        role, system = (
            _UCDS.get(kind, ("", "")) if {*others} <= {"meta.main", "obs", "obs.exposure"} else ("", "")
        )
        own = (systems | clocks).get(column.ref, {})
        declared.columns[column.name] = Meaning(
            unit=unit_of(str(column.unit or "")),
            scale=own.get("TIMESYS", ""),
            moment={"time.start": "start", "time.end": "end"}.get(kind, ""),
            frame=Frame(own.get("RADESYS", system), own.get("EQUINOX", "")),
            role="obstime" if column.ref in clocks else role,
            keywords=tuple(own.items()),
        )
    return declared


def _of_timesys(timesys: Any) -> dict[str, str]:
    origin = _JD_OF_ORIGIN.get(timesys.timeorigin, timesys.timeorigin)
    scale = None if timesys.timescale == "UNKNOWN" else timesys.timescale
    return keywords_of(
        [("TIMESYS", scale), ("TREFPOS", timesys.refposition), ("JDREF", origin), ("TIMEUNIT", "d")]
    )


def of_units(units: Mapping[str, str]) -> dict[str, Meaning]:
    """From a row of units, by heading. A cell may say all that the brackets of a heading do."""
    return {
        heading: meaning_of(f"_ ({unit.strip(' ()[]')})")._replace(stem="") for heading, unit in units.items()
    }
