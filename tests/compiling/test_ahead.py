"""Compiling in other processes: when they start, what they give, and that they end."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from kilink.compiling import ahead, cache, plan, process
from kilink.compiling.kinds import kind_of
from tests.cli.invoking import ITF, run
from tests.compiling import planning

# A user's script, with no guard on its main module.
SCRIPT = """
import sys
from kilink.compiling import ahead
from kilink.orbits.kepler import State, propagate
from kilink.orbits.vectors import Vector

print("started")
ahead._FEWEST_STEPS = 1
with ahead.compiling_ahead(None, int(sys.argv[1])):
    state = propagate(State(0.0, Vector(1.0, 0.3, 0.1), Vector(-0.004, 0.017, 0.002)), 400.0)
print(*map(float.hex, (*state.r, *state.v)))
print("here" if "scipy.linalg" in sys.modules else "elsewhere")
"""


@pytest.fixture
def cold(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


@pytest.fixture
def started(monkeypatch):
    """The processes, which here end before they answer."""
    processes = []

    def stillborn():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        processes.append(subprocess.Popen([sys.executable, "-S", "-c", ""], **pipes))
        return processes[-1]

    monkeypatch.setattr(ahead, "_new_process", stillborn)
    return processes


def test_other_processes_give_the_same_bits_and_run_nothing_of_the_users(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    alone, helped = (
        subprocess.check_output(
            [sys.executable, script, jobs],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / jobs)},
            text=True,
        ).splitlines()
        for jobs in "12"
    )
    assert alone[::2] == ["started", "here"] and helped[::2] == ["started", "elsewhere"]
    assert alone[1] == helped[1]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(cold, ending):
    with psutil.Popen(
        [sys.executable, "-m", "kilink", "link", ITF, "--jobs", "2"],
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as command:
        while len(children := [c for c in command.children() if process.__name__ in c.cmdline()]) < 2:
            assert command.poll() is None
            time.sleep(0.05)
        command.send_signal(ending)
    for _ in range(200):
        if not any(map(is_running, children)):
            return
        time.sleep(0.05)
    pytest.fail("a process is still compiling")


def is_running(child):
    try:
        return child.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_no_process_outlives_an_error_in_python(cold):
    with pytest.raises(KeyboardInterrupt), ahead.compiling_ahead("link", 2):
        children = list(ahead._pools[0]._processes)
        raise KeyboardInterrupt
    assert [child.poll() for child in children] == [-signal.SIGKILL] * 2


def test_a_run_does_not_wait_for_processes_that_died_or_start_more(cold, started):
    with ahead.compiling_ahead("link", 2):
        ahead.wait_for("kilink.linking.seeding._seed_rows")
        ahead.wait_for("kilink.pairing.pair_tasks._search_rows")
    assert len(started) == 2


def test_one_job_starts_no_process_even_in_an_inner_block(cold, started):
    with ahead.compiling_ahead("compile", 1), ahead.compiling_ahead("link", 2):
        ahead.wait_for("kilink.linking.seeding._seed_rows")
    assert started == []


def test_a_cache_that_cannot_be_written_starts_no_process(monkeypatch, started):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(ITF))
    with ahead.compiling_ahead("link", 2):
        ahead.wait_for("kilink.linking.seeding._seed_rows")
    assert cache.writable_cache() is None and started == []


@pytest.mark.parametrize("command", ["batch", "link"])
def test_a_warm_run_starts_no_process(command, request):
    run(command, ITF)
    started = request.getfixturevalue("started")
    run(command, ITF, "--jobs", "2")
    assert started == []


def test_a_step_that_is_out_of_date_is_answered_like_any_other(cold):
    with ahead._new_process() as child:
        assert ahead._compile_in(child, "orbits.gone.kernel") and child.poll() is None


def steps_of(recorded, command):
    """Each kernel that the command reaches, with its types."""
    keys, steps = list(recorded.runs.get(command, [])), set()
    for key in keys:
        keys += [callee for callee in recorded.step(key).calls if callee not in keys]
        try:
            steps.add(
                (plan.kernel_of(key), *(kind_of(label, recorded.types) for label in recorded.step(key).takes))
            )
        except (ImportError, AttributeError, KeyError, ValueError):
            continue
    return steps


@pytest.mark.parametrize("command", ["batch", "link"])
def test_the_plan_is_nearly_up_to_date(command):
    """If this fails, run `python -m tests.compiling.planning`."""
    text = planning.text_of(planning.record({command: planning.RUNS[command]}))
    reached, planned = (
        steps_of(plan.Plan(**json.loads(text)), command),
        steps_of(plan.recorded_plan(), command),
    )
    assert len(reached) > 100 and len(reached ^ planned) < 0.1 * len(reached)
