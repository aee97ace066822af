"""A store from Python is the store of the commands."""

import io

import pytest

import kilink
from tests.cli.invoking import ITF, records, run

SUBMITTER = {"submitter": "A. Observer", "email": "a@example.org", "despite_rules": True}


def test_updates_give_the_changes_and_the_commands_read_them(frame, tmp_path):
    store, is_early = tmp_path / "store", frame["mjd"] < frame["mjd"].max() - 1.0
    kilink.link(frame[is_early], store=store, jobs=1)  # the update does not wait to be iterated over
    changes = kilink.to_table(kilink.link(frame[~is_early], store=store, jobs=1))
    assert "grown" in changes["change"] and not list(kilink.link(frame, store=store, jobs=1))
    present = list(kilink.report(store))
    assert present == records("report", store) == list(kilink.to_table(store)["record"])
    assert [place["name"] for place in kilink.ephem(store, "X05", 60600)] == [link["id"] for link in present]
    members = kilink.detection_table(changes[:1], store)
    assert list(members["detection"]) == changes["detections"][0] and "row" not in members.colnames
    kilink.write(store, own := io.BytesIO(), "parquet")
    assert own.getvalue() == run("report", store, "--format", "parquet").stdout_bytes
    gone = list(kilink.link(frame[frame["mjd"] < frame["mjd"].min() + 1.0], store=store, snapshot=True))
    assert (
        [link["change"] for link in gone]
        == ["withdrawn"] * len(present)
        == list(kilink.to_table(gone)["change"])
    )


def test_a_store_remembers_submissions_and_its_options(itf, links, tmp_path):
    store, reading = tmp_path / "store", kilink.ReadOptions(sigma=0.3)
    new = list(kilink.link(ITF, store=store, reading=reading, jobs=1))
    assert kilink.write(new[:2], io.StringIO(), "identifications", source=store, **SUBMITTER) == 2
    with pytest.warns(
        kilink.KilinkWarning, match="(?s)2 links left out: in an earlier submission.*again=True"
    ):
        assert kilink.write(store, io.StringIO(), "identifications", **SUBMITTER) == len(new) - 2
    assert kilink.write(store, io.StringIO(), "identifications", again=True, **SUBMITTER) == len(new)
    for mistake, cause in (
        (lambda: kilink.link(ITF, kilink.Settings(max_gap_days=5), store=store), "conflicts with the store"),
        (lambda: kilink.link(itf, store=store), "errors of its own"),
        (lambda: kilink.link(itf, snapshot=True), "needs a `store`"),
        (lambda: kilink.report(store, itf), "takes no `source`"),
        (lambda: kilink.detection_table(links, store), "not from a store"),
    ):
        with pytest.raises(kilink.KilinkError, match=cause):
            mistake()
