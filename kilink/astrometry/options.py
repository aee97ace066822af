"""How input is to be read. Imports nothing heavy, so that the command line can build it cheaply."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from kilink.errors import KilinkError

SIGMA_RANGE_ARCSEC = (1e-6, 3600.0)


@dataclass(frozen=True)
class ReadOptions:
    """The defaults suit files from the Minor Planet Center."""

    sigma: float | None = None  # arcsec per exposure and coordinate, in place of the table and of ADES rms
    station_sigmas: Mapping[str, float] = field(default_factory=dict)  # the same by station; beats `sigma`
    strict: bool = False  # an unusable line is an error
    obscodes: str | os.PathLike[str] | None = None  # a file of further stations
    separate_files: bool = False  # never merge observations of different files into one tracklet
    keep_records: bool = True  # hold the 80-column text, at 84 bytes an observation
    list_all_skipped: bool = False  # report every skipped line, not a few for each cause
    jobs: int | None = None  # threads that fit tracklets; None: one a core
    designations: bool | None = None  # 80-column names may be packed designations; None: unless ITF-like
    digest: bool = False  # fill in `Tracklets.source_digest`

    def __post_init__(self) -> None:
        low, high = SIGMA_RANGE_ARCSEC
        for sigma in (self.sigma, *self.station_sigmas.values()):
            if sigma is not None and not low <= sigma <= high:
                raise KilinkError(f"a sigma must be between {low:g} and {high:g} arcsec, not {sigma:g}")
