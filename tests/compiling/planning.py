"""Writes kilink/compiling/plan.json, from the kernels that the commands reach on the examples."""

import inspect
import json
import pickle
import sys
from unittest.mock import patch

import numba
import numpy as np
from numba import types

from kilink.compiling import kernels, machine_code
from kilink.compiling.plan import PLAN_FILE, Plan
from tests.cli.invoking import ITF, run

RUNS = {"batch": ("batch", ITF), "link": ("link", ITF), "compile": ("compile",)}


def entries_reached(arguments):
    """Each function with the types that Python gave it. A first run interprets those of small jobs."""
    reached, call = {}, kernels.Kernel.__call__

    def noted(kernel, *given):
        if kernels._small_jobs <= 0:
            reached[kernel.py_func, tuple(map(numba.typeof, given))] = None
        return call(kernel, *given)

    with patch.object(kernels.Kernel, "__call__", noted):
        run(*arguments, "--jobs", "1")
    return list(reached)


def records_in(dtype, path):
    if dtype.names or dtype.shape:
        yield numba.from_dtype(dtype), path
    for field in dtype.names or ():
        yield from records_in(dtype[field], [*path, field])


def named_records():
    """Each record's module, name and fields. The module that defines it is the cheapest to import."""
    found = [
        record
        for module in sorted(name for name in sys.modules if name.startswith("kilink."))
        for name, value in vars(sys.modules[module]).items()
        if isinstance(value, np.dtype) and f"\n{name} = " in inspect.getsource(sys.modules[module])
        if not value.hasobject
        for record in records_in(value, [module, name])
    ]
    return dict(sorted(found, key=lambda record: -len(record[1])))


def added(table, name, value):
    """The key of `value`, which is `name` unless another value has that."""
    key, number = name, 1
    while table.setdefault(key, value) != value:
        key = f"{name}#{(number := number + 1)}"
    return key


class Recorder:
    def __init__(self):
        self.plan, self._records, self._keys = Plan({}, {}, {}), named_records(), {}

    def label(self, kind):
        """The inverse of `kinds.kind_of`. Raises a KeyError for a type that has no description."""
        table = self.plan.types
        if kind in self._records:
            return added(table, ".".join(self._records[kind][1:]), ["record", *self._records[kind]])
        if type(kind) is types.Array:
            item = self.label(kind.dtype)
            name = f"{item}[{kind.ndim}{kind.layout}{'' if kind.mutable else 'r'}]"
            return added(table, name, ["array", item, kind.ndim, kind.layout, not kind.mutable])
        if isinstance(kind, types.BaseNamedTuple):
            module, name = kind.instance_class.__module__, kind.instance_class.__name__
            return added(table, name, ["named", module, name, *map(self.label, kind)])
        if isinstance(kind, types.BaseTuple):
            return added(table, f"tuple{len(kind)}", ["tuple", *map(self.label, kind)])
        if isinstance(kind, types.IntEnumMember):
            module, name = kind.instance_class.__module__, kind.instance_class.__name__
            return added(table, name, ["member", module, name])
        if type(kind) in (types.Integer, types.Float, types.Complex, types.Boolean, types.NoneType):
            return str(kind)
        raise KeyError(kind)

    def step(self, name, kinds, calls):
        """Its key. A kernel whose types have no description is left to its caller, with its callees' keys."""
        callees = list(dict.fromkeys(key for callee in calls for key in self.callee(callee)))
        try:
            takes = " ".join(map(self.label, kinds))
        except KeyError as error:
            print(f"{name} is left out: no module has a name for {error.args[0]}", file=sys.stderr)
            return [] if name.endswith("()") else callees
        return [added(self.plan.steps, name.removeprefix("kilink."), [takes, " ".join(callees)])]

    def callee(self, name):
        if name not in self._keys:
            callee, kernel = machine_code.callee_named(name), name.partition("-")[0].replace("/", ".")
            self._keys[name] = self.step(kernel, pickle.loads(callee.kinds), callee.calls)
        return self._keys[name]

    def entry(self, function, kinds):
        calls = machine_code.called_by_entry(function, kinds)
        return self.step(f"{function.__module__}.{function.__name__}()", kinds, calls)


def record(runs):
    reached = {name: entries_reached(arguments) for name, arguments in runs.items()}
    recorder = Recorder()
    for name, entries in reached.items():
        recorder.plan.runs[name] = [key for entry in entries for key in recorder.entry(*entry)]
    return recorder.plan


def text_of(plan):
    """One line an item, so that a change to a kernel changes few."""

    def lines(table):
        return ",\n".join(f"{json.dumps(key)}: {json.dumps(table[key])}" for key in sorted(table))

    return (
        "{"
        + ",\n".join(f'"{part}": {{\n{lines(table)}\n}}' for part, table in plan._asdict().items())
        + "}\n"
    )


if __name__ == "__main__":
    run("compile")  # on all cores, as far as the old plan goes
    PLAN_FILE.write_text(text_of(record(RUNS)))
