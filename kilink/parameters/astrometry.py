"""The errors assumed for astrometry, and the fit of one tracklet. docs/weights.md gives their basis."""

# Errors. Those of one modern exposure lie near the upper end of each station's scatter within tracklets.
CODES_BY_SIGMA_ARCSEC = {
    0.15: "F51 F52 I41 W84 T09 X05 T12 T14 568 705 645 309",
    0.25: "695 807 V00",
    0.35: "G96 G45 691",
    0.7: "703 699 608 644 C51",
    1.0: "704",
}
DEFAULT_SIGMA_ARCSEC = 0.5  # a typical small telescope
COMMON_SHARE = 2.0 / 3.0  # the error that a tracklet shares, over that of one exposure
SMALLEST_RMS_ARCSEC = 0.001  # a stated rms of 0 would have infinite weight
CLOCK_JITTER_S = 0.1  # between exposures: a shutter's travel
CLOCK_OFFSET_S = 1.0  # common to a tracklet: a clock set over the network

# Nights.
SAME_NIGHT_DAYS = 0.5  # no station's night is much longer
DAY_START_UT_DAYS = 19.0 / 24.0  # no large survey is observing at 19:00 UT

# Outliers and curvature within a tracklet.
SIGNIFICANT_CHI2 = 12.0  # for two more parameters: chance 0.25 %
CLEAR_BLAME_SHARE = 0.97  # for one point to be dropped, rather than widen the errors
SIDEWAYS_SHARE = 0.25  # of an outlier's variance: its direction is itself uncertain
MOST_DROPPED = 50  # observations of a tracklet: each costs a refit. The rest widen its errors
STATED_ERRORS_DOF = 4.0  # the stated errors count for as much as this many residuals
SLOW_CROSSING_AU_DAY = 3e-3  # few bodies are under 5 km/s, so the rate bounds their nearness
FASTEST_APPROACH_AU_DAY = 0.03  # 50 km/s: bounds the bend that a real body can show
OBSERVER_ACCELERATION_AU_DAY2 = 2.5e-3  # the Earth's spin, and the Sun's pull
# A typical near body, for the bend that a straight line misses.
SOLAR_PULL_AU_DAY2, CROSSING_SPEED_AU_DAY, APPROACH_OVER_CROSSING = 1.5e-4, 6e-3, 1.5
