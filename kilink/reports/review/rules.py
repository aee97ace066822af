"""The rules of kilink.reports.mpc_rules in plain words, for a link or a tracklet that misses them."""

RULES_IN_WORDS = {
    "under_3_nights": "It has fewer than 3 nights.",
    "under_3_days": "Its arc is under 3 days.",
    "3_nights_over_15_days": "It has only 3 nights, spread over more than 15 days.",
    "lone_second_apparition": "Its second and last apparition has only one tracklet.",
    "single_detection_ends": "Both ends of its arc are single detections.",
    "poor_short_arc": "Its arc is short, its rms is over 0.25″, and its orbit is eccentric or poorly known.",
    "thin_apparitions": "It has too few nights for its number of apparitions.",
    "near_duplicates": "One of its observations is within 2 s and 2″ of another in the input.",
    "split_tracklet": "A tracklet was split from another of its name, and the MPC would fit both as one.",
    "poor_fit": "Its residuals are too large for one body.",
    "renamed": "Its tracklets go by a link's id, and the MPC knows them only by their own names.",
    "close_second": "Another known object fits it nearly as well.",
    "distant_one_apparition": "It has a designation of its own, and the distant object has one apparition.",
    "unbound_orbit": "Its orbit is parabolic or hyperbolic, which the MPC's pipeline cannot process.",
    "distant_extension": "It extends a distant object of one apparition, which the MPC does not automate.",
    "lone_recovery": "Its one night would be all of the object's second apparition.",
}


def in_words(code: str) -> str:
    """Saved links may hold a code of another release."""
    return RULES_IN_WORDS.get(code, f"It misses the rule {code}.")
