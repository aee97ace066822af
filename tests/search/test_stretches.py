"""A worker that holds only some stretches of the table finds what the whole table gives."""

from dataclasses import replace

import numpy as np
import pytest

import kilink
from benchmarks.simulation import simulate_survey
from kilink.execution.runner import Runner
from kilink.execution.sharing import is_shared, shared
from kilink.linking import seeding
from kilink.progress import Progress
from kilink.search import stretches
from kilink.search.box_tree import find_overlaps
from kilink.search.stretches import Latest, Stretches, column_in, index_among, index_in, table_in
from kilink.search.table import search_table_of
from tests.surveys import groups_of, table_of


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.setattr(stretches, "_TRACKLETS_A_STRETCH", 150)
    return table_of(simulate_survey(100, nights=range(60560, 60590, 3), spurious=0.2), tmp_path)


def as_sent(unit):
    return {name: shared(array.copy()) for name, array in unit.items()}


def rows_in(index):
    found, low, high = np.empty(10_000, np.int64), np.full(6, -np.inf), np.full(6, np.inf)
    nights = range(len(index.nights))
    return [sorted(found[: find_overlaps(index.trees, night, low, high, found)]) for night in nights]


def test_a_unit_holds_and_indexes_the_nights_of_its_span(survey):
    table = search_table_of(survey, Runner(1), Progress())
    mjd, cut = table.attributables["mjd_tdb"], Stretches(table)
    unit = cut.around(np.array([len(mjd) // 2]), 4.0, 7.0)
    days = mjd - mjd[len(mjd) // 2]
    wanted = np.flatnonzero((days > -4.0) & (days < 7.0))
    assert 1 < len(unit["starts"]) < 4 and unit["starts"][0] > 0
    marks = np.rec.fromarrays([np.arange(len(mjd)) % 3 == 0], names="chosen")
    unit = as_sent(unit | cut.more("marks", np.asarray(marks)).holding(unit["span"]))
    for own, whole in zip(table_in(unit), (table.attributables, table.background), strict=True):
        assert own is not whole and own[wanted].tobytes() == whole[wanted].tobytes()
    assert np.array_equal(np.concatenate(rows_in(index_in(unit))), wanted)
    thinned = index_among(unit, "marks", column_in(unit, "marks", "chosen"))
    assert np.array_equal(np.concatenate(rows_in(thinned)), wanted[wanted % 3 == 0])


def test_a_new_background_is_all_that_is_sent_again(survey):
    table, rows, latest = search_table_of(survey, Runner(1), Progress()), np.arange(len(survey)), Latest()
    before, background = latest.of(table).around(rows, 0.0, 0.0), table.background.copy()
    background["density"] *= 2.0
    after = latest.of(replace(table, background=background)).around(rows, 0.0, 0.0)
    renewed = [array for name, array in after.items() if is_shared(array) and array is not before[name]]
    assert background.nbytes <= sum(array.nbytes for array in renewed) < background.nbytes + 100
    for unit, wanted in ((before, table.background), (after, background)):
        assert table_in(unit)[1].tobytes() == table_in(as_sent(unit))[1].tobytes() == wanted.tobytes()


def test_links_do_not_depend_on_the_stretches_or_on_thinning(survey, monkeypatch):
    found = groups_of(kilink.link(survey))
    monkeypatch.setattr(stretches, "_TRACKLETS_A_STRETCH", 10**6)
    monkeypatch.setattr(seeding, "_THINNED_SHARE", 0.0)
    assert len(found) > 90 and groups_of(kilink.link(survey)) == found
