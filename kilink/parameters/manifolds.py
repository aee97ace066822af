"""The search for a pair's orbit through two tracklets of other years. docs/linking.md explains it."""

import math

from kilink.constants import ARCSEC_RAD

# A manifold's coordinates are in σ of the pair's likely orbits.
MANIFOLD_REACH_SIGMAS = 4.5
TAIL_SIGMAS = 1.5  # the prior of a fit on it: a population has heavier tails than a Gaussian
ROUND_ORBIT = 0.45  # of |p / r − 1|: the index of momenta leaves out what only more eccentric orbits reach
RADIAL_SPEED_SHARE = 0.11  # 1σ of the speed along the line of sight, in circular speeds: e / √2 in the belt

# Leads, on two-body orbits.
LEAF_CHI2 = 9.0  # 97 %, for three components of the angular momentum
FIRST_CHI2 = 16.0  # loose, since the first test is linear over all the manifold
LEAD_CHI2 = 13.0  # 98 %, for the plane, the phase, two rates and the brightness
LEAD_MAGNITUDE_SIGMA = 0.35  # a night against the mean of two, with a rough law of phase
PLANE_DRIFT_RAD, PHASE_DRIFT_RAD, PHASE_DRIFT_RAD_DAY = 5e-4, 0.01, 5e-6  # what the planets do in the belt
# What a linear model misses: of a place, over its change in 1σ; and of the velocity, over the speed.
FIRST_SLACK, LATER_SLACKS = (0.15, 0.006), ((0.1, 0.003), (0.03, 0.002))
LEAST_LEAD_ODDS = 1e-4  # if every body returned once. The odds of all its leads then add up to about 1

# Two leads that agree.
SWARM_STEP_DAYS = 60.0  # a quarter of a radian in the main belt
NEWTON_STEPS, LONGEST_STEP_SIGMAS = 3, 0.5
SWARM_ERROR_RAD = 2e-5  # from the length of the steps, and the planets that are left out
THICKNESS_SHARE = 0.6  # of the errors that a manifold leaves out, so much tilts the plane
PHASE_OVER_HEIGHT = 2.0  # an error in the eccentricity moves a body twice as far along its path
VAGUEST_LEAD_SIGMAS = 0.7  # after its steps; such a lead would agree with most
BEND = 0.2  # of a line of constant phase, in 1/σ
PLACE_ERROR_RAD = 0.25 * ARCSEC_RAD  # of a tracklet, seen from the Sun
AGREEING_CHI2, AGREEING_DOF = (
    100.0,
    3.0,
)  # of Student's t: those errors vary much with the orbit and the times
LEAST_AGREEING_ODDS = 1e-3  # to be weighed, if every body returned once for each lead
AGREEING_LOG_ODDS = math.log(0.01)  # to be worth a fit

# The cost of one pair on a core of about 3 GHz: its own, and for each tracklet in the index.
MANIFOLD_SECONDS, MANIFOLD_SECONDS_A_TRACKLET = 1.5e-3, 1.4e-9
