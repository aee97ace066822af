"""What is sent to the MPC names the right tracklets, and is judged against the whole input."""

import dataclasses
import json

import numpy as np

from kilink.astrometry.near_duplicates import NEAR_DAYS, NEAR_RAD, near_duplicates
from kilink.orbits.attributable import OBSERVATION
from kilink.reports.submission import Submitter, identifications
from tests.astrometry.samples import read, record, table
from tests.reports.made_up import block_of, found_of, link_of

FIELDS = ["trkSub", "trkID", "stn", "obsTime", "ra", "dec"]
TWO_NIGHTS = ("P21abcd", 21), ("abc1234", 22)


def rows(name, day, track_id="", ra=10.0, hour=10):
    times = [f"2024-09-{day}T{hour:02}:{minute}:00Z" for minute in (10, 20, 30)]
    return [[name, track_id, "F51", time, f"{ra:.6f}", "5.000001"] for time in times]


def found_in(linked, others=()):
    """A link of the tracklets at RA 10°."""
    tracklets, _ = read(table(FIELDS, [*linked, *others]))
    block = block_of(read(table(FIELDS, linked))[0])
    members = np.flatnonzero(abs(tracklets.attributables["direction"][:, 1] - 0.1729874) < 1e-6)
    return found_of(tracklets, dataclasses.replace(block, rows=members))


def trksubs(found):
    layout = identifications(Submitter("A", "a@example.org"), only_acceptable=False)
    links = json.loads(layout.head + layout.body(found) + layout.tail)["links"]
    return links["link_1"]["trksubs"] if links else None


LINKED = [*rows("a", 10, "00000H3GA8"), *rows("b", 12), *rows("c", 15)]


def test_only_a_trksub_is_sent_as_one():
    assert trksubs(found_in(LINKED))[0] == ["a", "20240910", "F51"]
    assert trksubs(found_in([*LINKED, *rows("", 16, "H3GA9")])) is None
    assert trksubs(found_in([*LINKED, *rows("my_own_name", 16)])) is None


def test_a_date_that_fits_two_tracklets_gives_way_to_the_time():
    found = found_in(LINKED, rows("a", 10, "00000H3GA9", ra=50, hour=12))
    assert trksubs(found)[0] == ["a", "2024-09-10T10:10:00Z", "F51"]


def test_rules_that_concern_tracklets_outside_the_link():
    for others, missed in [
        (rows("other", 12, ra=10.0003), ["near_duplicates"]),
        (rows("other", 12, ra=10.001), []),
        (rows("b", 12, ra=50, hour=12), ["split_tracklet"]),
    ]:
        assert found_in(LINKED, others).record["mpc_rules"]["missed"] == missed


def test_near_duplicates_against_every_pair():
    rng, observations = np.random.default_rng(0), np.zeros(1000, OBSERVATION)
    mjd = observations["mjd_utc"] = 60_000 + rng.uniform(0, 30 * NEAR_DAYS, 1000)
    sky = observations["direction"] = [-1, 0, 0] + rng.uniform(0, 15 * NEAR_RAD, (1000, 3)) * [0, 1, 1]
    near = (abs(mjd - mjd[:, None]) < NEAR_DAYS) & (np.linalg.norm(sky - sky[:, None], axis=2) < NEAR_RAD)
    assert (near_duplicates(observations) == (near.sum(axis=1) > 1)).all() and 300 < (
        near.sum(axis=1) > 1
    ).sum() < 900


def test_each_cause_of_an_omission_is_counted():
    layout = identifications(Submitter("A", "a@example.org"), only_acceptable=True)
    short, brief = LINKED[:6], [*rows("a", 10), *rows("b", 11), *rows("c", 12)]
    for linked in (LINKED, short, brief, [*LINKED, *rows("my_own_name", 16)]):
        layout.body(found_in(linked))
    assert list(layout.omissions.lines("file")) == [
        "file: 2 links left out: short of the MPC's rules (see --all): under_3_days 2, under_3_nights 1",
        "file: 1 link left out: with a tracklet that has no trkSub of up to 8 characters",
    ]


def test_a_link_to_the_confirmation_page_says_so_and_needs_no_third_night():
    first, later = (
        [record(f"     {name}", f"2024 09 {day}.4{k}000") for k in range(3)] for name, day in TWO_NIGHTS
    )
    listed = [f"{line[:72]}NEOCP{line[77:]}" for line in first]
    as_ades = table([*FIELDS, "ref"], [[*row, "NEOCP" * (row[0] == "a")] for row in LINKED[:6]])
    layout = identifications(Submitter("A", "a@example.org"), only_acceptable=True)
    for tracklets, _ in (read(listed + later), read(first + later, neocp=("P21abcd",)), read(as_ades)):
        (link,) = json.loads(b"{%b}" % layout.body(link_of(tracklets))).values()
        assert link["identification_type"] == "neocp" and len(link["trksubs"]) == 2
    assert not layout.body(link_of(read(first + later)[0]))
