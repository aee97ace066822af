"""Made-up astrometry, and shorthands for reading it."""

import tempfile
from pathlib import Path

import numpy as np

from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets


def record(
    name="     abc1234", date="2024 09 21.40000", ra="01 02 03.456", dec="+12 34 56.78", station="F51",
    note="C", mag="21.5 V", mark=" ",
):  # fmt: skip
    return f"{name:<12}{mark} {note}{date:<17}{ra:<12}{dec:<12}{'':9}{mag:<6}{'':6}{station}"


def second_line(first, place):
    return f"{first[:12]}  {first[14].lower()}{first[15:32]}{place:<45}{first[77:]}"


TRACKLET = [
    record(date="2024 09 21.40000", ra="01 02 03.456", dec="+12 34 56.78", mark="*"),
    record(date="2024 09 21.41000", ra="01 02 02.956", dec="+12 34 54.28"),
    record(date="2024 09 21.42000", ra="01 02 02.456", dec="+12 34 51.78"),
]
SATELLITE = record("00433", "2010 06 01.50000", station="C51", note="S")
SATELLITE_PLACE = second_line(SATELLITE, "1 - 5000.1234 + 4000.5000 -  550.2319")
ROVER = record("     rover01", "2021 03 04.25000", station="247", note="V")
ROVER_PLACE = second_line(ROVER, "1 243.140220 +33.357336  1700")
MIXED = [*TRACKLET, SATELLITE, SATELLITE_PLACE, ROVER, ROVER_PLACE]

ADES_FIELDS = ["trkSub", "stn", "obsTime", "ra", "dec", "rmsRA", "rmsDec", "mag", "band"]
ADES_ROWS = [
    ["abc1234", "033", "2024-09-21T21:36:00.25Z", "15.514401", "-0.582439", "0.2", "0.3", "21.5", "G"],
    ["abc1234", "033", "2024-09-21T21:50:24.5Z", "15.512320", "-0.581744", "0.2", "0.3", "", ""],
    ["abc1234", "033", "2024-09-21T22:04:48.75Z", "15.510233", "-0.581050", "0.2", "0.3", "21.7", "G"],
]


def table(fields=ADES_FIELDS, rows=ADES_ROWS, delimiter="|"):
    return "".join(delimiter.join(row) + "\n" for row in (fields, *rows))


def xml(fields=ADES_FIELDS, rows=ADES_ROWS):
    cells = ("".join(f"<{k}>{v}</{k}>" for k, v in zip(fields, row, strict=True) if v) for row in rows)
    opticals = "".join(f"<optical>{row}</optical>\n" for row in cells)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ades version="2022">\n{opticals}</ades>\n'


def ades_row(**changes):
    """A table of one row."""
    cells = dict(zip(ADES_FIELDS, ADES_ROWS[0], strict=True)) | changes
    return table(list(cells), [list(cells.values())])


def read(*contents, **options):
    """Each content, as bytes, text or a list of lines, is one file."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"input{k}") for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            text = "\n".join([*content, ""]) if isinstance(content, list) else content
            path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_tracklets(paths, ReadOptions(**options))


def skipped(report):
    """The numbers of the example lines, by cause."""
    return {cause: [example.line for example in lines.examples] for cause, lines in report.skipped.items()}


def assert_same(a, b):
    for field in ("names", "stations", "offsets", "mjd_utc"):
        np.testing.assert_array_equal(getattr(a, field), getattr(b, field))
    for field in ("attributables", "observations"):
        for column in getattr(a, field).dtype.names:
            np.testing.assert_array_equal(getattr(a, field)[column], getattr(b, field)[column])


def degrees(direction):
    x, y, z = direction
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
