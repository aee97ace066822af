"""Ends the process at once on Ctrl-C or a closed pipe. Python would wait for threads in compiled code."""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

SIGPIPE = 13  # Windows has no such signal, and gets only the exit status
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE_S = 0.2

_cleanups: list[Callable[[], object]] = []


@contextmanager
def on_sudden_end(cleanup: Callable[[], object]) -> Iterator[None]:
    """Call `cleanup` if the process is ended inside the block. It must not wait for a lock."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _cleanups.remove(cleanup)


def end_now(signal_number: int, _frame: object = None) -> NoReturn:
    """Clean up and die of the signal, so that a shell loop around kilink stops too."""
    for cleanup in _cleanups[::-1]:
        with suppress(OSError):
            cleanup()
    if os.name == "posix" and threading.current_thread() is threading.main_thread():
        signal.signal(signal_number, signal.SIG_DFL)
        signal.raise_signal(signal_number)
    os._exit(128 + signal_number)


def end_promptly_on_signals() -> None:
    """Python runs handlers only in the main thread, which may be in a kernel, so a second one stands by."""
    handled = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    for number in handled:
        signal.signal(number, end_now)
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)

    def stand_by() -> None:
        with receiver, sender:
            while (number := receiver.recv(1)[0]) not in handled:
                pass
            time.sleep(_PATIENCE_S)
            end_now(number)

    threading.Thread(target=stand_by, name="signals", daemon=True).start()
