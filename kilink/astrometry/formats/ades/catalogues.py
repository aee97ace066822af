"""The MPC's letters for what ADES names: star catalogues in column 72 of a record, and modes in column 15."""

import string

_IN_ORDER_OF_LETTERS = (
    "USNOA1 USNOSA1 USNOA2 USNOSA2 UCAC1 Tyc1 Tyc2 GSC1.0 GSC1.1 GSC1.2 GSC2.2 ACT GSCACT SDSS8 USNOB1 PPM "
    "UCAC4 UCAC2 USNOB2 PPMXL UCAC3 NOMAD CMC14 Hip2 Hip1 GSC "
    "AC SAO1984 SAO AGK3 FK4 ACRS LickGas Ida93 Perth70 COSMOS Yale 2MASS GSC2.3 SDSS7 SSTRC1 MPOSC3 CMC15 "
    "SSTRC4 URAT1 URAT2 Gaia1 Gaia2 Gaia3 Gaia3E UCAC5 ATLAS2 "
    "IHW PS1_DR1 PS1_DR2 Gaia_Int GZ UBSC Gaia_2016"
)
CATALOGUES = _IN_ORDER_OF_LETTERS.split()
_LETTERS = dict(zip(_IN_ORDER_OF_LETTERS.lower().split(), string.ascii_letters + "0123456", strict=True))
_NAMES = dict(zip(_LETTERS.values(), CATALOGUES, strict=True))
_NOTES = {"PHO": "P", "ENC": "e", "MER": "T", "MIC": "M", "NOR": "N", "UNK": " ", "CMO": "B", "VID": "n"}
_MODES = {note: mode for mode, note in _NOTES.items()}


def catalogue_letter(name: str) -> str:
    return _LETTERS.get(name.lower(), " ")


def catalogue_name(letter: str) -> str:
    """Of up to 8 characters, as the schema demands."""
    name = _NAMES.get(letter, "UNK")
    return name if len(name) <= 8 else "UNK"


def note_of_mode(mode: str) -> str:
    return _NOTES.get(mode.upper(), "C")


def mode_of_note(note: str) -> str:
    return _MODES.get(note, "CCD" if note in "CcSV" else "UNK")
