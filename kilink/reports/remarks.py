"""What a person should be told of a link's orbit, in a table or on the review page."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kilink.parameters.orbits import POORLY_KNOWN_E, POORLY_KNOWN_Q_SHARE
from kilink.reports.columns import dates
from kilink.reports.schema import LinkRecord, RivalRecord
from kilink.text import printable

_NOTEWORTHY = 0.01  # the probability of being a NEO
_RIVALS = {
    "without": "this link without {all}",
    "separate": "{all} as another body",
    "swap": "{own} swapped with a neighbour's {others}",
    "other_link": "a competing link of {all}",
}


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
        "i {:.{n}f} to {:.{n}f}°".format(*intervals["i_deg"], n=int(np.ptp(intervals["i_deg"]) < 2.0)),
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


def _account(record: LinkRecord, rival: RivalRecord) -> str:
    members, names = {tracklet["name"] for tracklet in record["tracklets"]}, rival["tracklets"]
    groups = {
        "all": names,
        "own": [name for name in names if name in members],
        "others": [name for name in names if name not in members],
    }
    listed = {key: ", ".join(map(printable, group)) for key, group in groups.items()}
    return _RIVALS[rival["kind"]].format(**listed).rstrip()


def rival_remark(record: LinkRecord) -> str:
    """Empty if the link has no close rival."""
    if rival := record.get("rival"):
        return f"close rival (probability {rival['chance']:.2g}): {_account(record, rival)}"
    return (
        "close rival: another grouping of some of these tracklets was nearly as likely"
        * record["close_rival"]
    )


def change_remark(record: LinkRecord) -> str:
    """Of a link from a store."""
    former = " ".join(record["former_ids"])
    return record["change"] + f" (formerly also {former})" * bool(former)
