"""The growth, choice and confirmation of links. docs/linking.md explains them."""

import math

from kilink.constants import ARCSEC_RAD, AU_KM, DAYS_PER_YEAR, SECONDS_PER_DAY
from kilink.parameters.pairs import LONGEST_SCREENED_DAYS

# Forces.
PLANETS_NEEDED_RAD = 1.0 * ARCSEC_RAD  # a smaller shift over half an arc is absorbed by the fit
TYPICAL_PLANET_PULL_AU_DAY2 = 3e-8  # Jupiter's, in the main belt
PLANETS_SATURATE_RAD = 1.5e-3  # their effect on a two-body prediction stops growing here
UNMODELLED_RAD_DAY = 0.06 * ARCSEC_RAD / DAYS_PER_YEAR  # from 1 au: recoil, lesser asteroids
ABSORBED_APPARITIONS = 3  # six elements can meet the places of so many, whatever forces are left out
NEARLY_ESCAPING = 0.98  # (v / escape speed)² from which the prior holds an orbit bound
UNBOUND_SPEED_AU_DAY = 50.0 * SECONDS_PER_DAY / AU_KM  # 1σ on each axis: half the fastest that is sought
# A comet: its centre of light, its usual A1 at 1 au, and how long it stays that active.
COMA_RAD, OUTGASSING_AU_DAY2, OUTGASSING_DAYS = 2.0 * ARCSEC_RAD, 2e-8, 100.0
NEAR_EARTH_AU = 0.05  # the Earth then bends a path within one night
# Where the cheap forces can fail: orbits that come near the Earth, comets, and long histories.
INTRICATE_PERIHELION_AU, INTRICATE_ECCENTRICITY, INTRICATE_TRACKLETS = 1.3, 0.5, 60

# Seeds and growth.
APPARITION_DAYS = LONGEST_SCREENED_DAYS  # after a longer pause, the methods across years take over
ROUND_ENDS_DAYS = (4.5, 12.5, 30.0, 60.0)  # chance pairs grow steeply with the gap, so short gaps go first
HEAD_ON_SEED_DAYS = 4.5  # a body that comes straight at us is soon gone
SEED_CHI2 = 18.4  # 99.99 %: looser than a pair's verdict, since a third night will judge
FIRST_HORIZON_DAYS = 40.0  # the next lunation, before a poorer prediction to later ones
WIDEST_RAD = math.radians(1.0)  # the 1σ error to which a linear prediction is trusted
WIDEST_FOR_A_PAIR_RAD = math.radians(0.1)  # pairs are mostly chance, and the outermost one suffices
MATCH_SIGMAS = 4.5  # of the box around a prediction
WORST_TRACKLET_CHI2 = 60.0  # stops only the hopeless; the odds decide
WORST_ARC_CHI2, WORST_CHI2_A_TRACKLET = 40.0, 8.0  # likewise: twice the expected χ², and a margin
SHARP_CHI2, SHARP_LOG_ODDS = 12.0, 9.0  # such matches are safe to add all at once
TIGHT_WIDENING = math.log(2.0)  # and so are those predicted better than they were measured
LONG_ARC_TRACKLETS = 12  # a misfit among so many is a bad tracklet, and no sign of a bad orbit
MERGED_SHARE = 0.75  # of each arc's tracklets, for a union to stand for them all
LEAST_MATCH_LOG_ODDS = -2.0  # a refit can raise the odds of a linear prediction this much
TELLING_SHARE = 0.01  # of new links among all, from which the odds of a report are measured again
ATTEMPTS = 4  # matches refitted in turn. If the best four fail, the rest will

# Odds against coincidence, as natural logarithms.
LEAST_PAIR_LOG_ODDS = math.log(0.02)  # to follow a pair beyond ALWAYS_SEEDED_DAYS, and into other years
JOINING_LOG_ODDS = math.log(10.0)  # a wrong tracklet spoils a link. A third night needs only 1
ORPHANS_LOG_ODDS = math.log(1.0 / 3.0)  # against a link, to print it in a search across years; otherwise even
SURE_LOG_ODDS, SURE_END_LOG_ODDS = math.log(1e6), math.log(1e3)  # its tracklets seed nothing more
BRIDGE_LOG_ODDS = math.log(10.0)  # likewise, for a further apparition
FEW_PARTS = 5  # nights or apparitions. Among more, an inner one is predicted too well to be chance
SUSPECT_CHI2 = 30.0  # of a tracklet: one good one in 200,000, were errors Gaussian
SETTLED_LOG_ODDS = math.log(1e5)  # of a link's weaker end: it needs no hearing, unless it has a rival
CLOSE_RIVAL_LOG_ODDS = math.log(0.01)  # worth a look before submitting

