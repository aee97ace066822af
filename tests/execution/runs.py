"""A two-stage run over the toy task, and tasks that misbehave."""

import os
import signal
import time
from functools import partial

import numpy as np

from kilink.execution.opening import open_runner
from kilink.execution.sharing import derived
from tests.execution import toy

IDENTITY = {"command": "toy", "input": "0" * 64, "--max-gap": 30.0}
STARTS = (0, 10, 20, 30)
cuts = []


def cut(start, count=10):
    cuts.append(start)
    return {"numbers": np.arange(start, start + count, dtype="<i8")}


def units(starts):
    return (partial(cut, start) for start in starts)


def two_stages(runner, starts=STARTS):
    """The second stage draws its units from the first one's results as they come."""
    totals = (int(result["total"]) for result in runner.map("first", toy.powers, units(starts)))
    return [result["rows"]["powers"].tolist() for result in runner.map("second", toy.powers, units(totals))]


def expected(starts=STARTS):
    return [[[n**2, n**3] for n in range(10 * start + 45, 10 * start + 55)] for start in starts]


def run(work_dir, starts=STARTS, identity=IDENTITY, jobs=2, **options):
    cuts.clear()
    toy.calls.clear()
    with open_runner(jobs, work_dir, identity=identity, **options) as runner:
        return two_stages(runner, starts)


def echo(arrays, seconds=0.0):
    time.sleep(seconds)
    return arrays | {"process": np.array(os.getpid())}


def die_at(number, process, arrays):
    if number in arrays["numbers"] and process in (None, os.getpid()):
        os.kill(os.getpid(), signal.SIGKILL)
    return toy.powers(arrays)


def fail(arrays):
    raise ZeroDivisionError("from the task")


def die_on_second_unit():
    """Run on a worker. It is killed with a unit computed but not yet handed back."""
    from kilink.execution import cluster

    steps = iter([cluster.pack, lambda _result: os.kill(os.getpid(), signal.SIGKILL)])
    cluster.pack = lambda result: next(steps)(result)


def _stamp(array):
    return np.array([os.getpid(), time.monotonic_ns(), array.sum()])


def stamp_of_table(arrays, victim=None):
    """Which process derived something from the shared table, and when. The victim dies once it holds it."""
    stamp = derived(_stamp, arrays["table"])
    if victim == os.getpid():
        os.kill(victim, signal.SIGKILL)
    time.sleep(0.02)
    return {"stamp": stamp}


def stamps(runner, table, count=12, victim=None):
    units = (partial(dict, table=table, number=np.array(k)) for k in range(count))
    return {
        tuple(r["stamp"].tolist()) for r in runner.map("stage", partial(stamp_of_table, victim=victim), units)
    }
