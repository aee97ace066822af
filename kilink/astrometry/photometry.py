"""Magnitudes brought to the V band."""

import numpy as np

FAINTEST_MAGNITUDE = 40.0  # from here on, and from 0 down, a number stands for "none", as 99.99 and -9.99 do

# V minus the band, for an asteroid of typical colour, as in the MPC's digest2 2.8.2 (`updateMagnitude` in
# common.c, github.com/Smithsonian/mpc-public). Two of its values are not taken. It has +2.5 for u, although
# a body that reflects sunlight is fainter in u than in V. And it takes other bands as B; here they are V.
V_MINUS_BAND = {
    "U": -1.3, "B": -0.8, "V": 0.0, "R": 0.4, "I": 0.8, "J": 1.2, "H": 1.4, "K": 1.7,
    "C": 0.4, "W": 0.4, "L": 0.2, "Y": 0.7, "G": 0.24, "v": 0.0,
    "u": -1.8, "g": -0.28, "r": 0.23, "i": 0.39, "z": 0.37, "y": 0.36, "w": -0.16, "c": -0.05, "o": 0.33,
}  # fmt: skip

V_MINUS_BAND_BY_BYTE = np.array([V_MINUS_BAND.get(chr(byte), 0.0) for byte in range(256)], np.float32)


def band_letter(band: str) -> str:
    """The 80-column letter of an ADES band: "Sg" and "Ao" end in it, "Rc" and "Gb" start with it."""
    if not (band.isascii() and band.isalpha() and len(band) <= 2):
        return " "
    return band[-1] if band[0] in "SPAL" else band[0]
