"""The errors assumed for astrometry that states none. docs/weights.md gives their basis."""

from typing import Any

from kilink.astrometry.detections import NOT_DIGITAL
from kilink.compiling.kernels import inlined

COMMON_SHARE = 2.0 / 3.0  # the error that a tracklet shares, over that of one exposure
SMALLEST_RMS_ARCSEC = 0.001
CLOCK_JITTER_S, CLOCK_OFFSET_S = 0.1, 1.0  # between exposures, and common to a tracklet

_MJD_1890, _MJD_1950, _MJD_1998, _MJD_2010 = 11_368.0, 33_282.0, 50_814.0, 55_197.0


@inlined
def assumed_errors_arcsec(station_sigma_arcsec: float, detection: Any) -> tuple[float, float]:
    """The error of one exposure, and the common one, which older star catalogues made larger."""
    mjd = detection.mjd_utc
    if mjd < _MJD_1950:
        sigma = 7.0 if mjd < _MJD_1890 else 3.5
        return sigma, sigma
    if detection.flags & NOT_DIGITAL and mjd < _MJD_2010:
        return 1.5, 1.5
    if mjd < _MJD_1998:
        return max(station_sigma_arcsec, 0.7), 0.7
    common = COMMON_SHARE * station_sigma_arcsec
    return station_sigma_arcsec, max(common, 0.3) if mjd < _MJD_2010 else common
