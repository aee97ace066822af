"""The 80-column text behind the observations."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Records:
    """Observation k was read from first_lines[rows[k]], and second_lines[rows[k]] if that exists."""

    first_lines: np.ndarray
    second_lines: dict[int, bytes]
    rows: np.ndarray

    def lines(self, observations: np.ndarray) -> list[str]:
        rows = self.rows[observations]
        pairs = zip(self.first_lines[rows].tolist(), map(self.second_lines.get, rows.tolist()), strict=True)
        return [line.decode() for pair in pairs for line in pair if line]
