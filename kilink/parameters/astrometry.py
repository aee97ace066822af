"""The errors assumed for astrometry, and the fit of one tracklet. docs/weights.md gives their basis."""

import math

# Errors. Those of one modern exposure lie near the upper end of each station's scatter within tracklets.
CODES_BY_SIGMA_ARCSEC = {
    0.15: "F51 F52 I41 W84 X05 T12 T14 568 705",
    0.25: "T09 645 309 695 807 V00",
    0.35: "G96 G45 691",
    0.7: "703 699 608 644 C51",
    1.0: "704",
    50.0: "249 C49 C50",  # the coronagraphs and wide cameras of SOHO and STEREO
}
DEFAULT_SIGMA_ARCSEC = 0.5  # a typical small telescope
COMMON_SHARE = 2.0 / 3.0  # the error that a tracklet shares, over that of one exposure
SMALLEST_RMS_ARCSEC = 0.001  # a stated rms of 0 would have infinite weight
CLOCK_JITTER_S = 0.1  # between exposures: a shutter's travel
CLOCK_OFFSET_S = 1.0  # common to a tracklet: a clock set over the network

# Names. A file is taken for the ITF if under this share of its unpublished names look like designations.
CHANCE_DESIGNATION_SHARE = 0.01  # in the ITF it is 1 in 100,000
MARKED_DESIGNATION_SHARE = 0.5  # if its records name a star catalogue and no reference, as the ITF's do

# Several objects under one name.
OFF_TRACK_ARCSEC, OFF_TRACK_SIGMAS = 10.0, 10.0  # the larger counts: far beyond the noise of any station
OLD_OFF_TRACK_FACTOR = 3.0  # for plates and visual measures
OFF_TRACK_S = 3.0  # a clock's jump between exposures
HEAD_ON_CROSSING_AU_DAY = 3e-4  # 0.5 km/s: even an impactor crosses this fast, which bounds its bend
OFF_FLIGHT_ARCSEC, OFF_FLIGHT_SIGMAS = 2.0, 4.0  # the larger counts. The Moon's pull bends a flight by 1″
NEAREST_FLIGHT_AU = 2.5e-3  # the Moon's distance. Within it a body does not fly straight for hours
WILD_KINK = 6.0  # times the above: an arcminute is no error of measurement
FASTEST_PAIR_RAD_DAY = math.radians(2.0)  # two points alone make a track only at a common rate
FASTEST_TRACK_RAD_DAY = math.radians(3600.0)  # 20 km/s at 30,000 km
MOST_TRACKS = 32  # under one name. The rest is set aside

# Crowds that are not searched: whether only stationary tracklets count, a cell's side, days, the most in it.
CROWD_LIMITS = (
    (False, math.radians(0.1), 1.0, 150),  # 15,000 a square degree, or thrice a campaign on one body
    (True, math.radians(1 / 60), math.inf, 100),  # a distant body turns within an arcminute for three weeks
    (True, math.radians(0.5), 1.0, 50),  # 200 a square degree: twice the distant bodies of the deepest fields
    (True, math.radians(0.5), 30.0, 500),  # those bodies on 20 nights
)
STATIONARY_SIGMAS = 4.0  # of the rate from zero: a star is beyond this once in 3,000
STATIONARY_RAD_DAY = math.radians(0.03)  # 4σ of a survey's half hour. Vaguer rates are those of any asteroid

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
