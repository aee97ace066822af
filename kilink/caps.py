"""What a search dropped, and at which limit. Kernels count; the closing summary tells."""

from collections.abc import Iterable
from enum import IntEnum

from kilink.parameters import links


class Cap(IntEnum):
    TRACKLETS, TREE_HITS, MATCHES, ATTEMPTS, ARCS, PARTNERS, VAGUE_ARCS, LEADS = range(8)
    UNCONFIRMED_LINKS, UNCONFIRMED_TRACKLETS, NEIGHBOURS = 8, 9, 10


# What was counted, and what may be lost for it.
_MEANINGS = {
    Cap.TRACKLETS: f"additions to a link of {links.MOST_TRACKLETS:,} tracklets; its object may be split",
    Cap.TREE_HITS: f"predictions that met over {links.MOST_TREE_HITS:,} tracklets; a link may lack a night",
    Cap.MATCHES: f"arcs with more matches than the {links.MOST_MATCHES} kept; a link may lack a tracklet",
    Cap.ATTEMPTS: f"arcs with likely matches left after {links.ATTEMPTS} failed; a link may lack a tracklet",
    Cap.ARCS: "arcs from a tracklet that seeded thousands; a link in so crowded a place may be missed",
    Cap.PARTNERS: f"joins beyond an arc's best {links.MOST_PARTNERS}; its apparitions may stay apart",
    Cap.VAGUE_ARCS: "arcs unbound or too vague to join by their elements; their years may stay apart",
    Cap.LEADS: f"leads beyond an arc's best {links.MOST_LEADS}; it may not be recovered in another year",
    Cap.UNCONFIRMED_LINKS: "links that their observations did not confirm; a real one may need --sigma",
    Cap.UNCONFIRMED_TRACKLETS: "tracklets of links, whose observations were all outliers",
    Cap.NEIGHBOURS: f"links whose rivals touch over {links.MOST_NEIGHBOURS} others; a chance may be too low",
}


def cap_notes(dropped: Iterable[int]) -> list[str]:
    return [
        f"dropped ({count:,}): {_MEANINGS[cap]}" for cap, count in zip(Cap, dropped, strict=True) if count
    ]
