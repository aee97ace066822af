"""What a person sees on a terminal, and what a pipe keeps."""

import pytest
from rich.text import Text

from kilink.reports.layout import Screen
from kilink.reports.terminal import Cell, Column, Table, chance_cell
from tests.cli.invoking import ITF, OTHER, A, B, records, run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    run("link", ITF, "--format", "jsonl", "-o", path := tmp_path_factory.mktemp("terminal") / "links.jsonl")
    return path


@pytest.fixture
def shown(monkeypatch):
    def lines(columns, *arguments):
        for module in ("batch", "ephem", "identify", "link_outputs", "pair", "tracklets"):
            monkeypatch.setattr(f"kilink.cli.{module}.screen_of", lambda _: Screen(columns, colour=True))
        return list(map(Text.from_ansi, run(*arguments).stdout.splitlines()))

    return lines


@pytest.mark.parametrize("columns", [80, 120])
def test_every_table_fits_and_keeps_what_decides(shown, saved, columns):
    for arguments, headings in (
        (("report", saved, "--input", ITF, "--residuals"), "link chance class MPC"),
        (("fit", A, "--samples", 2), "link class MPC"),
        (("batch", ITF), "chance class a"),
        (("pair", A, B), "ACCEPT"),
        (("identify", ITF, "--orbits", saved, "--candidates", 2), "tracklet object chance"),
        (("ephem", saved, "--start", 60600, "--station", "F51", "--samples", 1), "UTC RA Dec"),
        (("tracklets", ITF), "name stn"),
    ):
        lines = shown(columns, *arguments)
        assert " ".join(lines[0].plain.split()).startswith(headings)
        assert columns - 45 < max(line.cell_len for line in lines) <= columns


def test_only_near_earth_objects_stand_out(shown, saved):
    links = records("report", saved, "--input", ITF)
    lines = shown(80, "report", saved, "--input", ITF)
    marked = [line.plain[:7] for line in lines if any(span.style.reverse for span in line.spans)]
    assert marked == [link["id"] for link in links if link["classes"]["neo"] > 0.5] != []


def test_a_pipe_gets_chance_and_class_after_its_old_columns(saved):
    head, *rows = map(str.split, run("report", saved, "--input", ITF).stdout.splitlines())
    assert (
        " ".join(head) == "link first nights arc_d rms a_au e i_deg H rival mpc_rules tracklets chance class"
    )
    for row, link in zip(rows, records("report", saved, "--input", ITF), strict=True):
        assert row[11] == link["tracklets"][0]["name"] + ","
        assert float(row[-2]) == pytest.approx(link["chance"], rel=0.05, abs=0.0)
        assert link["classes"][row[-1]] == max(link["classes"].values())


def test_the_verdict_comes_first_and_the_key_stays_out_of_the_results():
    assert run("pair", A, OTHER, status=1).stdout.startswith("REJECT")
    table = run("batch", ITF)
    assert "roots: how many" in table.stderr and "roots:" not in table.stdout
    assert "roots:" not in run("batch", ITF, "--format", "csv").stderr


def test_names_are_text_and_wide_letters_keep_the_columns():
    table = Table([Column("name", 8, left=True), Column("chance", 7)], Screen(80, colour=True))
    for name, chance, printed in (("[red]a", 0.5, "0.5000"), ("小惑星", 0.0, "<0.0001")):
        row = Text.from_ansi(table.row({"name": Cell(name, "bold"), "chance": chance_cell(chance)}))
        assert row.plain.split() == [name, printed] and row.cell_len == 16
