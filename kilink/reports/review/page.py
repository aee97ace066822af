"""Puts the page together from its parts, and packs the results into it."""

import base64
import hashlib
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.resources import files
from typing import Any, Generic, NamedTuple

import numpy as np
import orjson

from kilink.constants import GM_SUN_AU3_DAY2, LIGHT_SPEED_AU_DAY, OBLIQUITY_J2000_RAD
from kilink.parameters.links import APPARITION_DAYS
from kilink.reports.layout import Item, Layout
from kilink.reports.planets import earth_au, planet_paths_au
from kilink.reports.review.rules import in_words
from kilink.reports.submission import ADVISED_LINKS_A_FILE, Submitter
from kilink.text import printable

# The browser unpacks a block only to show one of its results, so a large page opens quickly.
_DETAILS_A_BLOCK = 100
_MARGIN_DAYS = 12  # curves run up to 10 days beyond the observations
_SCRIPTS = (
    *("text", "messages", "storage", "marks", "saving"),
    *("chart", "zooming", "timeline", "orbit", "overview", "filters", "table", "figures", "detail", "main"),
)
# The page asks for the real one, and writes it in this one's place.
BLANK_SUBMITTER = Submitter("name", "name@example.org")


class Entry(NamedTuple):
    """One result. The scripts show the columns and parts whose fields they find."""

    row: dict[str, Any]  # for the table and the overview; every row has the same keys
    detail: dict[str, Any]  # for when it is chosen; its "identification" is what a submission holds
    mjd_utc: np.ndarray  # of its observations


def mark_key(identity: Iterable[Any]) -> str:
    """What the browser keeps a mark under. Ids will not do: another run gives them to other results."""
    return base64.b64encode(hashlib.blake2b(orjson.dumps(list(identity)), digest_size=9).digest()).decode()


def form_from(choices: Mapping[str, Any], despite_rules: bool) -> dict[str, Any]:
    """What a command's options fill in on the page, which checks it before saving."""
    texts = {"name": "submitter", "email": "email", "comment": "comment"}
    form = {field: printable(choices.get(option) or "") for field, option in texts.items()}
    return {**form, "all": despite_rules}


def review_page(
    entry_of: Callable[[Item], Entry], submission: Layout[Any], settings: dict[str, Any]
) -> Layout[Item]:
    """`submission` is the identification file of BLANK_SUBMITTER, and `settings` go to the scripts."""
    before, after = re.split(r'\{"name".*?\}', submission.head.decode())
    frame = {"before": before, "after": after, "separator": submission.separator.decode()}
    frame |= {"tail": submission.tail.decode()}
    page = _Page(entry_of, {**settings, "submission": frame})
    return Layout(page.row, head=page.head(), separator=b",\n", closing=page.closing)


def submitted(submission: Layout[Item], item: Item) -> tuple[str, list[str]]:
    """What the identification file holds of a result, and why if that is nothing."""
    text = submission.body(item).decode()
    return text, [] if text else ["The file has no place for any {} {}.".format(*submission.omissions.latest)]


def _json(value: Any) -> bytes:
    """With no "<", so that no text can end its script element."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).replace(b"<", b"\\u003c")


def _part(name: str) -> bytes:
    return (files(__package__) / name).read_bytes().replace(b"\r\n", b"\n")


class _Page(Generic[Item]):
    def __init__(self, entry_of: Callable[[Item], Entry], settings: dict[str, Any]) -> None:
        self._entry_of, self._settings = entry_of, settings
        self._script = b'"use strict";\n' + b"\n".join(_part(f"{name}.js") for name in _SCRIPTS)
        self._fields: list[str] = []
        self._missed: set[str] = set()
        self._details: list[bytes] = []
        self._blocks: list[bytes] = []
        self._digest = hashlib.blake2b(digest_size=9)  # the browser keeps the page's filters under it
        self._first_mjd, self._last_mjd = math.inf, -math.inf

    def head(self) -> bytes:
        script_hash = base64.b64encode(hashlib.sha256(self._script).digest())
        html = _part("page.html").replace(b"SCRIPT_HASH", script_hash).replace(b"STYLE", _part("page.css"))
        return html + b'<script type="application/json" id="rows">['

    def row(self, item: Item) -> bytes:
        row, detail, mjd_utc = self._entry_of(item)
        self._fields = list(row)
        self._digest.update(row["key"].encode())
        self._missed.update(row["missed"])
        self._first_mjd, self._last_mjd = (
            min(self._first_mjd, mjd_utc.min()),
            max(self._last_mjd, mjd_utc.max()),
        )
        self._details.append(_json(detail))
        if len(self._details) == _DETAILS_A_BLOCK:
            self._pack()
        return _json(list(row.values()))

    def closing(self, summary: list[str], notes: list[str]) -> Iterator[bytes]:
        self._pack()
        run = {
            **self._settings,
            "key": self._digest.hexdigest(),
            "fields": self._fields,
            "rules": {code: in_words(code) for code in sorted(self._missed)},
            "apparition_days": APPARITION_DAYS,
            "summary": [printable(line) for line in summary],
            "notes": ["\n".join(map(printable, note.split("\n"))) for note in notes],
            "details_a_block": _DETAILS_A_BLOCK,
            "advised_a_file": ADVISED_LINKS_A_FILE,
            "solar_system": self._solar_system() if self._fields else None,
        }
        yield b']</script>\n<script type="application/json" id="run">%s</script>\n' % _json(run)
        yield b"<script>%s</script>\n" % self._script
        for number, block in enumerate(self._blocks):
            yield b'<script type="text/plain" id="block-%d">%s</script>\n' % (number, block)
        yield b"</body>\n</html>\n"

    def _pack(self) -> None:
        self._blocks.append(base64.b64encode(zlib.compress(b"[%s]" % b",".join(self._details), 4)))
        self._details.clear()

    def _solar_system(self) -> dict[str, Any]:
        days = np.arange(math.floor(self._first_mjd) - _MARGIN_DAYS, self._last_mjd + _MARGIN_DAYS + 1.0)
        return {
            "gm_au3_day2": GM_SUN_AU3_DAY2,
            "light_au_day": LIGHT_SPEED_AU_DAY,
            "obliquity_rad": OBLIQUITY_J2000_RAD,
            "first_mjd": days[0],
            "daily_earth_au": earth_au(days).round(6).tolist(),
            "planets_au": {
                name: path[:, :2].round(3).tolist() for name, path in planet_paths_au(days[0]).items()
            },
        }
