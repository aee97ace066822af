"""The examples in the docstrings run, and print what they show."""

import doctest
import inspect
import io

import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

import kilink
from tests.cli.invoking import EXAMPLES

DESCRIBED = [name for name in kilink.__all__ if not name.endswith(("Record", "Error"))]


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_docstring_names_each_parameter_and_its_example_runs(name, monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    described = getattr(kilink, name)
    text = inspect.getdoc(described)
    if inspect.isfunction(described):
        listed = {word for line in text.splitlines() for word in line.partition(" : ")[0].split(", ")}
        assert set(inspect.signature(described).parameters) <= listed
    names = {"kilink": kilink, "io": io, "u": u, "SkyCoord": SkyCoord, "Table": Table, "Time": Time}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed
