"""The fields of an optical observation in ADES 2022: their order, their forms, and which go together.

The facts are those of general.xsd and submit.xsd in IAU-ADES/ADES-Master.
"""

import math
import re
from typing import NamedTuple


class Form(NamedTuple):
    """A number lies between `low` and `high`, and has `width` characters at most besides its sign."""

    pattern: str
    width: int = 0
    low: float = -math.inf
    high: float = math.inf

    def allows(self, text: str) -> bool:
        if not (text.isprintable() and re.fullmatch(self.pattern, text, re.ASCII)):
            return False
        return not self.width or (len(text.lstrip("+-")) <= self.width and self.low < float(text) < self.high)

    def fitted(self, text: str) -> str:
        """As it is, or a number rounded to fit. Empty if neither is allowed."""
        if self.allows(text):
            return text
        if not (self.width and re.fullmatch(_FLOAT, text, re.ASCII) and abs(value := float(text)) < 1e12):
            return ""
        decimals = max(0, self.width - 1 - len(str(round(abs(value)))))
        text = f"{value:#.{decimals}f}".rstrip("0").rstrip(".")
        return text if self.allows(text) else ""


_UNSIGNED, _FLOAT = r"(0|[1-9]\d*)(\.\d*)?", r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


def _word(most: int, others: str = "") -> Form:
    return Form(rf"[{others}\w]{{1,{most}}}")


def _text(most: int) -> Form:
    return Form(rf"[^|]{{1,{most}}}")


def _positive(width: int) -> Form:
    return Form(_UNSIGNED, width, 0.0, 1e5)


def _signed(width: int, low: float = -math.inf, high: float = math.inf) -> Form:
    return Form(rf"[-+]?{_UNSIGNED}", width, low, high)


_CORRELATION, _RESIDUAL, _SELECTION = _signed(13, -1.0, 1.0), Form(_FLOAT, 6), Form("[AaDd]")
_ANGLE_STEP = Form(r"(60|6|1)(\.0*)?|0\.(6|1|01|001)0*")
_PROVISIONAL = (
    r"\d{4} ([A-HJ-Y][A-HJ-Z]\d*|P-L|T-[123])|[ADCPX]/\d{4} [A-Z]{1,2}\d*(-[A-Z])?"
    r"|S/\d{4} ([MJSUN]|\([\w ]+\)) \d+|A[89]\d\d [A-HJ-Y][A-HJ-Z]"
)

OPTICAL_FIELDS = {
    "permID": Form(r"\d+([IPD](-[A-Z]{1,2})?)?|(Mars|Jupiter|Saturn|Uranus|Neptune|\(\d+\)) \d{1,3}"),
    "provID": Form(_PROVISIONAL), "artSat": _text(25), "trkSub": _word(8, "-"),
    "obsID": _word(25), "obsSubID": _text(25), "trkID": _word(12, "-"), "trkMPC": _word(12, "-"),
    "mode": _word(3), "stn": _word(4),
    "sys": Form("WGS84|ITRF|IAU|ICRF_AU|ICRF_KM"), "ctr": Form("399"),
    **dict.fromkeys(("pos1", "pos2", "pos3", "vel1", "vel2", "vel3"), _signed(13)),
    **{f"posCov{axes}": Form(_FLOAT, 20) for axes in (11, 12, 13, 22, 23, 33)},
    "prog": _word(2), "obsTime": Form(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?Z"),
    "rmsTime": _positive(8),
    "ra": Form(r"(?=.*\d)([1-3]\d\d|[1-9]?\d)?(\.\d{0,9})?", 13, high=360.0),
    "dec": Form(r"(?=.*\d)[-+]?([1-9]?\d)?(\.\d{0,9})?", 12),
    "rmsRA": _positive(7), "rmsDec": _positive(7), "rmsCorr": _CORRELATION, "astCat": _word(8, "."),
    "mag": _signed(7, -5.000_001, 35.000_001), "rmsMag": _positive(6), "band": _word(3), "fltr": _word(3),
    "photCat": _word(8, "."), "photAp": _positive(6), "nucMag": Form("[01]"),
    "logSNR": _signed(5), "seeing": _positive(6), "exp": _positive(6), "rmsFit": _positive(6),
    "nStars": Form(r"\d+", 6, 0.0), "ref": _text(16), "disc": Form("[*+]"),
    "subFrm": Form(r"[BJ]\d{4}\.0|APP\."), "subFmt": _word(4),
    "precTime": Form(r"(10{0,5}|41667|4167|694|69)(\.0*)?"), "precRA": _ANGLE_STEP, "precDec": _ANGLE_STEP,
    "uncTime": _positive(8), "notes": _word(6), "remarks": _text(300),
    "orbProd": _text(100), "orbID": _text(25), "resRA": _RESIDUAL, "resDec": _RESIDUAL, "selAst": _SELECTION,
    "sigRA": _positive(7), "sigDec": _positive(7), "sigCorr": _CORRELATION, "sigTime": _positive(8),
    "biasRA": _signed(7), "biasDec": _signed(7), "biasTime": _signed(9),
    "photProd": _text(100), "resMag": _RESIDUAL, "selPhot": _SELECTION, "sigMag": _positive(6),
    "biasMag": _signed(5), "photMod": _word(8),
}  # fmt: skip


def fields_from(first: str, last: str) -> list[str]:
    names = list(OPTICAL_FIELDS)
    return names[names.index(first) : names.index(last) + 1]


IDENTIFIERS = fields_from("permID", "trkSub")  # a row of PSV starts with them
# Each group's fields, and those without which none of them may be given.
GROUPS = (
    (fields_from("sys", "posCov33"), fields_from("sys", "pos3")),
    (fields_from("mag", "nucMag"), ["mag", "band"]),
    (fields_from("precTime", "precDec"), fields_from("precTime", "precDec")),
    (fields_from("resRA", "biasTime"), fields_from("orbProd", "sigDec")),
    (fields_from("photProd", "photMod"), ["orbProd", "orbID", *fields_from("resMag", "sigMag")]),
)
NOT_SUBMITTED = frozenset(
    ["obsID", "trkID", "trkMPC", "prog", "nucMag", "ref", *fields_from("subFrm", "precDec")]
).union(fields_from("orbProd", "photMod"))
