"""What `table[key]` means for the tables of tracklets and of orbits."""

from typing import Any

import numpy as np

from kilink.errors import KilinkError
from kilink.quantities import shown
from kilink.text import first_names


class NoSuchRow(KilinkError, IndexError):
    """As an IndexError it also ends a loop over the table."""


def rows_at(key: Any, names: np.ndarray, noun: str) -> np.ndarray:
    """The positions that a position, a slice, a mask, a name, or several positions or names stand for."""
    try:
        keys = key if isinstance(key, slice) else np.atleast_1d(np.ma.filled(key, False))
        if isinstance(keys, slice) or (keys.dtype.kind in "biu" and keys.ndim == 1):
            return np.arange(len(names))[keys]
        wanted = [name if isinstance(name, bytes) else name.encode(errors="replace") for name in keys]
    except IndexError as error:
        raise NoSuchRow(f"the table has {len(names):,} rows: {error}") from None
    except (AttributeError, TypeError, ValueError):
        raise KilinkError(f"choose {noun}s by position, slice, mask or name, not by {shown(key)}") from None
    rows = np.flatnonzero(np.isin(names, np.array(wanted, bytes)))
    if unknown := sorted({*wanted} - {*names[rows].tolist()}):
        raise KilinkError(
            f"no {noun} is named {first_names(name.decode(errors='replace') for name in unknown)}; "
            "`kilink.select` takes other forms of a name, and `kilink.to_table` gives columns"
        )
    return rows
