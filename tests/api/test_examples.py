"""The examples in the docstrings, the guide and the reference run, and print what they show."""

import doctest
import inspect
import io
import re

import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

import kilink
from tests.cli.invoking import EXAMPLES

DESCRIBED = [name for name in kilink.__all__ if not name.endswith(("Record", "Error"))]
DOCS = EXAMPLES.parent / "docs"
pytestmark = pytest.mark.filterwarnings("ignore::kilink.KilinkWarning")


@pytest.fixture(autouse=True)
def _beside_the_examples(monkeypatch, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)


def runs_as_shown(text, names):
    example = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(
        example
    )
    return tried and not failed


def test_the_guide_runs_as_it_shows():
    pytest.importorskip("matplotlib")
    assert runs_as_shown((DOCS / "guides" / "python.md").read_text("utf-8").replace("```", ""), {})


def test_the_reference_runs_and_names_everything(capsys, tmp_path):
    page = (DOCS / "python.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    printed = capsys.readouterr().out
    assert printed.startswith("accept 3.0") and "L000001" in printed and "done:" in printed
    assert "link_1" in (tmp_path / "submit.json").read_text()
    functions = filter(inspect.isfunction, (getattr(kilink, name) for name in kilink.__all__))
    names = {*kilink.__all__}.union(*(inspect.signature(own).parameters for own in functions))
    assert names <= set(re.findall(r"(?:`|\(|, )(\w+)(?=[`(,)])", page))


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_docstring_names_each_parameter_and_its_example_runs(name):
    described = getattr(kilink, name)
    text = inspect.getdoc(described)
    if inspect.isfunction(described):
        listed = {word for line in text.splitlines() for word in line.partition(" : ")[0].split(", ")}
        assert set(inspect.signature(described).parameters) <= listed
    names = {"kilink": kilink, "io": io, "u": u, "SkyCoord": SkyCoord, "Table": Table, "Time": Time}
    assert runs_as_shown(text, names)
