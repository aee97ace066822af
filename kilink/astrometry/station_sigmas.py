"""The error of one modern exposure at each station. docs/weights.md gives the basis."""

CODES_BY_SIGMA_ARCSEC = {
    0.15: "F51 F52 I41 W84 T09 X05 T12 T14 568 705 645 309",
    0.25: "695 807 V00",
    0.35: "G96 G45 691",
    0.7: "703 699 608 644 C51",
    1.0: "704",
}
DEFAULT_SIGMA_ARCSEC = 0.5

_SIGMA_ARCSEC = {code: sigma for sigma, codes in CODES_BY_SIGMA_ARCSEC.items() for code in codes.split()}


def sigma_arcsec_of(code: str) -> float:
    return _SIGMA_ARCSEC.get(code, DEFAULT_SIGMA_ARCSEC)
