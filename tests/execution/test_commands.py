"""`kilink batch` and `kilink link` print the same however their units are run."""

import gzip
import os
import shutil
import signal
from functools import partialmethod
from pathlib import Path

import pytest
from click.testing import CliRunner

from benchmarks.simulation import lunations, simulate_survey
from kilink.astrometry.tracklets import weights
from kilink.cli.main import cli
from tests.cli.invoking import ITF, A
from tests.execution import runs

COMMANDS = [("batch",), ("link",), ("link", "--max-gap", "900")]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    options = {"nights": lunations(26), "min_elongation_deg": 160, "planets": True}
    simulation = simulate_survey(12, radius_deg=30, detection=0.9, spurious=0.1, **options)
    return simulation.write(tmp_path_factory.mktemp("survey") / "survey.obs")


def invoke(command, survey, *options):
    return CliRunner().invoke(cli, [*command, str(survey), "--format", "jsonl", *map(str, options)])


def output(command, survey, *options):
    result = invoke(command, survey, *options)
    assert result.exit_code == 0, result.stderr or result.exception
    assert result.stdout_bytes.count(b"\n") >= 8
    return result.stdout_bytes


def modified(work_dir):
    return {path: path.stat().st_mtime_ns for path in sorted(work_dir.rglob("*.unit"))}


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_resumed_run_redoes_only_what_was_torn(command, survey, tmp_path):
    expected = output(command, survey, "--jobs", 1)
    assert output(command, survey, "--work-dir", tmp_path, "--jobs", 3) == expected
    before = modified(tmp_path)
    torn = list(before)[::2]
    for path in torn:
        path.write_bytes(path.read_bytes()[:-1])
    sizes = [path.stat().st_size for path in torn]
    assert output(command, survey, "--work-dir", tmp_path, "--jobs", 2) == expected
    assert [path for path, time in modified(tmp_path).items() if time != before.get(path)] == torn
    assert [path.stat().st_size - 1 for path in torn] == sizes


def test_other_input_or_options_are_refused(survey, tmp_path):
    work = ("--work-dir", tmp_path / "work")
    output(["batch"], survey, *work)
    other = simulate_survey(3).write(tmp_path / "other.obs")
    for result, reason in [
        (invoke(["batch"], other, *work), "the input is different"),
        (invoke(["batch"], survey, *work, "--max-gap", 5), "--max-gap was 30.0 and is now 5.0"),
        (invoke(["batch"], survey, *work, "--sigma", "F51=1"), '--sigma was not given and is now "F51=1.0"'),
        (invoke(["link"], survey, *work), 'command was "batch" and is now "link"'),
    ]:
        assert (result.exit_code, result.stdout) == (2, "")
        assert reason in result.stderr


def test_new_weights_redo_the_work_and_compression_changes_nothing(survey, tmp_path, monkeypatch):
    work = ("--work-dir", tmp_path / "work")
    before = output(["batch"], survey, *work)
    monkeypatch.setattr(weights, "sigma_arcsec_of", lambda code: 0.4)
    (tmp_path / "other.gz").write_bytes(gzip.compress(survey.read_bytes()))
    assert before != output(["batch"], tmp_path / "other.gz", *work) == output(["batch"], survey)


def test_a_directory_of_the_first_release_opens_and_finishes(tmp_path):
    """Never regenerate the fixture: 0.1.0 wrote it for `kilink batch examples/itf.txt`."""
    work_dir = shutil.copytree(Path(__file__).parent / "work-dir-0.1.0", tmp_path / "work")
    assert "--max-gap was 30.0" in invoke(["batch"], ITF, "--work-dir", work_dir, "--max-gap", 5).stderr
    assert output(["batch"], ITF, "--work-dir", work_dir) == output(["batch"], ITF)
    assert "the input is different" in invoke(["batch"], A, "--work-dir", work_dir).stderr


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_cluster_prints_what_a_local_run_does(command, survey, cluster):
    assert output(command, survey) == output(command, survey, "--scheduler", cluster.address)


@pytest.mark.parametrize("command", COMMANDS[:2], ids=" ".join)
def test_worker_killed_mid_run(command, survey, cluster, monkeypatch):
    expected = output(command, survey)
    (victim,) = cluster.start_workers(1)
    with pytest.importorskip("distributed").Client(cluster.address, set_as_default=False) as client:
        pids = client.run(os.getpid)
        (address,) = (address for address, pid in pids.items() if pid == victim.pid)
        client.run(runs.die_on_second_unit, workers=[address])
    victim_first = partialmethod(type(client).submit, workers=[address], allow_other_workers=True)
    monkeypatch.setattr(type(client), "submit", victim_first)
    assert output(command, survey, "--scheduler", cluster.address) == expected
    assert victim.wait(10) == -signal.SIGKILL


def test_a_store_on_a_cluster(survey, cluster, tmp_path):
    lines = survey.read_text().splitlines(True)
    (early := tmp_path / "early.obs").write_text("".join(lines[: len(lines) // 8 * 4]))
    outputs = []
    for options in (
        ("--store", tmp_path / "here"),
        ("--store", tmp_path / "there", "--scheduler", cluster.address),
    ):
        outputs.append([invoke(["link"], path, *options).stdout for path in (early, survey)])
    assert outputs[0] == outputs[1]
    assert '"grown"' in outputs[0][1]