# Neighbours that a link could have taken. A rate, good to some 5″ a day, lets an orbit absorb an arcminute.
LOOK_ALIKE_RAD, LOOK_ALIKE_DAYS = 90.0 * ARCSEC_RAD, 0.1
ALIKE_RATE_CHI2 = 25.0  # twice the variance of one rate is allowed for, so this loses none that would fit
MOST_SWAPS = 6  # of which every combination is tried

# The confirming fit.
OUTLIER_CHI2 = 16.0  # 4σ in the plane: a good observation is lost once in 3,000
FEWEST_OBSERVATIONS = 4  # that stay in a fit: some orbit passes through any three
MANY_OBSERVATIONS = 50  # enough to measure their own scatter, and to lose several outliers at a time
OUTLIER_BATCH_SHARE = 0.25  # of the worst χ², above which those go together (Carpino et al. 2003)
CONFIRMED_SIGMAS = 4.0  # of χ², above what the variance allowed would give
CONFIRMED_VARIANCE, CONFIRMED_VARIANCE_OF_MANY = 2.0, 9.0  # over the assumed one. Comets reach the latter
RUN_DAYS = 15.0  # a station's run ends at a longer pause, or after a lunation. Stars and clock are shared
RUN_VARIANCE_SHARE = 0.5  # the error that a run shares, over that common to one tracklet
RECOIL_TRACKLETS = 20  # fewer cannot tell a recoil from bad astrometry
RECOIL_CHI2 = 25.0  # 5σ for A2, since errors of old catalogues mimic it
THERMAL_RECOIL_AU_DAY2, COMET_RECOIL_AU_DAY2 = 1e-11, 1e-6  # priors, wider than any that is known
WATER_ICE_AU = 2.8  # beyond, other ices drive a comet
COMET_TISSERAND = 3.05  # with respect to Jupiter: eccentric orbits below it are cometary

# Starts for tracklets that the user has grouped.
SEED_GAPS_DAYS = (3.0, 0.5, 15.0)  # long enough for a range, short enough for a close pass
RANGED_TRACKLETS = 12  # so few in an apparition start from ranging, which misses no minimum
AIMED_DRAWS, AIMED_STARTS = 4000, 8  # from their orbits, of which those nearest the next tracklet are tried
REACH_GROWTH = 1.5  # past the next tracklet, so that a step takes in its neighbours too

# Joining arcs of different apparitions by their elements. Vaguer arcs would overlap too many.
VAGUEST_MOMENTUM = 0.1  # the largest error in the pole
JOIN_BOX_SIGMAS = 2.5  # each, so two boxes that miss are mostly 3.5σ apart
POLE_DRIFT = 0.1  # the variance that the planets add to the pole, over that of the other elements
MOMENTUM_CHI2 = 14.0  # 99.7 %, for three elements
JOIN_CHI2 = 25.0  # 99.97 %, for six elements
JOIN_LOG_ODDS = math.log(0.003)  # to be worth a fit, if every arc returned once
LARGEST_MAGNITUDE_GAP = 1.5  # in H: well beyond a light curve

