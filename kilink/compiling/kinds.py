"""numba's types as the plan writes them. Records go by name, so that a new field outdates nothing."""

from functools import reduce
from importlib import import_module
from operator import getitem
from typing import Any

import numba
import numpy as np
from numba import types


def kind_of(label: str, table: dict[str, Any]) -> types.Type:
    match table.get(label):
        case ["record", module, name, *fields]:
            return numba.from_dtype(reduce(getitem, fields, getattr(import_module(module), name)))
        case ["array", item, dimensions, layout, is_read_only]:
            return types.Array(kind_of(item, table), dimensions, layout, readonly=is_read_only)
        case ["member", module, name]:
            return numba.typeof(next(iter(getattr(import_module(module), name))))
        case ["tuple", *members]:
            return types.Tuple([kind_of(member, table) for member in members])
        case ["named", module, name, *members]:
            named = getattr(import_module(module), name)
            if len(members) != len(named._fields):
                raise ValueError(f"{name} has changed")
            return types.BaseTuple.from_types([kind_of(member, table) for member in members], named)
    return types.none if label == "none" else numba.from_dtype(np.dtype(label))
