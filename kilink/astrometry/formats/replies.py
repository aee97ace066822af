"""Reads a reply of the MPC's observations API (get-obs), which wraps the other formats in JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.ades.batch import Batch
from kilink.astrometry.formats.ades.rows import read_ades
from kilink.astrometry.formats.ades.xml import read_xml
from kilink.astrometry.formats.meanings.layouts import Layout
from kilink.astrometry.formats.meanings.vocabulary import FIELDS, PASSED_ON
from kilink.astrometry.formats.obs80.lines import Obs80Reader
from kilink.astrometry.report import FileLog

# A reply may hold the same observations in several forms. Those that state errors come first.
_FORMS = {"ADES_DF": list, "XML": str, "OBS80": str, "OBS_DF": list}


def read_reply(first_line: int, reply: Any, obs80: Obs80Reader, log: FileLog, detections: Detections) -> None:
    """Lines are counted within each form, as if it stood unwrapped at `first_line`."""
    for form, content in _contents(first_line, reply, log):
        if form == "ADES_DF":
            columns: dict[str, Sequence[str]] = {
                field: [_text(row.get(field)) for row in content] for field in (*FIELDS, *PASSED_ON)
            }
            lines, numbers = range(first_line, first_line + len(content)), range(1, len(content) + 1)
            read_ades([Batch.of_text(lines, columns, Layout(), numbers)], log, detections)
        elif form == "XML":
            read_ades(
                read_xml([(first_line, content.encode(errors="replace"))], Layout(), log), log, detections
            )
        else:
            texts = content.splitlines() if form == "OBS80" else [row.get("obs80") or "?" for row in content]
            obs80.read([(first_line, "".join(f"{line}\n" for line in texts).encode(errors="replace"))])


def _contents(line: int, reply: Any, log: FileLog) -> Iterator[tuple[str, Any]]:
    for entry in reply if isinstance(reply, list) else [reply]:
        if not isinstance(entry, dict):  # the HTTP status follows the objects
            continue
        if (form := next((form for form in _FORMS if entry.get(form)), None)) is None:
            raise log.error("this reply of the MPC holds no observations", line)
        content = entry[form]
        is_table = isinstance(content, list)
        if not isinstance(content, _FORMS[form]) or (is_table and {*map(type, content)} != {dict}):
            raise log.error(f"{form} is not as the MPC's observations API gives it", line)
        yield form, [{key.lower(): row[key] for key in row} for row in content] if is_table else content


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip().encode(errors="replace").decode()