# Recovering arcs in other years.
PIECE_SIGMA = 0.03  # of the eccentricity and ln p: the square is no more than the planets' effect
PIECE_SIGMA_RAD = 1.0  # along the orbit, so that the count of revolutions is known
SWEEP_CHI2 = 11.0  # of four misses, each over a bound on its error
MOST_PIECES = 3000  # of one orbit; a vaguer one gets coarser pieces
PIECES_REACH_SIGMAS = 3.0  # holds 99 % of an orbit's probability
# The lightest piece that is sought, over the heaviest. Among more tracklets, a match makes up for less.
LIGHTEST_PIECE_A_TRACKLET, LIGHTEST_PIECE_AT_MOST = 4e-8, 0.1
LEAD_LOG_ODDS = math.log(0.03)  # followed up, since a further tracklet would decide
LEAD_ODDS_A_TRACKLET = 3e-7  # a small file can afford to follow weaker ones
NEAR_BODY_AU = (
    1.0  # lines of sight may graze the ellipse of a nearer one, so it is also sought night by night
)
LEAST_LEAD_LOG_ODDS = math.log(1e-4)  # listed, since it could be that further tracklet
RECOVERY_ROUNDS = 4  # each thins the sky for the next
SHARPER_LOG_ODDS = math.log(3.0)  # what a second apparition may gain once the judge has measured the errors
WORTH_REPEATING_LOG_ODDS = math.log(2.0)  # if the measured shares raise a lead so much, arcs are tried again

# Pairs of distant objects across years, which single detections confirm.
DISTANT_SEEDS_AU = (25.0, 100.0)  # from the Sun. Nearer bodies have rates that chains can use
DISTANT_GAP_DAYS = 1500.0  # a chord still stands for the orbit
DISTANT_RATE_SLACK_RAD_DAY = 5e-5  # what the distances tried, and eccentricity, leave open

# Chains. Noise moves a root of p9, and so two edges' estimates of one orbit differ by these shares.
RANGE_TOLERANCE, ENERGY_TOLERANCE, MOMENTUM_TOLERANCE = 0.3, 0.15, 0.1
# With no third edge, two must agree as fitted edges do. Their rates, good to about 1 %, leave so much open:
# ln a, the angular momentum over its size, the Laplace-Lenz vector, and ln ρ.
OPEN_CHAIN_SIGMAS, OPEN_CHAIN_CHI2 = (0.008, 0.007, 0.03, 0.02), 14.0
CYCLE_LOG_ODDS = math.log(5e-4)  # to seek a fourth tracklet
NEAREST_ROOT_AU = 0.05  # nearer roots are the observer's own orbit
ROOT_MAGNITUDE_GAP = 2.25  # in H: a light curve, and the error of the root's ranges
LIKELY_MOMENTUM_CHI2 = 20.0  # wider than MOMENTUM_CHI2, since a population has heavy tails
HOPELESS_CHI2 = 1e4  # at a root, before its descent

# The null test. A turn is more than an orbit can absorb, and less than a survey's fields span.
NULL_TURN_OF_NIGHTS_RAD, NULL_TURN_OF_YEARS_RAD = math.radians(1.0), math.radians(5.0)
NULL_CHANCES = (1.0, 0.01, 0.001)  # up to which its links are counted

# Caps, which bound time and memory. Each is counted when it drops something; see kilink.caps.
MOST_TRACKLETS = 4096  # in a link
MOST_TREE_HITS = 2048  # tracklets in the box of one prediction
MOST_SWEEP_HITS = 300_000  # of all the pieces of one arc; fifty times the usual in the ITF
MOST_MATCHES = 128  # of one arc at one step
MOST_LEADS = 12  # of one arc
MOST_NEIGHBOURS = 12  # standing arcs that are weighed with one link
MOST_PARTNERS = 3  # of one arc, by its elements

# Costs on one core of about 3 GHz. They decide what runs by default, so that no result depends on a clock.
MODEST_SECONDS = 1200.0  # what one search may cost
CHEAP_SHARE = 0.05  # of that. Chains that cost more keep to likely momenta, and so lose some unusual orbits
HOPELESS_BUDGETS = 10.0  # if recovery would take so many, pairs get only that share: one lead proves little
ALWAYS_SEEDED_DAYS = 30.0  # gaps that are searched at any cost
SCREENING_SECONDS = 2e-6  # a pair, with its share of the index and the fits
SWEEP_SECONDS = 1e-9  # one piece of an orbit, for each tracklet of the file
PIECE_SECONDS = 1e-5  # and for itself
PREDICTION_SECONDS = 5e-7  # one orbit on one night
FOLLOW_UP_SECONDS = 2e-3  # fitting an arc with the planets, and growing it
P9_PAIR_SECONDS = 2e-6  # the roots of one pair
DISTANT_PAIR_SECONDS = 2e-4  # two slow tracklets near each other, with their share of the fits
TYPICAL_LEADS = 8.0  # of an arc in other years
