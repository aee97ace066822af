"""Which column of a table holds which field, in which unit: by ADES, by the surveys' habits, or as told."""

from collections.abc import Iterable, Sequence

from kilink.astrometry.formats.meanings.declarations import Declared, keywords_in_comments
from kilink.astrometry.formats.meanings.frames import Frame
from kilink.astrometry.formats.meanings.layouts import SHOWN, Column, Layout, layout_of
from kilink.astrometry.formats.meanings.vocabulary import (
    FIELDS,
    NAME_FIELDS,
    NOT_OPTICAL,
    OTHER_AXES,
    PASSED_ON,
    REQUIRED,
    TIERS,
    Meaning,
    meaning_of,
)
from kilink.astrometry.options import COLUMN_FIELDS, ReadOptions
from kilink.astrometry.report import FileLog
from kilink.text import quoted

_TELLTALES = {stem: name for name in REQUIRED for tier in TIERS[name] for stem in tier}
_TELLTALES |= {stem: name for stems in OTHER_AXES for stem, name in zip(stems, ("ra", "dec"), strict=True)}
_TELLTALES |= {name: name for name in NAME_FIELDS}
_STATION_BY_ID = {"diasourceid": "X05", "candid": "I41"}
_AXES = {"lon": "ra", "longitude": "ra", "lat": "dec", "latitude": "dec"}
_CENTRES = ("field", "pointing", "boresight")
_LOOSE_NAMES = set().union(*TIERS["trksub"][2:])  # two of these are no reason to stop
_OF_EACH_ROW = ("timesys", "radesys", "equinox")  # keywords that may have a column


def _bare(heading: str) -> str:
    return heading.strip(' "#\t')


class Headings:
    """Reads the rows of headings of one file, with what the user and the file's comments say of them."""

    def __init__(self, options: ReadOptions, log: FileLog) -> None:
        self._options, self._log = options, log
        self._told = {COLUMN_FIELDS[name]: heading for name, heading in options.named_columns.items()}
        self._telltales = _TELLTALES | {meaning_of(h).stem: name for name, h in self._told.items() if h}
        self._heard: dict[str, str] = {}  # keywords in comments, which await their table
        self._keywords: dict[int | None, dict[str, str]] = {}  # by the line of the headings
        self._remark: tuple[int | None, str] = (0, "")  # the last, and that line

    @property
    def of_ades(self) -> Layout:
        """For XML and JSON, whose fields have no other names."""
        return Layout(station=self._options.default_station or "")

    def fields_among(self, cells: Iterable[str]) -> set[str]:
        """Those that tell a row of headings."""
        stems = (meaning_of(cell).stem for cell in cells if len(cell) < 200)
        return {name for stem in stems if (name := self._telltales.get(stem))}

    def hear(self, comment: str) -> bool:
        """Whether it declares something, for the next `layout`."""
        self._heard |= (keywords := keywords_in_comments([comment]))
        return bool(keywords)

    def layout(self, headings: Sequence[str], line: int | None, declared: Declared | None = None) -> Layout:
        """May be asked again for one line, when the lines below it have declared more."""
        declared = declared or Declared()
        self._keywords[line], self._heard = self._keywords.get(line, {}) | self._heard, {}
        columns = [
            Column(
                k, _bare(heading), declared.columns.get(_bare(heading), Meaning()).over(meaning_of(heading))
            )
            for k, heading in enumerate(headings)
        ]
        keywords = declared.keywords | self._keywords[line]
        if keywords.get("RADESYS", "").lower() in ("ecliptic", "galactic"):  # else they are the observer's
            columns = [c.saying(role=_AXES[c.stem]) if c.stem in _AXES else c for c in columns]
        taken, stems = self._chosen(columns, line), {column.stem for column in columns}
        station = self._options.default_station or next(
            (code for stem, code in _STATION_BY_ID.items() if stem in stems), ""
        )
        self._require(taken, columns, station, line)
        try:
            layout = layout_of(taken, columns, keywords, station, self._told, self._options.time_scale)
        except ValueError as error:
            raise self._log.error(str(error), line) from None
        self._tell(layout.description(), line)
        return layout

    def _chosen(self, columns: list[Column], line: int | None) -> dict[str, Column]:
        taken = {name: self._told_column(name, columns, line) for name, h in self._told.items() if h}
        free = [column for column in columns if column not in taken.values()]
        exact = {column.stem for column in columns if column.stem != "ra" or column.is_bare}
        is_ades = exact.issuperset(REQUIRED) and not exact.isdisjoint(NAME_FIELDS)
        skipped = {*self._told, "obsid", "obssubid"}
        if self._options.ignore_names or "trksub" in self._told:
            skipped.update(NAME_FIELDS)
        for name in (name for name in (*FIELDS, "id", *_OF_EACH_ROW) if name not in skipped):
            usual = name in TIERS and (not is_ades or name in ("id", "trksub", *_OF_EACH_ROW))
            for found in _candidates(name, free, usual):
                if is_ades and len(found) > 1:  # beside `ra`, an `ra_hms` is one of the other columns
                    plain = [column for column in found if column.is_bare]
                    found = [] if name == "id" else plain or found
                if len(found) > 1 and found[0].stem in _LOOSE_NAMES:
                    continue
                if len(found) > 1:
                    raise self._log.error(_ambiguity(name, found), line)
                if found:
                    taken[name] = found[0]
                    break
        if self._options.keep_records:  # for ADES output
            taken = {c.stem: c for c in free if c.stem in PASSED_ON and not c.meaning.unit} | taken
        return taken

    def _told_column(self, name: str, columns: list[Column], line: int | None) -> Column:
        wanted = _bare(self._told[name])
        found = [column for column in columns if column.heading == wanted]
        found = found or [column for column in columns if column.heading.lower() == wanted.lower()]
        if len(found) != 1:
            problem = f"{len(found) or 'no'} columns are headed {quoted(wanted)}"
            raise self._log.error(f"--column {SHOWN[name]}: {problem}; {_listed(columns)}", line)
        return found[0].saying(stem="time") if found[0].stem == "obstime" else found[0]

    def _require(
        self, taken: dict[str, Column], columns: list[Column], station: str, line: int | None
    ) -> None:
        if not taken.keys().isdisjoint(NOT_OPTICAL) and ("ra" not in taken or "dec" not in taken):
            return
        if missing := [SHOWN[name] for name in REQUIRED[:3] if name not in taken]:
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

    def _tell(self, description: str, line: int | None) -> None:
        remarks = self._log.report.remarks
        if line is not None and self._remark[0] == line and self._remark[1] in remarks:
            remarks.remove(self._remark[1])
        if description and not any(remark.endswith(description) for remark in remarks):
            remarks.append(f"{self._log.file}: took {description}")
            self._remark = line, remarks[-1]


