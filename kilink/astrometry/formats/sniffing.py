"""Tells the format of a file from its content, and hands it to the right reader."""

import re
from collections.abc import Callable
from itertools import chain

from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.ades.rows import read_ades
from kilink.astrometry.formats.ades.xml import read_xml
from kilink.astrometry.formats.obs80.lines import read_obs80
from kilink.astrometry.formats.sources import Source, byte_blocks, line_blocks, utf8_blocks
from kilink.astrometry.formats.tables import DELIMITERS, is_header, read_table
from kilink.astrometry.report import FileLog

_SNIFFED_BYTES = 1 << 18
_RECORD = re.compile(r"\d{4} \d\d \d\d\.\d.{19,21}[-+]\d\d[ .]")
_XML = re.compile(r"\s*<\?xml|\s*<(?s:.*?)(?<=[<:])(ades|optical)[\s>]")


def read_file(source: Source, log: FileLog, detections: Detections, advance: Callable[[int], None]) -> None:
    """Add the observations in a file to `detections`. `advance` is told of the bytes read."""
    blocks = utf8_blocks(byte_blocks(source, log, advance), log)
    first = next(blocks, b"")
    head, blocks = first[:_SNIFFED_BYTES].decode(errors="ignore"), chain([first] if first else [], blocks)
    detections.begin_file(log)
    if _XML.match(head) and "<html" not in head.lower():
        read_ades(read_xml(blocks, log), log, detections)
    elif delimiter := _table_delimiter(head, log):
        read_ades(read_table(line_blocks(blocks, log), delimiter, log), log, detections)
    else:
        read_obs80(line_blocks(blocks, log), log, detections)


def _table_delimiter(head: str, log: FileLog) -> str | None:
    """That of a row of ADES field names, unless an 80-column record comes first."""
    if re.match(r"\s*(\[\s*)?\{\s*\"", head):
        raise log.error("this is JSON; kilink reads 80-column records, ADES PSV and XML, and CSV")
    for line in head.splitlines():
        if _RECORD.search(line):
            return None
        if not re.match(r"\s*(COM\s|!|#\s)", line) or line.count("|") + line.count(",") >= 4:
            for delimiter in DELIMITERS:
                if is_header(re.sub(r"<\w*>", "", line).split(delimiter)) and not line.startswith("COM "):
                    return delimiter
    if re.search(r"(?i)\bobsTime +ra +dec\b", head):
        raise log.error("the columns are separated by blanks; use |, a comma, a semicolon or a tab")
    if re.search(r"\d{4}-\d\d-\d\dT[\d:.]{8,20}Z? *[|,;\t]", head):
        raise log.error("this table has no row of ADES field names, such as trkSub|stn|obsTime|ra|dec")
    return None
