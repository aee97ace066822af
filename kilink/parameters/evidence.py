"""The priors: what is in the solar system, how it is observed, and what counts as coincidence."""

# Round figures for the known populations: the number brighter than H = 18, median a (au), spread of ln a,
# scale of e, scale of i (degrees).
POPULATIONS = (
    (1e6, 2.7, 0.13, 0.12, 8.0),  # main belt
    (4e4, 2.3, 0.22, 0.22, 17.0),  # Hungarias, Phocaeas, Mars crossers
    (3e3, 1.7, 0.40, 0.40, 14.0),  # near-Earth
    (2e5, 4.9, 0.12, 0.10, 12.0),  # Hildas and Jupiter's Trojans
    (8e8, 45.0, 0.20, 0.15, 12.0),  # trans-Neptunian
)
# Real orbits cluster, in families and by what a survey can see. So two bodies agree this much more often
# than the smooth model says.
KINSHIP = 10.0
UNFORESEEN_BODIES = 60.0  # comets and the like: one detection in a thousand for each factor e in distance
# Interstellar bodies brighter than H = 18: one 'Oumuamua (H = 22) in 5 au³, at 2.5 times fewer a magnitude.
INTERSTELLAR_PER_AU3 = 0.005
INTERSTELLAR_MEDIAN_KM_S = 45.0  # at infinity: that of nearby stars, relative to the Sun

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
