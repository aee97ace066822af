import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from kilink.cli.main import cli
from tests.astrometry.samples import TRACKLET

RECORDS = "\n".join(TRACKLET)
SPLIT = "--submitter A --email a@example.org --split 5"
INPUTS = ("in.obs", "out-001.json", "other-1234.json", "codes", "in.png")


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in INPUTS:
        Path(name).write_text(RECORDS)
    os.symlink("in.obs", "linked-002.json")


@pytest.mark.parametrize(
    "command",
    [
        f"link out-001.json --format identifications -o out.json {SPLIT}",
        f"link other-1234.json --also identifications other.json {SPLIT}",
        f"link in.obs --format identifications -o linked.json {SPLIT}",
        f"link in.obs --format identifications -o new.json --also csv new-002.json {SPLIT}",
        f"report out-001.json --input in.obs --format identifications -o out.json {SPLIT}",
        f"identify in.obs --known out-001.json --format identifications -o out.json {SPLIT}",
        "link in.obs --also csv a --also jsonl ./a",
        "pair in.obs in.png --plot in.png",
        "tracklets in.obs -o linked-002.json",
        "stations --obscodes codes -o codes",
        *(f"{name} in.obs --obscodes codes -o codes" for name in ("link", "batch", "fit", "tracklets")),
        "ephem in.obs --start 2024-01-01 --obscodes codes -o codes",
    ],
)
def test_no_output_replaces_an_input_or_another_output(command):
    result = CliRunner().invoke(cli, command)
    assert result.exit_code == 2 and "will not write" in result.stderr
    assert all(Path(name).read_text() == RECORDS for name in INPUTS)


def test_standard_input_is_an_input(monkeypatch):
    with open("in.obs") as file:
        monkeypatch.setattr("sys.stdin", file)
        with pytest.raises(SystemExit):
            cli(["tracklets", "-", "-o", "in.obs"])
        assert Path("in.obs").read_text() == RECORDS and file.tell() == 0
