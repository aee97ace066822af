"""The 80-column text behind the observations."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Records:
    """Observation k was read from first_lines[rows[k]], and second_lines[rows[k]] if that exists."""

    first_lines: np.ndarray
    second_lines: dict[int, bytes]
    rows: np.ndarray

    def lines(self, start: int, stop: int) -> list[str]:
        """Those of observations `start` to `stop`."""
        pairs = (
            (self.first_lines[row], self.second_lines.get(row)) for row in self.rows[start:stop].tolist()
        )
        return [line.decode() for pair in pairs for line in pair if line]
