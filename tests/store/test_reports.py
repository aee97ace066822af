"""A store serves wherever saved links do, and remembers what was submitted."""

import json
import re

import pytest

from tests.cli.invoking import csv_rows, error_of, records, run
from tests.store.queries import nights_of

SUBMITTER = ("--submitter", "A. Name", "--email", "name@example.org")
HEADER = """# version=2022
# observatory
! mpcCode F51
# submitter
! name Survey
# measurers
! name Survey
# telescope
! design reflector
! aperture 1.8
! detector CCD
"""


@pytest.mark.parametrize("suffix", ["obs", "psv"])
def test_each_format_is_that_of_a_plain_run(suffix, sky, store, tmp_path):
    path, formats = (
        sky.write(tmp_path / f"all.{suffix}"),
        ("mpcorb", "obs80", "ades-psv", "ades-xml", "identifications"),
    )
    run("link", path, "--store", store)
    for command in (("link", path), ("report", store)):
        run(
            *command,
            *SUBMITTER,
            *(word for name in formats for word in ("--also", name, tmp_path / f"{command[0]}.{name}")),
        )
    for name in formats:
        assert (tmp_path / f"report.{name}").read_text() == (tmp_path / f"link.{name}").read_text()
    assert csv_rows("report", store) == [
        row | {"change": "new", "former_ids": ""} for row in csv_rows("link", path)
    ]
    assert "takes no --input" in error_of("report", store, "--input", path)


def test_a_store_is_a_file_of_orbits(body, add, store, tmp_path):
    add(body, slice(6))
    run("report", store, "--format", "jsonl", "-o", tmp_path / "saved")
    assert records("ephem", store, "--start", 60600) == records("ephem", tmp_path / "saved", "--start", 60600)
    matches = records("identify", body.select([6, 7]).write(tmp_path / "later.obs"), "--orbits", store)
    assert [match["object"]["designation"] for match in matches] == ["L000001"] * 2


def test_a_withdrawn_link_is_told_but_gives_no_orbit_or_records(body, add, store, tmp_path):
    add(body, slice(3))
    also = ("--also", "obs80", tmp_path / "obs", "--also", "jsonl", tmp_path / "changes")
    table = run(
        "link", body.select([0]).write(tmp_path / "one.obs"), "--store", store, "--snapshot", *also
    ).stdout
    assert re.search(r"^L000001 .* withdrawn$", table, re.MULTILINE)
    assert (tmp_path / "obs").read_text() == ""
    assert "has withdrawn" in error_of("ephem", tmp_path / "changes", "--start", 60600)


def test_a_submission_holds_only_what_is_new(body, add, store):
    def submitted(*options):
        text = run("report", store, "--format", "identifications", *SUBMITTER, *options).stdout
        return [len(link["trksubs"]) for link in json.loads(text)["links"].values()]

    add(body, slice(4))
    assert [submitted(), submitted(), submitted("--again")] == [[4], [], [4]]
    add(body, slice(1, 4), "--snapshot")
    assert submitted() == []
    add(body, [4])
    assert [submitted(), submitted()] == [[4], []]


def test_a_submission_that_was_not_written_is_not_remembered(body, add, store):
    add(body, slice(4))
    submission = ("report", store, "--format", "identifications", *SUBMITTER)
    assert "cannot write" in error_of(*submission, "-o", "/dev/full")
    assert "link_1" in run(*submission).stdout


def test_ades_reports_each_observation_once(body, store, tmp_path):
    (tmp_path / "header").write_text(HEADER)
    options = ("--store", store, "--format", "ades-psv", "--ades-header", tmp_path / "header")
    paths = (body.select(rows).write(tmp_path / "night.obs") for rows in ([0, 1, 2], [3]))
    assert [run("link", path, *options).stdout.count("L000001|") for path in paths] == [12, 4]
    assert run("report", store, "--format", "ades-psv").stdout.count("L000001|") == 16


def test_a_mark_on_the_page_stays_with_a_link_that_grows(sky, add, store, tmp_path):
    def keys(*command):
        page = run(*command, "--format", "html").stdout
        rows, about = (
            json.loads(re.search(f'id="{name}">(.*?)</script>', page, re.DOTALL)[1])
            for name in ("rows", "run")
        )
        return {row[about["fields"].index("id")]: row[about["fields"].index("key")] for row in rows}

    add(sky, slice(nights_of(sky)[4][0]))
    before = keys("report", store)
    assert before == keys("link", tmp_path / "input.obs")
    assert any(link["change"] == "grown" for link in add(sky))
    assert before.items() <= keys("report", store).items()
