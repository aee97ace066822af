"""The columnar table of tracklets that every command works on."""

from dataclasses import dataclass

import numpy as np

OBSERVATION = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("mjd_utc", "f8"),
        ("direction", "f8", 3),  # astrometric, ICRF
        ("observer_au", "f8", 3),  # heliocentric, ICRF
        ("sigma_east_rad", "f4"),  # these three: the part of the error that differs between exposures
        ("sigma_north_rad", "f4"),
        ("correlation", "f4"),
        ("sigma_common_rad", "f4"),  # the part that the whole tracklet shares
        ("magnitude", "f4"),  # brought to V; NaN without photometry
    ],
    align=True,
)


@dataclass(frozen=True)
class Tracklets:
    """One row a tracklet, in order of time. Row k owns observations[offsets[k]:offsets[k + 1]]."""

    names: np.ndarray  # UTF-8 bytes, as shown to the user
    stations: np.ndarray  # ASCII bytes
    mjd_utc: np.ndarray  # mean time
    attributables: np.ndarray  # ATTRIBUTABLE
    offsets: np.ndarray
    observations: np.ndarray  # OBSERVATION

    def __len__(self) -> int:
        return len(self.names)
