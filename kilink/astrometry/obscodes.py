"""Reads a file of observatory codes in the MPC's layout: code, east longitude, ρ cos φ′, ρ sin φ′, name."""

import html
import re

from kilink.astrometry.obs80_repair import TAG
from kilink.astrometry.report import FileLog, ReadReport, printable
from kilink.astrometry.sites import Station, parallax_to_au
from kilink.astrometry.sources import Source, byte_blocks, line_blocks, name_of, utf8_blocks

# In the MPC's list the three numbers touch where they have their full precision.
_FIXED_COLUMNS = re.compile(
    r"(\w{3}) ([ \d]{3}\.[ \d]{5})(\d\.[ \d]{6})([-+]\d\.[ \d]{6})(\D.*|.+|)", re.ASCII
)
_SEPARATED = re.compile(
    r"(\w{3,4})" + 3 * r"[\s,]+([-+]?(?:\d+(?:\.\d*)?|\.\d+))" + r"(?:[\s,]+(.*))?", re.ASCII
)
_NO_PLACE = re.compile(r"(\w{3,4})(?: {20,}(.*))?", re.ASCII)


def read_obscodes(source: Source) -> dict[str, Station]:
    """Raises KilinkError at the first line that is no station, heading, comment or HTML."""
    log = FileLog(ReadReport(), name_of(source), strict=True)
    stations = {}
    for first_line, text in line_blocks(utf8_blocks(byte_blocks(source, log, lambda _: None), log), log):
        for number, written in enumerate(text.decode().split("\n"), first_line):
            line = html.unescape(TAG.sub("", written)).strip()
            if not line or re.match(r"#|code\b", line, re.IGNORECASE):
                continue
            if station := _station(line):
                stations[station.code] = station
            elif not TAG.search(written) or re.search(r"\d\.\d", line):
                raise log.error(
                    "expected a code, the east longitude in degrees, rho cos(phi) and rho sin(phi) in Earth "
                    f"radii, and a name, as in `X99 289.2 0.8650 -0.5010 My telescope`\n  {printable(line)}",
                    number,
                )
    if not stations:
        raise log.error("holds no observatory code")
    return stations


def _station(line: str) -> Station | None:
    if match := _NO_PLACE.fullmatch(line):
        return Station(match[1], match[2] or "")
    match = _SEPARATED.fullmatch(line) or _FIXED_COLUMNS.fullmatch(line)
    try:
        place = [float(number) for number in match.group(2, 3, 4)] if match else []
    except ValueError:
        return None
    return Station(match[1], (match[5] or "").strip(), *place) if match and parallax_to_au(*place) else None


def obscodes_line(station: Station) -> str:
    """A line that `read_obscodes` reads back."""
    code, name, longitude_deg, rho_cos_phi, rho_sin_phi = station
    if longitude_deg is None:
        return f"{code:<36}{printable(name)}".rstrip()
    return (
        f"{code:<4} {longitude_deg:10.6f} {rho_cos_phi:8.6f} {rho_sin_phi:+9.6f}  {printable(name)}".rstrip()
    )
