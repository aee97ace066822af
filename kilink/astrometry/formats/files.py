"""Reads one file: hands each of its sections to the reader of that format."""

from collections.abc import Iterable, Iterator

from kilink.astrometry import causes, limits
from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.ades.rows import read_ades
from kilink.astrometry.formats.ades.xml import read_xml
from kilink.astrometry.formats.mail import unwrapped
from kilink.astrometry.formats.obs80.lines import Obs80Reader
from kilink.astrometry.formats.replies import read_reply
from kilink.astrometry.formats.sniffing import Format, Sections
from kilink.astrometry.formats.sources import Block, text_blocks, utf8_blocks
from kilink.astrometry.formats.tables import read_table
from kilink.astrometry.report import FileLog

_OBSERVATIONS_OF_NO_USE = causes.RADAR, causes.OFFSET, causes.DELETED


def read_file(
    content: Iterator[bytes], log: FileLog, detections: Detections, designations: bool | None
) -> None:
    """Add the observations in the blocks of a file to `detections`."""
    detections.begin_file(log)
    sections = Sections(unwrapped(text_blocks(utf8_blocks(content, log), log)), log)
    obs80, patience = Obs80Reader(log, detections, designations), _Patience(log, detections)
    while sections.format is not None:
        if sections.format is Format.OBS80:
            obs80.read(patience.over(sections.lines()))
        elif sections.format is Format.TABLE:
            read_ades(read_table(patience.over(sections.lines()), sections.delimiter, log), log, detections)
        elif sections.format is Format.XML:
            read_ades(read_xml(patience.over(sections.xml()), log), log, detections)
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
