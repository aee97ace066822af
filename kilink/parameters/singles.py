"""The searches from one tracklet, and from none. docs/detections.md explains them."""

import math

# The likely orbits of a tracklet, in cells of range.
NEAREST_CELL_AU = 0.05  # nearer, the Earth bends a path within a night
RADIAL_SPREAD = 0.25  # of the speed from the Sun, in circular speeds: twice the main belt's, half the NEOs'
USUAL_RADIAL_SPEED = 0.12  # likewise: where a cell's population is taken, and how wide it then counts
WIDEST_SPREAD = 0.6  # likewise: along a line of sight that passes the Sun sideways
LIGHTEST_CELL = 1e-4  # over all cells together
LONGEST_TURN_RAD = 0.35  # about the Sun, to which the series for f and g are trusted
LONGEST_STRIP_DAYS = 30.0  # later, only the strips of distant bodies are still short
STRIP_SIGMAS = 2.5  # of a strip's length and width

# Which two detections are tried as a long tracklet.
BELT_RAD_DAY, FASTEST_RAD_DAY = math.radians(0.4), math.radians(1.0)  # always, and where the sky is empty
FAST_SHARE = 0.005  # of the bodies are faster than that, and spread over the circle that is searched
LONGEST_NEAR_GAP_DAYS = 12.5  # beyond, the main belt has turned too far for one range to stand for both
DISTANT_BODY_AU = 20.0  # farther bodies stay near their parallax, and so can be paired over a whole season
ENOUGH_NEIGHBOURS = 32  # a start looks no further in time once it has met so many, which bounds its cost

# Odds against coincidence. A start meets under 1 / K coincidences a night that reach odds K.
LEAST_LONG_TRACKLET_ODDS = 1e-4  # to seek a third detection
LEAST_SEED_ODDS = 0.02  # to fit an orbit, and grow it
FAINT_OPTIMISM = 10.0  # over the odds of a report that links of tracklets show, up to those first assumed
SELDOM_SINGLE = 0.1  # of the assumed odds. Where links hold single detections less often, few are real
PRIOR_LINKS = 1.0  # the weight of the assumed share of bodies that such links stand for

# Costs on one core of about 3 GHz.
NEIGHBOUR_SECONDS = 4e-6  # weighing two detections, with their share of the search for a third
TRACKLET_SECONDS = 1e-4  # the strips of one tracklet, with their share of the fits
TRIFLING_SHARE = 0.005  # of what a search may cost. So cheap a one runs however little it promises
