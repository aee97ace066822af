"""A store of each format opens, whole, and takes updates. Never make these files again."""

import json
import lzma
from pathlib import Path

import numpy as np

from kilink.store.sheets import as_type
from tests.cli.invoking import ITF, records, run
from tests.store.queries import changes, groups


def test_format_1(store):
    """It holds the first three nights of examples/itf.txt, whose links have been submitted."""
    store.mkdir()
    (store / "store.sqlite").write_bytes(
        lzma.decompress(Path(__file__).with_name("format-1.sqlite.xz").read_bytes())
    )
    before = records("report", store)
    assert changes(before) == [(f"L00000{number}", "new", 3) for number in range(1, 5)]
    lines = run("report", store, "--format", "obs80").stdout.splitlines()
    assert len(lines) == 48
    assert {line[12:] for line in lines} <= {line[12:] for line in ITF.read_text().splitlines()}

    assert "43 tracklets added, 0 withdrawn" in run("link", ITF, "--store", store, "--snapshot").stderr
    assert groups(records("report", store)) == groups(records("link", ITF))
    submitter = ("--submitter", "A. Name", "--email", "name@example.org")
    submission = json.loads(run("report", store, "--format", "identifications", *submitter).stdout)["links"]
    assert {"link_1", "link_2"} & set(submission) == {"link_2"}  # which has grown


def test_records_of_another_release_are_taken_by_their_names():
    old = np.array([(1.5, 7, 2)], [("kept", "f4"), ("dropped", "i8"), ("moved", "i2")])
    assert as_type(old, np.dtype([("moved", "i8"), ("added", "f8"), ("kept", "f8")])).tolist() == [
        (2, 0.0, 1.5)
    ]