def _candidates(name: str, columns: list[Column], usual: bool) -> Iterable[list[Column]]:
    """The columns that could hold a field, the likeliest first."""
    if name == "obstime" and usual:  # a heading's brackets may say so too
        yield [c for c in columns if c.meaning.moment == "middle" and c.stem in ("mjd", "jd", "time")]
    for tier in TIERS[name] if usual else [{name}]:
        found = [column for column in columns if column.stem in tier]
        if name in ("ra", "dec"):
            # With no frame, these are more often a phase angle and a distance.
            found = [c for c in found if c.stem not in ("alpha", "delta") or c.meaning.frame != Frame()]
            found = [column for column in found if column.is_j2000] or found
        elif name == "obstime":
            found = [column for column in found if column.meaning.moment != "end"] or found
        yield found
    if not usual:
        return
    declared = [c for c in columns if c.meaning.role == name and not c.stem.startswith(_CENTRES)]
    yield [column for column in declared if column.meaning.moment == "middle"]
    yield [column for column in declared if column.meaning.moment != "end"] or declared
    if name in ("ra", "dec"):
        stems = {column.stem for column in columns}
        for axes in filter(stems.issuperset, OTHER_AXES):
            yield [column for column in columns if column.stem == axes[name == "dec"]]


def _listed(columns: list[Column]) -> str:
    return f"its columns are {quoted(', '.join(column.heading for column in columns), 400)}"


def _ambiguity(name: str, found: list[Column]) -> str:
    headings = [quoted(column.heading) for column in found]
    if len(set(headings)) < len(headings) or name not in SHOWN:
        return f"the column {headings[-1]} appears twice"
    return (
        f"the columns {' and '.join(headings)} could each be the {SHOWN[name]}; "
        f"choose one, as with --column {SHOWN[name]}={headings[0]}"
    )
