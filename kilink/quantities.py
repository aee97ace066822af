"""Numbers that a caller may give with units. astropy is slow to load, so nothing here imports it."""

import math
from datetime import timedelta
from numbers import Real
from typing import Any

from kilink.errors import KilinkError
from kilink.text import quoted


def shown(value: Any) -> str:
    """A caller's value, for a message."""
    text = repr(value)
    return quoted(text) if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"


def number_of(value: Any, unit: str, name: str) -> float:
    """From a plain number, which is in `unit` already, or from a Quantity or any kind of duration."""
    is_duration = isinstance(value, timedelta) or type(value).__name__ == "timedelta64"
    try:
        if is_duration and unit == "d":
            return float(
                (value if isinstance(value, timedelta) else value.astype("m8[us]").item()) / timedelta(1)
            )
        if hasattr(value, "to_value") and math.prod(value.shape) == 1:
            return float(value.to(unit).value.item())
        if isinstance(value, Real) and not (is_duration or isinstance(value, bool)):
            return float(value)
    except (ValueError, TypeError, AttributeError, OverflowError):
        pass
    wanted = f"a number in {unit}, or a Quantity of that kind" if unit else "a number"
    raise KilinkError(f"{name} must be {wanted}, not {shown(value)}")
