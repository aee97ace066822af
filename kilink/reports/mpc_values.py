"""The values that the MPC takes in an ADES submission. With any other, it refuses the whole batch.

They are those of observations/valid-ades-values.md in Smithsonian/mpc-public, as of May 2026.
"""

from kilink.astrometry.formats.ades.catalogues import CATALOGUES

_STAR_CATALOGUES = frozenset([*CATALOGUES, "ZZCAT", "UNK"]) - {"USNOB2", "URAT2"}
# The list also has the bands C, L and u, but forbids them in new submissions.
_BANDS = "Lu Lg Lr Li Lz Ly VR Vj Rc Ic Bj Uj Sg Sr Si Sz Pg Pr Pi Pz Pw Py Ao Ac G Gb Gr W"
LISTED = {
    "mode": frozenset(["CCD", "CMO", "VID", "TDI", "OCC", "PHO", "ENC", "PMT", "MIC", "MER", "UNK"]),
    "astCat": _STAR_CATALOGUES,
    "photCat": _STAR_CATALOGUES,
    "band": frozenset([*_BANDS.split(), *"UBVRIgrizwyocJHKY"]),
}
LISTED_NOTES = "AaBbcDdEeFfGgHhIiKkLMmNnOoPpRrSsTtUuVWwZ"
_RUBIN = "X05"


def listed_spelling(field: str, text: str) -> str:
    """Empty if the list does not have it. Case tells bands apart, but not the other values."""
    if text in LISTED[field] or field == "band":
        return text if text in LISTED[field] else ""
    return next((value for value in LISTED[field] if value.lower() == text.lower()), "")


def station_band(band: str, station: str) -> str:
    """Rubin's tables name its filters by one letter."""
    return f"L{band}" if station == _RUBIN and band in set("ugrizy") else band
