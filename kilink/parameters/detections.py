"""The forming of tracklets from detections with no names. docs/detections.md explains it."""

import math

# Which pairs are tried.
SURE_RATE_DEG_DAY = 1.0  # all up to here: the main belt, and nine in ten near-Earth objects
SURE_GAP_DAYS = 1.5 / 24.0  # surveys come back sooner. Over longer gaps the sure distance grows no more
FASTEST_RATE_DEG_DAY = 10.0  # faster bodies leave trails, which a survey finds by other means
NEIGHBOURS = 8  # in an exposure: they give the density, and bound how far a fast partner is sought
WIDEST_FIELD_RAD = math.radians(2.0)  # the radius over which a few detections are taken to be spread
NIGHT_NEIGHBOURS = 4 * NEIGHBOURS  # where an exposure has too few, the night is taken as four exposures
NARROWEST_FIELD_RAD = math.radians(0.05)  # nearer ones of the night are a slow body's own
EXPOSURE_DAYS = 2.0 / 86_400.0  # times this close are one exposure, corrected for the shutter's travel
MOST_MISSES = 8  # exposures in a row without it. A body seen in half of them is lost once in 256

# The odds of a track against unrelated detections.
TYPICAL_RATE_RAD_DAY = math.radians(0.25)  # the main belt at opposition; rates fall off as its 4th power
SEEN_AGAIN = 0.5  # that a detection is of a body which a later exposure shows too
MISSED = 0.3  # that an exposure of its place fails to show a body
FAINT_SHARE = 0.05  # of the bodies: so near the limit that missing them says nothing more
GATE_CHI2 = 36.0  # 6σ, since faint detections scatter more than a station's usual error
LEAST_LOG_ODDS = math.log(0.05)  # for a track beyond the sure rate
DOUBTFUL_LOG_ODDS = math.log(
    0.25
)  # below this it seeds links over short gaps only, where chance pairs are few
OUTCLASSED_LOG_ODDS = math.log(1e3)  # a rival for one of its detections is so much likelier
CERTAIN_LOG_ODDS = math.log(1e4)  # with three detections or more: they need no second chance as singles
CERTAIN_DETECTIONS = 5  # no coincidence lines up so many, so they start no other track
DEEP_EXPOSURES, DEEP_DETECTIONS = 16, 4  # among more exposures, chance makes all the shorter tracks

# Sources that do not move.
SAME_PLACE_SIGMAS = 4.0  # of the difference of two positions: a star is beyond this once in 3,000
WIDEST_PLACE_ARCSEC = 3.0  # a distant body moves more in a day, but for two days at its turning point
STATIONARY_DETECTIONS = 3  # on two nights or more. Two alone coincide too often

# A field is too dense to pair where the true track is one in so many; linking takes the square of that.
MOST_TRACKS_A_DETECTION = 10
FEW_TRACKS = 25_000  # quickly linked, however dense
