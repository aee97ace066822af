"""Runs the commands of the guides, in order, and compares what they print with what the guides show."""

import re
import shlex

import pytest

from kilink.reports.layout import Screen
from tests.cli.invoking import EXAMPLES, run

GUIDES = EXAMPLES.parent / "docs" / "guides"
NUMBER = re.compile(r"(?<![\w.:-])[-+]?\d+\.(\d+)|(?<= i )\d+(?= to)|(?<= to )\d+(?=°)")


def sessions(text):
    """Each command, and the lines shown under it."""
    for block in re.findall(r"```console\n(.*?)```", text.replace("\\\n", ""), re.DOTALL):
        for session in block.removeprefix("$ ").split("\n$ "):
            command, *shown = session.strip().splitlines()
            yield shlex.split(command), [line for line in shown if line not in ("", "...")]


def are_alike(shown, printed):
    """Ranging draws its orbits, so the last digits differ between processors."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(
        float(b[0]) == pytest.approx(float(a[0]), rel=0.1, abs=3.0 * 10.0 ** -len(a[1] or ""))
        for a, b in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True)
    )


@pytest.mark.parametrize("name", ["same-object", "one-tracklet", "itf", "nightly"])
def test_a_guide_runs_as_it_shows(name, monkeypatch, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("kilink.cli.sinks.Screen", lambda: Screen(80))
    steps = list(sessions((GUIDES / f"{name}.md").read_text("utf-8")))
    assert len(steps) > 3
    for (program, *arguments), shown in steps:
        assert program == "kilink"
        result = run(*arguments, status=int("REJECT" in "".join(shown)))
        printed = (result.stdout + result.stderr).splitlines()
        for line in shown:
            assert any(are_alike(line, own) for own in printed), "\n".join([line, "is not in", *printed])
