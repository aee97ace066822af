"""A store holds the links of one run on everything, under ids that last."""

import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from tests.cli.invoking import EXAMPLES, observation_lines, records, run
from tests.store.queries import changes, groups, names_of, nights_of, query


@pytest.mark.parametrize("order", [range(6), (5, 0, 3, 1, 4, 2)], ids=["in order", "late nights"])
def test_night_by_night_gives_the_links_of_one_run(order, sky, add, store, tmp_path):
    object_of, objects, latest = dict(sky.tracklets[["name", "object"]].tolist()), {}, {}
    for night in order:
        for link in add(sky, nights_of(sky)[night]):
            assert (link["change"] == "new") == (link["id"] not in latest)
            (owner,) = {object_of[name] for name in names_of(link)}
            assert objects.setdefault(link["id"], owner) == owner
            latest[link["id"]] = link
    whole, stored = records("link", sky.write(tmp_path / "all.obs")), records("report", store)
    assert len(whole) > 15
    assert groups(stored) == groups(whole) == groups(latest.values())


def test_the_first_update_is_the_plain_run(sky, add, tmp_path):
    plain = records("link", sky.write(tmp_path / "all.obs"), "--residuals")
    assert add(sky, slice(None), "--residuals") == [
        link | {"change": "new", "former_ids": []} for link in plain
    ]


def test_input_that_is_there_changes_nothing(sky, add, store):
    add(sky)
    before = (store / "store.sqlite").read_bytes()
    assert add(sky) == add(sky, slice(5, 40)) == add(sky, slice(None), "--snapshot") == []
    assert (store / "store.sqlite").read_bytes() == before


def test_a_link_grows_shrinks_and_is_withdrawn_and_its_id_is_not_used_again(body, add, store):
    assert add(body, [0, 1]) == []
    assert changes(add(body, [2])) == [("L000001", "new", 3)]
    assert changes(add(body, [3, 4])) == [("L000001", "grown", 5)]
    (shrunk,) = add(body, [0, 2, 3, 4], "--snapshot")
    assert (shrunk["change"], names_of(shrunk)) == ("shrunk", body.tracklets["name"][[0, 2, 3, 4]].tolist())
    assert changes(add(body, [0, 4], "--snapshot")) == [("L000001", "withdrawn", 4)]
    assert records("report", store) == []
    assert changes(add(body, [5, 6])) == [("L000002", "new", 4)]
    assert query(store, "SELECT changed_in, link, change FROM changes") == [
        (2, "L000001", "new"),
        (3, "L000001", "grown"),
        (4, "L000001", "shrunk"),
        (5, "L000001", "withdrawn"),
        (6, "L000002", "new"),
    ]


def test_a_merged_link_keeps_the_older_id(body, add, store, tmp_path):
    assert changes(add(body, [5, 6, 7], "--max-gap", 7)) == [("L000001", "new", 3)]
    assert changes(add(body, [0, 1, 2])) == [("L000002", "new", 3)]
    (merged,) = add(body, [3])
    assert (*changes([merged]), merged["former_ids"]) == (("L000001", "merged", 7), ["L000002"])
    (tmp_path / "ids").write_text("L000002\n")
    assert records("report", store, "--only", tmp_path / "ids") == records("report", store) == [merged]


def test_a_link_of_two_bodies_gives_way_to_the_evidence(add, store):
    """The second body is first seen on the night that the first is missed, and just where that would be."""
    nights = range(60570, 60591, 3)
    first = simulate_survey(1, nights=nights, mix={"mba": 1.0}, seed=1)
    stranger = simulate_survey(1, nights=nights, mix={"mba": 1.0}, seed=1).select([2])
    stranger.tracklets["name"] = "other"
    stranger.observations["dec_deg"] += 6.0 / 3600.0
    add(first, [0, 1])
    assert names_of(*add(stranger))[-1] == "other"
    (link,) = add(first, [3, 4, 5, 6])
    assert (link["id"], names_of(link)) == ("L000001", first.tracklets["name"][[0, 1, 3, 4, 5, 6]].tolist())


