"""Reads one file: hands each of its members and sections to the reader of that format.

The readers of tables are imported when one is met, since Arrow is slow to load.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from kilink.astrometry import causes, limits
from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.mail import unwrapped
from kilink.astrometry.formats.obs80.lines import Obs80Reader
from kilink.astrometry.formats.sniffing import Format, Sections
from kilink.astrometry.formats.sources import Block, decompressed, line_blocks, text_blocks, utf8_blocks
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.report import FileLog
from kilink.text import quoted

_OBSERVATIONS_OF_NO_USE = causes.RADAR, causes.OFFSET, causes.DELETED
_ZIP, _PARQUET, _FITS, _ECSV = b"PK\x03\x04", b"PAR1", b"SIMPLE  =", b"# %ECSV"
_VOTABLE = re.compile(rb"(?:\xef\xbb\xbf)?\s*+(?=<)(?s:.{0,4096}?)<(?:\w+:)?VOTABLE[\s>]")
# Keywords, then headings and types between bars, then a row with none.
_IPAC = re.compile(rb"(?:\\.*\n| *\r?\n)*+(?:\|.*\|[ \r]*\n){2,4}+ [^|\n]*\d[^|\n]*+(?:\n|\Z)")


def read_file(content: Iterator[bytes], log: FileLog, detections: Detections, options: ReadOptions) -> None:
    """Add the observations in the blocks of a file to `detections`."""
    detections.begin_source()
    head = next(content, b"")
    if not head.startswith(_ZIP):
        return _read_member(chain([head], content), log, detections, options)
    from kilink.astrometry.formats.containers import zip_members

    for name, file in zip_members(chain([head], content), log):
        own_log = replace(log, file=f"{log.file}/{quoted(name)}")
        _read_member(decompressed(file, own_log), own_log, detections, options)


def _read_member(
    content: Iterator[bytes], log: FileLog, detections: Detections, options: ReadOptions
) -> None:
    detections.begin_file(log)
    head, headings = next(content, b""), Headings(options, log)
    content = chain([head], content)
    is_ecsv = head.removeprefix(codecs.BOM_UTF8).startswith(_ECSV)
    if not (is_ecsv or head.startswith((_PARQUET, _FITS)) or _VOTABLE.match(head) or _IPAC.match(head)):
        sections = Sections(unwrapped(text_blocks(utf8_blocks(content, log), log)), headings, log)
        return _read_text(sections, headings, log, detections, options.designations)
    from kilink.astrometry.formats.ades.rows import read_ades
    from kilink.astrometry.formats.astropy_tables import read_ipac, read_votable
    from kilink.astrometry.formats.containers import read_fits, read_parquet
    from kilink.astrometry.formats.tables import read_ecsv

    if is_ecsv:
        blocks = _Patience(log, detections).over(line_blocks(utf8_blocks(content, log), log))
        return read_ades(read_ecsv(blocks, headings, log), log, detections)
    of_text = read_votable if _VOTABLE.match(head) else read_ipac
    read = read_fits if head.startswith(_FITS) else read_parquet if head.startswith(_PARQUET) else of_text
    before = len(detections) + log.report.lines_skipped
    read_ades(read(content, headings, log), log, detections)
    log.report.lines += len(detections) + log.report.lines_skipped - before


def _read_text(
    sections: Sections, headings: Headings, log: FileLog, detections: Detections, designations: bool | None
) -> None:
    obs80, patience = Obs80Reader(log, detections, designations), _Patience(log, detections)
    while sections.format is not None:
        if sections.format is Format.OBS80:
            obs80.read(patience.over(sections.lines()))
            continue
        from kilink.astrometry.formats.ades.rows import read_ades
        from kilink.astrometry.formats.ades.xml import read_xml
        from kilink.astrometry.formats.replies import read_reply
        from kilink.astrometry.formats.tables import TableReader

        if sections.format is Format.TABLE:
            reader = TableReader(sections.delimiter, headings, log, sections.header_line)
            read_ades(reader.batches(patience.over(sections.lines())), log, detections)
        elif sections.format is Format.XML:
            read_ades(read_xml(patience.over(sections.xml()), headings.of_ades, log), log, detections)
        else:
            read_reply(*sections.json(), obs80, log, detections)
    obs80.finish()


class _Patience:
    """Stops the reading of a file that goes on and on with no observation, or next to none."""

    def __init__(self, log: FileLog, detections: Detections) -> None:
        self._log, self._detections = log, detections
        self._lines = self._bytes = 0  # that no observation has made up for
        self._last_line, self._observations = 1, self._observations_so_far()

    def _observations_so_far(self) -> int:
        unused = (self._log.report.skipped.get(cause.text) for cause in _OBSERVATIONS_OF_NO_USE)
        return len(self._detections) + sum(skipped.count for skipped in unused if skipped)

    def over(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for first_line, text in blocks:
            new = self._observations_so_far() - self._observations
            lines = max(0, first_line - self._last_line)
            self._lines = max(0, self._lines + lines - new * limits.LINES_AN_OBSERVATION)
            self._bytes = max(0, self._bytes - new * limits.BYTES_AN_OBSERVATION)
            if self._lines > limits.BARREN_LINES or self._bytes > limits.BARREN_BYTES:
                heading = (
                    f"gave up after text with next to no usable observation; the limit is "
                    f"{limits.BARREN_LINES:,} lines or {limits.BARREN_BYTES:,} bytes of it"
                )
                raise self._log.error("\n".join([heading, *self._log.report.warnings()]), first_line)
            self._last_line, self._observations = self._last_line + lines, self._observations + new
            self._bytes += len(text)
            yield first_line, text
