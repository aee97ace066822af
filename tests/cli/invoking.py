"""Runs commands in this process."""

import csv
import io
import json
from pathlib import Path

from click.testing import CliRunner

from kilink.cli.main import cli

EXAMPLES = Path(__file__).parents[2] / "examples"
A, B, OTHER, ITF = (EXAMPLES / name for name in ("a.obs", "b.obs", "other.obs", "itf.txt"))


def run(*arguments, status=0, stdin=None):
    result = CliRunner().invoke(cli, [str(word) for word in arguments], input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def error_of(*arguments):
    result = run(*arguments, status=2)
    assert result.stdout == ""
    return result.stderr


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def records(*arguments, **options):
    lines = run(*arguments, "--format", "jsonl", **options).stdout.splitlines()
    return [json.loads(line, parse_constant=_refuse) for line in lines]


def csv_rows(*arguments, **options):
    return list(csv.DictReader(io.StringIO(run(*arguments, "--format", "csv", **options).stdout)))


def observation_lines(path):
    return [line for line in path.read_text().splitlines() if not line.startswith("COM")]


def renamed(path, name):
    """A file's records, all under one temporary designation."""
    return "".join(f"     {name:7}{line[12:]}\n" for line in observation_lines(path))


def true_objects():
    with (EXAMPLES / "itf.truth.csv").open() as file:
        return {row["tracklet"]: row["object"] for row in csv.DictReader(file)}
