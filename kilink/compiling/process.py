"""A process that compiles the steps named on its standard input, and answers each with a line."""

import gc
import os
import sys
import threading
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue


def _listen(keys: "SimpleQueue[str]") -> None:
    """The input closes however the parent ends, and this process then ends too, even in mid-step."""
    while key := os.read(0, 4096):  # the parent names one step at a time
        keys.put(key.decode().strip())
    os._exit(0)


def compile_step(key: str) -> None:
    from kilink.compiling.kinds import kind_of
    from kilink.compiling.plan import recorded_plan

    plan = recorded_plan()
    step = plan.step(key)
    kinds = tuple(kind_of(label, plan.types) for label in step.takes)
    getattr(import_module(step.module), step.function).store(kinds, step.is_entry)


def main() -> None:
    keys: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_listen, args=(keys,), daemon=True).start()
    gc.disable()
    while True:
        with suppress(Exception):  # the plan is out of date, or the run will meet this error and report it
            compile_step(keys.get())
        os.write(sys.stdout.fileno(), b"\n")
        gc.collect()
        gc.freeze()  # what is left lives on, and need not be searched again


if __name__ == "__main__":
    main()
