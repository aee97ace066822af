"""Puts the parts of a layout together, as the results come."""

from collections.abc import Callable, Iterable
from typing import Generic

from kilink.reports.layout import Item, Layout


class Writer(Generic[Item]):
    """Hands each part to `put`."""

    def __init__(self, layout: Layout[Item], put: Callable[[bytes], object]) -> None:
        self.layout, self.written, self._put = layout, 0, put
        self._encoder = None
        if layout.parquet:
            from kilink.reports.parquet import ParquetEncoder  # Arrow is slow to load

            self._encoder = ParquetEncoder(layout.parquet)

    def add(self, item: Item) -> None:
        if body := self.layout.body(item):
            self.add_bodies(body, 1)

    def add_bodies(self, text: bytes, count: int) -> None:
        self.write((self.layout.separator if self.written else self.layout.head) + text)
        self.written += count

    def finish(self, summary: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
        if self.written:
            self.write(self.layout.tail)
        elif not self.layout.head_needs_body:
            self.write(self.layout.empty or self.layout.head + self.layout.tail)
        for text in self.layout.closing(list(summary), list(notes)):
            self.write(text)
        if self._encoder:
            self._put(self._encoder.finish())

    def write(self, text: bytes) -> None:
        self._put(self._encoder.add(text) if self._encoder else text)
