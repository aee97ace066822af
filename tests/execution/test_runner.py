import itertools
import os
import threading
import time
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from kilink.execution.digests import digest_arrays
from kilink.execution.runner import Runner
from kilink.execution.units import pack, unpack
from tests.execution import runs, toy


@pytest.mark.parametrize("jobs", [1, 2, 7])
def test_interleaved_maps_keep_their_order(jobs):
    assert runs.run(None, range(50), jobs=jobs) == runs.expected(range(50))


def test_two_maps_share_the_threads():
    runner, threads = Runner(2), set()

    def task(given):
        threads.add(threading.get_ident())
        time.sleep(0.002 * (given["numbers"][0] % 3))
        return given

    second = runner.map(None, task, (partial(dict, r) for r in runner.map(None, task, runs.units(range(30)))))
    assert [result["numbers"][0] for result in second] == list(range(30))
    assert len(threads) == 2


def test_a_slow_unit_holds_up_no_thread_until_a_backlog_has_built_up():
    started, caught_up = [], threading.Event()

    def task(given):
        started.append(number := given["numbers"][0])
        if number == 31:
            caught_up.set()
        return {"last": np.array(max(started) if number or caught_up.wait(60.0) else -1)}

    first, *rest = Runner(2).map(None, task, runs.units(range(100)))
    assert (first["last"], len(rest)) == (31, 99)


def test_stopping_early_leaves_nothing_running():
    runs.cuts.clear()
    runner = Runner(2)
    results = runner.map(None, partial(runs.echo, seconds=0.01), runs.units(itertools.count()))
    next(results)
    results.close()
    cut_by_then = len(runs.cuts)
    assert len(list(runner.map(None, runs.echo, runs.units([0, 1])))) == 2
    assert len(runs.cuts) == cut_by_then + 2 <= 10


def test_a_task_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(Runner(2).map(None, runs.fail, runs.units(range(20))))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_default_jobs_follow_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert Runner().jobs == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_digest_sees_values_types_and_shapes_but_not_padding():
    nested = np.dtype([("flag", "u1"), ("inner", toy.ROW, 2)], align=True)
    clean, dirty = (np.full(3 * nested.itemsize, fill, np.uint8).view(nested) for fill in (0, 1))
    dirty["flag"] = 0
    for name in toy.ROW.names:
        dirty["inner"][name] = clean["inner"][name]
    assert clean.view(np.uint8).tobytes() != dirty.view(np.uint8).tobytes()
    assert digest_arrays(clean) == digest_arrays(dirty)
    dirty["inner"]["tag"][2, 1] = b"x"
    zeros = np.zeros(4)
    different = [[clean], [dirty], [zeros], [zeros.view("i8")], [zeros.reshape(2, 2)], [zeros[:2], zeros[2:]]]
    assert len({digest_arrays(*given) for given in different}) == len(different)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    arrays.arrays(
        st.sampled_from(["f8", ">i2", "?", "S5", "U2", "c16", "M8[s]", "u1,f4"]).map(np.dtype),
        arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
    )
)
def test_packing_round_trip(array):
    given = {"plain": array, "transposed": array.T, "rows": np.zeros(5, toy.ROW)[::2]}
    found = unpack(bytearray().join(pack(given)))
    for name, original in given.items():
        assert (found[name].dtype, found[name].shape) == (original.dtype, original.shape)
        assert repr(found[name].tolist()) == repr(original.tolist())
        assert found[name].flags.writeable and found[name].flags.aligned
    assert found["rows"].dtype.isalignedstruct


def test_python_objects_are_refused():
    with pytest.raises(TypeError):
        list(pack({"x": np.array([object()])}))
