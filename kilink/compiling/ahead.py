"""Compiles the kernels that a run will reach in other processes, which leave them in the cache."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from itertools import islice
from typing import TypeVar

from kilink.compiling.cache import writable_cache
from kilink.compiling.plan import kernel_of, recorded_plan

Item = TypeVar("Item")

ALWAYS_INTERPRET = os.environ.get("KILINK_INTERPRET") == "1"
_MOST_PROCESSES = 4  # each takes 400 MB, and more would wait for the longest chain of callees
_FEWEST_STEPS = 40  # fewer are compiled in the time that a process takes to start

_pools: list["_Pool"] = []
_announcers: list[Callable[[], object]] = []
_watchers: list[Callable[[int, int], object]] = []


class _Pool:
    """Each process has a thread here, which hands it the first step whose callees are finished."""

    def __init__(self, command: str | None, size: int) -> None:
        self._plan, self._size, self._owner = recorded_plan(), size, os.getpid()
        self._run = self._plan.runs.get(command or "", [])
        self._changed = threading.Condition()
        self._waiting: dict[str, list[str]] = {}  # steps in the order of need, with their callees
        self._under_way: set[str] = set()
        self._finished: set[str] = set()
        self._processes: list[subprocess.Popen[bytes]] = []

    def start_if_cold(self) -> None:
        if self._size > 1 and self._run and not self._plan.step(self._run[0]).is_done:
            self._ask_for(self._run[:1], self._run[1:])

    def wait_for(self, kernel: str) -> None:
        """The run has reached a kernel that is not stored, so it will probably reach those after it."""
        if self._size < 2 or os.getpid() != self._owner:  # a fork has none of the threads
            return
        entries = (key for key in (*self._run, *self._plan.steps) if "()" in key and kernel_of(key) == kernel)
        with self._changed:
            if entry := next((key for key in entries if key not in self._finished), None):
                self._ask_for([entry], self._run[self._run.index(entry) + 1 :] if entry in self._run else [])
                self._changed.wait_for(lambda: not self._is_pending(entry))

    def close(self) -> None:
        if os.getpid() == self._owner:
            with self._changed:
                processes = list(self._processes)
                self._give_up()
            for process in processes:
                process.kill()
                process.wait()

    def _is_pending(self, key: str) -> bool:
        return key in self._waiting or key in self._under_way

    def _ask_for(self, now: list[str], later: list[str]) -> None:
        with self._changed:
            later = [key for key in later if not self._is_pending(key) and not self._plan.step(key).is_done]
            keys = [*self._plan.steps_left(now), *self._waiting, *self._plan.steps_left(later)]
            keys = [key for key in dict.fromkeys(keys) if key not in self._finished | self._under_way]
            is_worth_starting = len(keys) >= _FEWEST_STEPS and writable_cache() is not None
            if is_worth_starting or self._processes:
                self._waiting = {key: self._plan.step(key).calls for key in keys}
                self._changed.notify_all()
            try:
                while is_worth_starting and len(self._processes) < self._size:
                    process = _new_process()
                    threading.Thread(target=self._serve, args=(process,), daemon=True).start()
                    self._processes.append(process)
            except (OSError, RuntimeError):  # the system allows no more processes or threads
                self._give_up()

    def _give_up(self) -> None:
        """From now on, the run compiles for itself."""
        self._size, self._waiting = 0, {}
        self._changed.notify_all()

    def _next_step(self, process: "subprocess.Popen[bytes]") -> str | None:
        with self._changed:
            while self._waiting:
                for key, calls in self._waiting.items():
                    if not any(map(self._is_pending, calls)):
                        del self._waiting[key]
                        self._under_way.add(key)
                        return key
                self._changed.wait()
            self._processes.remove(process)
            return None

    def _serve(self, process: "subprocess.Popen[bytes]") -> None:
        with process:
            while key := self._next_step(process):
                is_alive = _compile_in(process, key)
                with self._changed:
                    self._under_way.remove(key)
                    self._finished.add(key)
                    if not is_alive:
                        self._give_up()
                    self._changed.notify_all()
                    done, left = len(self._finished), len(self._waiting) + len(self._under_way)
                    for watch in _watchers:
                        watch(done, done + left)


def _new_process() -> "subprocess.Popen[bytes]":
    """A new interpreter that finds the same modules. It runs none of the user's program."""
    path = os.pathsep.join(str(folder) or os.curdir for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "kilink.compiling.process"],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the parent, which a Python program may survive
    )


def _compile_in(process: "subprocess.Popen[bytes]", key: str) -> bool:
    """Whether the process lived to answer."""
    assert process.stdin and process.stdout
    with suppress(OSError):
        process.stdin.write(f"{key}\n".encode())
        return bool(process.stdout.readline())
    return False


@contextmanager
def _among(items: list[Item], item: Item) -> Iterator[None]:
    items.append(item)
    try:
        yield
    finally:
        items.remove(item)


@contextmanager
def compiling_ahead(command: str | None, jobs: int) -> Iterator[None]:
    """Inside the block, up to `jobs` processes compile what is missing. None of them outlives it.

    They begin at once if the first kernel of `command` is missing, and else when the run misses one.
    """
    if _pools:  # the outermost block knows best what is to come, and how many jobs the user allows
        yield
        return
    is_python = sys.executable and not getattr(sys, "frozen", False)
    pool = _Pool(command, min(jobs, _MOST_PROCESSES) if is_python and not ALWAYS_INTERPRET else 0)
    with _among(_pools, pool):
        try:
            pool.start_if_cold()
            yield
        finally:
            pool.close()


def started_ahead(results: Iterator[Item], command: str | None, jobs: int) -> Iterator[Item]:
    """Compiles ahead until the first result, so that no process is left while the caller holds the rest."""
    with compiling_ahead(command, jobs):
        first = list(islice(results, 1))
    yield from first
    yield from results


def wait_for(kernel: str) -> None:
    """Called before a kernel is compiled for Python. Afterwards it may be in the cache."""
    for announce in _announcers:
        announce()
    for pool in _pools[:1]:
        pool.wait_for(kernel)


def on_first_compile(announce: Callable[[], object]) -> AbstractContextManager[None]:
    """Call `announce` once, if anything inside the block is compiled rather than loaded."""
    once: Callable[[], object] = cache(announce)
    return _among(_announcers, once)


def on_progress(watch: Callable[[int, int], object]) -> AbstractContextManager[None]:
    """Call `watch`, from another thread, with the kernels that the processes have finished and were given."""
    return _among(_watchers, watch)
