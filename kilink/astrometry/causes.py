"""Every reason for which a line is set aside."""

from kilink.astrometry import limits
from kilink.astrometry.report import Cause

RADAR = Cause("radar record", faulty=False)
OFFSET = Cause("offset from a planet or star", faulty=False)
DELETED = Cause("deleted or replaced observation", faulty=False)
DUPLICATE = Cause("duplicate of another observation", faulty=False)
STATIONARY = Cause("source that stays in one place from night to night", faulty=False)
COMMENTED_OUT = Cause("row is commented out", faulty=False)
MAIL_TEXT = Cause("text of a mail", faulty=False)

NOT_A_RECORD = Cause("not an 80-column record")
MISALIGNED = Cause("fields are not in their columns (spacing collapsed or changed; copy it as plain text)")
CUT_SHORT = Cause("record ends before the station code in columns 78-80")
TOO_WIDE = Cause("record runs past column 80 (a blank must set off any text after it)")
ODD_CHARACTER = Cause("control or non-ASCII character in a record")
NO_NAME = Cause("no designation or tracklet name")
BAD_DATE = Cause("date is not a valid YYYY MM DD.ddddd between 1600 and 2199")
BAD_RA = Cause("right ascension is malformed or out of range")
BAD_DEC = Cause("declination is malformed, out of range or has no sign")
BAD_MAGNITUDE = Cause("magnitude is not a number")
BAD_STATION = Cause("station code is missing or malformed")
NO_SECOND_LINE = Cause("satellite or roving observation without its second line")
NO_FIRST_LINE = Cause("second line of a satellite or roving observation without its first")
BAD_OBSERVER = Cause("observer position is malformed")
NO_OBSERVER = Cause("station is a spacecraft or roving observer, and the record gives no position")
NAME_OVERFLOW = Cause("name runs past column 12")
NO_TRACK = Cause("observations of one name and night do not lie on one track, or on several clear ones")

FIELD_COUNT = Cause("row has more or fewer fields than the header")
BEFORE_HEADER = Cause("row comes before any row of field names")
BAD_ADES_TIME = Cause("obsTime is not a time like 2024-01-18T06:35:50.5Z between 1600 and 2199")
SPREADSHEET_TIME = Cause(
    "obsTime lacks seconds or its date is ambiguous (keep the column as text, like 2024-01-18T06:35:50.5Z)"
)
BAD_DAY_NUMBER = Cause("time is not the MJD or JD that its heading promises, between 1600 and 2199")
BAD_TIME_SCALE = Cause("time scale is none of UTC, TAI, TT, TDB, GPS, TCG and TCB")
BAD_EXPOSURE = Cause(
    "the time is not at mid-exposure, and the exposure's length is missing, negative or over 6 h"
)
BAD_FRAME = Cause("frame or equinox is none like ICRS, FK5, J2000 or B1950")
BAD_ADES_RA = Cause("ra is neither degrees from -180 to 360 nor a time like 23:49:22.24")
BAD_ADES_DEC = Cause("dec is not degrees from -90 to 90, decimal or like -03:13:41.8")
BAD_RMS = Cause("an rms or uncTime is negative or not a number, or rmsCorr is outside -1 to 1")
UNSUPPORTED_OBSERVER = Cause(
    "observer position is not in WGS84, ITRF, ICRF_KM or ICRF_AU about the Earth (399)"
)
ROUNDED_NAME = Cause("a spreadsheet has rounded the name to a number (keep the column as text)")
LONG_NAME = Cause(f"name is longer than the limit of {limits.NAME_BYTES} bytes")
LONG_ID = Cause(f"id is longer than the limit of {limits.NAME_BYTES} bytes")


def unknown_station(codes: list[str]) -> Cause:
    listed = ", ".join(codes[:10]) + (f" and {len(codes) - 10} more" if len(codes) > 10 else "")
    return Cause(f"unknown station {listed} (run `kilink stations --update`, or give --obscodes FILE)")
