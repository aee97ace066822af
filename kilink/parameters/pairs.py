"""The fit of a pair, its verdict, and the search for pairs. docs/method.md explains them."""

import math

from kilink.constants import AU_KM, SECONDS_PER_DAY

# Ranges. Bodies pass the Earth at about 10 km/s; under one in 300 crosses the line of sight this slowly.
SLOWEST_CROSSING_AU_DAY = 0.5 * SECONDS_PER_DAY / AU_KM
NEAREST_AU = 0.001  # any nearer, the Earth rules the motion
NEAR_ALWAYS_SEARCHED_AU = 0.15  # a rate near zero says nothing of the range
# A body nearer than those limits moves along the line of sight. Under one in 100 meets the Earth more slowly.
SLOWEST_HEAD_ON_AU_DAY = 2.5 * SECONDS_PER_DAY / AU_KM
HEAD_ON_DEPTH = 0.2  # of those limits: 0.1 km/s. The Earth's spin alone gives even an impactor more
EARTH_SPIN_AU_DAY = 0.465 * SECONDS_PER_DAY / AU_KM  # the most by which it moves a station
FASTEST_EXCESS_AU_DAY = 100.0 * SECONDS_PER_DAY / AU_KM  # at infinity: few of the disc's stars pass faster
INTERSTELLAR_SPEED_RATIO = 4.0  # such a body passes the Earth this much faster, so it is slow farther out
FARTHEST_AU = 1000.0  # no survey reaches farther
# Within the Earth's Hill sphere the Sun's integrals are not conserved. A root there is nearly always the
# observer's own orbit, which obeys the laws whatever the tracklets are.
HILL_RADIUS_AU = 0.01

# The fit.
SHORTEST_GAP_DAYS = 0.02  # closer positions give no velocity
RATE_MODEL_ERROR = 1e-3  # of the rate: the Earth's pull on fast, near bodies
PLANETS_RATE_ERROR_RAD_DAY2 = 2e-8  # Jupiter's pull on the rest
PLANETS_SEEN_FROM_AU = 2.0  # the range for which that holds. From nearer, the same pull shows more
PLANETS_SATURATE_DAYS = 500.0  # after which that pull has turned round
LEAST_PULL_SIGMAS = 0.5  # of a rate: a smaller pull of the planets is not worth integrating
PULL_MARGIN = 3.0  # by which a straight path may understate that pull
ECCENTRICITY_SCALE = 0.7  # of equal fits, prefer the rounder. It adds at most 1 / 0.7² ≈ 2 to χ²
TIGHTEST_ESCAPE = 0.995  # (v / escape speed)² that a step aims for when the minimum is hyperbolic
DISTANT_AU, KUIPER_BELT_AU = 10.0, 40.0  # where parallax takes over, and a start for bodies there
LONG_GAP_DAYS = 45.0  # from here on every branch is tried; sooner, only for tracklets near the Sun
MOST_REVOLUTIONS = 150  # a cap: 20 years of a body with a = 0.26 au. The least known a is 0.46 au
MINIMA_KEPT = 6  # twice as many as are shown
SAME_MINIMUM_LOG_RANGE = 0.1  # descents along one flat valley stop this far apart

# The verdict. A pair leaves two degrees of freedom.
CHI2_LIMIT = 11.83  # the 99.73 % point
# Where orbits fit by chance, a pair must also reach these odds of one body against two. A true pair falls
# short of odds K with a probability of at most K (Markov's inequality), and in practice far less often.
LEAST_LONG_GAP_ODDS = 0.02  # across apparitions: at least 98 % of true pairs are kept
LEAST_HEAD_ON_ODDS = 1.0  # under one body in 300 is so near and so slow, and any two like rates fit there
AS_GOOD_CHI2 = 9.0  # within 3σ of the best
MAX_MINIMA = 3  # shown for a pair
POORLY_KNOWN_SHARE = 1.0 / 3.0  # of a or q, or of 1 for e: with a larger σ, ±3σ reaches zero or escape
POORLY_KNOWN_SPREAD = 0.15  # the same under the population: 2σ then spans the main belt

# The weighted ε-gcd.
GCD_NEAREST_AU = 0.05  # nearer, any slow pair shares the observer's own conic. A fast one may come nearer,
GCD_SLOWEST_AU_DAY = 2.0 * SECONDS_PER_DAY / AU_KM  # if it crosses the line of sight at this speed
GCD_LEAST_PERIHELION_AU = 0.05  # asteroids break up farther out than this, and plunging conics fit anything
GCD_STARTS_AU = (2.5, 3.2, 1.9, 5.2, 1.3, 42.0, 12.0)  # from the Sun: the belt, Trojans, NEOs, TNOs, Centaurs
GCD_FREE_ESCAPE = 0.98  # (v / top speed)² beyond which a penalty grows, to 3σ at the top speed

# The search.
VAGUEST_RAD, VAGUEST_RAD_DAY = math.radians(0.05), math.radians(0.5)  # larger errors match anything
REACH_SIGMAS = 4.0  # of a box in the index: a true pair is lost once in thousands
FAST_RAD_DAY = math.radians(1.0)  # four times the main belt's rate
CLOSEST_APPROACH = 0.25  # share of its range to which a body is followed. Any nearer, it is fast
FAST_APPROACH = 0.35  # a fast mover may be one that has closed to this share, with no help from the grid
SWEEP_MARGIN = 1.5  # of the angle that such a body sweeps, for the Earth's pull
LONGEST_SCREENED_DAYS = 100.0  # beyond, neither the index's grid nor Simpson's rule holds
MOST_PULL_SIGMAS = 30.0  # that the screen allows for the Earth's pull. With more, any pair would pass
RADIAL_WEIGHT = 1.5  # of the speed along the line of sight, in escape speeds: keeps the screen bound
BEND_SLACK = 0.1  # how far the screen's curve may stray from a chord, per length of chord
HEAD_ON_BEND_SLACK = 0.02  # there the rungs are a quarter as far apart, and the curve is nearly a line