def test_a_tracklet_with_a_further_observation_takes_its_own_place(body, add, store, tmp_path):
    (tmp_path / "short.obs").write_text("".join(body.select([0, 1, 2]).text().splitlines(True)[:-1]))
    records("link", tmp_path / "short.obs", "--store", store)
    (link,) = add(body, [2])
    assert (link["id"], [own["observations"] for own in link["tracklets"]]) == ("L000001", [4, 4, 4])
    assert query(store, "SELECT number FROM tracklets") == [(1,), (2,), (4,)]


def test_only_the_days_around_a_change_are_read_and_the_other_links_stay(add, store):
    seasons = [simulate_survey(4, nights=range(day, day + 12, 3), seed=day) for day in (60300, 60570)]
    seasons[1].tracklets["name"] = np.strings.replace(seasons[1].tracklets["name"], "t", "u")
    early = add(seasons[0])
    query(store, "UPDATE arrays SET data = x'00' WHERE name = 'items.observations'")
    late = add(seasons[1])
    assert (len(early), len(late)) == (4, 4)
    assert query(store, "SELECT count(*) FROM links WHERE status = 'present'") == [(8,)]


def test_detections_night_by_night(store, tmp_path):
    head, *rows = (EXAMPLES / "detections.csv").read_text().splitlines(True)
    for day in sorted({row.split(",")[1][:5] for row in rows}):
        (tmp_path / "night.csv").write_text(
            head + "".join(row for row in rows if row.split(",")[1][:5] == day)
        )
        run("link", tmp_path / "night.csv", "--store", store)
    stored = records("report", store)
    assert groups(stored) == groups(records("link", EXAMPLES / "detections.csv"))
    names = [name for link in stored for name in names_of(link)]
    assert len(set(names)) == len(names) > 30
    assert records("link", EXAMPLES / "detections.csv", "--store", store) == []


def test_snapshots_across_years(store, tmp_path):
    lines = observation_lines(EXAMPLES / "years.txt")
    for name, every in (("before", 3), ("after", 11)):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines if int(line[6:12]) % every))
    first = records("link", tmp_path / "before", "--store", store, "--max-gap", 3000)
    changed = records("link", tmp_path / "after", "--store", store, "--snapshot")
    whole, stored = records("link", tmp_path / "after", "--max-gap", 3000), records("report", store)
    assert groups(stored) == groups(whole)
    assert {link["id"] for link in first} & {link["id"] for link in changed if link["arc_days"] > 200}


def test_known_objects_are_set_aside_from_the_new_input_only(body, add, store, tmp_path):
    run(
        "fit",
        body.write(tmp_path / "all.obs"),
        "--together",
        ",".join(body.tracklets["name"]),
        "--format",
        "jsonl",
        "-o",
        tmp_path / "known",
    )
    add(body, [0, 1, 2])
    assert add(body, slice(5), "--orbits", tmp_path / "known") == add(body, slice(5)) == []
    assert query(store, "SELECT known_as IS NOT NULL FROM tracklets") == [(0,)] * 3 + [(1,)] * 2
    assert changes(records("report", store)) == [("L000001", "new", 3)]


def test_every_tracklet_with_a_known_detection_is_set_aside(store, tmp_path):
    run("link", EXAMPLES / "detections.csv", "--format", "jsonl", "-o", tmp_path / "known")
    assert (
        records("link", EXAMPLES / "detections.csv", "--store", store, "--orbits", tmp_path / "known") == []
    )
    (counts,) = query(
        store,
        "SELECT count(DISTINCT known_as), sum(known_as IS NOT NULL AND observations = 1) FROM tracklets",
    )
    assert counts[0] == len((tmp_path / "known").read_text().splitlines())
    assert counts[1] > 40  # each detection of a pair also stands alone
