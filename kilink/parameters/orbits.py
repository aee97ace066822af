"""The orbit of one object: ranging, intervals, classes and impacts. docs/orbits.md explains them."""

# Classes, as JPL's Small-Body Database bounds them.
NEO_PERIHELION_AU, MARS_APHELION_AU = 1.3, 1.666
BELT_EDGE_AU, TROJAN_EDGE_AU, NEPTUNE_AU = 4.6, 5.5, 30.1  # in a
TROJAN_ECCENTRICITY = 0.3
LONG_PERIOD_AXIS_AU = 34.2  # 200 years: no comet with a longer period counts as a NEO

# When a covariance is not enough.
LINEAR_RANGE_SHARE = 0.05  # 1σ, of the range: well within one slice
LINEAR_SPEED_SHARE = 0.07  # 1σ, of the circular speed: the spread of the coldest population
FEW_NIGHTS = 3  # they can have a second solution, which the population would prefer to an unusual first
USUAL_ECCENTRICITY, USUAL_INCLINATION_DEG = 0.4, 40.0
FEW_DOF = 2  # so few can have two solutions, however usual

# Ranging.
NEAREST_RANGE_AU = 1e-5  # 1,500 km
SLICE_LOG_RANGE = 0.15  # between slices. The Sun's pull is then linear across each
SEED_RANGES_AU = (1.5, 0.5, 4.0, 40.0, 0.1, 12.0, 0.02, 0.004, 0.0008)  # one for each kind of body
SEED_LOG_RANGE = 0.7  # 1σ: each seed may slide halfway to the next
HOPELESS_CHI2 = 100.0  # above twice the least that is known: no population makes up for it
HOPELESS_SIGMAS = 30.0  # an rms, where least squares found nothing
# Trial velocities spread about the circular one by these shares of it: cold TNOs, the main belt, and any
# bound orbit. They decide only where the draws fall, and not their weights.
SPEED_SPREADS = (0.07, 0.2, 0.6)
LIGHTEST_SLICE = 1e-5  # of the heaviest: it ends the walk along the ranges, and is not saved
PILOT_DRAWS, DRAWS_A_PROPOSAL, LEAST_DRAWS, MOST_DRAWS = 8, 40, 400.0, 6000
EFFECTIVE_DRAWS = 200.0  # if the weights are worth fewer, more are drawn: five then lie in each tail
PEAKS_TRIED, PEAK_WIDTH = 5, 0.06  # starts lie this share of the range or of the circular speed apart
SHAPE_DRAWS = 6.0  # a component with so few effective draws takes half its shape from its slice

# What is printed.
CONFIDENCE = 0.95
PHASE_LAW_SIGMA = 0.2  # of H, from the unknown colour and slope, which no number of nights averages away
POORLY_KNOWN_Q_SHARE, POORLY_KNOWN_E = 0.2, 0.2  # widths of the intervals
IMPACT_DAYS = 30.0  # after the last observation
IMPACT_DRAWS = 1000
NEAR_MISS_AU = (
    1e-3  # of two-body motion. The Earth draws in nothing from farther that is faster than 0.5 km/s
)
REGION_DRAWS, DRAWS_AN_ELLIPSE = 2000, 40
# People follow the unusual bodies. So for a region, the weights of the ranges are the geometric mean of the
# population's and of equal ones.
REGION_POWER = 0.5
CURVING = 10.0  # a long error ellipse bends by about its length squared, and near the Earth by this much more
MOST_SAMPLES = 100_000  # that a user may ask for, of each orbit
