"""The errors of catalogued orbits, and the choice among their matches. docs/identify.md explains them."""

import math

from kilink.constants import ARCSEC_RAD, DAYS_PER_YEAR, SECONDS_PER_DAY

# An orbit's *drift* is the days that its body runs early or late, for each day beyond the observed arc.
# The MPC's U is a class of the runoff in mean anomaly: under 1″ a decade for 0, and 4.4 times more a step.
RUNOFF_RAD_DAY, RUNOFF_LOG_STEP = ARCSEC_RAD / (10.0 * DAYS_PER_YEAR), math.log(648_000.0) / 9.0
DRIFT_ARC_DAYS = 1.0  # without U the drift is (this / arc)², since the range comes from the path's curvature
WORST_DRIFT = 0.3  # the spread of periods within a population
UNSTATED_DRIFT = 5e-5  # with neither U nor arc: a tenth of a day in a short-period comet's revolution
WITHIN_ARC_SHARE = 0.1  # of its length: how far a time within an arc is taken to be from an observation
SHAPE_SHARE = 0.7  # of the drift: a is wrong by 2/3 of it (Kepler's third law), and e by about as much
OUT_OF_PLANE_SHARE = 0.1  # of that: a wrong range tilts an orbit by its inclination times as much
MINOR_PLANET_ROUNDING, COMET_ROUNDING = 3e-8, 1e-6  # of position and velocity, from the columns' digits
FRAME_RAD = 0.1 * ARCSEC_RAD  # biases of the star catalogues behind an orbit
CLOCK_DAYS = 3.0 / SECONDS_PER_DAY  # a station's times: shutters, and rounding
# One match in twenty has errors five times those stated: a blend, a wrong clock, an encounter, a poor fit.
BLUNDER_SHARE, BLUNDER_SCALE = 0.05, 5.0
# Apparitions at one place on an orbit fix its period, and so U, but leave its shape about as one month does.
BLUNDER_SHAPE = 2e-4  # of the distance and the speed, over the square of the further apparitions
# A line's errors are known only roughly: U is a class, of three times the formal error, and how well its
# apparitions sample the orbit is not stated. Each row is a probability, a factor on the drift, and one on
# BLUNDER_SHAPE. Beyond the stated errors, three times the size is a third as likely. That holds for one or
# two apparitions. With n, which check each other, each such step is n − 1 times rarer still.
FIT_ERRORS = ((0.4, 1 / 3, 0.0), (0.405, 1.0, 0.0), (0.135, 3.0, 1.0), (0.045, 9.0, 3.0), (0.015, 27.0, 9.0))
# A tracklet's magnitude, less the predicted one, follows Student's t. Its scale holds a light curve and the
# error of H, a quarter of a magnitude each. A few magnitudes are no measure of the body at all.
MAGNITUDE_SCALE, MAGNITUDE_DOF, MEANINGLESS_MAGNITUDES = 0.35, 4.0, 1e-4

# Near misses, which --candidates lists: how often each happens, and its scale under Student's t.
WRONG_CLOCK_SHARE, WRONG_CLOCK_DAYS, FARTHEST_CLOCK_DAYS = 1e-3, 0.25, 1.1  # a time zone, or the wrong date
STRAY_SHARE, STRAY_RAD, FARTHEST_STRAY_RAD = 1e-4, 120.0 * ARCSEC_RAD, 600.0 * ARCSEC_RAD  # any other cause
LEAST_LISTED_LOG_RATIO = math.log(1e-5)  # against coincidence: less is no miss, but another body altogether
# A short arc's Gaussians are divided until their 1σ errors stay this small on the sky, if the count allows.
FINE_RAD, MOST_GAUSSIANS = math.radians(0.5), 4000

# The sieve, whose boxes must hold all that could be a match.
CHEAP_DRIFT = 3e-6  # of osculating elements under the searches' forces, mostly the Sun's reflex to Mercury
LEG_RAD, LEG_PASSAGES = 0.24, 0.3  # two-body motion stands for so much of an orbit, or of a pass by the Earth
LONGEST_LEG_DAYS = 60.0  # as the integrator's step
LEG_AHEAD = 0.8  # of the last leg's reach: the next is centred so far on, to serve on both sides
BLUNDER_RAD, BLUNDER_RAD_DAY = 15.0 * ARCSEC_RAD, 3e-4  # the latter is 2.5″ in an hour

# The choice.
MATCH_LOG_ODDS = math.log(20.0)  # to print a match: no joint fit follows that could refuse it
LEAST_LOG_RATIO = 0.0  # a match less likely than coincidence is not even a rival
PROMISING_LOG_RATIO = math.log(10.0)  # worth the full forces: a lesser one is seldom printed
SUPPORTED_LOG_ODDS = math.log(1e-3)  # a weaker match is not worth weighing beside the orbit's others
SETTLED_LOG_ODDS, SETTLED_RAD = math.log(1e5), 2.0 * ARCSEC_RAD  # such matches agree, and need no support
SAME_VISIT_DAYS, SAME_SITE_AU = 0.02, 4e-7  # a station turns 60 km off its tangent in that time
MOST_ACCOUNTS = 8  # of one orbit, that may gather tracklets. Each weaker match stands alone
ANCHOR_GAUSSIANS = 16  # of a mixture, that are carried on from a match: they hold nearly all its weight
CONTRADICTED_LOG_RATIO = math.log(0.1)  # a match that loses so much, given another, is its rival
# 1σ of a state, over its distance and its circular speed. A stranger with the same place and rate differs by
# the spread of one population. The body itself, when few tracklets tell of it, may have any bound orbit.
STRANGER_SPREAD, BODY_SPREAD = 0.1, 0.3
LEAST_SECOND = 1e-3  # a probability under which no object is named as a close second
CORE_CHI2 = 20.0  # the ellipsoid whose candidates measure the share of predictions that come true
CROWDED_CORE = 0.3  # coincidences expected in it, above which it tells little
# Where no other prediction came true, so few are taken to have: about the mean of what that allows.
FEWEST_TRUE = 0.01
# The body of a fitted orbit is seen again far more often in the lunation beside its arc than in the rest of
# that apparition, or in another. So each has its own probability.
DETECTION_BANDS_DAYS = (30.0, 100.0)
COVERAGE_PREDICTIONS, COVERAGE_NIGHTS = 20_000, (64, 1000)  # a sample that counts the covered ones, to 10 %
SEEN_SHARE_DECADES = 8.0  # that share is sought from 1 down to 10⁻⁸, with every decade as likely

RANGED_ROUNDS = 4  # tracklets that a ranged arc takes from its region, one by one
# The highest `chance` of one that it takes. A wrong one would mislead the search for links that follows, so
# only a lone tracklet, from which that search cannot start, takes one on trial.
RANGED_CHANCE, TRIAL_CHANCE = 0.05, 0.5

# Costs on one core of about 3 GHz. They only size the units of work.
SIEVE_NIGHT_SECONDS, ORBIT_DAY_SECONDS = 4e-8, 1e-7

# The MPC's rules for links to designated objects.
MPC_APPARITION_DAYS = 237.0  # a longer gap starts a new apparition
MPC_NIGHT_DAYS = 0.75  # a shorter arc is one night
DISTANT_PERIHELION_AU = 5.5
