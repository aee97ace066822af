"""An array that many units hold is digested, sent and worked on once."""

import weakref

import numpy as np
import pytest

from kilink.execution import digests
from kilink.execution.opening import open_runner
from kilink.execution.sharing import derived, is_shared, shared
from tests.execution import runs


def test_threads_derive_once_from_a_shared_array_and_each_time_from_another():
    with open_runner(3) as runner:
        assert len(runs.stamps(runner, shared(np.arange(10)))) == 1
        assert len(runs.stamps(runner, np.arange(10))) == 12


def test_products_go_with_their_array():
    array = shared(np.arange(10))
    product = weakref.ref(derived(np.cumsum, array))
    assert product() is not None and not is_shared(array[:])
    del array
    assert product() is None


def test_a_work_directory_digests_it_once_and_notices_a_change(tmp_path, monkeypatch):
    digested, digest = [], digests.digest_arrays
    monkeypatch.setattr(digests, "digest_arrays", lambda array: digested.append(1) or digest(array))

    def stamps(table):
        with open_runner(2, tmp_path, identity=runs.IDENTITY) as runner:
            return runs.stamps(runner, shared(table))

    first = stamps(np.arange(10))
    assert len(digested) == 1
    assert stamps(np.arange(10)) == first
    assert [total for _, _, total in stamps(np.arange(1, 11))] == [55]


def test_a_cluster_is_sent_it_once_and_each_worker_derives_once(cluster, monkeypatch):
    module = pytest.importorskip("kilink.execution.cluster")
    sent, as_message, table = [], module._as_message, shared(np.arange(100_000))
    monkeypatch.setattr(module, "_as_message", lambda arrays: sent.append(as_message(arrays)) or sent[-1])
    with open_runner(scheduler=cluster.address) as runner:
        stamps = runs.stamps(runner, table, 30) | runs.stamps(runner, table, 30)
    assert len(stamps) == len({process for process, _, _ in stamps}) == 2
    assert table.nbytes < sum(map(len, sent)) < 1.1 * table.nbytes


def test_it_outlives_the_only_worker_that_held_it(tmp_path):
    pytest.importorskip("distributed")
    from concurrent.futures import ThreadPoolExecutor

    from benchmarks.loopback import loopback_cluster

    with loopback_cluster(workers=0) as cluster, ThreadPoolExecutor(1) as background:
        (victim,) = cluster.start_workers(1)
        with open_runner(scheduler=cluster.address) as runner:
            stamps = background.submit(runs.stamps, runner, shared(np.arange(10)), victim=victim.pid)
            assert victim.wait(60) == -9
            (heir,) = cluster.start_workers(1)
            assert {(process, total) for process, _, total in stamps.result()} == {(heir.pid, 45)}
