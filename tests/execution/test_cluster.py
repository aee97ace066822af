"""Against a real scheduler and real workers, each a process on loopback."""

import itertools
import os
import shutil
import socket
from functools import partial
from pathlib import Path

import pytest

pytest.importorskip("distributed")

from benchmarks.loopback import loopback_cluster
from kilink.errors import KilinkError
from kilink.execution import cluster as cluster_module
from kilink.execution import cluster as connection
from kilink.execution.opening import open_runner
from tests.execution import runs, toy

CHECKOUT = Path(__file__).parents[2]


def test_results_equal_local_ones_and_resume_locally(cluster, tmp_path):
    assert runs.run(tmp_path, range(20), scheduler=cluster.address) == runs.expected(range(20))
    assert toy.calls == []
    assert runs.run(tmp_path, range(20)) == runs.expected(range(20))
    assert toy.calls == []


def test_both_workers_work_and_few_units_are_in_flight(cluster):
    runs.cuts.clear()
    with open_runner(scheduler=cluster.address) as runner:
        results = runner.map("stage", partial(runs.echo, seconds=0.02), runs.units(itertools.count()))
        assert len({int(result["process"]) for result in itertools.islice(results, 20)}) == 2
    assert len(runs.cuts) <= 26


def test_unnamed_stages_stay_here(cluster):
    with open_runner(scheduler=cluster.address) as runner:
        assert [result["process"] for result in runner.map(None, runs.echo, runs.units([0]))] == [os.getpid()]


def test_a_task_error_reaches_the_caller(cluster):
    with open_runner(scheduler=cluster.address) as runner, pytest.raises(ZeroDivisionError):
        list(runner.map("stage", runs.fail, runs.units([0])))


def test_a_worker_killed_mid_run_loses_nothing(cluster):
    (victim,) = cluster.start_workers(1)
    with open_runner(scheduler=cluster.address) as runner:
        task = partial(runs.die_at, 99, victim.pid)
        units = [partial(runs.cut, start, 100) for start in range(-30, 30)]
        totals = [result["total"] for result in runner.map("stage", task, units)]
    assert victim.wait(10) == -9
    assert totals == [100 * start + 4950 for start in range(-30, 30)]


@pytest.mark.parametrize("listening", [False, True], ids=["closed port", "silent port"])
def test_unreachable_scheduler(monkeypatch, listening):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(KilinkError, match=f"cannot reach a Dask scheduler at {address}"):
            runs.run(None, scheduler=address)


def test_a_worker_is_not_taken_for_the_scheduler(cluster):
    with connection.connect(cluster.address) as client:
        worker = next(iter(client.nthreads()))
    with pytest.raises(KilinkError, match="a Dask worker answers there"):
        runs.run(None, scheduler=worker)


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_malformed_address(address):
    with pytest.raises(KilinkError, match="scheduler"):
        runs.run(None, scheduler=address)


def test_clusters_that_cannot_serve(monkeypatch, tmp_path):
    """One story, because each process takes seconds to start."""
    monkeypatch.setattr(cluster_module, "FIRST_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(cluster_module, "CENSUS_SECONDS", 0.1)
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 2.0)
    other = shutil.copytree(
        CHECKOUT / "kilink", tmp_path / "other/kilink", ignore=shutil.ignore_patterns("__py*")
    )
    (other / "errors.py").write_text((other / "errors.py").read_text() + "# another release\n")
    (tmp_path / "none").mkdir()
    (tmp_path / "none/kilink.py").write_text("raise ModuleNotFoundError('no kilink here')")
    with loopback_cluster(workers=0) as cluster:
        with pytest.raises(KilinkError, match="has no workers"):
            runs.run(None, scheduler=cluster.address)

        (worker,) = cluster.start_workers(1)
        with (
            open_runner(scheduler=cluster.address) as first,
            open_runner(scheduler=cluster.address) as second,
        ):
            worker.kill()
            with monkeypatch.context() as patch, pytest.raises(KilinkError, match="lost all its workers"):
                patch.setattr(cluster_module, "REPLACEMENT_SECONDS", 0.3)
                runs.two_stages(first)

            for folder, reason in (("other", "worker has kilink"), ("none", "worker cannot run kilink")):
                (worker,) = cluster.start_workers(1, path=f"{tmp_path / folder}:{CHECKOUT}")
                with pytest.raises(KilinkError, match=reason):
                    runs.two_stages(second)  # it joined late
                with pytest.raises(KilinkError, match=reason):
                    runs.run(None, scheduler=cluster.address)
                worker.kill()

            cluster.scheduler.kill()
            with pytest.raises(KilinkError, match="lost the connection"):
                runs.two_stages(second)
