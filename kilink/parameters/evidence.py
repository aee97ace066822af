"""The priors: what is in the solar system, how it is observed, and what counts as coincidence."""

from kilink.constants import AU_KM, SECONDS_PER_DAY

USUAL_MAGNITUDE = 21.0  # the apparent V assumed for a tracklet that gives none

# Bodies that come from all sides, in round figures; population.py has the others. Numbers are of those
# brighter than H = 18. A law is the H at which it bends, and the slopes of log10(number) on each side.
COMETS_A_YEAR_PER_AU = 15.0  # long-period ones that pass perihelion, per au of q. Their H includes the coma
COMET_LAW = ((7, 14), (0.8, 0.3, 0.15))
COMET_BINDING_PER_AU, COMET_SPREAD_PER_AU = 0.003, 0.01  # of 1/a: most have passed the planets before
UNFORESEEN_PER_AU3 = 0.25  # on any bound orbit: one near-Earth object in some hundreds
UNFORESEEN_LAW = ((), (0.4,))
UNFORESEEN_EXCESS = 0.05  # of v² over escape's, at which their density has fallen to a sixteenth
INTERSTELLAR_PER_AU3 = 0.01  # one 'Oumuamua (H = 22) in 6 au³
INTERSTELLAR_LAW = ((11, 22), (1.0, 0.3, 0.5))  # the brightest seen, with its coma, had H near 12
INTERSTELLAR_MEDIAN_AU_DAY = 45.0 * SECONDS_PER_DAY / AU_KM  # at infinity: that of nearby stars

SHARP_ORBIT = 0.02  # relative errors of r and v under which the population looks the same all over them
ROUGH_LOG_ODDS = 2.0  # the error of a rough sum over the population, at most

REDETECTION = 0.25  # how often a body is reported again on a night that covers its place
BAND_STARTS_DAYS = (0.0, 2.5, 5.5, 12.5, 20.0, 40.0)  # gaps within which that is about constant
REDETECTION_SAMPLES, TRACKLETS_A_SAMPLE, SAMPLE_DAYS = 16, 250, 30.0  # enough to measure a share of 1 %
RETURNS_ASSUMED = 25.0  # over the nights in reach. About one in 25 covers a place, so every body returns once
ORIGINS_A_SAMPLE = 1000  # tracklets of links whose later nights are counted, for each length of the gap
COVERED_RAD = 0.02  # a tracklet this near shows that a survey's field, some 2° wide, held the place
ALIKE_SPEED_SHARE, ALIKE_RAD_DAY = 0.12, 5e-5  # rates this alike are well within one population's spread
DISTANT_RAD_DAY = 1e-3  # slower tracklets are of distant bodies, or of the main belt as it turns
PRIOR_REPORTS = 4.0  # the weight of the assumed share
TELLING_HITS = 8.0  # unrelated tracklets near predictions, at which a class's own share counts by half
MAGNITUDE_SIGMA = 0.25  # of a nightly mean, from rotation, colour and noise
WRONG_MAGNITUDES = 0.05  # the share that is simply wrong
TAIL_DOF = 8.0  # errors have heavier tails than a Gaussian: those of Student's t
NEIGHBOURS, RATE_NEIGHBOURS = 32, 4  # for a local density: few enough to stay in one field
