"""An update is whole or absent, and what a store cannot take is refused with the cause."""

import os
import signal
import sqlite3
import subprocess
import sys

import pytest

from kilink.store import database as database_module
from kilink.store.database import open_store
from tests.cli.invoking import EXAMPLES, ITF, error_of, records, run
from tests.store.queries import changes, query

KILLED_BEFORE_THE_COMMIT = """
import os, sys
from kilink.cli.main import cli
from kilink.store import updating

def write_and_die(database, *rest, write=updating.write_links):
    database.execute("PRAGMA cache_size = 1")  # so that the pages reach the disk
    write(database, *rest)
    os.kill(os.getpid(), 9)

updating.write_links = write_and_die
cli(sys.argv[1:])
"""


def test_a_kill_leaves_the_store_as_it_was(body, add, store, tmp_path):
    before, night = add(body, slice(3)), body.select([3]).write(tmp_path / "night.obs")
    command = [sys.executable, "-c", KILLED_BEFORE_THE_COMMIT, "link", night, "--store", store]
    killed = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(EXAMPLES.parent)}, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert (store / "store.sqlite-wal").stat().st_size > 0
    assert records("report", store) == before
    assert changes(add(body, [3])) == [("L000001", "grown", 4)]


def test_a_full_disk_leaves_the_store_as_it_was(body, add, store, monkeypatch):
    before, connect = add(body, slice(3)), sqlite3.connect

    def with_no_room(*arguments, **options):
        (database := connect(*arguments, **options)).execute("PRAGMA max_page_count = 1")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(database_module.sqlite3, "connect", with_no_room)
        assert "disk is full" in error_of("link", ITF, "--store", store)
    assert records("report", store) == before
    assert query(store, "SELECT count(*) FROM tracklets") == [(3,)]


def test_a_second_writer_is_refused_and_a_reader_is_not(body, add, store, monkeypatch):
    before = add(body, slice(3))
    monkeypatch.setattr(database_module, "_PATIENCE_SECONDS", 0.0)
    with open_store(store, writes=True) as database:
        database.execute("DELETE FROM links")
        assert "in use by another run" in error_of("link", ITF, "--store", store)
        assert records("report", store) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--max-gap", 30), "--max-gap conflicts with the store: it was 20.0 and is now 30.0"),
        (("--unbound",), "--unbound conflicts with the store: it was not given and is now given"),
        (("--sigma", 1), "--sigma conflicts with the store: it was not given and is now 1.0"),
        (("--sigma", "F51=1"), "--sigma for F51 conflicts with the store: it was 0.3 and is now 1.0"),
        (("--null-test",), "no place in a store"),
    ],
)
def test_options_that_conflict(options, cause, body, add, store):
    add(body, [0], "--max-gap", 20, "--sigma", "F51=0.3")
    assert cause in error_of("link", ITF, "--store", store, *options)


def test_the_options_of_the_store_stand_for_those_left_out(body, add, store, tmp_path):
    add(body, [0], "--sigma", "F51=0.5")
    (link,) = add(body, [1, 2], "--sigma", "G96=1")
    plain = records("link", body.select(slice(3)).write(tmp_path / "all.obs"), "--sigma", "F51=0.5")
    assert link["chi2"] == pytest.approx(plain[0]["chi2"], rel=1e-3)


def test_what_is_not_a_store_of_this_release(body, add, store, tmp_path):
    add(body, [0])
    assert "holds other files" in error_of("link", ITF, "--store", tmp_path)
    assert "it is a file" in error_of("link", ITF, "--store", tmp_path / "input.obs")
    assert "not a store" in error_of("report", tmp_path)
    assert "need --store" in error_of("link", ITF, "--snapshot")
    assert "also the store" in error_of("report", store, "-o", store / "store.sqlite")
    query(store, "PRAGMA user_version = 2")
    assert "has format 2" in error_of("report", store)
    (store / "store.sqlite").write_bytes(b"text" * 100)
    assert "is damaged" in error_of("report", store)


def test_one_work_directory_serves_every_update(body, add, tmp_path):
    work = ("--work-dir", tmp_path / "work")
    assert changes(add(body, slice(3), *work) + add(body, [3], *work)) == [
        ("L000001", "new", 3),
        ("L000001", "grown", 4),
    ]


def test_identify_and_link_make_their_matches_once(body, tmp_path):
    run("link", body.write(tmp_path / "all.obs"), "--format", "jsonl", "-o", tmp_path / "known")
    common = (tmp_path / "all.obs", "--orbits", tmp_path / "known", "--work-dir", tmp_path / "work")

    def units():
        return {path: path.stat().st_size for path in (tmp_path / "work").rglob("*.unit")}

    assert len(records("identify", *common)) == 8
    assert (before := units())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kilink.execution.checkpoints.pack", None)  # nothing may be computed
        assert "set aside: 8 " in run("link", *common).stderr
    assert before.items() <= units().items()
