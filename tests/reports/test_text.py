import csv
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kilink.reports.columns import dates
from kilink.reports.templates import HOLE, filled, numerals
from kilink.text import csv_text, figure, printable

quick = settings(derandomize=True, deadline=None, max_examples=80, database=None)


@quick
@given(st.text(st.sampled_from('=+-@(\t\r\n ,;"\x1b\x9b\u202eaé')))
def test_csv_cells_are_one_cell_and_no_formula(text):
    ((cell, _),) = csv.reader([csv_text(text) + ",next"])
    assert cell.isprintable() and not cell.lstrip().startswith(tuple("=+-@("))
    assert cell.removeprefix("'") == printable(text)


def test_control_characters_are_spelled_out():
    assert printable("a\x1b[2Jé") == "a\\x1b[2Jé"


@quick
@given(st.floats(-1e99, 1e99), st.integers(5, 9), st.integers(0, 4))
def test_figures_fill_their_column_and_stay_true(value, width, decimals):
    text = figure(value, width, decimals)
    assert len(text) == width and float(text) == pytest.approx(value, rel=0.34, abs=0.5)


@quick
@given(st.lists(st.lists(st.floats(), max_size=4), max_size=5))
def test_templates_spell_what_the_json_module_reads_back(rows):
    values, counts = np.array([value for row in rows for value in row]), np.array(list(map(len, rows)))
    lines = filled(b'{"x":%b}' % HOLE, [numerals(values)], counts).splitlines()
    expected = [[{"x": value if math.isfinite(value) else None} for value in row] for row in rows]
    assert [json.loads(b"[%b]" % line) for line in lines] == expected


@pytest.mark.parametrize("count", [1, 3])
def test_templates_refuse_a_column_of_the_wrong_length(count):
    with pytest.raises(ValueError, match="one cell"):
        filled(HOLE, [numerals(np.zeros(2))], np.array([count]))


def test_dates():
    assert dates(np.array([51544.99999, -0.5])) == ["2000-01-01", "1858-11-16"]
    assert dates(np.array([60416.45]), "m") == ["2024-04-16T10:48"]
