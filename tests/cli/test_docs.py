"""Keeps the pages on commands and output true to the code."""

import re
import shlex
import typing

import pytest

from kilink.cli.main import cli
from kilink.reports import schema
from kilink.reports.pair_records import OUTCOME_CODES, REASON_CODES
from tests.cli.invoking import EXAMPLES, ITF, run

DOCS = EXAMPLES.parent / "docs"


def page(name):
    return (DOCS / name).read_text("utf-8")


@pytest.mark.parametrize("command", ["pair", "batch", "link", "identify", "report", "fit", "ephem"])
def test_every_option_is_described(command):
    flags = {
        flag for option in cli.get_command(None, command).params for flag in option.opts if flag[0] == "-"
    }
    assert flags <= set(re.findall(r"`(-[\w-]+)", page("commands.md") + page("input.md")))


def test_every_field_and_code_is_described():
    records = [kind for kind in vars(schema).values() if typing.is_typeddict(kind)]
    names = {*REASON_CODES.values(), *OUTCOME_CODES.values()}.union(
        *(kind.__annotations__ for kind in records)
    )
    assert names <= set(re.findall(r"`(\w+)`", page("output.md")))


def test_the_recipe_ends_in_a_submission(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    orbit = run("link", ITF, "--format", "mpcorb").stdout.splitlines()[0]
    (tmp_path / "MPCORB.DAT.gz").write_text(f"K24S01A{orbit[7:]}\n")
    for command in re.findall(r"kilink (\w+ itf\.txt\.gz .*)", page("submitting.md").replace("\\\n", "")):
        run(*(ITF if word == "itf.txt.gz" else word for word in shlex.split(command)))
    assert {path.name for path in tmp_path.iterdir()} == {
        "MPCORB.DAT.gz",
        "known.txt",
        "known.html",
        "known-001.json",
        "itf.work",
        "links.txt",
        "links.html",
        "links.obs",
        "submit-001.json",
    }


def anchors(path):
    headings = re.findall(
        r"^#+ (.*)", re.sub(r"```.*?```", "", path.read_text("utf-8"), flags=re.DOTALL), re.M
    )
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_index_has_every_page():
    pages, broken = list(DOCS.rglob("*.md")), []
    for path in [
        *pages,
        DOCS.parent / "README.md",
        EXAMPLES / "README.md",
        DOCS.parent / "benchmarks/README.md",
    ]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            target = path.parent / name if name else path
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{path.name}: {name}#{anchor}")
    assert not broken
    listed = {*re.findall(r"\]\(([\w/-]+\.md)\)", page("README.md")), "README.md"}
    assert {path.relative_to(DOCS).as_posix() for path in pages} <= listed
