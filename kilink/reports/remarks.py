"""What a person should be told of a link's orbit, in a table or on the review page."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kilink.parameters.orbits import POORLY_KNOWN_E, POORLY_KNOWN_Q_SHARE
from kilink.reports.columns import dates

_NOTEWORTHY = 0.01  # the probability of being a NEO


def is_poorly_known(orbit: Any) -> bool:
    """So is an old saved orbit that has no intervals."""
    (q_low, q_high), (e_low, e_high) = orbit["interval95"]["q_au"], orbit["interval95"]["e"]
    if None in (q_low, q_high, e_low, e_high):
        return True
    return q_high - q_low > POORLY_KNOWN_Q_SHARE * orbit["q_au"] or e_high - e_low > POORLY_KNOWN_E


def _intervals(record: Any) -> str:
    intervals, neo = record["orbit"]["interval95"], record["classes"]["neo"] or 0.0
    if None in (*intervals["q_au"], *intervals["e"], *intervals["i_deg"]):
        return ""
    parts = [
        "q {:.2f} to {:.2f} au".format(*intervals["q_au"]),
        "e {:.2f} to {:.2f}".format(*intervals["e"]),
        "i {:.0f} to {:.0f}°".format(*intervals["i_deg"]),
    ]
    return f" ({'; '.join(parts + [f'NEO {neo:.0%}'] * (neo >= _NOTEWORTHY))})"


def _time(mjd_utc: float) -> str:
    return dates(np.array([mjd_utc]), "m")[0]


def orbit_remarks(record: Any) -> Iterator[str]:
    """None holds a comma, which parts them from each other and from names."""
    if is_poorly_known(record["orbit"]):
        yield f"poorly known{_intervals(record)}"
    if (impact := record["impact"])["probability"] and impact["mjd_utc"] is not None:
        yield f"may hit the Earth near {_time(impact['mjd_utc'])} (probability {impact['probability']:.2g})"
    for place in record["set_aside"]:
        yield f"its tracklet of {_time(record['tracklets'][place]['mjd_utc'])} is set aside"
