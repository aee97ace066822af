"""Explains the pause of a first run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

NOTICE = "kilink: compiling numerical code, which can take a few minutes. Later runs reuse it."


class _Announcer(event.Listener):
    """numba sends its compile event only for code that it did not find in its cache."""

    announced = False

    def on_start(self, _event: object) -> None:
        if not self.announced and sys.stderr is not None:
            self.announced = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _event: object) -> None:
        pass


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say once, on standard error, if numba compiles anything inside the block."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
